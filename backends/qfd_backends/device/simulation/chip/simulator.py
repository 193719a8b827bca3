"""Choosing an engine for each group of qubits, and running it.

    up to 10 qubits, or about 16 if dynamic, or short and not Clifford    ``trajectories``, which is exact
    wider, with low entanglement                                         ``wide``, with ``mps``
    wider, with all angles within 0.1 rad of Clifford                    ``wide``, with ``stabilizer``
    wider and dynamic, or too entangled and with larger offsets          ``near_clifford``

For a dynamic circuit, "automatic" takes ``near_clifford`` only where the exact engine would be too slow, or for an
array of values on over 10 qubits. Above 10 qubits, the exact engine makes random flips of the over-rotations of qubits
that get only π pulses.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qfd_backends.device.simulation.chip.mps import MAX_BOND
from qfd_backends.device.simulation.chip.near_clifford.engine import NearCliffordGroup
from qfd_backends.device.simulation.chip.near_clifford.steps import NotNearCliffordError
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.partition import SMALL_QUBITS, Group, find_groups
from qfd_backends.device.simulation.chip.program import MEASURE, Program
from qfd_backends.device.simulation.chip.trajectories import Trajectories, seconds_per_shot
from qfd_backends.device.simulation.chip.wide import WideGroup
from qfd_qiskit.errors import BackendError, InputError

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


class _Division(NamedTuple):
    """Groups by their engine."""

    exact: list[Group]
    wide: list[WideGroup]
    remaining: list[Group]  # too large for the exact method, and without a wide state


def _dynamic_qubits(program: Program) -> frozenset[int]:
    """The qubits whose measurements a condition may read are needed during the circuit too."""
    tested = [bit for bits, _ in program.conditions for bit in bits]
    measurements = program.events[program.events["kind"] == MEASURE]
    read = np.isin(measurements["other"], tested)
    return program.dynamic | set(measurements["qubit"][read].tolist())


def _exact_seconds(program: Program, group: Group) -> float:
    return _REFERENCE_SHOTS * seconds_per_shot(program, [group])


def _fits_exact(program: Program, group: Group) -> bool:
    return group.largest_block <= _MAX_EXACT_QUBITS and _exact_seconds(program, group) <= MAX_SECONDS


def _refusal(program: Program, group: Group, cause: str | None) -> TooComplexError:
    """``cause`` says why the wide method does not apply, if it was tried."""
    subject = f"cannot simulate {group.largest_block} interacting qubits (from qubit {group.qubits[0]})"
    exact = f"an exact simulation would take about {_exact_seconds(program, group):.2g} s per {_REFERENCE_SHOTS} shots"
    if cause is None:
        return TooComplexError(f"{subject}: {exact}")
    return TooComplexError(f"{subject}: {cause}, and {exact}")


def _refusal_of_remaining(program: Program, group: Group, method: str) -> TooComplexError:
    if method == "exact":
        return _refusal(program, group, None)
    if not _dynamic_qubits(program).isdisjoint(group.qubits):
        cause = "the fidelity after mid-circuit measurement, reset or if_test needs the exact method"
    else:
        cause = (
            "the circuit is not close to a Clifford circuit, it is too entangled or too deep for a matrix product "
            f"state of bond dimension {MAX_BOND}"
        )
    return _refusal(program, group, cause)


def _divide(program: Program, groups: list[Group], chip: ChipParameters, method: str, to_end: bool) -> _Division:
    """Choose between the exact method and a wide state, and evolve the wide states."""
    division = _Division([], [], [])
    dynamic_qubits = _dynamic_qubits(program)
    for group in groups:
        seconds = _exact_seconds(program, group)
        prefers_wide = method == "wide"
        if method == "automatic":
            prefers_wide = group.largest_block > SMALL_QUBITS or seconds > MAX_SECONDS
        evolved = None
        if prefers_wide and dynamic_qubits.isdisjoint(group.qubits):
            only_clifford = method == "automatic" and seconds <= _PREFERRED_SECONDS
            evolved = WideGroup.evolve(program, group.qubits, chip, to_end, only_clifford)
        if evolved is not None:
            division.wide.append(evolved)
        elif _fits_exact(program, group):
            division.exact.append(group)
        else:
            division.remaining.append(group)
    return division


def _prepare_dynamic(
    program: Program, values: np.ndarray, groups: list[Group], chip: ChipParameters, method: str
) -> NearCliffordGroup | None:
    """The dynamic groups that are not simulated exactly. With a condition, those are all of them or none.

    An array of values is usually one job of many, so it takes the wide method unless its group is small.
    """
    if method == "exact":
        return None
    dynamic_qubits = _dynamic_qubits(program)
    dynamic = [group for group in groups if not dynamic_qubits.isdisjoint(group.qubits)]
    too_large = [group for group in dynamic if not _fits_exact(program, group)]
    chosen = too_large
    if len(values) > 1:
        chosen = [group for group in dynamic if group.largest_block > SMALL_QUBITS or group in too_large]
    if method == "wide" or (chosen and program.conditions):
        chosen = dynamic
    if not chosen:
        return None
    qubits = [qubit for group in chosen for qubit in group.qubits]
    try:
        return NearCliffordGroup.prepare(program, values, qubits, chip)
    except NotNearCliffordError as error:
        if too_large:
            raise _refusal(program, too_large[0], str(error)) from None
        return None


def _prepare_remaining(
    program: Program, values: np.ndarray, group: Group, chip: ChipParameters, method: str
) -> NearCliffordGroup:
    """The last resort for a circuit without mid-circuit measurement, such as a graph state with large phases."""
    if method == "exact":
        raise _refusal_of_remaining(program, group, method)
    try:
        return NearCliffordGroup.prepare(program, values, group.qubits, chip)
    except NotNearCliffordError:
        raise _refusal_of_remaining(program, group, method) from None


def sample(
    program: Program, values: np.ndarray, chip: ChipParameters, shots: int, random: np.random.Generator, method: str
) -> np.ndarray:
    """(rows, shots, clbits) the measured bits for each row of the program's parameter ``values``."""
    if len(values) * shots * program.clbits > MAX_BITS:
        raise TooComplexError(f"{shots:,} shots of {program.clbits} bits are past the limit of {MAX_BITS:,} bits")
    if not np.isfinite(values).all():
        raise InputError("a parameter's value is not a finite number")
    bits = np.zeros((len(values), shots, program.clbits), dtype=np.uint8)
    groups = find_groups(program, chip)
    near_clifford = []
    if (dynamic := _prepare_dynamic(program, values, groups, chip, method)) is not None:
        near_clifford.append(dynamic)
        groups = [group for group in groups if group.qubits[0] not in dynamic.qubits]

    engines: dict[tuple[int, ...], Trajectories] = {}
    distinct, kinds = np.unique(values, axis=0, return_inverse=True) if groups else ((), ())
    for kind, angles in enumerate(distinct):  # equal rows share the work of evolving the state
        bound = program.bind(angles)
        exact, wide, remaining = _divide(bound, groups, chip, method, to_end=False)
        for group in remaining:
            near_clifford.append(_prepare_remaining(program, values, group, chip, method))
            groups.remove(group)
        rows = np.flatnonzero(kinds == kind)
        found = np.zeros((len(rows) * shots, program.clbits), dtype=np.uint8)
        if exact:
            key = tuple(group.qubits[0] for group in exact)
            if key not in engines:
                engines[key] = Trajectories(program, chip, exact)
            found = engines[key].sample(bound, len(found), random)
        for evolved in wide:
            evolved.sample(found, random)
        bits[rows] = found.reshape(len(rows), shots, program.clbits)

    for prepared in near_clifford:
        prepared.sample(bits, random)
    return bits.view(bool)


def sample_programs(
    programs: list[tuple[Program, np.ndarray]],
    chip: ChipParameters,
    shots: int,
    random: np.random.Generator,
    method: str,
) -> np.ndarray:
    """The same for one circuit whose rows were compiled into several programs, each with its values."""
    parts = [sample(program, rows, chip, shots, random, method) for program, rows in programs]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
    exact, wide, remaining = _divide(program, find_groups(both, chip), chip, method, to_end=True)
    if remaining:
        raise _refusal_of_remaining(program, remaining[0], method)
    if samples is None:
        affordable = round(_FIDELITY_SECONDS / seconds_per_shot(program, exact))
        most = _WIDE_SAMPLES if wide else _MOST_SAMPLES
        samples = int(np.clip(affordable, _FEWEST_SAMPLES, most))
    found = np.ones(samples)
    if exact:
        target = Trajectories(ideal, perfect, exact).final_states(ideal, 1, random)[0]
        found *= Trajectories(program, chip, exact).overlaps(program, target, samples, random)
    for group in wide:
        found *= group.overlaps(ideal, perfect, samples, random)
    return found
