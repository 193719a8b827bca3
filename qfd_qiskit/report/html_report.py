"""Self-contained HTML reports. Every value is escaped, so a user's text cannot inject markup."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from qfd_qiskit.records.files import REPORT
from qfd_qiskit.records.schema import Header
from qfd_qiskit.report.figures.style import SCREEN, FigureStyle
from qfd_qiskit.report.glossary import terms_in
from qfd_qiskit.report.layout import Lines, Tables, numeric_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["numeric_columns"] = numeric_columns


def html_fragment(lines: Lines, tables: Tables) -> str:
    return _TEMPLATES.get_template("tables.html").render(lines=lines, tables=tables)


def report_files(
    title: str,
    experiment: str | None,
    header: Header,
    lines: Lines,
    tables: Tables,
    figures: dict[str, Figure],
    style: FigureStyle,
) -> dict[str, bytes]:
    """The content of each file: the figures in the given style, and last report.html with the informative ones."""
    from qfd_qiskit.report.figures.canvas import WIDE, is_informative, render, render_png

    images = []
    files = {}
    for name, figure in figures.items():
        data = render_png(figure)
        if is_informative(figure):
            caption = str(figure.get_label())
            is_wide = figure.get_figwidth() >= WIDE
            images.append((caption, base64.b64encode(data).decode(), is_wide))
        files[f"{name}.{style.format}"] = data if style == SCREEN else render(figure, style)
    text = [" ".join(line) for line in lines]
    text += [f"{heading} {rows[:2]}" for heading, rows in tables.items()]
    text += [caption for caption, _, _ in images]
    page = _TEMPLATES.get_template("report.html").render(
        title=title or "qfd-qiskit",
        lines=lines,
        tables=tables,
        images=images,
        terms=terms_in(" ".join(text)),
        experiment=experiment,
        header=header,
    )
    return files | {REPORT: page.encode()}
