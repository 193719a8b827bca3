"""What the Estimator and the Sampler share: the way to the tuned device, the checks, the plan and the confirmation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic

from qiskit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import BackendV2

from qfd_qiskit.circuits.compensation import Compensation
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.execution import PrimitiveProgram, PrimitivePub
from qfd_qiskit.jobs.circuit.link import DeviceLink, stored_connection
from qfd_qiskit.jobs.circuit.tuned import TunedDevice
from qfd_qiskit.jobs.options import Confirm, device_keys, master_seed
from qfd_qiskit.jobs.session import require_confirmation
from qfd_qiskit.loop import registry
from qfd_qiskit.plans import Plan
from qfd_qiskit.tuning.primitives.circuits import MeasuredErrors
from qfd_qiskit.tuning.primitives.options import OptionsT, read_options, supported_options

_OWN_KEYS = ("account", "instance", "request_timeout")  # of [device]; IBM's options take the place of the others
_KEYS_OF_A_NAME = ("account", "chip")  # a backend object has its own


@dataclass(frozen=True)
class PrimitiveSettings:
    """A finished tuning, with the arguments of ``TuningResult.estimator`` other than IBM's options."""

    tuning: TunedDevice
    errors: MeasuredErrors
    compensation: Compensation  # which knows the tuning's age, and the limit on it
    backend: Any
    confirm: Confirm
    compensate: bool
    overrides: Mapping[str, Any] | None


def _connection_keys(tuning: TunedDevice, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    given = device_keys(overrides)
    if unused := [key for key in given if key not in _OWN_KEYS]:
        raise InputError(
            f"device.{unused[0]} does not apply to a primitive, whose keys are {', '.join(_OWN_KEYS)}; IBM's option "
            "max_execution_time limits a job's cost"
        )
    kept = (*_OWN_KEYS, "calibration_id", "chip")
    return {key: value for key, value in tuning.keys_with(given).items() if key in kept}


def _unchanged(template: QuantumCircuit) -> QuantumCircuit:
    return template


class TunedPrimitive(ABC, Generic[OptionsT]):
    """Each call connects anew, so that between calls the user's IBM service is as they left it."""

    _kind: str
    _options_class: type[OptionsT]

    def __init__(self, settings: PrimitiveSettings, options: object) -> None:
        tuning = settings.tuning
        backend = tuning.backend if settings.backend is None else settings.backend
        self._settings = settings
        self._connection = stored_connection(tuning.header, backend, "the tuning")
        self._keys = _connection_keys(tuning, settings.overrides)
        self.options = options

    @property
    def options(self) -> OptionsT:
        """IBM's options. They can be changed in place, or replaced by an object or a dict."""
        return self._options

    @options.setter
    def options(self, given: object) -> None:
        self._options: OptionsT = read_options(given, self._options_class)

    @contextmanager
    def _connected(self) -> Iterator[DeviceLink]:
        tuning = self._settings.tuning
        device = self._connection.device
        keys = {key: value for key, value in self._keys.items() if device is None or key not in _KEYS_OF_A_NAME}
        seed = master_seed(self.options.simulator.seed_simulator)
        link = DeviceLink(self._connection, keys, seed, tuning.inherited_notes(device, keys))
        with closing(link):
            found = link.executor.connect(len(tuning.header["qubits"]), tuning.header["fractional_gates"])
            self._connection = replace(self._connection, name=registry.DEVICE, device=found)
            yield link

    def backend(self) -> BackendV2:
        """Give the device on which the circuits run, to transpile them for.

        Returns:
            The device.
        """
        if self._connection.device is not None:
            return self._connection.device
        with self._connected():
            return self._connection.device

    def _warn_if_old(self) -> None:
        compensation = self._settings.compensation
        if compensation.age > compensation.max_age:
            warn(
                f"the tuning of {compensation.calibrated_at:%Y-%m-%d %H:%M} UTC is older than max_age, and errors "
                "drift; tune again"
            )

    def _coerced(self, pubs: Any, coerce: Callable[[Any], PrimitivePub]) -> list[PrimitivePub]:
        if isinstance(pubs, QuantumCircuit):
            raise InputError(f"the {self._kind} takes a list of pubs, got a circuit")
        try:
            return [coerce(pub) for pub in pubs]
        except (TypeError, ValueError) as error:
            raise InputError(f"the {self._kind}'s pubs are not valid: {error}") from None

    @contextmanager
    def _prepared(self, pubs: list[PrimitivePub]) -> Iterator[tuple[PrimitiveProgram, Plan]]:
        errors = self._settings.errors
        options = supported_options(self.options)
        with self._connected() as link:
            device = self._connection.device
            for index, pub in enumerate(pubs):
                errors.check(pub.circuit, device.target, f"the circuit of pub {index}")
            pubs = [self._with_circuit(pub, errors.without_padding(pub.circuit)) for pub in pubs]
            if self._settings.compensate:
                self._warn_if_old()
            finish = errors.compensated if self._settings.compensate else _unchanged
            program = link.executor.primitive_program(pubs, options, finish)
            plan: Plan = {
                "kind": self._kind,
                "backend": device.name,
                "lanes": 1,
                "jobs": 1,
                "circuits_per_job": program.size.circuits,
                "shots_per_circuit": program.size.shots,
                "shots_total": program.size.total_shots,
                **program.plan(),
            }
            yield program, plan

    @abstractmethod
    def _with_circuit(self, pub: PrimitivePub, circuit: QuantumCircuit) -> PrimitivePub:
        """The same pub with another circuit."""

    def _plan(self, pubs: list[PrimitivePub]) -> Plan:
        with self._prepared(pubs) as (_, plan):
            return plan

    def _submit(self, pubs: list[PrimitivePub], dry_run: bool) -> BasePrimitiveJob:
        with self._prepared(pubs) as (program, plan):
            if self._settings.tuning.header["paid"] and not dry_run:
                require_confirmation(self._settings.confirm, plan, plan["backend"])
            return program.submit(dry_run)
