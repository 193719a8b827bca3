"""Drift of a simulated chip's true values. It is a function of the seed and the job alone, and so keeps no state."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qfd_backends.device.simulation.chip.parameters import HIDDEN_ERRORS, ChipParameters
from qfd_backends.device.simulation.chip.sizes import size_or_values
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings.fields import choice, integer, positive, real
from qfd_qiskit.experiment.settings.values import plain_value

_STREAM = 103  # beside the streams of the chip's values and of its shots
_RELATIVE = ("t1", "t2", "readout", "depolarizing")  # these are multiplied by exp(drift), and so stay positive
_NAMES = (*HIDDEN_ERRORS, *_RELATIVE)  # a position here numbers a random stream
_BOUNDS = {"quasi_static": (0.0, np.inf), "parity": (0.0, np.inf), "preparation_error": (0.0, 0.5)}
_MAX_FACTOR = 1000  # of a relative drift; a far shorter T1 would take the exact method very long

Shape = tuple[int, ...]


def _check_logarithm(amount: np.ndarray) -> None:
    largest = np.abs(amount).max(initial=0)
    if largest > math.log(_MAX_FACTOR):
        raise InputError(
            f"must be at most {math.log(_MAX_FACTOR):.1f}, which is a factor of {_MAX_FACTOR}, got {largest:.4g}: "
            "it is the logarithm that drifts, so 0.3 means about 30%"
        )


def _read_amount(argument: str, given: ArrayLike, name: str, shape: Shape) -> np.ndarray:
    with errors_for_key(argument):
        amount = size_or_values(given, name)
        if amount.shape not in ((), shape):
            raise InputError(f"must be one size or an array of shape {shape}, got the shape {amount.shape}")
        if name in _RELATIVE:
            _check_logarithm(amount)
    return amount


class Drift(ABC):
    """One kind of change of all the values of one error."""

    @abstractmethod
    def _checked(self, name: str, shape: Shape) -> "Drift":
        """A copy with valid numbers in place of any text, for the values of this name and shape."""

    @abstractmethod
    def _offset(self, job: int, shape: Shape, seed: list[int]) -> np.ndarray:
        """What is added to the values at a job."""


@dataclass(frozen=True)
class RandomWalk(Drift):
    """Drift by which each value takes an independent Gaussian step after every job.

    Attributes:
        size: The standard deviation of a step, or an array with one for each value.

    Examples:
        >>> from qfd_backends import RandomWalk, SimulatedDevice
        >>> device = SimulatedDevice("square", lattice=3, zz=0, drift={"zz": RandomWalk("100 Hz")})
        >>> device.jobs = 400
        >>> bool(500 < device.parameters.zz.std() < 5000)
        True
    """

    size: ArrayLike

    def _checked(self, name: str, shape: Shape) -> "RandomWalk":
        return RandomWalk(_read_amount("size", self.size, name, shape))

    def _offset(self, job: int, shape: Shape, seed: list[int]) -> np.ndarray:
        """Lévy's construction: draw the walk at powers of 2, and then bisect. That takes 2·log₂(job) draws."""

        def normal(at: int) -> np.ndarray:
            return np.random.default_rng([*seed, at]).standard_normal(shape)

        early = 0
        late = 1
        early_value = np.zeros(shape)
        late_value = normal(late)
        while late <= job:
            early = late
            early_value = late_value
            late = 2 * early
            late_value = early_value + np.sqrt(late - early) * normal(late)
        while early < job:
            middle = (early + late) // 2
            middle_value = (early_value + late_value) / 2 + np.sqrt((late - early) / 4) * normal(middle)
            if middle <= job:
                early = middle
                early_value = middle_value
            else:
                late = middle
                late_value = middle_value
        return np.asarray(self.size) * early_value


