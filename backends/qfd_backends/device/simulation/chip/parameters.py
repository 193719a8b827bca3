"""The true values of a simulated chip: those that a snapshot publishes, and the hidden errors drawn beside them.

No error is counted twice. Only the part of a published gate error that relaxation and the coherent errors on the gate's
own qubits do not explain becomes depolarizing noise. Likewise, the preparation error is taken out of the published
readout errors, down to 0. So a size changes those, while ``with_parameters`` and drift do not. The readout errors
include decay during the measurement. A missing static ZZ is drawn from 0.5 to 1.5 times the chip's median, or 4 kHz if
most are missing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.transpiler import Target

from qfd_backends.device import calibration
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.simulation.chip.published import Coupler, PublishedChip, read_fake_device
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, couplers_of, instruction_error, stated_times
from qfd_qiskit.errors import InputError, format_value, suggest

__all__ = ["ChipParameters", "Coupler", "draw_parameters", "error_names", "published_parameters"]

_TYPICAL_ZZ = 4e3  # hertz: the median that IBM publishes for its chips with tunable couplers
_PULSE_ANGLES = {"sx": np.pi / 2, "x": np.pi, "rx": np.pi / 2, "id": 0.0}  # at which the error is published
PULSES_WITH_PHASE = ("sx", "rx")  # equal phases before and after an x would cancel


def _not_given() -> np.ndarray:
    return np.zeros(0)


def _spectators(couplers: list[Coupler]) -> list[tuple[Coupler, int]]:
    neighbours: dict[int, set[int]] = {}
    for lower, upper in couplers:
        neighbours.setdefault(lower, set()).add(upper)
        neighbours.setdefault(upper, set()).add(lower)
    found = []
    for lower, upper in couplers:
        beside = (neighbours[lower] | neighbours[upper]) - {lower, upper}
        found += [((lower, upper), qubit) for qubit in sorted(beside)]
    return found


@dataclass(frozen=True)
class ChipParameters:
    """The true values of a chip in hertz, seconds and radians, for Q qubits and C couplers.

    Between gates and during them, H/2π = −Σ f_q·n_q + Σ χ_qr·n_q·n_r, where n = |1⟩⟨1|. So f is the detuning in
    H = πf·Z while the neighbours are in |0⟩, and χ = E11 − E10 − E01 + E00.

    Attributes:
        couplers: The C coupled pairs, each with its lower qubit first.
        detuning: (Q,) f.
        zz: (C,) χ.
        cz_phases: (C, 3) the extra phases of a CZ: on |1⟩ of the lower qubit, on |1⟩ of the upper qubit, and on |11⟩.
        rzz_phases: (C, 3) the same for rzz(π/2). They fall linearly with the angle, to half of this at 0.
        overrotation: (Q,) the relative error of the angles of sx, x and rx.
        quasi_static: (Q,) the standard deviation of f from shot to shot.
        parity: (Q,) ε, where charge parity adds +ε or −ε to f in each shot.
        t1: (Q,) the relaxation time.
        t2: (Q,) the coherence time with an echo.
        readout: By the name of the instruction, (Q, 2) P(read 1 | 0) and P(read 0 | 1).
        depolarizing: By gate name and qubits, the λ of ρ → (1 − λ)ρ + λ·1/d after that gate.
        spectator_phases: (S,) the phase that a CZ gives to |1⟩ of a qubit beside its pair, in the order of
            ``spectators``. An rzz gives the same at π/2, and half of it at 0.
        pulse_phase: (Q,) the phase on a qubit's |1⟩ during its own sx, half before the rotation and half after it.
            For rx it is proportional to the angle.
        measurement_phases: (C, 2) the phase on |1⟩ of a coupler's lower qubit while the upper one is measured or reset,
            and that of the upper qubit while the lower one is. It grows evenly over the instruction's duration.
        swap_angle: (C,) θ, where each CZ also applies exp(−iθ(XX + YY)/2).
        preparation_error: (Q,) the probability of |1⟩ at the start of a circuit, and after a reset.

    Examples:
        >>> from qfd_backends import SimulatedDevice
        >>> chip = SimulatedDevice("boston", seed=1).parameters
        >>> chip.detuning.shape, round(chip.zz[chip.couplers.index((72, 73))])
        ((156,), 3661)
    """

    couplers: list[Coupler]
    detuning: np.ndarray
    zz: np.ndarray
    cz_phases: np.ndarray
    rzz_phases: np.ndarray
    overrotation: np.ndarray
    quasi_static: np.ndarray
    parity: np.ndarray
    t1: np.ndarray
    t2: np.ndarray
    readout: dict[str, np.ndarray]
    depolarizing: dict[tuple[str, tuple[int, ...]], float]
    spectator_phases: np.ndarray = field(default_factory=_not_given)
    pulse_phase: np.ndarray = field(default_factory=_not_given)
    measurement_phases: np.ndarray = field(default_factory=_not_given)
    swap_angle: np.ndarray = field(default_factory=_not_given)
    preparation_error: np.ndarray = field(default_factory=_not_given)

    def __post_init__(self) -> None:
        """Errors that are not given are 0."""
        missing = [name for name in HIDDEN_ERRORS if np.size(getattr(self, name)) == 0]
        if missing:
            shapes = _shapes(len(self.detuning), self.couplers)
            for name in missing:
                object.__setattr__(self, name, np.zeros(shapes[name]))

    @cached_property
    def spectators(self) -> list[tuple[Coupler, int]]:
        """The S combinations of a coupler and another qubit that is coupled to one of its two."""
        return _spectators(self.couplers)

    def without(self, *names: str) -> "ChipParameters":
        """Switch off some errors, and leave the others exactly as they are.

        Args:
            *names: Attributes other than ``couplers``. Without "t1" and "t2", those times are infinite.

        Returns:
            A changed copy.

        Raises:
            InputError: If a name is unknown.
        """
        changes: dict[str, Any] = {}
        for name in names:
            if name not in error_names():
                raise InputError(f"a chip has no error called {format_value(name)}; {suggest(name, error_names())}")
            values = getattr(self, name)
            if isinstance(values, dict):
                changes[name] = {key: 0 * value for key, value in values.items()}
            else:
                changes[name] = np.full_like(values, np.inf if name in ("t1", "t2") else 0.0)
        return replace(self, **changes)

    def only(self, *names: str) -> "ChipParameters":
        """Keep some errors, and switch off all others.

        Args:
            *names: The attributes to keep.

        Returns:
            A changed copy.

        Raises:
            InputError: If a name is unknown.
        """
        self.without(*names)
        return self.without(*(name for name in error_names() if name not in names))


def error_names() -> list[str]:
    return [attribute.name for attribute in fields(ChipParameters) if attribute.name != "couplers"]


class _Range(NamedTuple):
    """The ends of a uniform distribution, in units of an error's size."""

    low: float
    high: float


