"""Coefficients that depend on the time ``t`` or the job number ``job``, stored as expression trees."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.seeds import Stream

_STEP_TOLERANCE = 1e-12  # so that rounding in n·τ does not move a discontinuity into the next hold

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.emath.sqrt,
    "abs": np.abs,
    "sign": lambda x: np.sign(np.real(x)),
    "step": lambda x: np.where(np.real(x) >= -_STEP_TOLERANCE, 1.0, 0.0),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda base, exponent: np.emath.power(base, exponent),
    **FUNCTIONS,
}


@lru_cache(maxsize=limits.VARYING_TERMS)
def _random_walk_path(seed: int, number: int, length: int) -> np.ndarray:
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(Stream.WALK), number)))
    return np.concatenate([[0.0], generator.standard_normal(length).cumsum()])


def _random_walk(argument: np.ndarray, seed: int, number: int) -> np.ndarray:
    """The sum of ⌊argument⌋ standard normal draws."""
    position = np.floor(np.real(argument) + _STEP_TOLERANCE).clip(0)
    if not position.max() <= limits.WALK_LENGTH:
        raise InputError(f"the argument of walk must stay under {limits.WALK_LENGTH}, got {position.max():g}")
    length = 2 ** int(position.max()).bit_length()  # rounded up, so that the cached path is seldom drawn again
    return _random_walk_path(seed, number, length)[position.astype(int)]


@dataclass(frozen=True)
class Coefficient:
    """A node of an expression tree: ``t``, ``job``, a random walk, or an operation on coefficients and numbers."""

    operation: str
    arguments: tuple["Coefficient | complex", ...] = ()
    walk: tuple[int | None, int] = (None, 0)  # a random walk's explicit seed, and its index in the expression

    @property
    def _children(self) -> list["Coefficient"]:
        return [argument for argument in self.arguments if isinstance(argument, Coefficient)]

    def uses(self, variable: str) -> bool:
        return self.operation == variable or any(child.uses(variable) for child in self._children)

    def depth(self) -> int:
        return 1 + max((child.depth() for child in self._children), default=0)

    def __call__(self, t: np.ndarray, job: int, seed: int) -> np.ndarray:
        if self.operation == "t":
            return t
        if self.operation == "job":
            return np.full_like(t, job)
        values = [
            argument(t, job, seed) if isinstance(argument, Coefficient) else argument for argument in self.arguments
        ]
        if self.operation == "walk":
            own_seed, number = self.walk
            return _random_walk(np.broadcast_to(values[0], t.shape), seed if own_seed is None else own_seed, number)
        return _OPERATIONS[self.operation](*values)


def apply(operation: str, *arguments: Coefficient | complex) -> Coefficient | complex:
    """Apply an operation. The result is evaluated at once unless an argument depends on ``t`` or ``job``."""
    if any(isinstance(argument, Coefficient) for argument in arguments):
        result = Coefficient(operation, arguments)
        if result.depth() > 4 * limits.NESTING:
            raise InputError(f"a coefficient chains more than {4 * limits.NESTING} operations")
        return result
    with np.errstate(all="ignore"):
        number = complex(_OPERATIONS[operation](*arguments))
    if not np.isfinite(number):
        raise InputError("division by zero" if operation == "/" else f"{operation!r} does not give a finite number")
    return number if number.imag else number.real
