"""The true values of a simulated chip: those that a snapshot publishes, and the hidden errors drawn beside them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from qfd_backends.device import calibration, client_internals
from qfd_backends.device.simulation import snapshots
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, couplers_of, stated_times
from qfd_qiskit.errors import InputError, format_value, suggest

Coupler = tuple[int, int]  # the lower qubit first

_TYPICAL_ZZ = 4e3  # hertz: the median that IBM publishes for its chips with tunable couplers
_PULSES = ("sx", "x", "rx", "id")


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
            if name not in _error_names():
                raise InputError(f"a chip has no error called {format_value(name)}; {suggest(name, _error_names())}")
            values = getattr(self, name)
            if isinstance(values, dict):
                changes[name] = {key: 0 * each for key, each in values.items()}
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
        return self.without(*(name for name in _error_names() if name not in names))


def _error_names() -> list[str]:
    return [each.name for each in fields(ChipParameters) if each.name != "couplers"]


def _phase_infidelity(lower: float, upper: float, both: float) -> float:
    return float(1 - abs(np.exp(1j * np.array([0, lower, upper, lower + upper + both])).mean()) ** 2)


def _with_gate_noise(chip: ChipParameters, target: Target) -> ChipParameters:
    """Add the depolarizing errors that, with relaxation and the coherent errors, make up the published gate errors."""
    depolarizing: dict[tuple[str, tuple[int, ...]], float] = {}
    for name in (name for name in _PULSES if name in target):
        angle = {"x": np.pi, "id": 0.0}.get(name, np.pi / 2)
        for (qubit,) in target[name]:
            drift = 2 * np.pi * chip.detuning[qubit] * calibration.instruction_duration(target, name, (qubit,))
            coherent = np.sin(np.hypot(angle * chip.overrotation[qubit], drift) / 2) ** 2
            depolarizing[name, (qubit,)] = snapshots.depolarizing_parameter(target, name, (qubit,), coherent)
    index = {pair: at for at, pair in enumerate(chip.couplers)}
    for name in (name for name in TWO_QUBIT_GATES if name in target):
        for pair in target[name]:
            at = index[coupler := (min(pair), max(pair))]
            rates = np.array([*chip.detuning[list(coupler)], -chip.zz[at]])
            drift = 2 * np.pi * rates * calibration.instruction_duration(target, name, pair)
            coherent = _phase_infidelity(*drift + (chip.rzz_phases if name == "rzz" else chip.cz_phases)[at])
            depolarizing[name, pair] = snapshots.depolarizing_parameter(target, name, pair, coherent)
    return replace(chip, depolarizing=depolarizing)


def _published_or_drawn_zz(snapshot: Any, couplers: list[Coupler], draws: np.ndarray) -> np.ndarray:
    measured = snapshots.static_zz(client_internals.raw_properties(snapshot).get("general", []), couplers)
    found = np.array([measured.get(pair, np.nan) for pair in couplers])
    typical = np.nanmedian(found) if np.isnan(found).mean() < 0.5 else _TYPICAL_ZZ
    return np.where(np.isnan(found), typical * draws, found)


def draw_parameters(snapshot: Any, target: Target, sizes: Mapping[str, Any], seed: int) -> ChipParameters:
    """Draw a chip. Each entry of ``sizes`` is a scale for its error's draws, or else an array of the values themselves.

    A "zz" of None takes the published values. Each error has its own stream, so changing one leaves the others alone.
    """
    qubits = target.num_qubits
    couplers = couplers_of(target)
    distributions = {  # the range of each error in units of its size, and its shape
        "detuning": (-1.0, 1.0, (qubits,)),
        "zz": (0.5, 1.5, (len(couplers),)),
        "cz_phases": (-1.0, 1.0, (len(couplers), 3)),
        "rzz_phases": (-1.0, 1.0, (len(couplers), 3)),
        "overrotation": (-1.0, 1.0, (qubits,)),
        "quasi_static": (0.5, 1.0, (qubits,)),
        "parity": (0.0, 1.0, (qubits,)),
    }
    hidden = {}
    for stream, (name, (low, high, shape)) in enumerate(distributions.items()):
        draws = np.random.default_rng([seed, stream]).uniform(low, high, shape)
        size = sizes[name]
        if size is None:
            hidden[name] = _published_or_drawn_zz(snapshot, couplers, draws)
        elif np.shape(size) not in ((), shape):
            raise InputError(f"{name} must be one size or an array of shape {shape}, got the shape {np.shape(size)}")
        else:
            hidden[name] = np.array(size, dtype=float) if np.ndim(size) else size * draws
    t1, t2 = np.array([stated_times(target, qubit) for qubit in range(qubits)]).T
    readout = {
        name: np.array([snapshots.readout_rates(snapshot, qubit, name) for qubit in range(qubits)])
        for name in target.operation_names
        if name.startswith("measure")
    }
    return _with_gate_noise(ChipParameters(couplers, **hidden, t1=t1, t2=t2, readout=readout, depolarizing={}), target)


def published_parameters(snapshot: Any) -> ChipParameters:
    """A chip with only the noise of a fake device: no coherent error, no slow noise and no crosstalk."""
    return draw_parameters(snapshot, snapshot.target, dict.fromkeys(_error_names(), 0.0), 0)
