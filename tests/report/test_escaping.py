"""A user's text is escaped in HTML, figures and CSV files."""

import csv
from pathlib import Path

import pandas as pd
import pytest

import qfd_qiskit


@pytest.mark.slow
def test_a_users_text_is_escaped_in_every_output():
    names = ["<script>alert(1)</script>", '=1+1,"$\\frac{$";=2', "_水\n@x"]
    changes = {"title": "<img src=x> {{ 7*7 }}", "controls": dict(zip(names, "XYZ", strict=True))}
    result = qfd_qiskit.run("qubit", "numpy", "run", steps=3, overrides=changes)
    qfd_qiskit.study(result.experiment, {"hamiltonian": ["-0.1*X", "+0.1*X"]}, 2, out="study", workers=1)
    for page in (Path("run/report.html").read_text(), Path("study/report.html").read_text(), result._repr_html_()):
        assert "<script" not in page
        assert "<img src=x" not in page
    assert "{{ 7*7 }}" in Path("run/report.html").read_text()
    assert len(result.plot("inputs").legends[0].texts) == 3
    header = next(csv.reader(Path("run/trace.csv").read_text().splitlines()))
    assert header[6:9] == [f"u_{names[0]}", f"u_{names[1]}", "u__水 @x"]
    assert list(pd.read_csv("study/results.csv")["disturbance.hamiltonian"].unique()) == ["'-0.1*X", "'+0.1*X"]
