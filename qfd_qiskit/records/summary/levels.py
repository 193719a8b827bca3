"""The populations of each site's levels, in the trace and in the summary."""

import numpy as np
import pandas as pd

from qfd_qiskit import limits
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.physics.space import Space
from qfd_qiskit.records.summary.schema import QuditPopulations


def _site_populations(populations: np.ndarray, space: Space) -> list[np.ndarray]:
    """Marginalise the basis states' populations (B, d) to one array (B, levels) for each site."""
    grid = populations.reshape(-1, *reversed(space.levels))
    return [
        np.moveaxis(grid, space.sites - site, 1).reshape(len(grid), levels, -1).sum(axis=2)
        for site, levels in enumerate(space.levels)
    ]


def traced_levels(space: Space) -> dict[str, tuple[int, int]]:
    """The site and level of each trace column, for a system too large to trace by basis state.

    A qubit needs only the column of level 1.
    """
    columns = {}
    for site, levels in enumerate(space.levels):
        traced = [1] if levels == 2 else range(min(levels, limits.TRACED_POPULATIONS))
        for level in traced:
            columns[f"site_{site}_level_{level}"] = (site, level)
    return columns


def level_columns(densities: np.ndarray, space: Space) -> dict[str, np.ndarray]:
    sites = _site_populations(np.einsum("bii->bi", densities).real, space)
    return {name: sites[site][:, level] for name, (site, level) in traced_levels(space).items()}


def qudit_populations(trace: pd.DataFrame, space: Space) -> list[QuditPopulations]:
    """For each qudit, its levels' true populations as means over the tail and the lanes, if they were traced."""
    if space.all_qubits or trace.empty:
        return []
    tail = trace[trace["step"] >= tail_start(trace["step"].max())]
    traced = traced_levels(space)
    if "population_0" in tail:
        means = tail[[f"population_{state}" for state in range(space.dimension)]].mean().to_numpy()
        populations = [batch[0] for batch in _site_populations(means, space)]
    elif traced.keys() <= set(tail):
        populations = []
        for site in range(space.sites):
            names = [name for name, (its_site, _) in traced.items() if its_site == site]
            populations.append(tail[names].mean().to_numpy())
    else:
        return []
    return [
        {"site": site, "levels": levels, "populations": populations[site].clip(0, 1).tolist()}
        for site, levels in enumerate(space.levels)
        if levels > 2 and np.isfinite(populations[site]).all()
    ]
