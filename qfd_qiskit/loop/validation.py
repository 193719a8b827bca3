"""Validation of what a controller returns: checks the shape and clips to the bounds."""

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers import HorizonProblem, RevisingController
from qfd_qiskit.errors import InputError
from qfd_qiskit.loop.controller_adapter import ControllerAdapter
from qfd_qiskit.sequences import Sequences


def validate_inputs(given: ArrayLike, bounds: np.ndarray, rows: int, source: str, probes: bool = False) -> np.ndarray:
    """Clip inputs (B, *bounds.shape), or (B, P, *bounds.shape) with ``probes``. One loop may omit the first axis."""
    leading_axes = (rows, "probes") if probes else (rows,)
    axes = len(leading_axes) + bounds.ndim
    expected_shape = ", ".join(map(str, (*leading_axes, *bounds.shape)))
    try:
        inputs = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the controller's {source} must be numbers of the shape ({expected_shape})") from None
    if rows == 1 and not inputs.size:
        inputs = np.empty((1, 0, *bounds.shape))
    elif rows == 1 and inputs.ndim == axes - 1:
        inputs = inputs[None]
    if inputs.ndim != axes or (len(inputs), *inputs.shape[-bounds.ndim :]) != (rows, *bounds.shape):
        raise InputError(f"the controller's {source} must return the shape ({expected_shape}), got {np.shape(given)}")
    if not np.isfinite(inputs.sum()):
        raise InputError(f"the controller's {source} returned a number that is not finite")
    return inputs.clip(-bounds, bounds)


def requested_sequences(
    controller: RevisingController | ControllerAdapter, problem: HorizonProblem, rows: int, source: str
) -> Sequences:
    """Ask a revising law for its probes, and return its current sequence followed by them."""
    given = controller.ask()
    horizon = problem.horizon
    bounds = problem.bounds
    if isinstance(given, Sequences):
        inputs = validate_inputs(given.inputs, bounds, rows, source, probes=True)
        lengths = np.asarray(given.lengths)
    else:
        inputs = validate_inputs(given, bounds, rows, source, probes=True)
        lengths = np.full(inputs.shape[:2], horizon)
    if lengths.size != np.prod(inputs.shape[:2]) or not np.isin(lengths, range(horizon + 1)).all():
        raise InputError(f"the controller's {source} must give each probe a whole length from 0 to {horizon}")
    lengths = lengths.reshape(inputs.shape[:2]).astype(np.int64)
    within_length = np.arange(horizon) < lengths[..., None]
    probes = Sequences(np.where(within_length[..., None], inputs + problem.fixed, 0), lengths)
    current = validate_inputs(controller.sequence, bounds, rows, "sequence") + problem.fixed
    return probes.after(current)
