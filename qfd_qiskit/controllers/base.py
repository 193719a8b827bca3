"""What a controller may know, and the ask/tell protocol that every law follows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.errors import InputError, warn

TIE_TOLERANCE = 1e-12  # differences in V below this are rounding error, and count as zero
# How far outside the range of V an estimate may lie before ``tell`` warns. The two margins add.
RANGE_MARGIN = 0.4  # for mitigation bias and bounded error, as a fraction of max(1, the range of V)
RANGE_MARGIN_SIGMAS = 4  # for shot noise, in standard errors

REPORTED_RANGE = 0.8  # the fraction of the Nyquist frequency up to which a detuning is reported


@dataclass(frozen=True, eq=False)
class Problem:
    """What a controller may know: the controls, the hold time and the objective, but no state or disturbance.

    In a wide experiment no matrices are built, so d is 0.

    Attributes:
        names: The names of the m controls.
        operators: (m, d, d) nominal control Hamiltonians H_k.
        tau: The duration τ of one hold.
        u_max: (m,) bounds on the absolute values of the inputs.
        cost: (d, d) the operator whose expectation value is V.
        target: (d, d) density matrix of the target. For a subspace, the maximally mixed state on it.
        is_subspace: Whether the target is a subspace.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> problem = qfd.load_experiment("qubit").problem
        >>> problem.names, problem.tau, problem.operators.shape
        (('x', 'y'), 0.5, (2, 2, 2))
    """

    names: tuple[str, ...]
    operators: np.ndarray
    tau: float
    u_max: np.ndarray
    cost: np.ndarray
    target: np.ndarray
    is_subspace: bool = False


class Controller(ABC):
    """Base class of control laws, for B independent loops with m controls.

    At each step, ``ask`` returns P probes. Measure V after the history alone, then after the history plus each probe.
    Pass these 1 + P estimates to ``tell``, which returns the inputs of the next hold. A subclass implements ``ask`` and
    ``decide``, and keeps each loop's state in a row of its own.

    Args:
        problem: The controls, the hold time and the objective. It is kept as ``problem``.
        keys: (B,) 64-bit seeds, one per loop. They are kept as ``keys``.

    Attributes:
        step: The number of calls of ``tell`` so far.
        state_fields: The names of the array attributes that change from step to step, which ``get_state`` saves.
            A run's resume does not need them, as it replays the stored estimates.

    Examples:
        >>> import numpy as np
        >>> import qfd_qiskit as qfd
        >>> class BestProbe(qfd.Controller):
        ...     def ask(self):
        ...         return np.array([[[1.0, 0.0], [-1.0, 0.0]]])
        ...     def decide(self, values, errors):
        ...         return self.ask()[0][values[:, 1:].argmin(axis=1)]
        >>> controller = BestProbe(qfd.load_experiment("qubit").problem, keys=np.zeros(1, np.uint64))
        >>> controller.tell([0.5, 0.7, 0.3]).tolist()
        [-1.0, 0.0]
    """

    state_fields: ClassVar[tuple[str, ...]] = ()
    # The key in a saved state, for each field that is saved under another name.
    _saved_keys: ClassVar[dict[str, str]] = {}
    # A loop sets this while it calls ``tell``, so that a law whose ``ask`` changes its state is asked only once.
    _measured_probes: int | None = None

    def __init__(self, problem: Problem, keys: np.ndarray) -> None:
        self.problem = problem
        self.keys = keys
        self.step = 0

    @abstractmethod
    def ask(self) -> Any:
        """Choose the probes of this step.

        A run or a study calls this once per step. In a loop of your own, ``tell`` calls it again to count the probes,
        so it must then change nothing.

        Returns:
            (B, P, m) probe inputs. A run clips them to ``problem.u_max``.
        """

    @abstractmethod
    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Compute the next inputs. ``tell`` calls this with validated estimates, and clips the result.

        Args:
            values: (B, 1 + P) estimates of V: after the history alone, then after each probe.
            errors: (B, 1 + P) their standard errors.

        Returns:
            (B, m) inputs of the next hold.
        """

    @property
    def probe_count(self) -> int:
        """The number of probes in this step, P."""
        if self._measured_probes is not None:
            return self._measured_probes
        probes = self.ask()
        if self.step == 0 and isinstance(probes, np.ndarray) and not np.array_equal(probes, self.ask()):
            warn(
                f"{self.law_name()}.ask gives other probes when it is called again, as tell does; change the law's "
                "state only in decide, and draw random numbers from self.uniform"
            )
        return int(probes.shape[1])

    @cached_property
    def estimate_range(self) -> tuple[float, float] | None:
        """The range of V. ``tell`` warns once of an estimate far outside it. Set it to None for no warning."""
        if not self.problem.cost.size:
            return None
        spectrum = np.linalg.eigvalsh(self.problem.cost)
        return float(spectrum[0]), float(spectrum[-1])

    def tell(self, values: ArrayLike, errors: ArrayLike | None = None) -> np.ndarray:
        """Take the estimates of this step, and advance to the next step.

        Args:
            values: (B, 1 + P) estimates of V: after the history alone, then after each probe. With one loop, a flat
                list is accepted.
            errors: Their standard errors, in any shape that broadcasts to (B, 1 + P). The default is zero.

        Returns:
            (B, m) inputs of the next hold, within the bounds. A ``RevisingController`` returns its new sequence, (B, N,
            m). If ``values`` is flat, the first axis is dropped.

        Raises:
            InputError: If the estimates have the wrong shape or are not finite real numbers, or an error is negative.
        """
        shape = (len(self.keys), 1 + self.probe_count)
        try:
            given = _as_real_array(values, shape)
            sigmas = np.broadcast_to(_as_real_array(0.0 if errors is None else errors, shape), shape)
        except (TypeError, ValueError):
            raise InputError(f"tell needs numbers, with values and errors of the shape {shape}") from None
        estimates = np.atleast_2d(given)
        if estimates.shape != shape:
            raise InputError(f"tell needs V and then one value for each probe, shape {shape}, got {given.shape}")
        if not (np.isfinite(given.sum() + sigmas.sum()) and sigmas.min() >= 0):
            raise InputError("tell needs finite values, and errors that are finite and not negative")
        message = _out_of_range_message(estimates, sigmas, *self.estimate_range) if self.estimate_range else None
        if message:
            warn(message)
            self.estimate_range = None  # warn only once
        inputs = self._apply_bounds(self.decide(estimates, sigmas))
        self.step += 1
        return inputs[0] if given.ndim == 1 else inputs

    def _apply_bounds(self, inputs: np.ndarray) -> np.ndarray:
        shape = (len(self.keys), len(self.problem.u_max))
        if inputs is None or np.shape(inputs)[-1:] not in (shape[1:], ()):  # or clipping could broadcast it
            found = "nothing" if inputs is None else np.shape(inputs)
            raise InputError(f"decide must return the shape {shape}, for the loops and the controls, got {found}")
        return np.clip(inputs, -self.problem.u_max, self.problem.u_max)

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Report the law's internal quantities after the last ``tell``.

        Returns:
            Trace columns by name, each with the shape (B,).
        """
        return {}

    def describe(self) -> Mapping[str, object]:
        """Report facts about the law that do not change during a run.

        Returns:
            JSON values for the summary.
        """
        return {}

    def law_name(self) -> str:
        """Name the law in a saved state, and in the journal of a run with your own controller.

        Returns:
            The name of the class.
        """
        return type(self).__name__

    def get_state(self) -> dict[str, Any]:
        """Capture everything that has changed since construction.

        Returns:
            JSON values, which ``set_state`` accepts.
        """
        arrays = {self._saved_keys.get(name, name): _to_json(array) for name, array in self._arrays().items()}
        return {"step": self.step} | arrays

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: attrgetter(name)(self) for name in ("keys", *self.state_fields)}

    def set_state(self, state: dict[str, Any]) -> None:
        """Continue from a saved state.

        Args:
            state: What ``get_state`` returned, for a controller with the same problem and law.

        Raises:
            InputError: If an entry is missing or has the wrong size.
        """
        try:
            step = int(state["step"])
            arrays = {}
            for name, array in self._arrays().items():
                saved = state[self._saved_keys.get(name, name)]
                arrays[name] = np.array(saved, array.dtype).reshape(array.shape)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved state does not fit this controller: {error}") from None
        self.step = step
        for name, array in arrays.items():
            path, _, field = name.rpartition(".")
            owner = attrgetter(path)(self) if path else self
            setattr(owner, field, array)

    def uniform(self, count: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Draw reproducible random numbers, which depend only on each loop's key and on the step.

        Args:
            count: The number of draws per loop.
            rows: The loops to draw for. The default is all.

        Returns:
            (count, loops) uniform draws from [−1, 1).
        """
        return hash_uniform(self.keys[rows], self.step, count)

    def by_control(self, prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Name one trace column for each control.

        Args:
            prefix: The start of the column names.
            values: (m, B) values.

        Returns:
            The columns ``<prefix>_<control>``, each with the shape (B,).
        """
        return {f"{prefix}_{name}": row for name, row in zip(self.problem.names, values, strict=True)}


def _to_json(array: np.ndarray) -> object:
    """Convert to nested lists. JSON has no infinity or NaN, so those become strings."""
    finite = np.isfinite(array)
    if finite.all():
        return array.tolist()
    return np.where(finite, array.astype(object), array.astype(str)).tolist()


def _as_real_array(given: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    """Convert to floats. Accepts a column for one loop, and an imaginary part that is only rounding error."""
    array = np.asarray(given)
    if array.dtype.kind == "c":
        if np.abs(array.imag).max() > 1e-6:  # well above single-precision rounding error
            raise ValueError("not real")
        array = array.real
    array = array.astype(float, copy=False)
    loops, estimates = shape
    is_column = loops == 1 and estimates > 1 and array.shape == (estimates, 1)
    return array[:, 0] if is_column else array


def _out_of_range_message(values: np.ndarray, errors: np.ndarray, minimum: float, maximum: float) -> str | None:
    """The warning for values too far outside the range of V to be estimates of it, or None."""
    excess = np.maximum(minimum - values, values - maximum) - RANGE_MARGIN_SIGMAS * errors
    if excess.max() <= RANGE_MARGIN * max(1, maximum - minimum):
        return None
    return (
        f"tell got {values.flat[excess.argmax()]:.6g}, which cannot be an estimate of V: that lies between "
        f"{round(minimum, 3) + 0:g} and {round(maximum, 3) + 0:g}. "
        "Give fractions of the shots, not percentages or counts"
    )


def hash_uniform(keys: np.ndarray, step: int, count: int) -> np.ndarray:
    """(count, keys) uniform draws from [−1, 1), from the SplitMix64 hash of the key, the step and a counter."""
    counter = np.arange(count, dtype=np.uint64)[:, None] + np.uint64(step << 20)
    word = keys + counter * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
    word = word ^ (word >> np.uint64(31))
    top_53_bits = word >> np.uint64(11)
    return top_53_bits / 2.0**52 - 1


def symmetric_probes(centre: np.ndarray | float, offsets: np.ndarray) -> np.ndarray:
    """(B, 2p, m) probes in the order +, −, +, −, … from a centre (m, B) and offsets (p, m, B).

    The batch axis stays contiguous in memory, which is what makes large batches fast.
    """
    pairs, controls, rows = offsets.shape
    probes = np.empty((pairs, 2, controls, rows))
    np.add(centre, offsets, out=probes[:, 0])
    np.subtract(centre, offsets, out=probes[:, 1])
    return probes.reshape(2 * pairs, controls, rows).transpose(2, 0, 1)
