"""Turning what the user names as a backend into a backend."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qfd_qiskit.backend import Backend, Context, Ledger
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.text import plain
from qfd_qiskit.loop import registry
from qfd_qiskit.seeds import Seeds


@dataclass(frozen=True)
class Connection:
    """A backend's name, with the Python objects that no journal can store."""

    name: str
    device: Any = None
    noise_model: Any = None

    @classmethod
    def of(cls, backend: Any, default: str, noise_model: Any = None) -> "Connection":
        if backend is None or isinstance(backend, str):
            name = plain(default if backend is None else backend).lower()
            return cls(name.replace("-", "_") if name.startswith(("fake", "ibm")) else name, None, noise_model)
        from qiskit.providers import BackendV2

        if not isinstance(backend, BackendV2):
            raise InputError(f"backend must be a name or a Qiskit BackendV2, got {shown(backend)}")
        return cls(registry.DEVICE, backend, noise_model)

    @property
    def label(self) -> str:
        return self.name if self.device is None else str(self.device.name)

    def backend(
        self,
        experiment: Experiment,
        seeds: Seeds,
        run_id: str = "",
        ledger: Ledger | None = None,
        status: Callable[[str], None] | None = None,
    ) -> Backend:
        context = Context(
            self.name, seeds, run_id, ledger or Ledger(), status or Context.status, self.device, self.noise_model
        )
        kind = registry.backend_class(self.name)
        if experiment.revises and not kind.revises:
            raise InputError(
                f"the backend {self.name} can only add holds to a history, so it cannot run a horizon or the learning "
                "law; a plug-in that plays Job.sequences sets revises = True"
            )
        return kind(experiment, context)


def lane_seeds(experiment: Experiment) -> Seeds:
    return Seeds(experiment.loop.seed or 0, experiment.loop.lanes)
