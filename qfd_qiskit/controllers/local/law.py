"""``LocalFeedback``: the ask and tell protocol, in the inputs' own units."""

import zlib
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers.local import arguments
from qfd_qiskit.controllers.local.design import MAX_SETS, MIN_SETS, Design
from qfd_qiskit.controllers.local.optimiser import Optimiser
from qfd_qiskit.controllers.local.responses import KNEE, are_probabilities, split
from qfd_qiskit.controllers.local.saved_state import migrated
from qfd_qiskit.controllers.local.structure import Structure
from qfd_qiskit.errors import InputError, format_value

OBJECTIVES = ("final", "running")
NOISE_SAMPLES = 6  # the random vectors from which the variance of a step is estimated
MAX_GROWTH = 1e3  # of the probes, from the first guess


class LocalFeedback:
    """Model-free feedback that minimises a weighted sum V of checks, each of which depends on a few inputs.

    Each job probes all the inputs at once. ``ask`` gives the parameter sets, you measure every check at each of them,
    and ``tell`` moves ``values`` to the predicted optimum. The law measures the curvatures itself and follows drift, so
    it has no gain to set. Its choices depend only on the seed and on what it is told.

    Args:
        mask: (checks, inputs), dense or sparse, and nonzero where the input can change the check.
        initial: The starting values: one number, or one per input.
        probe: A first guess of a useful step, in the inputs' own units: one number, or one per input.
        seed: The seed of the probes' directions.
        objective: ``"final"`` seeks the best values, with large probes. ``"running"`` seeks the lowest mean V over all
            sets, probes included.
        weights: (checks,) the weights in V. The default is 1 for each.
        sets: The parameter sets per job. The default is 32, 64 or 128, by the mask. The first job may have up to four
            times as many.
        probabilities: True if the checks are failure probabilities, and False if they are any other real values. The
            default decides by whether all of the first job's are between 0 and 1.
        max_probe: An upper bound on the root mean square of the probes: one number, or one per input.

    Attributes:
        step: The number of jobs told so far.

    Raises:
        InputError: If an argument has the wrong shape or value, or an input reaches no check.

    Examples:
        >>> import numpy as np
        >>> import qfd_qiskit as qfd
        >>> law = qfd.LocalFeedback(np.eye(2), initial=[0.0, 0.0], probe=0.2, seed=1)
        >>> for _ in range(6):
        ...     rows = law.ask()
        ...     law.tell(0.02 + np.sin((rows - [0.3, -0.1]) / 2) ** 2)
        >>> law.values.round(2).tolist()
        [0.3, -0.1]
    """

    def __init__(
        self,
        mask: arguments.Mask,
        initial: ArrayLike | None = None,
        probe: ArrayLike = 0.2,
        seed: int = 0,
        *,
        objective: Literal["final", "running"] = "final",
        weights: ArrayLike | None = None,
        sets: int | None = None,
        probabilities: bool | None = None,
        max_probe: ArrayLike | None = None,
    ) -> None:
        matrix, self._weights = arguments.read_mask(mask, weights)
        checks, inputs = matrix.shape
        if objective not in OBJECTIVES:
            raise InputError(f"objective must be 'final' or 'running', got {format_value(objective)}")
        if probabilities not in (None, True, False):
            raise InputError(f"probabilities must be True, False or None, got {format_value(probabilities)}")
        if sets is not None and arguments.read_integer("sets", sets, MIN_SETS) > MAX_SETS:
            raise InputError(f"sets must be at most {MAX_SETS}, got {format_value(sets)}")
        self._probabilities = probabilities
        self._seed = arguments.read_integer("seed", seed, 0)
        self._initial = arguments.read_vector("initial", 0.0 if initial is None else initial, inputs, "input")
        self._unit = arguments.read_step("probe", probe, inputs)
        max_length = np.full(inputs, MAX_GROWTH)
        if max_probe is not None:
            max_length = arguments.read_step("max_probe", max_probe, inputs) / self._unit
        self._structure = Structure(matrix)
        self._design = Design(self._structure, sets)
        samples = self._design.directions(NOISE_SAMPLES, np.random.default_rng(0))
        self._optimiser = Optimiser(self._structure, self._weights, max_length, samples, objective == "running")
        self._additive = np.zeros(checks, bool)
        self._bounded = np.array(False)
        self._asked = False
        self.step = 0

    @property
    def values(self) -> np.ndarray:
        """(inputs,) the best values for the next job."""
        return self._initial + self._unit * (self._optimiser.axes.matrix @ self._optimiser.position)

    @property
    def sigma(self) -> np.ndarray:
        """(inputs,) the standard error of ``values``, without directions in which V does not change."""
        return self._spread(self._optimiser.variance)

    @property
    def probe(self) -> np.ndarray:
        """(inputs,) the root mean square of the next job's probes."""
        return self._spread(self._optimiser.probe**2)

    def _spread(self, variance: np.ndarray) -> np.ndarray:
        """The standard deviation of each input, from the variance along each of the law's axes."""
        return self._unit * np.sqrt(self._optimiser.axes.matrix.power(2) @ variance)

    @property
    def first_sets(self) -> int:
        """The number of rows in the first job."""
        return self._design.first.sets

    @property
    def sets(self) -> int:
        """The number of rows in each later job."""
        return self._design.later.sets

    @property
    def unprobed(self) -> np.ndarray:
        """(sets,) whether each row that ``ask`` now gives equals ``values``. Read it before ``tell``."""
        size = self._design.size(self.step)
        return np.arange(size.sets) >= 2 * size.pairs

    def ask(self) -> np.ndarray:
        """Choose the parameter sets of the next job. Until ``tell``, every call returns the same.

        Returns:
            (sets, inputs) values. Give each row about the same number of shots.
        """
        size = self._design.size(self.step)
        along_axes = self._optimiser.probe[:, None] * self._directions()
        offsets = self._unit * (self._optimiser.axes.matrix @ along_axes).T
        rows = np.tile(self.values, (size.sets, 1))
        rows[0 : 2 * size.pairs : 2] += offsets
        rows[1 : 2 * size.pairs : 2] -= offsets
        self._asked = True
        return rows

    def tell(self, rates: ArrayLike, errors: ArrayLike | None = None) -> None:
        """Take the results of the rows from ``ask``, and update ``values``.

        Args:
            rates: (sets, checks) the measured value of each check.
            errors: (sets, checks) their standard errors, which may be 0. Without them, the noise is estimated from the
                residuals.

        Raises:
            InputError: If nothing was asked, or the results have the wrong shape or are not finite. The law is then
                unchanged.
        """
        if not self._asked:
            raise InputError("tell needs the results of a new job: call ask first, and measure its rows")
        size = self._design.size(self.step)
        measured, sigmas = arguments.read_results(rates, errors, (size.sets, self._structure.checks))
        if self.step == 0:
            self._bounded[...] = are_probabilities(measured) if self._probabilities is None else self._probabilities
            self._additive = self._bounded & (measured[self.unprobed].mean(axis=0) < KNEE) & (self._weights > 0)
        responses = split(measured, sigmas, self._additive, bool(self._bounded), size)
        self._optimiser.learn(responses, self._directions(), self.step)
        self._asked = False
        self.step += 1

    def _directions(self) -> np.ndarray:
        generator = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self.step,)))
        return self._design.directions(self._design.size(self.step).pairs, generator)

    def _arrays(self) -> dict[str, np.ndarray]:
        """The arrays that a saved state holds, by name."""
        arrays = {"initial": self._initial, "unit": self._unit, "bounded": self._bounded, "additive": self._additive}
        return arrays | self._optimiser.arrays()

    def _signature(self) -> int:
        mask = self._structure.mask
        return zlib.crc32(np.concatenate([mask.indptr, mask.indices, [self.sets]]).astype("<i8").tobytes())

    def law_name(self) -> str:
        """Name the law in a saved state.

        Returns:
            The name of the class.
        """
        return type(self).__name__

    def get_state(self) -> dict[str, Any]:
        """Capture everything that has changed since construction.

        Returns:
            JSON values, which ``set_state`` accepts.
        """
        arrays = {name: array.tolist() for name, array in self._arrays().items()}
        return {"step": self.step, "asked": self._asked, "seed": self._seed, "mask": self._signature()} | arrays

    def set_state(self, state: dict[str, Any]) -> None:
        """Continue from a saved state.

        Args:
            state: What ``get_state`` returned, for a law with the same mask and options.

        Raises:
            InputError: If the state does not fit this law, which is then unchanged.
        """
        arrays = self._arrays()
        try:
            state = migrated(state)
            if state["mask"] != self._signature():
                raise ValueError("it has another mask, or another number of sets")
            step = arguments.read_integer("step", state["step"], 0)
            seed = arguments.read_integer("seed", state["seed"], 0)
            asked = bool(state["asked"])
            saved = {name: np.array(state[name], float).reshape(array.shape) for name, array in arrays.items()}
            if not all(np.isfinite(array).all() for array in saved.values()):
                raise ValueError("it has values that are not finite")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved state does not fit this controller: {error}") from None
        self.step = step
        self._seed = seed
        self._asked = asked
        for name, array in arrays.items():
            array[...] = saved[name]
