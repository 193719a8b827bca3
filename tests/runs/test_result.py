"""Writing and displaying a result."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

import qfd_qiskit
from qfd_qiskit import InputError, iterate, run


def test_a_result_in_memory_can_be_written_but_not_over_another():
    for result in (run("qubit", "numpy", steps=5), qfd_qiskit.study(steps=5)):
        result.write("new/folder", report=False, overwrite=True)
        assert len({"trace.csv", "results.csv"} & {path.name for path in Path("new/folder").iterdir()}) == 1
        with pytest.raises(InputError, match="already contains"):
            result.write("new/folder")


@pytest.mark.slow
def test_a_result_is_not_written_over_a_run_in_progress():
    other = run("qubit", "numpy", steps=1)
    for _ in iterate("qubit", "numpy", "run", steps=1, report=False):
        with pytest.raises(qfd_qiskit.StorageError, match="in use"):
            other.write("run", report=False, overwrite=True)
    assert qfd_qiskit.load_result("run").summary["jobs"] == 2


@pytest.mark.slow
def test_results_display_in_a_notebook():
    for result in (run("qubit", "numpy", steps=5), qfd_qiskit.study(vary={"shots": [8, 16]}, steps=5, workers=1)):
        assert result._repr_html_().startswith("<table")
        assert isinstance(figure := result.plot(), Figure)
        assert figure._repr_png_().startswith(b"\x89PNG")
