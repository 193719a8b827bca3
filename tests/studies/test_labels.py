"""The labels in a study's figures and tables."""

import pytest

from qfd_qiskit import study

STUDY = {"vary": {"shots": [8, 16]}, "repeats": 2, "steps": 3, "workers": 1}


@pytest.mark.slow
def test_labels_are_readable_and_say_whether_v_is_true_or_measured():
    result = study(**STUDY | {"vary": {"shots": [8, 16], "t1": [50, 500]}})
    figure = result.plot()
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("shots per circuit", "true tail V")
    assert "relaxation time T₁ = 50" in [text.get_text() for text in figure.legends[0].texts]
    assert result.details().count("tail V") == result.details().count("true tail V") > 2
    result.summary["V_tail_of"] = "V_hat"
    assert result.details().count("tail V") == result.details().count("measured tail V")
