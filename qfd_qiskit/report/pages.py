"""Self-contained HTML. Every value is escaped, so users' text stays text."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.files import write_atomically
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
) -> None:
    """Write each figure as a PNG, and report.html with all of them inside."""
    from qfd_qiskit.report.canvas import png

    images = []
    for name, figure in figures.items():
        write_atomically(folder / f"{name}.png", data := png(figure))
        images.append((figure.get_label(), base64.b64encode(data).decode()))
    page = _TEMPLATES.get_template("report.html").render(
        title=experiment.settings.title or "qfd-qiskit",
        lines=lines,
        tables=tables,
        images=images,
        experiment=experiment.to_toml(),
        header=header,
    )
    write_atomically(folder / "report.html", page)