@dataclass(frozen=True)
class Sinusoid(Drift):
    """Drift that adds amplitude·sin(2π·job/period + phase) to each value.

    Attributes:
        amplitude: One amplitude, or an array with one for each value.
        period: The period in jobs.
        phase: The phase of all values in radians. By default, each value has its own, which is drawn from the seed.

    Examples:
        >>> from qfd_backends import SimulatedDevice, Sinusoid
        >>> device = SimulatedDevice("square", lattice=3, cz_phases=0, drift={"cz_phases": Sinusoid(0.05, 20, phase=0)})
        >>> device.jobs = 5
        >>> device.parameters.cz_phases[0].tolist()
        [0.05, 0.05, 0.05]
    """

    amplitude: ArrayLike
    period: float
    phase: float | None = None

    def _checked(self, name: str, shape: Shape) -> "Sinusoid":
        amplitude = _read_amount("amplitude", self.amplitude, name, shape)
        with errors_for_key("period"):
            period = positive(plain_value(self.period))
        with errors_for_key("phase"):
            phase = None if self.phase is None else real(plain_value(self.phase))
        return Sinusoid(amplitude, period, phase)

    def _offset(self, job: int, shape: Shape, seed: list[int]) -> np.ndarray:
        if self.phase is None:
            phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, shape)
        else:
            phases = np.full(shape, self.phase)
        return np.asarray(np.asarray(self.amplitude) * np.sin(2 * np.pi * job / self.period + phases))


@dataclass(frozen=True)
class Step(Drift):
    """Drift by which each value jumps once.

    Attributes:
        size: Each jump is uniform within ± this. An array gives the jumps themselves.
        job: The first job that meets the new values. Jobs count from 0.

    Examples:
        >>> from qfd_backends import SimulatedDevice, Step
        >>> device = SimulatedDevice("square", lattice=(1, 2), drift={"pulse_phase": Step([0.1, -0.2], job=10)})
        >>> device.jobs = 10
        >>> device.parameters.pulse_phase.tolist()
        [0.1, -0.2]
    """

    size: ArrayLike
    job: int

    def _checked(self, name: str, shape: Shape) -> "Step":
        size = _read_amount("size", self.size, name, shape)
        with errors_for_key("job"):
            return Step(size, integer(0, 2**63 - 1)(plain_value(self.job)))

    def _offset(self, job: int, shape: Shape, seed: list[int]) -> np.ndarray:
        size = np.asarray(self.size)
        if job < self.job:
            return np.zeros(shape)
        if size.ndim:
            return size
        return np.asarray(size * np.random.default_rng(seed).uniform(-1, 1, shape))


_KINDS: dict[str, type[RandomWalk | Sinusoid | Step]] = {"random_walk": RandomWalk, "sinusoid": Sinusoid, "step": Step}
_CALL = re.compile(r"([a-z][a-z_ -]*)\(([^()]*)\)", re.IGNORECASE)

OneDrift = Drift | str | Mapping[str, Any]


def _kind_named(name: object) -> str:
    if isinstance(name, str):
        name = re.sub(r"(?i)^\s*(random[ _-]?)?walk\s*$", "random_walk", name)
    with errors_for_key("kind"):
        return str(choice(_KINDS)(name))


def _from_arguments(kind: str, ordered: Sequence[Any], named: Mapping[str, Any]) -> Drift:
    names = [argument.name for argument in fields(_KINDS[kind])]
    required = [argument.name for argument in fields(_KINDS[kind]) if argument.default is MISSING]
    if len(ordered) > len(names):
        raise InputError(f"{kind} takes only {', '.join(names)}, got {len(ordered)} values")
    arguments = dict(zip(names, ordered, strict=False))
    for name, value in named.items():
        if name not in names:
            raise InputError(f"{kind} has no argument {format_value(name)}; {suggest(str(name), names)}")
        if name in arguments:
            raise InputError(f"{kind} got its {name} twice")
        arguments[name] = value
    for name in required:
        if name not in arguments:
            raise InputError(f"{kind} needs its {name}")
    return _KINDS[kind](**arguments)


def _from_text(text: str) -> list[Drift]:
    """Read a sum such as "sinusoid(0.05, period=25) + random_walk(0.001)"."""
    found = []
    for term in re.split(r"(?<=\))\s*\+", text):
        call = _CALL.fullmatch(term.strip())
        if call is None:
            raise InputError(f'must be a sum of terms such as "sinusoid(0.05, 25)", got {format_value(text)}')
        ordered = []
        named = {}
        for argument in call[2].split(","):
            name, equals, value = argument.rpartition("=")
            if equals:
                named[name.strip().lower()] = value.strip()
            elif value.strip():
                ordered.append(value.strip())
        found.append(_from_arguments(_kind_named(call[1].strip()), ordered, named))
    return found


