"""Digits that match the uncertainty, and their layout."""

import pytest

from qfd_qiskit.report.layout import as_text
from qfd_qiskit.report.number_text import duration_text, round_like, round_to_error


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (43335.2, 16367.0, "43,000 ± 16,000"),
        (-0.69774, 0.00141, "-0.6977 ± 0.0014"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (-1e-7, 0.00036, "0.00000 ± 0.00036"),
        (3.521e-6, 8.3e-7, "(3.52 ± 0.83)e-06"),
        (2.8461e-4, 9.2e-7, "(2.8461 ± 0.0092)e-04"),
        (123456.0, None, "123,500"),
        (0.70001, float("nan"), "0.7"),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, sigma, text):
    assert round_to_error(value, sigma) == text


def test_a_true_value_has_the_digits_of_the_estimate_beside_it():
    assert round_like(-13.5623, 4.37) == "-13.6"


def test_durations_have_a_fitting_unit():
    assert list(map(duration_text, [7.26, 95, 754, 30_000])) == ["7.3 s", "95 s", "13 minutes", "8.3 hours"]


def test_a_value_stays_with_its_error_and_errors_line_up():
    rows = [["term", "learned"], ["Z0", "-9.8 ± 4.4"], ["Z1", "43 ± 16"]]
    lines = as_text([("V", "a long text with 0.12 ± 0.03")], {"Drift": rows}, width=26).splitlines()
    assert lines[1].strip() == "0.12 ± 0.03"
    assert lines[-1].index("±") == lines[-2].index("±")
