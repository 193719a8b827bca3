"""Synthetic plants for feedback from local checks, with exact rates and binomial shots."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import stim
from scipy import sparse

SHOTS = 8192


@dataclass
class Plant:
    """Checks whose exact failure rates are ``rates(rows − offset)``, where the offset is the drift.

    Attributes:
        mask: (checks, inputs).
        rates: From (sets, inputs) values to (sets, checks) rates.
        initial: (inputs,) starting values.
        weights: (checks,) weights in V, which sum to 1.
        repeats: (checks,) samples per shot, above 1 for pooled detectors.
        floor: The lowest V, if it is known.
    """

    mask: sparse.csr_array
    rates: Callable[[np.ndarray], np.ndarray]
    initial: np.ndarray
    weights: np.ndarray
    repeats: np.ndarray
    floor: float = 0.0

    def cost(self, rows: np.ndarray) -> float:
        """The exact mean V of some rows."""
        return float(np.mean(self.rates(np.atleast_2d(rows)) @ self.weights))

    def sample(self, exact: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One job's rates and standard errors, with its shots shared equally by the sets."""
        samples = self.repeats * (SHOTS // len(exact))
        rates = generator.binomial(samples, np.clip(exact, 0, 1)) / samples
        return rates, np.sqrt(rates * (1 - rates) / samples)


@cache
def surface_code_errors(distance: int) -> sparse.csr_array:
    """(detectors of one round, errors): which detectors a one-qubit error flips, from Stim's error model.

    The errors are X and Z on each data qubit between rounds, and a flip of each ancilla. On a chip with CZ gates, each
    of them is a Z error on some stretch between two pulses.
    """
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=distance,
        rounds=4,
        before_round_data_depolarization=0.01,
        before_measure_flip_probability=0.01,
    )
    places = {index: tuple(place) for index, place in circuit.get_detector_coordinates().items()}
    row_of = {place[:2]: row for row, place in enumerate(place for place in places.values() if place[2] == 2)}
    columns = set()
    for error in circuit.detector_error_model(decompose_errors=True).flattened():
        if error.type == "error":
            for group in error.target_groups():
                flipped = [places[target.val] for target in group if target.is_relative_detector_id()]
                if flipped and min(place[2] for place in flipped) == 2:
                    columns.add(tuple(sorted(row_of[place[:2]] for place in flipped)))
    counts = np.zeros((len(row_of), len(columns)))
    for column, rows in enumerate(sorted(columns)):
        np.add.at(counts[:, column], list(rows), 1)
    return sparse.csr_array(counts)


def phase_plant(
    flips: sparse.csr_array,
    seed: int,
    *,
    alike: int = 2,
    spread: float = 1.0,
    excess: float = 0.7,
    rounds: int = 6,
    needless: int = 0,
) -> Plant:
    """Checks with 1 − 2p = (1 − 2p₀)·Π cos φ, over the errors that flip them. The optimum is at 0.

    Args:
        flips: (checks, errors) how often each error flips each check per round.
        seed: Of the chip.
        alike: Each error's angle φ is a signed sum of 1 to so many inputs.
        spread: The ratio of the strongest input to the weakest.
        excess: The share by which the initial values raise V, to first order.
        rounds: The rounds that each check pools.
        needless: The inputs without effect that the mask adds to each check.
    """
    generator = np.random.default_rng(seed)
    checks, errors = flips.shape
    error_of = np.repeat(np.arange(errors), generator.integers(1, alike + 1, errors))
    inputs = len(error_of)
    strengths = generator.choice([-1, 1], inputs) * spread ** generator.uniform(-0.5, 0.5, inputs)
    angles = sparse.csr_array((strengths, (error_of, np.arange(inputs))))
    floors = generator.uniform(0.03, 0.06, checks)

    def rates(rows: np.ndarray) -> np.ndarray:
        cosines = np.cos(angles @ rows.T)
        size = np.exp(flips @ np.log(np.abs(cosines) + 1e-300))
        sign = 1 - 2 * (flips @ (cosines < 0) % 2)
        return (1 - (1 - 2 * floors) * (sign * size).T) / 2

    initial = generator.standard_normal(inputs) / strengths
    initial *= np.sqrt(excess * floors.mean() / np.mean(flips @ (angles @ initial) ** 2 / 4))
    extra_checks = np.repeat(np.arange(checks), needless)
    extra_inputs = generator.integers(inputs, size=len(extra_checks))
    extra = sparse.csr_array((np.ones(len(extra_checks)), (extra_checks, extra_inputs)), shape=(checks, inputs))
    mask = flips @ abs(angles) + extra
    return Plant(mask, rates, initial, np.full(checks, 1 / checks), np.full(checks, rounds), float(floors.mean()))


