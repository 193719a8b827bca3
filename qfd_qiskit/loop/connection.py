"""Creating a backend from the name or the object that the user gave."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

from qfd_qiskit import limits
from qfd_qiskit.backend import Backend, Context, Ledger
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.text import normalise_symbols
from qfd_qiskit.loop import registry
from qfd_qiskit.seeds import Seeds


@runtime_checkable
class _OffersCalibration(Protocol):
    """A backend class that has another class for calibrating a chip qubit by qubit."""

    def for_calibration(self, experiment: Experiment, context: Context) -> type[Backend]: ...


@runtime_checkable
class _OffersWide(Protocol):
    """A backend class that has another class, a ``WideBackend``, for wide experiments."""

    def for_wide(self, experiment: Experiment, context: Context) -> type[Backend]: ...


@dataclass(frozen=True)
class Connection:
    """A backend's name, together with the Python objects that a journal cannot store."""

    name: str
    device: Any = None
    noise_model: Any = None
    session: Any = None  # a Session or Batch of IBM's client on the device, which the user opened

    @classmethod
    def of(cls, backend: object, default: str, noise_model: Any = None) -> "Connection":
        if backend is None or isinstance(backend, str):
            name = normalise_symbols(default if backend is None else backend).lower()
            if name.startswith(("fake", "sim_", "sim-", "ibm")):
                name = name.replace("-", "_")
            return cls(name, None, noise_model)
        from qiskit.providers import BackendV2

        if isinstance(backend, BackendV2):
            return cls(registry.DEVICE, backend, noise_model)
        from qiskit_ibm_runtime import Session

        if not isinstance(backend, Session):  # a Batch is one too
            raise InputError(f"backend must be a name or a Qiskit BackendV2, got {format_value(backend)}")
        from qiskit_ibm_runtime.executor_sampler import Sampler

        device = Sampler(backend).backend()  # the session itself gives only the name
        return cls(registry.DEVICE, device, noise_model, backend)

    @property
    def label(self) -> str:
        return self.name if self.device is None else str(self.device.name)

    def resolve(self, experiment: Experiment) -> tuple["Connection", Experiment]:
        """Resolve the choices that the journal must record: derived defaults, the horizon, and loop.lanes = "all"."""
        experiment = experiment.replace(experiment.derived_defaults())
        if experiment.horizon != experiment.loop.horizon:
            experiment = experiment.replace({"loop.horizon": experiment.horizon})
        if experiment.loop.lanes != "all":
            return self, experiment
        if experiment.wide:
            raise InputError(f'loop.lanes = "all" is not for a wide run, and the system has {experiment.space}')
        layout = experiment.settings.device.layout
        single_lane = with_one_lane(experiment)
        with closing(self.backend(single_lane, lane_seeds(single_lane))) as backend:
            backend.open()
            name, groups = backend.every_lane()
        layout = layout or [qubit for group in groups[: limits.LANES] for qubit in group]
        lanes = max(len(layout) // len(groups[0]), 1)
        return replace(self, name=name), experiment.replace({"loop.lanes": lanes, "device.layout": layout})

    def backend(
        self,
        experiment: Experiment,
        seeds: Seeds,
        run_id: str = "",
        ledger: Ledger | None = None,
        status: Callable[[str], None] | None = None,
        traced: bool = True,
        own_law: bool = False,
    ) -> Backend:
        status = status or Context.status
        context = Context(
            self.name, seeds, run_id, ledger or Ledger(), status, self.device, self.noise_model, traced, self.session
        )
        backend_class = registry.backend_class(self.name)
        if experiment.wide:
            if not isinstance(backend_class, _OffersWide):
                raise InputError(
                    f"the backend {self.name} needs dense matrices, whose limit is {limits.CLOSED_QUBITS} qubits, or "
                    f"{limits.OPEN_QUBITS} with t1 or t2; run {experiment.space} on aer"
                )
            return backend_class.for_wide(experiment, context)(experiment, context)
        if experiment.revises and not backend_class.revises:
            raise InputError(
                f"the backend {self.name} can only add holds to a history, so it cannot run a horizon or the learning "
                "law; a plug-in that applies Job.sequences sets revises = True"
            )
        if experiment.correction and not backend_class.corrects:
            raise InputError(
                f"the backend {self.name} does not measure inside a circuit, so it cannot run [correction]; a plug-in "
                "that applies experiment.correction sets corrects = True"
            )
        if experiment.calibrates and not own_law and isinstance(backend_class, _OffersCalibration):
            backend_class = backend_class.for_calibration(experiment, context)
        return backend_class(experiment, context)


def with_one_lane(experiment: Experiment) -> Experiment:
    """The experiment with one lane, and without the keys that may list one value per lane."""
    per_lane_keys = {f"disturbance.{name}": None for name in experiment.settings.disturbance.fake_device_keys}
    return experiment.replace({"loop.lanes": 1, "device.layout": None} | per_lane_keys)


def lane_seeds(experiment: Experiment) -> Seeds:
    return Seeds(experiment.loop.seed or 0, experiment.loop.lanes)
