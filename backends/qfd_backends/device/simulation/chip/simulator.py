"""Choosing an engine for each group of qubits, and running it."""

from dataclasses import replace

import numpy as np

from qfd_backends.device.simulation.chip.mps import MAX_BOND
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.partition import SMALL_QUBITS, Group, find_groups
from qfd_backends.device.simulation.chip.program import MEASURE, Program
from qfd_backends.device.simulation.chip.trajectories import Trajectories, seconds_per_shot
from qfd_backends.device.simulation.chip.wide import WideGroup
from qfd_qiskit.errors import BackendError

METHODS = ("automatic", "exact", "wide")
MAX_SECONDS = 20.0  # the estimated time of 1024 shots, above which a circuit is refused
MAX_BITS = 500_000_000  # shots times classical bits of one circuit

_REFERENCE_SHOTS = 1024
_PREFERRED_SECONDS = 3.0  # a circuit that is not Clifford is simulated exactly if it takes at most this
_MAX_EXACT_QUBITS = 22
_FIDELITY_SECONDS = 1.0
_FEWEST_SAMPLES = 1000
_MOST_SAMPLES = 2_000_000
_WIDE_SAMPLES = 40_000


class TooComplexError(BackendError):
    """A circuit that no engine can simulate within seconds."""


def _dynamic_qubits(program: Program) -> frozenset[int]:
    """The qubits whose measurements a condition may read are needed during the circuit too."""
    tested = [bit for bits, _ in program.conditions for bit in bits]
    measurements = program.events[program.events["kind"] == MEASURE]
    return program.dynamic | set(measurements["qubit"][np.isin(measurements["other"], tested)].tolist())


def _refusal(group: Group, seconds: float, dynamic: bool, method: str) -> TooComplexError:
    subject = f"cannot simulate {group.largest_block} interacting qubits (from qubit {group.qubits[0]})"
    exact = f"an exact simulation would take about {seconds:.2g} s per {_REFERENCE_SHOTS} shots"
    if method == "exact":
        return TooComplexError(f"{subject}: {exact}")
    if dynamic:
        return TooComplexError(
            f"{subject}: mid-circuit measurement, reset and if_test need the exact method, and {exact}"
        )
    return TooComplexError(
        f"{subject}: the circuit is not close to a Clifford circuit, it is too entangled or too deep for a matrix "
        f"product state of bond dimension {MAX_BOND}, and {exact}"
    )


def _divide(
    program: Program, groups: list[Group], chip: ChipParameters, method: str, to_end: bool
) -> tuple[list[Group], list[WideGroup]]:
    """The groups to simulate exactly, and the evolved states of the others."""
    exact = []
    wide = []
    dynamic_qubits = _dynamic_qubits(program)
    for group in groups:
        seconds = _REFERENCE_SHOTS * seconds_per_shot(program, [group])
        dynamic = not dynamic_qubits.isdisjoint(group.qubits)
        small = group.largest_block <= SMALL_QUBITS
        if not dynamic and (method == "wide" or (method == "automatic" and (not small or seconds > MAX_SECONDS))):
            only_clifford = method == "automatic" and seconds <= _PREFERRED_SECONDS
            if evolved := WideGroup.evolve(program, group.qubits, chip, to_end, only_clifford):
                wide.append(evolved)
                continue
        if seconds > MAX_SECONDS or group.largest_block > _MAX_EXACT_QUBITS:
            raise _refusal(group, seconds, dynamic, method)
        exact.append(group)
    return exact, wide


def sample(
    program: Program, values: np.ndarray, chip: ChipParameters, shots: int, random: np.random.Generator, method: str
) -> np.ndarray:
    """(rows, shots, clbits) the measured bits for each row of the program's parameter ``values``."""
    if len(values) * shots * program.clbits > MAX_BITS:
        raise TooComplexError(f"{shots:,} shots of {program.clbits} bits are past the limit of {MAX_BITS:,} bits")
    groups = find_groups(program, chip)
    bits = np.zeros((len(values), shots, program.clbits), dtype=np.uint8)
    engines: dict[tuple[int, ...], Trajectories] = {}
    distinct, kinds = np.unique(values, axis=0, return_inverse=True)
    for kind, angles in enumerate(distinct):  # equal rows share the work of evolving the state
        exact, wide = _divide(bound := program.bind(angles), groups, chip, method, to_end=False)
        found = np.zeros((shots * int((kinds == kind).sum()), program.clbits), dtype=np.uint8)
        if exact:
            if (key := tuple(group.qubits[0] for group in exact)) not in engines:
                engines[key] = Trajectories(program, chip, exact)
            found = engines[key].sample(bound, len(found), random)
        for group in wide:
            group.sample(found, random)
        bits[kinds == kind] = found.reshape(len(found) // shots, shots, program.clbits)
    return bits.view(bool)


def fidelity_samples(
    program: Program,
    ideal: Program,
    chip: ChipParameters,
    samples: int | None,
    random: np.random.Generator,
    method: str,
) -> np.ndarray:
    """Samples whose mean is the fidelity of a program's final state with that of ``ideal`` on a perfect chip."""
    both = replace(program, events=np.concatenate([program.events, ideal.events]))
    perfect = chip.only()
    exact, wide = _divide(program, find_groups(both, chip), chip, method, to_end=True)
    if samples is None:
        affordable = round(_FIDELITY_SECONDS / seconds_per_shot(program, exact))
        samples = int(np.clip(affordable, _FEWEST_SAMPLES, _WIDE_SAMPLES if wide else _MOST_SAMPLES))
    found = np.ones(samples)
    if exact:
        target = Trajectories(ideal, perfect, exact).final_states(ideal, 1, random)[0]
        found *= Trajectories(program, chip, exact).overlaps(program, target, samples, random)
    for group in wide:
        found *= group.overlaps(ideal, perfect, samples, random)
    return found
