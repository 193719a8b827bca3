"""Helpers for figures that need no pyplot, no display and no global state."""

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
_MAX_TEXT_LENGTH = 40
_MAX_MATH_LENGTH = 120  # characters
_MAX_MATH_GROUPS = 12  # braces; deep nesting is slow to parse
_MAX_MATH_SIZE = 300, 60  # width and height in points
_MAX_POINTS = 4000
_FIRST_POINTS = 200
_MAX_DECADE_TICKS = 7
NARROW = 6.4  # inches, for one column of a report
WIDE = 12.8  # and for both


class NotebookFigure(Figure):
    """A figure that a notebook displays without pyplot. Its label is its caption."""

    informative = True  # or else report.html leaves it out, though its file is still written

    def _repr_png_(self) -> bytes:
        return render_png(self)


def is_informative(figure: Figure) -> bool:
    return not isinstance(figure, NotebookFigure) or figure.informative


def render(figure: Figure, style: FigureStyle) -> bytes:
    buffer = io.BytesIO()
    # Journals refuse the Type 3 fonts that are Matplotlib's default.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.hashsalt": "qfd"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(buffer, format=style.format, dpi=style.dpi, metadata=_METADATA[style.format])
    return buffer.getvalue()


def render_png(figure: Figure) -> bytes:
    return render(figure, SCREEN)


def _is_valid_math(text: str) -> bool:
    dollars = text.count("$") - text.count(r"\$")
    if not dollars or dollars % 2 or len(text) > _MAX_MATH_LENGTH or text.count("{") > _MAX_MATH_GROUPS:
        return False
    try:
        width, height, *_ = MathTextParser("path").parse(text)
    except Exception:  # the parser raises several types of exception
        return False
    return bool(0 < width <= _MAX_MATH_SIZE[0] and height <= _MAX_MATH_SIZE[1])


def safe_label(text: object) -> str:
    """Make a user's text safe for Matplotlib: mathematics between $ signs is kept if it parses, and else escaped."""
    text = "".join(character if character.isprintable() else " " for character in str(text))
    if not _is_valid_math(text):
        if len(text) > _MAX_TEXT_LENGTH:
            text = text[: _MAX_TEXT_LENGTH - 1] + "…"
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a leading _ hides a label


def downsample(rows: pd.DataFrame) -> pd.DataFrame:
    """Downsample a trace to as many rows as a figure can show, keeping all of the first ones."""
    stride = rows["step"].max() // _MAX_POINTS + 1
    return rows[(rows["step"] % stride == 0) | (rows["step"] < _FIRST_POINTS)]


def log_scale_with_zero(axes: Axes, lowest: float, highest: float) -> str:
    """Set a logarithmic y axis for that range, with zero just below it. Returns a sentence for the caption."""
    first = math.floor(math.log10(lowest))
    last = math.ceil(math.log10(highest) - 1e-9)
    gap = max(0.4, (last - first) / 12)  # in decades
    axes.set_yscale("symlog", linthresh=10.0**first, linscale=gap)
    stride = (last - first) // _MAX_DECADE_TICKS + 1
    axes.set_yticks([0, *(10.0**power for power in range(last, first - 1, -stride))])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-0.3 * 10.0**first, 1.5 * highest)
    axes.axhspan(-0.3 * 10.0**first, 0.3 * 10.0**first, color="0.93", lw=0, zorder=0)
    return " Zero is drawn in the grey strip below the logarithmic scale."


def new_figure(caption: str, height: float = 3.8, width: float = NARROW) -> NotebookFigure:
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    figure.set_label(caption)
    return figure


def style_axes(axes: Axes, x: str, y: str) -> Axes:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if x in ("step", "job", "lane"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return axes


def new_chart(caption: str, x: str, y: str) -> tuple[NotebookFigure, Axes]:
    figure = new_figure(caption)
    return figure, style_axes(figure.add_subplot(), x, y)


def marker_if(condition: bool) -> str:
    """The marker for a line that has too few points to be seen without one."""
    return "." if condition else ""


def add_legend(figure: Figure) -> None:
    """Add a legend above the first axes, unless it has too many entries to fit."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if 0 < len(labels) <= 18:
        characters_per_row = int(11.3 * figure.get_figwidth())
        characters_per_entry = max(map(len, labels)) + 6
        columns = max(1, min(6, characters_per_row // characters_per_entry))
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
