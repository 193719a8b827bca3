"""Figures that need no pyplot, no display and no global state."""

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


class Canvas(Figure):
    """A figure that a notebook shows by itself. Its label is its caption."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def literal(text: object) -> str:
    """Users' text, safe from Matplotlib's reading of $ as mathematics and of a leading _ as hidden."""
    text = str(text)
    text = (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def blank(caption: str, height: float = 3.8) -> Figure:
    figure = Canvas(figsize=(6.4, height), layout="constrained")
    figure.set_label(caption)
    return figure


def styled(axes: Axes, x: str, y: str) -> Axes:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if x in ("step", "job", "lane"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def chart(caption: str, x: str, y: str) -> tuple[Figure, Axes]:
    figure = blank(caption)
    return figure, styled(figure.add_subplot(), x, y)


def legend(figure: Figure) -> None:
    """A legend above the first axes, unless it would crowd the figure out."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if 0 < len(labels) <= 18:
        columns = max(1, min(6, 72 // (max(map(len, labels)) + 6)))
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