def _read_terms(given: OneDrift | Sequence[OneDrift]) -> list[Drift]:
    terms: list[Drift] = []
    for term in given if isinstance(given, list | tuple) else [given]:
        if isinstance(term, Drift):
            terms.append(term)
        elif isinstance(term, str):
            terms += _from_text(term)
        elif isinstance(term, Mapping) and "kind" in term:
            arguments = {name: value for name, value in term.items() if name != "kind"}
            terms.append(_from_arguments(_kind_named(term["kind"]), [], arguments))
        else:
            raise InputError(
                f'must be text such as "sinusoid(0.05, 25)", a table with a kind, or a RandomWalk, Sinusoid or Step, '
                f"got {format_value(term)}"
            )
    return terms


def _shape_of(chip: ChipParameters, name: str) -> Shape:
    """All gates on a qubit, or on a coupler, drift together, and so do a qubit's kinds of measurement."""
    qubits = len(chip.detuning)
    if name == "readout":
        return (qubits, 2)
    if name == "depolarizing":
        return (qubits + len(chip.couplers),)
    return np.shape(getattr(chip, name))


def _scaled(chip: ChipParameters, name: str, factors: np.ndarray) -> np.ndarray | dict[Any, Any]:
    if name == "readout":
        return {gate: np.minimum(rates * factors, 1.0) for gate, rates in chip.readout.items()}
    if name == "depolarizing":
        places = [(qubit,) for qubit in range(len(chip.detuning))]
        factor_on = dict(zip([*places, *chip.couplers], factors.tolist(), strict=True))
        return {
            (gate, qubits): min(value * factor_on[tuple(sorted(qubits))], max(value, 1.0))
            for (gate, qubits), value in chip.depolarizing.items()
        }
    return np.asarray(getattr(chip, name) * factors)


class ChipDrift:
    """The drift of all of a chip's values, from the ``drift`` keyword of ``SimulatedDevice``."""

    def __init__(
        self, given: Mapping[str, OneDrift | Sequence[OneDrift]] | None, chip: ChipParameters, seed: int
    ) -> None:
        self.seed = seed
        self.terms: dict[str, list[Drift]] = {}
        if given is None:
            return
        if not isinstance(given, Mapping):
            raise InputError(
                f'drift must give a drift for each error, as in {{"zz": "random_walk(50 Hz)"}}, '
                f"got {format_value(given)}"
            )
        for name, terms in given.items():
            if name not in _NAMES:
                raise InputError(f"drift has no error called {format_value(name)}; {suggest(str(name), _NAMES)}")
            with errors_for_key(f"drift.{name}:"):
                self.terms[name] = [term._checked(name, _shape_of(chip, name)) for term in _read_terms(terms)]

    def _offset(self, name: str, job: int, shape: Shape) -> np.ndarray:
        total = np.zeros(shape)
        for position, term in enumerate(self.terms[name]):
            total += term._offset(job, shape, [self.seed, _STREAM, _NAMES.index(name), position])
        return total

    def apply(self, chip: ChipParameters, job: int) -> ChipParameters:
        """The values that a job meets, from those without this drift."""
        changes: dict[str, Any] = {}
        for name in self.terms:
            offset = self._offset(name, job, _shape_of(chip, name))
            if name in _RELATIVE:
                with errors_for_key(f"drift.{name} at job {job}"):
                    _check_logarithm(offset)
                changes[name] = _scaled(chip, name, np.exp(offset))
            else:
                changes[name] = np.clip(getattr(chip, name) + offset, *_BOUNDS.get(name, (-np.inf, np.inf)))
        if "t1" in changes or "t2" in changes:
            changes["t2"] = np.minimum(changes.get("t2", chip.t2), 2 * changes.get("t1", chip.t1))
        return replace(chip, **changes)
