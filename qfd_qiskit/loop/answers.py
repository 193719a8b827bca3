"""What a controller answers, checked and brought into its full shape and within the bounds."""

from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError
from qfd_qiskit.sequences import Sequences


def bounded(given: Any, bounds: np.ndarray, rows: int, what: str, probes: bool = False) -> np.ndarray:
    """Inputs (B, *bounds.shape), or with ``probes`` (B, P, *bounds.shape). One loop's may lack the first axis."""
    wanted = ", ".join(map(str, (rows, *["probes"] * probes, *bounds.shape)))
    try:
        inputs, axes = np.asarray(given, dtype=float), 1 + probes + bounds.ndim
    except (TypeError, ValueError):
        raise InputError(f"the controller's {what} must be numbers of the shape ({wanted})") from None
    if rows == 1 and (inputs.ndim == axes - 1 or not inputs.size):
        inputs = inputs[None] if inputs.size else np.empty((1, 0, *bounds.shape))
    if inputs.ndim != axes or (len(inputs), *inputs.shape[-bounds.ndim :]) != (rows, *bounds.shape):
        raise InputError(f"the controller's {what} must return the shape ({wanted}), got {np.shape(given)}")
    if not np.isfinite(inputs.sum()):
        raise InputError(f"the controller's {what} returned a number that is not finite")
    return inputs.clip(-bounds, bounds)


def asked_sequences(controller: Any, bounds: np.ndarray, rows: int, what: str) -> Sequences:
    """A revising law's own sequence and then its probes, for bounds (N, m)."""
    given, horizon = controller.ask(), len(bounds)
    inputs = bounded(given.inputs if isinstance(given, Sequences) else given, bounds, rows, what, probes=True)
    lengths = np.asarray(given.lengths) if isinstance(given, Sequences) else np.full(inputs.shape[:2], horizon)
    if lengths.size != np.prod(inputs.shape[:2]) or not np.isin(lengths, range(horizon + 1)).all():
        raise InputError(f"the controller's {what} must give each probe a whole length from 0 to {horizon}")
    lengths = lengths.reshape(inputs.shape[:2]).astype(np.int64)
    played = np.where((np.arange(horizon) < lengths[..., None])[..., None], inputs, 0)
    return Sequences(played, lengths).after(bounded(controller.sequence, bounds, rows, "sequence"))
