"""Drawing values on a chip's qubits and couplers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

from qfd_qiskit.report.figures.canvas import NARROW, WIDE, new_figure

_MAX_NARROW_QUBITS = 40  # with more, their numbers need the report's full width


class Layer(NamedTuple):
    """Values by qubit or by coupler, with the label of their colour bar. NaN marks one that is not known."""

    values: dict[Any, float]
    label: str
    signed: bool = True

    def norm(self) -> Normalize:
        """A colour scale that a few outliers do not flatten."""
        known = [value for value in self.values.values() if not np.isnan(value)]
        sizes = np.abs(known or [1.0])
        limit = min(sizes.max(), 3 * np.quantile(sizes, 0.9)) or 1.0
        return Normalize(-limit if self.signed else 0.0, limit)


def graph_layout(qubits: int, couplers: np.ndarray) -> np.ndarray:
    """(qubits, 2): a layout of the coupling graph, by classical multidimensional scaling and stress majorisation."""
    adjacency = np.zeros((qubits, qubits))
    adjacency[*couplers.T] = 1
    distances = shortest_path(adjacency, directed=False)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    centring = np.eye(qubits) - 1 / qubits
    eigenvalues, eigenvectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    positions = eigenvectors[:, [-1, -2]] * np.sqrt(eigenvalues[[-1, -2]].clip(1e-6))
    positions += np.random.default_rng(0).normal(scale=1e-3, size=positions.shape)
    weights = np.where(distances > 0, distances, np.inf) ** -2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(60):
        ratios = weights * distances / np.linalg.norm(positions[:, None] - positions, axis=2).clip(1e-9)
        positions = inverse @ (ratios.sum(axis=1)[:, None] * positions - ratios @ positions)
    edges = (positions[couplers[:, 0]] - positions[couplers[:, 1]]) @ [1, 1j]
    # As complex numbers, rotate the chip so that its rows of consecutive qubits run along its longer side.
    along_rows = edges[couplers[:, 1] == couplers[:, 0] + 1].sum() * -1
    rotated = (positions @ [1, 1j]) * np.exp(-1j * np.angle(along_rows))
    if np.ptp(rotated.imag) > np.ptp(rotated.real):
        rotated *= 1j
    return np.column_stack([rotated.real, rotated.imag])


def chip_map(caption: str, chip: Mapping[str, Any], qubits: Layer, couplers: Layer | None = None) -> Figure:
    """The part of the chip around the given qubits."""
    edges = np.array(chip["couplers"] or [(at, at + 1) for at in range(max(chip["qubits"] - 1, 1))])
    positions = graph_layout(max(chip["qubits"], 2), edges)
    used = positions[list(qubits.values)]
    values = np.array(list(qubits.values.values()))
    low = used.min(axis=0) - 0.8
    high = used.max(axis=0) + 0.8
    width, height = high - low
    unknown = np.isnan(values)
    if unknown.any():
        caption += " Crosses mark qubits without a value."
    inches = WIDE if len(used) > _MAX_NARROW_QUBITS else NARROW
    edge = min((inches - 0.2) / width, (3 + 0.4 * inches) / height, 0.7)  # a coupler's length in inches
    figure = new_figure(caption, max(edge * height, 1.2) + 0.8, inches)
    axes = figure.add_subplot(aspect="equal")
    size = min(48 * edge, 24)
    axes.add_collection(LineCollection(list(positions[edges if chip["couplers"] else []]), colors="0.85", zorder=0))
    axes.scatter(positions[:, 0], positions[:, 1], s=(size / 3) ** 2, color="0.75", zorder=1)
    norm = qubits.norm()
    colour_map = "coolwarm" if qubits.signed else "Reds"
    x, y = used.T
    discs = axes.scatter(
        x, y, s=size**2, c=values, cmap=colour_map, norm=norm, edgecolors="0.4", linewidths=0.4, zorder=3
    )
    drawn: list[Any] = [discs]
    axes.scatter(x[unknown], y[unknown], s=size**2, marker="X", color="gold", zorder=3)
    for qubit, level in zip(qubits.values, norm(values), strict=True):
        dark = level > 0.75 or (qubits.signed and level < 0.15)
        style = {"ha": "center", "va": "center", "fontsize": size * 0.45, "color": "white" if dark else "black"}
        axes.annotate(str(qubit), positions[qubit], **style)
    layers = [qubits]
    if couplers and couplers.values:
        lines = LineCollection(list(positions[list(couplers.values)]), linewidths=size / 3, zorder=2)
        lines.set(array=list(couplers.values.values()), cmap="PRGn", norm=couplers.norm())
        drawn.append(axes.add_collection(lines))
        layers.append(couplers)
    grid = figure.add_gridspec(2, 2, height_ratios=[figure.get_figheight() - 0.8, 0.12])
    axes.set_subplotspec(grid[0, :])
    for column, (artist, layer) in enumerate(zip(drawn, layers, strict=True)):
        colorbar_axes = figure.add_subplot(grid[1, column] if len(layers) > 1 else grid[1, :])
        extend = "neither"
        if any(abs(value) > artist.norm.vmax for value in layer.values.values()):
            extend = "both" if layer.signed else "max"
        figure.colorbar(artist, cax=colorbar_axes, label=layer.label, orientation="horizontal", extend=extend)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    return figure