def ising_ring(seed: int, qubits: int = 60, start: float = 0.1) -> Plant:
    """The ansatz RY, CZ, RY, CZ, RY for H = −ΣZZ − ΣX. A term P has the rate (1 − ⟨P⟩)/2, so E per site is 4V − 2.

    Each CZ layer acts on all links. The state is a ring of real 4 × 4 matrices, and each term is contracted exactly
    over its light cone.
    """
    sites = np.arange(qubits)
    mask = np.zeros((2, qubits, 3, qubits))
    for layer in range(3):
        for width in (1, 2):
            for shift in range(layer - 2, width + 2 - layer):
                mask[width - 1, sites, layer, (sites + shift) % qubits] = 1
    signs = np.array([[1.0, 1.0], [1.0, -1.0]])

    def rates(rows: np.ndarray) -> np.ndarray:
        halves = rows.reshape(len(rows), 3, qubits) / 2
        cosine = np.cos(halves)
        sine = np.sin(halves)
        gates = np.stack([cosine, -sine, sine, cosine], axis=-1).reshape(*halves.shape, 2, 2)
        paths = gates[:, 2, :, :, :, None] * gates[:, 1, :, None] * gates[:, 0, :, None, None, :, 0]
        paths = paths.reshape(len(rows), qubits, 2, 4)  # by the qubit's final bit, and its bits at the two CZ layers
        link = np.kron(np.kron(signs, signs), np.kron(signs, signs))
        plain = (paths.mT @ paths).reshape(len(rows), qubits, 16)
        with_x = (paths.mT @ paths[:, :, ::-1]).reshape(plain.shape)
        with_z = (paths.mT @ (paths * signs[1, :, None])).reshape(plain.shape)
        edge = link[0]  # the light cone ends as if the next qubit stayed in |0⟩
        left = (edge * np.roll(plain, 2, axis=1)) @ link * np.roll(plain, 1, axis=1) @ link
        right = (edge * np.roll(plain, -2, axis=1)) @ link * np.roll(plain, -1, axis=1) @ link
        x_terms = np.sum(left * with_x * right, axis=2)
        zz_terms = np.sum((left * with_z) @ link * np.roll(with_z * right, -1, axis=1), axis=2)
        return (1 - np.concatenate([x_terms, zz_terms], axis=1)) / 2

    initial = start * np.random.default_rng(seed).standard_normal(3 * qubits)
    checks = 2 * qubits
    matrix = sparse.csr_array(mask.reshape(checks, -1))
    return Plant(matrix, rates, initial, np.full(checks, 1 / checks), np.ones(checks, int))


def composite_gate(seed: int, pulses: int = 5, errors: tuple[float, ...] = (0.05,), start: float = 0.1) -> Plant:
    """One check: the average infidelity to X of an odd number of π pulses, whose phases are the inputs.

    The pulses have a hidden amplitude error. With several ``errors``, the check is the mean over them.
    """

    def rates(rows: np.ndarray) -> np.ndarray:
        halves = np.pi * (1 + np.array(errors))[:, None] / 2
        upper = np.ones((len(errors), len(rows)), complex)
        lower = np.zeros_like(upper)
        for phases in rows.T:
            flip = -1j * np.sin(halves) * np.exp(1j * phases)
            new_upper = np.cos(halves) * upper - flip.conj() * lower
            lower = flip * upper + np.cos(halves) * lower
            upper = new_upper
        return np.mean(2 / 3 * (1 - lower.imag**2), axis=0)[:, None]

    initial = start * np.random.default_rng(seed).standard_normal(pulses)
    return Plant(sparse.csr_array(np.ones((1, pulses))), rates, initial, np.ones(1), np.ones(1, int))
