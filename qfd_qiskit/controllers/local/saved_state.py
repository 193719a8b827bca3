"""The migration of a saved ``LocalFeedback`` whose drift filters had only a position and a velocity."""

from typing import Any

import numpy as np

from qfd_qiskit.controllers.local.drift import DriftFilters


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Its filters begin again at the optimum that they predicted. Everything else is kept."""
    if "filters.mean" not in state:
        return state
    weights = np.array(state["filters.weights"], float)
    positions = np.array(state["filters.state"], float).reshape(len(weights), 2, -1)[:, 0]
    filters = DriftFilters(weights.shape[1])
    filters.start(np.sum(weights * positions, axis=0), np.full(weights.shape[1], np.inf))
    return state | {f"filters.{name}": getattr(filters, name) for name in DriftFilters.state_fields}
