"""Validate what a user gives to a law for local checks."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qfd_qiskit.errors import InputError, format_value

Mask: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
MAX_MAGNITUDE = 1e30  # fourth powers of larger numbers, times those of the probes, could overflow


def read_numbers(name: str, given: ArrayLike) -> np.ndarray:
    """A new array of finite floats."""
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "biufO":
            raise TypeError(array.dtype)
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of real numbers, got {format_value(given)}") from None
    unusable = ~(np.abs(array) < MAX_MAGNITUDE)
    if unusable.any():
        index = np.argwhere(unusable)[0].tolist()
        place = f" at the index {index}" if index else ""
        raise InputError(f"{name} must be finite and below {MAX_MAGNITUDE:g}, got {array[unusable][0]}{place}")
    return array


def read_vector(name: str, given: ArrayLike, size: int, unit: str) -> np.ndarray:
    """(size,) floats, from one number or from one per ``unit``."""
    array = read_numbers(name, given)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must be one number or one per {unit} ({size}), got the shape {array.shape}")
    return np.broadcast_to(array, (size,)).copy()


def read_step(name: str, given: ArrayLike, inputs: int) -> np.ndarray:
    """(inputs,) positive floats."""
    steps = read_vector(name, given, inputs, "input")
    if steps.min() < 1 / MAX_MAGNITUDE:
        raise InputError(f"{name} must be positive, got {steps.min():g}")
    return steps


def read_integer(name: str, given: object, minimum: int) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or given < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, got {format_value(given)}")
    return int(given)


def read_mask(given: Mask, weights: ArrayLike | None) -> tuple[sparse.csr_array, np.ndarray]:
    """The mask as (checks, inputs) ones with sorted indices, and the (checks,) weights.

    A check of weight 0 is not part of V, so its row is emptied.
    """
    matrix = given if sparse.issparse(given) else read_numbers("mask", given)
    shape = np.shape(matrix)
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"mask must have the shape (checks, inputs), with at least one of each, got {shape}")
    mask = sparse.csr_array(matrix, copy=True)
    mask.sum_duplicates()
    check_weights = read_vector("weights", 1.0 if weights is None else weights, shape[0], "check")
    counted = np.repeat(check_weights != 0, np.diff(mask.indptr))
    mask.data = ((read_numbers("mask", mask.data) != 0) & counted).astype(float)
    mask.eliminate_zeros()
    unreached = np.flatnonzero(mask.sum(axis=0) == 0)
    if unreached.size:
        others = f" (nor do {unreached.size - 1} more)" if unreached.size > 1 else ""
        raise InputError(
            f"input {unreached[0]} reaches no check{others}: its column of the mask is empty, or has only checks "
            "of weight 0. Remove the input, or mark the checks that it can change"
        )
    return mask, check_weights


def read_results(rates: ArrayLike, errors: ArrayLike | None, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The rates and their standard errors, each of the shape (sets, checks). One check may come as (sets,)."""
    values = read_numbers("rates", rates)
    sigmas = read_numbers("errors", 0.0 if errors is None else errors)
    if shape[1] == 1 and values.ndim == 1:
        values = values[:, None]
    if shape[1] == 1 and sigmas.ndim == 1:
        sigmas = sigmas[:, None]
    if values.shape != shape:
        raise InputError(f"rates must have the shape (sets, checks) = {shape}, got {values.shape}")
    if sigmas.shape not in ((), shape[1:], shape):
        raise InputError(f"errors must have the shape (sets, checks) = {shape}, got {sigmas.shape}")
    if sigmas.min() < 0:
        raise InputError(f"errors are standard errors and cannot be negative, got {sigmas.min():g}")
    return values, np.broadcast_to(sigmas, shape)
