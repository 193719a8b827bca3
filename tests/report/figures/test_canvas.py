"""Mathematics in figure labels."""

import pytest

from qfd_qiskit.report.figures.canvas import new_chart, render_png, safe_label


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "is_valid"),
    [(r"$\Omega_x$", True), (r"drive $\frac{a}{2}$", True)]
    + [(text, False) for text in (r"$\frac{$", r"$\nope$", "$5", "$$", "$a\n_$", r"$\hspace{9999}x$", r"\\$x$")],
)
def test_mathematics_is_drawn_and_bad_mathematics_stays_text(name, is_valid):
    assert (safe_label(name) == name) == is_valid
    assert render_png(new_chart("", safe_label(name), "")[0]).startswith(b"\x89PNG")
