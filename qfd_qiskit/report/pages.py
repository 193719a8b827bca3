"""Self-contained HTML. Every value is escaped, so users' text stays text."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.files import REPORT, clear_report, write_atomically
from qfd_qiskit.report.figures.style import SCREEN, FigureStyle
from qfd_qiskit.report.wording import Lines, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def fragment(lines: Lines, tables: Tables) -> str:
    return _TEMPLATES.get_template("tables.html").render(lines=lines, tables=tables)


def write_report(
    folder: Path,
    experiment: Experiment,
    header: dict[str, Any],
    lines: Lines,
    tables: Tables,
    figures: dict[str, Figure],
    style: FigureStyle,
) -> None:
    """Write each figure in that style, and report.html with all of them inside, in place of any earlier report."""
    from qfd_qiskit.report.figures.canvas import png, rendered

    images, files = [], {}
    for name, figure in figures.items():
        images.append((figure.get_label(), base64.b64encode(data := png(figure)).decode()))
        files[f"{name}.{style.format}"] = data if style == SCREEN else rendered(figure, style)
    page = _TEMPLATES.get_template("report.html").render(
        title=experiment.settings.title or "qfd-qiskit",
        lines=lines,
        tables=tables,
        images=images,
        experiment=experiment.to_toml(),
        header=header,
    )
    clear_report(folder)
    for name, content in files.items():
        write_atomically(folder / name, content)
    write_atomically(folder / REPORT, page)
