"""A tuning that has been described and validated, but not started."""

from collections.abc import Mapping
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import warn
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.kind import CircuitKind
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.options import device_keys, whole_number
from qfd_qiskit.tuning.header import KIND, tuning_header
from qfd_qiskit.tuning.procedure import TuningProcedure
from qfd_qiskit.tuning.request import prepare_all, read_requests
from qfd_qiskit.tuning.result import TuningResult
from qfd_qiskit.tuning.trials import FEWEST_SHOTS


def _warn_if_worse(result: TuningResult) -> None:
    summary = result.summary
    if summary["verdict"] == "worse":
        warn("the tuned circuit measured clearly worse than the baseline, so the result's circuit is the baseline")
    elif summary["delivered"] == "mixed":
        worse = [index for index, entry in enumerate(summary["circuits"]) if entry["delivered"] == "baseline"]
        warn(f"circuits {worse} measured clearly worse with the corrections, so the result has their baselines")


TUNINGS = CircuitKind(KIND, TuningProcedure, TuningResult, review=_warn_if_worse)


class Tuning(JobDescription[TuningResult]):
    """A tuning that has been checked but not started, for ``plan`` and ``study``.

    It takes the arguments of ``tune`` that say what is measured: all but ``out``, ``confirm``, ``callback``,
    ``status``, ``overwrite`` and those of the report.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> qfd.plan(qfd.Tuning("ghz", "sim_boston", qubits=3, steps=2))["jobs"]
        3
    """

    kind = TUNINGS

    def __init__(
        self,
        circuit: Any,
        backend: Any = None,
        *,
        qubits: object = None,
        steps: object = None,
        shots: object = None,
        seed: object = None,
        layout: Any = None,
        max_qpu_seconds: float | None = None,
        max_resource_units: float | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        device = device_keys(overrides, max_qpu_seconds=max_qpu_seconds, max_resource_units=max_resource_units)
        super().__init__(backend, device, seed)
        self._requests = read_requests(circuit, qubits, layout)
        self._steps = whole_number("steps", 1 if steps is None else steps, 0, limits.STEPS)
        self._shots = None if shots is None else whole_number("shots", shots, FEWEST_SHOTS, limits.SHOTS)

    def set_up(self, link: DeviceLink) -> TuningProcedure:
        device, baselines = prepare_all(self._requests, link)
        titles = [request.title for request in self._requests]
        header = tuning_header(link, device, baselines, titles, self._steps, self._shots)
        return TuningProcedure(CircuitLog(header), [baseline.circuit for baseline in baselines])
