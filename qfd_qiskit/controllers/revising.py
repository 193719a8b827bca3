"""The protocol for laws that revise a whole sequence of holds at each step."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers.base import Controller, Problem
from qfd_qiskit.errors import InputError
from qfd_qiskit.sequences import Sequences


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonProblem(Problem):
    """A ``Problem`` with a fixed number of holds and a nominal initial state, but still no disturbance.

    Attributes:
        start: (d, d) density matrix of the nominal initial state.
        allowed: (N, m) whether each hold may use each control.
        levels: The number of levels of each site, site 0 first.
        waits: Whether each hold is a delay followed by gates, as on a device with ``device.hold_time``.
        fixed: (N, m) the inputs that apply fixed gates, and 0 elsewhere. They are added to every sequence.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> problem = qfd.load_experiment("qubit", {"loop.layers": [["x"], ["y"]]}).problem_over(3)
        >>> problem.horizon, problem.bounds.tolist()
        (3, [[2.0, 0.0], [0.0, 2.0], [2.0, 0.0]])
    """

    start: np.ndarray
    allowed: np.ndarray
    levels: tuple[int, ...]
    waits: bool = False
    fixed: np.ndarray | float = 0.0

    @property
    def horizon(self) -> int:
        """The number of holds in a sequence, N."""
        return len(self.allowed)

    @property
    def bounds(self) -> np.ndarray:
        """(N, m) bounds on the inputs: u_max where a hold may use a control, and 0 elsewhere."""
        return self.allowed * self.u_max

    def constrain(self, inputs: np.ndarray) -> np.ndarray:
        """Clip sequences to the bounds, and put in the fixed gates.

        Args:
            inputs: (..., N, m) inputs.

        Returns:
            The inputs as a backend applies them.
        """
        return np.asarray(np.clip(inputs, -self.bounds, self.bounds) + self.fixed)

    @cached_property
    def phase_controls(self) -> np.ndarray | None:
        """(m, sites) the Z rotation of each qubit per unit of each input, if the problem is to hold a product state
        of qubits with one Z control each, and nothing else. Otherwise None.
        """
        sites = len(self.levels)
        size = len(self.cost)
        if set(self.levels) != {2} or len(self.names) != sites or not self.allowed.all():
            return None
        bits = (np.arange(size) >> np.arange(sites)[:, None]) & 1
        signs = 1 - 2 * bits
        diagonals = np.einsum("kii->ki", self.operators).real
        rates = diagonals @ signs.T / size
        rebuilt = (rates @ signs + diagonals.mean(axis=1, keepdims=True))[..., None] * np.eye(size)
        only_z = np.allclose(rebuilt, self.operators, atol=1e-9 * np.abs(rates).max(), rtol=0)
        # The purity of a qubit's own state is 1 only in a product state, and its coherence is 0 only at a pole.
        split_starts = (self.start.reshape(2 * (size >> (site + 1), 2, 2**site)) for site in range(sites))
        reduced = np.array([np.einsum("aibajb->ij", start) for start in split_starts])
        purities = np.square(np.abs(reduced)).sum(axis=(1, 2))
        coherences = np.abs(reduced[:, 0, 1])
        is_product = np.allclose(purities, 1) and coherences.min() > 1e-6
        is_held = np.allclose(self.cost, np.eye(size) - self.start)
        fits = only_z and is_product and is_held and np.linalg.matrix_rank(rates) == sites
        return 2 * self.tau * rates if fits else None

    def phases_after(self, sequences: Sequences) -> np.ndarray:
        """Add up the Z rotations of sequences, for a problem with ``phase_controls``.

        Args:
            sequences: P sequences for each of B loops.

        Returns:
            (B, sites, P) angles in radians.
        """
        assert self.phase_controls is not None
        within = np.arange(self.horizon) < sequences.lengths[..., None]
        return np.asarray(np.einsum("bpn,bpnm,ms->bsp", within, sequences.inputs, self.phase_controls))

    def fingerprint(self) -> dict[str, float]:
        """Compute checksums that show whether a saved state belongs to this problem.

        Returns:
            One number each for the controls, τ, the bounds and layers, the initial state and the target.
        """
        return {
            "controls": _checksum(self.operators),
            "tau": _checksum(self.tau),
            "bounds and layers": _checksum(self.bounds - self.fixed),
            "start": _checksum(self.start),
            "target": _checksum(self.cost),
        }


def _checksum(values: ArrayLike) -> float:
    """A sum in which each entry has a phase of its own, so that rounding hardly changes it but reordering does."""
    flat = np.ravel(values)
    phases = np.exp(1j * np.arange(1, len(flat) + 1))
    return float((flat @ phases).real)


class RevisingController(Controller):
    """Base class of laws that revise one sequence of N holds for each of B independent loops.

    At each step, ``ask`` returns P probes, which are whole sequences of up to N holds. Measure V after ``sequence`` and
    after each probe, always from the initial state. Pass these 1 + P estimates to ``tell``, which returns the new
    sequence.

    Args:
        problem: The controls, the objective and the horizon.
        keys: (B,) 64-bit seeds, one per loop.

    Attributes:
        sequence: (B, N, m) the current sequence of each loop, zero but for fixed gates until a law sets it.

    Examples:
        >>> import numpy as np
        >>> import qfd_qiskit as qfd
        >>> class Climb(qfd.RevisingController):
        ...     def ask(self):
        ...         return self.sequence[:, None] + 0.5
        ...     def decide(self, values, errors):
        ...         return self.sequence + 0.5 * (values[:, 1] < values[:, 0])[:, None, None]
        >>> controller = Climb(qfd.load_experiment("qubit").problem_over(2), keys=np.zeros(1, np.uint64))
        >>> controller.tell([0.9, 0.6]).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
    """

    problem: HorizonProblem

    def __init__(self, problem: HorizonProblem, keys: np.ndarray) -> None:
        super().__init__(problem, keys)
        self.sequence = problem.constrain(np.zeros((len(keys), *problem.allowed.shape)))

    @abstractmethod
    def ask(self) -> Any:
        """Choose the probes of this step. It is called as often as ``Controller.ask``.

        Returns:
            An array (B, P, N, m), or ``Sequences`` if some probes are shorter than N.
        """

    @abstractmethod
    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Compute the next sequence. ``tell`` calls this with validated estimates, and clips the result.

        Args:
            values: (B, 1 + P) estimates of V: after ``sequence``, then after each probe.
            errors: (B, 1 + P) their standard errors.

        Returns:
            (B, N, m) the new sequence.
        """

    def played(self, sequences: Sequences) -> None:
        """Take the sequences that were actually applied, before ``tell``. A resume passes those in the journal.

        Args:
            sequences: The 1 + P sequences of each loop. The first becomes ``sequence``.
        """
        self.sequence = sequences.inputs[:, 0]

    def _apply_bounds(self, inputs: np.ndarray) -> np.ndarray:
        if np.shape(inputs) != self.sequence.shape:
            raise InputError(f"decide must return the shape {self.sequence.shape}, got {np.shape(inputs)}")
        self.sequence = self.problem.constrain(inputs)
        return self.sequence.copy()

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | {"sequence": self.sequence}