# An error's position here numbers its random stream, so a new one goes at the end.
HIDDEN_ERRORS = {
    "detuning": _Range(-1.0, 1.0),
    "zz": _Range(0.5, 1.5),
    "cz_phases": _Range(-1.0, 1.0),
    "rzz_phases": _Range(-1.0, 1.0),
    "overrotation": _Range(-1.0, 1.0),
    "quasi_static": _Range(0.5, 1.0),
    "parity": _Range(0.0, 1.0),
    "spectator_phases": _Range(-1.0, 1.0),
    "pulse_phase": _Range(-1.0, 1.0),
    "measurement_phases": _Range(-1.0, 1.0),
    "swap_angle": _Range(-1.0, 1.0),
    "preparation_error": _Range(0.0, 1.0),
}


def _shapes(qubits: int, couplers: list[Coupler]) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(HIDDEN_ERRORS, (qubits,))
    shapes["zz"] = (len(couplers),)
    shapes["cz_phases"] = (len(couplers), 3)
    shapes["rzz_phases"] = (len(couplers), 3)
    shapes["spectator_phases"] = (len(_spectators(couplers)),)
    shapes["measurement_phases"] = (len(couplers), 2)
    shapes["swap_angle"] = (len(couplers),)
    return shapes


def _pulse_infidelities(chip: ChipParameters, name: str, qubits: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The process infidelity of a pulse's coherent errors, on each of the qubits."""
    angle = _PULSE_ANGLES[name]
    phase = 2 * np.pi * chip.detuning[qubits] * seconds
    if name in PULSES_WITH_PHASE:
        phase += chip.pulse_phase[qubits] * np.cos(angle / 2)  # the halves before and after have different axes
    return np.asarray(np.sin(np.hypot(angle * chip.overrotation[qubits], phase) / 2) ** 2)


def _pair_infidelities(chip: ChipParameters, name: str, couplers: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The process infidelity of a two-qubit gate's coherent errors on its own qubits, on each of the couplers."""
    ends = np.array(chip.couplers)[couplers]
    rates = np.column_stack([chip.detuning[ends], -chip.zz[couplers]])
    gate_phases = chip.rzz_phases if name == "rzz" else chip.cz_phases
    lower, upper, both = (2 * np.pi * rates * seconds[:, None] + gate_phases[couplers]).T
    unswapped = np.cos(chip.swap_angle[couplers]) if name == "cz" else 1.0
    trace = 1 + unswapped * (np.exp(1j * lower) + np.exp(1j * upper)) + np.exp(1j * (lower + upper + both))
    return np.asarray(1 - np.abs(trace / 4) ** 2)


def _depolarizing(chip: ChipParameters, target: Target) -> dict[tuple[str, tuple[int, ...]], float]:
    """The depolarizing errors that, with relaxation and the coherent errors, make up the published gate errors."""
    found = {}
    index = {pair: at for at, pair in enumerate(chip.couplers)}
    times = np.column_stack([chip.t1, chip.t2]).tolist()
    for name in (*_PULSE_ANGLES, *TWO_QUBIT_GATES):
        places = list(target[name]) if name in target else []
        if not places:
            continue
        durations = [calibration.instruction_duration(target, name, qubits) for qubits in places]
        if name in _PULSE_ANGLES:
            infidelities = _pulse_infidelities(chip, name, np.ravel(places), np.array(durations))
        else:
            couplers = np.array([index[min(pair), max(pair)] for pair in places])
            infidelities = _pair_infidelities(chip, name, couplers, np.array(durations))
        for qubits, seconds, coherent in zip(places, durations, infidelities.tolist(), strict=True):
            error = instruction_error(target, name, qubits) or 0.0
            own_times = [times[qubit] for qubit in qubits]
            found[name, qubits] = snapshots.remaining_depolarizing(error, seconds, own_times, coherent)
    return found


def _without_preparation(published: np.ndarray, preparation: np.ndarray) -> np.ndarray:
    """(Q, 2) the readout errors that, after a wrong preparation, make up the published ones. None is below 0."""
    published_contrast = 1 - published.sum(axis=1)
    contrast = published_contrast / (1 - 2 * preparation)
    return np.asarray((published - (preparation * contrast)[:, None]).clip(0, 1))


def _published_or_drawn_zz(measured: dict[Coupler, float], couplers: list[Coupler], draws: np.ndarray) -> np.ndarray:
    found = np.array([measured.get(pair, np.nan) for pair in couplers])
    typical = np.nanmedian(found) if np.isnan(found).mean() < 0.5 else _TYPICAL_ZZ
    return np.where(np.isnan(found), typical * draws, found)


def draw_parameters(published: PublishedChip, sizes: Mapping[str, np.ndarray], seed: int) -> ChipParameters:
    """Draw a chip. Each entry of ``sizes`` is a scale for its error's draws, or else an array of the values themselves.

    An error without an entry is 0, except "zz", which then has the published values. Each error has its own stream,
    so changing one leaves the others alone.
    """
    target = published.target
    couplers = couplers_of(target)
    shapes = _shapes(target.num_qubits, couplers)
    hidden = {}
    for stream, (name, (low, high)) in enumerate(HIDDEN_ERRORS.items()):
        shape = shapes[name]
        draws = np.random.default_rng([seed, stream]).uniform(low, high, shape)
        size = sizes.get(name, np.array(0.0))
        if name == "zz" and name not in sizes:
            hidden[name] = _published_or_drawn_zz(published.zz, couplers, draws)
        elif size.ndim == 0:
            hidden[name] = size * draws
        elif size.shape == shape:
            hidden[name] = size.copy()
        else:
            raise InputError(f"{name} must be one size or an array of shape {shape}, got the shape {size.shape}")
    t1, t2 = np.array([stated_times(target, qubit) for qubit in range(target.num_qubits)]).T
    preparation = hidden["preparation_error"]
    readout = {name: _without_preparation(rates, preparation) for name, rates in published.readout.items()}
    chip = ChipParameters(couplers, **hidden, t1=t1, t2=t2, readout=readout, depolarizing={})
    return replace(chip, depolarizing=_depolarizing(chip, target))


def published_parameters(fake: Any) -> ChipParameters:
    """A chip with only the noise of a fake device: no coherent error, no slow noise and no crosstalk."""
    return draw_parameters(read_fake_device(fake, fake.target), {"zz": np.array(0.0)}, 0)
