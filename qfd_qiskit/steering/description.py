"""A steering that has been described and validated, but not started."""

from collections.abc import Mapping
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, as_sentence, format_value, warn
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.kind import CircuitKind
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.options import device_keys, read_layout, whole_number
from qfd_qiskit.steering import aer, baselines
from qfd_qiskit.steering.drift import drift_by_input
from qfd_qiskit.steering.header import KIND, Settings, probe_sizes, steering_header
from qfd_qiskit.steering.inputs import Inputs, own_inputs, unreached
from qfd_qiskit.steering.log import SteeringLog
from qfd_qiskit.steering.placement import Placed, place
from qfd_qiskit.steering.procedure import FEWEST_SHOTS, SteeringProcedure
from qfd_qiskit.steering.request import memory_name, read_request
from qfd_qiskit.steering.result import SteeringResult

DEFAULT_STEPS = 10
DEFAULT_SHOTS = 8192
_SQUARE_LATTICE = "sim_square"


def _warn_if_worse(result: SteeringResult) -> None:
    if result.summary["verdict"] == "worse":
        warn("the steered values measured clearly worse than the initial ones, so the result has the initial values")


STEERINGS = CircuitKind(
    KIND,
    SteeringProcedure,
    SteeringResult,
    objects=("cost", "noise_model"),
    fewest_steps=1,
    review=_warn_if_worse,
    log=SteeringLog,
)


class Steering(JobDescription[SteeringResult]):
    """A steering that has been checked but not started, for ``plan`` and ``study``.

    It takes the arguments of ``steer`` that say what is measured: all but ``out``, ``confirm``, ``callback``,
    ``status``, ``overwrite`` and those of the report.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> cost = qfd.plan(qfd.Steering("repetition", "sim_boston", distance=3, steps=4))
        >>> cost["jobs"], cost["checks"]
        (5, 8)
    """

    kind = STEERINGS

    def __init__(
        self,
        circuit: Any,
        backend: Any = None,
        *,
        checks: Any = None,
        observable: Any = None,
        target: Any = None,
        cost: Any = None,
        initial: Any = None,
        mask: Any = None,
        probe: Any = None,
        objective: Any = "final",
        law: Any = None,
        distance: object = None,
        rounds: object = None,
        decouple: bool | None = None,
        steps: object = None,
        shots_per_job: object = None,
        seed: object = None,
        layout: Any = None,
        noise_model: Any = None,
        drift: Any = None,
        max_qpu_seconds: float | None = None,
        max_resource_units: float | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        device = device_keys(overrides, max_qpu_seconds=max_qpu_seconds, max_resource_units=max_resource_units)
        if objective not in ("final", "running"):
            raise InputError(f'objective must be "final" or "running", got {format_value(objective)}')
        self._has_default_shots = shots_per_job is None
        shots = whole_number(
            "shots_per_job", DEFAULT_SHOTS if shots_per_job is None else shots_per_job, 1, limits.SHOTS
        )
        last = whole_number("steps", DEFAULT_STEPS if steps is None else steps, 1, limits.STEPS)
        self._settings = Settings(last, shots, objective, probe, drift)
        self._baseline = baselines.read_baseline(law)
        self._layout = read_layout(layout)
        self._request = read_request(
            circuit, distance, rounds, checks=checks, observable=observable, target=target, cost=cost, initial=initial
        )
        self._inputs = self._own_inputs(mask)
        self._decouple = self._request.memory is not None if decouple is None else bool(decouple)
        self._cost = cost
        self._aer_method = aer.method_for(self._request.width) if aer.is_aer(backend) else None
        if self._aer_method:
            backend = aer.simulator(self._aer_method, noise_model)
        else:
            aer.refuse_noise_model(noise_model)
        if backend is None and memory_name(circuit) == "surface":
            backend = _SQUARE_LATTICE
        super().__init__(backend, device, seed)

    def _own_inputs(self, mask: Any) -> Inputs | None:
        if not self._request.initial:
            if mask is not None:
                raise InputError("the circuit has no free parameter, so it takes no mask")
            return None
        inputs = own_inputs(self._request, mask)
        probe_sizes(self._settings.probe, inputs.names)
        drift_by_input(self._settings.drift, inputs.names)
        if idle := unreached(inputs):
            message = f"these inputs can change no check, so they keep their initial values: {format_value(idle, 200)}"
            warn(message)
            self._request.notes.append(as_sentence(message))
        return inputs

    def set_up(self, link: DeviceLink) -> SteeringProcedure:
        request = self._request
        placed: list[Placed] = []

        def lay_out(candidate: Any) -> None:
            placed[:] = [
                place(request, subject, candidate, link, self._layout, self._decouple) for subject in request.subjects
            ]

        device = link.executor.connect(request.width, request.has_fractional_gates, lay_out)
        header, circuits = steering_header(link, device, request, placed, self._inputs, self._settings)
        if self._baseline:
            header["baseline"] = self._baseline
            header["notes"].append(baselines.NOTE)
        if self._aer_method:
            header["aer_method"] = self._aer_method
        procedure = SteeringProcedure(SteeringLog(header), circuits, self._cost)
        fewest = procedure.fewest_shots_per_job()
        if header["shots"] < fewest and not self._has_default_shots:
            raise InputError(
                f"shots_per_job must be at least {fewest:,} here, which is {FEWEST_SHOTS} for each circuit of the "
                f"first job, got {header['shots']:,}"
            )
        header["shots"] = max(header["shots"], fewest)
        return procedure
