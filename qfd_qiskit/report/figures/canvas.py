"""Figures that need no pyplot, no display and no global state."""

import io
import math
import warnings

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator, NullLocator

from qfd_qiskit.records.files import FIGURE_MARK
from qfd_qiskit.report.figures.style import SCREEN, FigureStyle

_METADATA: dict[str, dict[str, str | None]] = {  # without dates, so that one result always gives the same files
    "png": {"Software": FIGURE_MARK},
    "pdf": {"Creator": FIGURE_MARK, "CreationDate": None},
    "svg": {"Creator": FIGURE_MARK, "Date": None},
}
_LONGEST_TEXT = 40
_LONGEST_MATHEMATICS, _MOST_GROUPS = 120, 12  # characters and braces; deep nesting is slow to parse
_LARGEST_MATHEMATICS = 300, 60  # points across and up
_MOST_POINTS, _FIRST_POINTS = 4000, 200
_MOST_DECADES = 7  # that have a tick


class Canvas(Figure):
    """A figure that a notebook shows by itself. Its label is its caption."""

    def _repr_png_(self) -> bytes:
        return png(self)


def rendered(figure: Figure, style: FigureStyle) -> bytes:
    buffer = io.BytesIO()
    # Journals refuse the Type 3 fonts that are Matplotlib's default.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.hashsalt": "qfd"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(buffer, format=style.format, dpi=style.dpi, metadata=_METADATA[style.format])
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    return rendered(figure, SCREEN)


def _is_mathematics(text: str) -> bool:
    dollars = text.count("$") - text.count(r"\$")
    if not dollars or dollars % 2 or len(text) > _LONGEST_MATHEMATICS or text.count("{") > _MOST_GROUPS:
        return False
    try:
        width, height, *_ = MathTextParser("path").parse(text)
    except Exception:  # the parser has no one error for what it cannot set
        return False
    return bool(0 < width <= _LARGEST_MATHEMATICS[0] and height <= _LARGEST_MATHEMATICS[1])


def literal(text: object) -> str:
    """Users' text for Matplotlib: mathematics between $ signs if it can be set, and else the text as it stands."""
    text = "".join(each if each.isprintable() else " " for each in str(text))
    if not _is_mathematics(text):
        text = (text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a leading _ hides a label


def thinned(rows: pd.DataFrame) -> pd.DataFrame:
    """As many of a trace's rows as a figure can show."""
    stride = rows["step"].max() // _MOST_POINTS + 1
    return rows[(rows["step"] % stride == 0) | (rows["step"] < _FIRST_POINTS)]


def log_scale_with_zero(axes: Axes, lowest: float, highest: float) -> str:
    """A logarithmic y axis for values between those two, with 0 a little below. Gives a sentence for the caption."""
    first, last = math.floor(math.log10(lowest)), math.ceil(math.log10(highest) - 1e-9)
    gap = max(0.4, (last - first) / 12)  # in decades
    axes.set_yscale("symlog", linthresh=10.0**first, linscale=gap)
    axes.set_yticks([0, *(10.0**power for power in range(last, first - 1, -((last - first) // _MOST_DECADES + 1)))])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-0.3 * 10.0**first, 1.5 * highest)
    axes.axhspan(-0.3 * 10.0**first, 0.3 * 10.0**first, color="0.93", lw=0, zorder=0)
    return " The grey strip under the logarithmic scale is zero."


def blank(caption: str, height: float = 3.8) -> Figure:
    figure = Canvas(figsize=(6.4, height), layout="constrained")
    figure.set_label(caption)
    return figure


def styled(axes: Axes, x: str, y: str) -> Axes:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if x in ("step", "job", "lane"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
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
