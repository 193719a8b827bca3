"""Validation of what a controller returns: checks the shape and clips to the bounds."""

from typing import Any

import numpy as np

from qfd_qiskit.controllers import HorizonProblem
from qfd_qiskit.errors import InputError
from qfd_qiskit.sequences import Sequences


def validate_inputs(given: Any, bounds: np.ndarray, rows: int, source: str, probes: bool = False) -> np.ndarray:
    """Clip inputs (B, *bounds.shape), or (B, P, *bounds.shape) with ``probes``. One loop may omit the first axis."""
    expected_shape = ", ".join(map(str, (rows, *["probes"] * probes, *bounds.shape)))
    try:
        inputs = np.asarray(given, dtype=float)
        axes = 1 + probes + bounds.ndim
    except (TypeError, ValueError):
        raise InputError(f"the controller's {source} must be numbers of the shape ({expected_shape})") from None
    if rows == 1 and (inputs.ndim == axes - 1 or not inputs.size):
        inputs = inputs[None] if inputs.size else np.empty((1, 0, *bounds.shape))
    if inputs.ndim != axes or (len(inputs), *inputs.shape[-bounds.ndim :]) != (rows, *bounds.shape):
        raise InputError(f"the controller's {source} must return the shape ({expected_shape}), got {np.shape(given)}")
    if not np.isfinite(inputs.sum()):
        raise InputError(f"the controller's {source} returned a number that is not finite")
    return inputs.clip(-bounds, bounds)


def requested_sequences(controller: Any, problem: HorizonProblem, rows: int, source: str) -> Sequences:
    """Ask a revising law for its probes, and return its current sequence followed by them."""
    given = controller.ask()
    horizon = problem.horizon
    bounds = problem.bounds
    inputs = validate_inputs(given.inputs if isinstance(given, Sequences) else given, bounds, rows, source, probes=True)
    lengths = np.asarray(given.lengths) if isinstance(given, Sequences) else np.full(inputs.shape[:2], horizon)
    if lengths.size != np.prod(inputs.shape[:2]) or not np.isin(lengths, range(horizon + 1)).all():
        raise InputError(f"the controller's {source} must give each probe a whole length from 0 to {horizon}")
    lengths = lengths.reshape(inputs.shape[:2]).astype(np.int64)
    masked = np.where((np.arange(horizon) < lengths[..., None])[..., None], inputs + problem.fixed, 0)
    return Sequences(masked, lengths).after(
        validate_inputs(controller.sequence, bounds, rows, "sequence") + problem.fixed
    )
