"""The file format and resolution of saved figures."""

from dataclasses import dataclass

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.records.files import FIGURE_FORMATS

_PRINT_DPI = 300
_DPI_RANGE = 50, 1200  # text is illegible below, and one image takes hundreds of megabytes above


@dataclass(frozen=True)
class FigureStyle:
    """The default suits a screen, and is used for the images embedded in report.html."""

    format: str = "png"
    dpi: int = 120


SCREEN = FigureStyle()


def figure_style(figures: object, dpi: object, report: bool) -> FigureStyle:
    """Validate the user's options. Naming a format selects print resolution by default."""
    if figures is None and dpi is None:
        return SCREEN
    if not report:
        raise InputError("figures and dpi have no effect with --no-report (report=False), which skips the figures")
    with errors_for_key("figures"):
        file_format = fields.choice(list(FIGURE_FORMATS))(SCREEN.format if figures is None else figures)
    with errors_for_key("dpi"):
        resolution = fields.integer(*_DPI_RANGE)(_PRINT_DPI if dpi is None else plain_value(dpi))
    return FigureStyle(file_format, resolution)
