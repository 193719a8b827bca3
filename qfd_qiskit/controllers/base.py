"""What a controller knows, and the ask/tell protocol that every law follows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.errors import InputError, warn

TIE = 1e-12  # differences of V below this are rounding, and count as zero
# How far outside V's range an estimate may lie before it is taken for something else:
SLACK = 0.4  # for the bias of a lab's own corrections and for bounded errors, as a share of the range, or of 1 if more
SIGMAS = 4  # and for its noise, in standard errors


@dataclass(frozen=True, eq=False)
class Problem:
    """The controls, the sampling and the aim. Nothing here tells of the state or the disturbance."""

    names: tuple[str, ...]
    operators: np.ndarray  # (m, d, d) the nominal H_k
    tau: float
    u_max: np.ndarray  # (m,)
    cost: np.ndarray  # (d, d) I − O, whose mean is V
    target: np.ndarray  # (d, d) the target's density matrix; the even mixture over a subspace
    is_subspace: bool = False


class Controller(ABC):
    """A law for B independent loops with m controls.

    Each step, ``ask`` gives P probes. Measure V after the history alone, then after the history and each
    probe, and pass these 1 + P estimates to ``tell``, which returns the input to hold next.
    """

    state_fields: ClassVar[tuple[str, ...]] = ()  # the attributes, all arrays, that change from step to step

    def __init__(self, problem: Problem, keys: np.ndarray) -> None:
        """``keys`` holds one 64-bit seed for each loop."""
        self.problem = problem
        self.keys = keys
        self.step = 0

    @abstractmethod
    def ask(self) -> Any:
        """This step's probes, (B, P, m). Asking again gives the same probes."""

    @abstractmethod
    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The input (B, m), from estimates of V and their standard errors, both (B, 1 + P)."""

    @property
    def probe_count(self) -> int:
        return int(self.ask().shape[1])

    @cached_property
    def estimate_range(self) -> tuple[float, float] | None:
        """The range of V, for ``tell`` to warn of what lies far outside it. Set it to None for no warning."""
        spectrum = np.linalg.eigvalsh(self.problem.cost)
        return float(spectrum[0]), float(spectrum[-1])

    def tell(self, values: ArrayLike, errors: ArrayLike | None = None) -> np.ndarray:
        """Take the estimates (B, 1 + P) and return the input (B, m), within the bounds.

        With one loop, a flat list of estimates gives a flat input.
        """
        shape = (len(self.keys), 1 + self.probe_count)
        try:
            given = _numbers(values, shape)
            sigmas = np.broadcast_to(_numbers(0.0 if errors is None else errors, shape), shape)
        except (TypeError, ValueError):
            raise InputError(f"tell needs numbers, with values and errors of the shape {shape}") from None
        if np.atleast_2d(given).shape != shape:
            raise InputError(f"tell needs V and then one value for each probe, shape {shape}, got {given.shape}")
        if not (np.isfinite(given.sum() + sigmas.sum()) and sigmas.min() >= 0):
            raise InputError("tell needs finite values, and errors that are finite and not negative")
        if self.estimate_range and (doubt := _doubt(np.atleast_2d(given), sigmas, *self.estimate_range)):
            warn(doubt)
            self.estimate_range = None  # once is enough
        inputs = self._adopted(self.decide(np.atleast_2d(given), sigmas))
        self.step += 1
        return inputs[0] if given.ndim == 1 else inputs

    def _adopted(self, inputs: np.ndarray) -> np.ndarray:
        return np.clip(inputs, -self.problem.u_max, self.problem.u_max)

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Trace columns, each (B,), as of the last ``tell``."""
        return {}

    def describe(self) -> dict[str, Any]:
        """Fixed facts for the summary, as JSON values."""
        return {}

    def get_state(self) -> dict[str, Any]:
        """All that has changed since construction, as JSON values."""
        return {"step": self.step} | {name: _listed(array) for name, array in self._arrays().items()}

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: attrgetter(name)(self) for name in ("keys", *self.state_fields)}

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what ``get_state`` gave, on a controller built for the same problem and law."""
        try:
            step, arrays = int(state["step"]), {}
            for name, array in self._arrays().items():
                arrays[name] = np.array(state[name], array.dtype).reshape(array.shape)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved state does not fit this controller: {error}") from None
        self.step = step
        for name, array in arrays.items():
            owner, _, field = name.rpartition(".")
            setattr(attrgetter(owner)(self) if owner else self, field, array)

    def uniform(self, count: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(count, rows) draws from [−1, 1), fixed by each loop's key and the step."""
        return hashed(self.keys[rows], self.step, count)

    def by_control(self, prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Trace columns from (m, B) values."""
        return {f"{prefix}_{name}": row for name, row in zip(self.problem.names, values, strict=True)}


def _listed(array: np.ndarray) -> Any:
    """Nested lists, with the infinities that JSON lacks as text."""
    finite = np.isfinite(array)
    return (array if finite.all() else np.where(finite, array.astype(object), array.astype(str))).tolist()


def _numbers(given: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    """Real numbers. One loop's may come as a column, and with the rounding of a complex expectation value."""
    array = np.asarray(given)
    if array.dtype.kind == "c":
        if np.abs(array.imag).max() > 1e-6:  # well above single precision's rounding
            raise ValueError("not real")
        array = array.real
    array = array.astype(float, copy=False)
    return array[:, 0] if shape[0] == 1 < shape[1] and array.shape == shape[::-1] else array


def _doubt(values: np.ndarray, errors: np.ndarray, least: float, greatest: float) -> str | None:
    """What to tell the user of values that cannot be estimates of V."""
    excess = np.maximum(least - values, values - greatest) - SIGMAS * errors
    if excess.max() <= SLACK * max(1, greatest - least):
        return None
    return (
        f"tell got {values.flat[excess.argmax()]:.6g}, which cannot be an estimate of V: that lies between "
        f"{round(least, 3) + 0:g} and {round(greatest, 3) + 0:g}. Give shares of the shots, not percentages or counts"
    )


def hashed(keys: np.ndarray, step: int, count: int) -> np.ndarray:
    """(count, keys) draws from [−1, 1), by the SplitMix64 hash."""
    counter = np.arange(count, dtype=np.uint64)[:, None] + np.uint64(step << 20)
    word = keys + counter * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
    return ((word ^ (word >> np.uint64(31))) >> np.uint64(11)) / 2.0**52 - 1


def symmetric_probes(centre: np.ndarray | float, offsets: np.ndarray) -> np.ndarray:
    """(B, 2p, m) probes in the order +, −, +, −, … from a centre (m, B) and offsets (p, m, B).

    The batch axis stays contiguous in memory, which is what makes large batches fast.
    """
    pairs, controls, rows = offsets.shape
    probes = np.empty((pairs, 2, controls, rows))
    np.add(centre, offsets, out=probes[:, 0])
    np.subtract(centre, offsets, out=probes[:, 1])
    return probes.reshape(2 * pairs, controls, rows).transpose(2, 0, 1)
