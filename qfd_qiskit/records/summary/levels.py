"""The populations of each site's levels, in the trace and in the summary."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit import limits
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.physics.space import Space


def _by_site(populations: np.ndarray, space: Space) -> list[np.ndarray]:
    """From the basis states' populations (B, d), each site's (B, levels)."""
    grid = populations.reshape(-1, *reversed(space.levels))
    return [
        np.moveaxis(grid, space.sites - site, 1).reshape(len(grid), levels, -1).sum(axis=2)
        for site, levels in enumerate(space.levels)
    ]


def traced_levels(space: Space) -> dict[str, tuple[int, int]]:
    """The site and level of each column of a system with too many basis states to trace. A qubit needs only one."""
    return {
        f"site_{site}_level_{level}": (site, level)
        for site, levels in enumerate(space.levels)
        for level in ([1] if levels == 2 else range(min(levels, limits.TRACED_POPULATIONS)))
    }


def level_columns(densities: np.ndarray, space: Space) -> dict[str, np.ndarray]:
    sites = _by_site(np.einsum("bii->bi", densities).real, space)
    return {name: sites[site][:, level] for name, (site, level) in traced_levels(space).items()}


def level_figures(trace: pd.DataFrame, space: Space) -> dict[str, Any]:
    """For each qudit, its levels' true populations as means over the tail and the lanes, if they were traced."""
    if space.all_qubits or trace.empty:
        return {}
    tail, sites = trace[trace["step"] >= tail_start(trace["step"].max())], range(space.sites)
    if "population_0" in tail:
        means = tail[[f"population_{state}" for state in range(space.dimension)]].mean().to_numpy()
        found = [each[0] for each in _by_site(means, space)]
    elif (traced := traced_levels(space)).keys() <= set(tail):
        found = [tail[[name for name in traced if traced[name][0] == site]].mean().to_numpy() for site in sites]
    else:
        return {}
    qudits = [
        {"site": site, "levels": levels, "populations": found[site].clip(0, 1).tolist()}
        for site, levels in enumerate(space.levels)
        if levels > 2 and np.isfinite(found[site]).all()
    ]
    return {"levels_tail": qudits} if qudits else {}
