"""The functions that start and plan a tuning."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.circuits.compensation.transpiler_pass import is_compensated
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.kind import CircuitKind
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.request import Request
from qfd_qiskit.jobs.options import Confirm, Options, device_keys, whole_number
from qfd_qiskit.paths import folder_path
from qfd_qiskit.tuning.header import KIND, tuning_header
from qfd_qiskit.tuning.procedure import TuningProcedure
from qfd_qiskit.tuning.result import TuningResult

DEFAULT_SHOTS = 80
FEWEST_SHOTS = 48  # with fewer, a short trial cannot tell how many turns a long one makes


def _warn_if_worse(result: TuningResult) -> None:
    if result.summary["verdict"] == "worse":
        warn("the tuned circuit measured clearly worse than the baseline, so the result's circuit is the baseline")


TUNINGS = CircuitKind(KIND, TuningProcedure, TuningResult, review=_warn_if_worse)


class Tuning(JobDescription[TuningResult]):
    """A tuning that has not started. Its arguments are those of ``tune``, with the validated keys of ``[device]``."""

    kind = TUNINGS

    def __init__(
        self,
        circuit: object,
        backend: Any,
        *,
        device: dict[str, Any],
        qubits: object = None,
        layout: object = None,
        steps: object = None,
        shots: object = None,
        seed: object = None,
    ) -> None:
        super().__init__(backend, device, seed)
        self._request = Request.of(circuit, qubits, layout)
        if isinstance(self._request.circuit, QuantumCircuit) and is_compensated(self._request.circuit):
            raise InputError(
                "this circuit has been tuned or compensated already; give its baseline, or resume its tuning"
            )
        self._steps = whole_number("steps", 1 if steps is None else steps, 0, limits.STEPS)
        self._shots = whole_number("shots", DEFAULT_SHOTS if shots is None else shots, FEWEST_SHOTS, limits.SHOTS)

    def set_up(self, link: DeviceLink) -> TuningProcedure:
        device, baseline = self._request.prepare(link)
        header = tuning_header(link, device, baseline, self._request.title, self._steps, self._shots)
        return TuningProcedure(CircuitLog(header), baseline.circuit)


def tune(
    circuit: QuantumCircuit | str | os.PathLike[str],
    backend: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    qubits: int | None = None,
    steps: int | None = None,
    shots: int | None = None,
    seed: int | None = None,
    layout: Any = None,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    confirm: Confirm = False,
    callback: Callable[[Any], object] | None = None,
    status: Callable[[str], None] | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> TuningResult:
    """Measure the coherent errors that a circuit meets on a device, and cancel them with virtual Z rotations.

    The first job measures detunings, static ZZ and the phases of the two-qubit gates. Each later job compares the tuned
    circuit with the untuned one, and measures the errors again to feed back what remains.

    Args:
        circuit: A ``QuantumCircuit``, OpenQASM 2 or 3, the path of an OpenQASM or QPY file, or "cluster" or "ghz". A
            circuit with a layout keeps its gates and qubits, and any other is transpiled first.
        backend: A backend name, a Qiskit ``BackendV2``, or an IBM ``Session`` or ``Batch``, which is left open. The
            default is "sim_boston".
        out: The folder for the journal and the results. Without it, nothing is written.
        qubits: The number of qubits of "cluster" or "ghz".
        steps: The number of jobs after the first, each of which verifies the corrections. The default is 1.
        shots: The shots per circuit. The default is 80.
        seed: The master seed, for the transpiler, a simulator's shots and the chip of a ``sim_`` backend.
        layout: The physical qubit for each qubit of a circuit that has no layout.
        max_qpu_seconds: A cap on the total QPU seconds, across resumes.
        max_resource_units: A cap on the total resource units that IBM bills. It covers the first job too if the IBM
            plan offers dry runs.
        overrides: Keys of ``[device]``, as in ``{"interval": "10 min"}``.
        confirm: True allows paid jobs. A function is called with the plan, and returns whether to send them.
        callback: A function that is called after each job, with an object that has ``step``, ``last`` and ``V_hat``. It
            stops the tuning by returning True.
        status: A function that is called with status messages, such as a job's place in a queue.
        overwrite: Whether to replace results that are already in ``out``.
        report: Whether to write the figures and report.html to ``out``.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200.

    Returns:
        The tuned circuit, its baseline and the measurements. If the tuned circuit measured clearly worse, ``circuit``
            is the baseline, and there is a warning.

    Raises:
        InputError: If the circuit or an option is invalid, the circuit does not fit the device, paid jobs are not
            confirmed, or ``out`` contains results and ``overwrite`` is false. Nothing has then been written or paid.
        BackendError: If a job cannot be run or read. The finished steps stay in the journal.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> from qiskit.circuit.library import efficient_su2
        >>> result = qfd.tune(efficient_su2(4, reps=1), "sim_boston", seed=1)
        >>> result.circuit.num_parameters, result.summary["jobs"], result.summary["verification"]
        (16, 2, 'proxy')
    """
    folder = None if out is None else folder_path(out)
    options = Options(folder, confirm, callback, status, overwrite, report, figures, dpi)
    device = device_keys(overrides, max_qpu_seconds=max_qpu_seconds, max_resource_units=max_resource_units)
    tuning = Tuning(circuit, backend, device=device, qubits=qubits, layout=layout, steps=steps, shots=shots, seed=seed)
    return tuning.run(options)
