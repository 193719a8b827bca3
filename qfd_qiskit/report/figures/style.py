"""The form in which figures are saved."""

from dataclasses import dataclass

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.records.files import FIGURE_FORMATS

_PRINT_DPI = 300
_DPI_RANGE = 50, 1200  # text is illegible below, and one image takes hundreds of megabytes above


@dataclass(frozen=True)
class FigureStyle:
    """The default is for a screen, and is the form of the images inside report.html."""

    format: str = "png"
    dpi: int = 120


SCREEN = FigureStyle()


def figure_style(figures: object, dpi: object, report: bool) -> FigureStyle:
    """The style that a user asks for. To name a format is to ask for print."""
    if figures is None and dpi is None:
        return SCREEN
    if not report:
        raise InputError("figures and dpi have no use with --no-report (report=False), which skips the figures")
    with key("figures"):
        form = fields.choice(list(FIGURE_FORMATS))(SCREEN.format if figures is None else figures)
    with key("dpi"):
        return FigureStyle(form, fields.whole(*_DPI_RANGE)(_PRINT_DPI if dpi is None else plain_value(dpi)))
