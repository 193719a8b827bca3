"""The content, captions and units of a run's figures."""

import numpy as np
import pytest
from support import STORED

import qfd_qiskit
from qfd_qiskit import run

pytestmark = pytest.mark.slow


def test_the_v_figure_shows_every_zero_and_few_intervals(random_seed):
    result = run("qubit", "numpy", steps=200, seed=random_seed)
    measured = result.trace["V_hat"].to_numpy()
    (axes,) = result.plot("V").axes
    lines = {line.get_label(): line for line in axes.lines}
    assert (lines["measured"].get_ydata() == 0).sum() == (measured == 0).sum() > 50
    assert axes.get_ylim()[0] < 0
    vertices = lines["mean of measured"].get_xydata()
    edges, means = vertices[np.isfinite(vertices[:, 0])].reshape(-1, 2, 2).transpose(2, 0, 1)
    counts = np.diff(edges)[:, 0] * means[:, 0] * 1024
    assert counts.sum() == pytest.approx(measured.sum() * 1024)
    assert counts[:-1].round().min() >= 10  # only the last bin, which the run's end cuts short, may have fewer
    assert len(axes.collections[0].get_segments()) <= 6
    assert axes.child_axes[0].get_xlabel() == "time t (dimensionless)"


def test_captions_name_the_lane_and_describe_only_what_is_drawn():
    figures = run("bell", "numpy", steps=3, lanes=2, law="sign", shots="exact", overrides={"u_max": 1e3}).figures()
    captions = {name: figure.get_label() for name, figure in figures.items()}
    assert {name for name in captions if "lane 0 of 2" not in captions[name]} == {"V", "lanes"}
    assert {"populations", "concurrence"} <= set(captions)
    assert figures["concurrence"].texts[0].get_text() == "lane 0 of 2"
    assert "bounds" not in captions["inputs"]
    assert "interval" not in captions["V"]


def test_a_devices_figures_use_its_actual_hold_time():
    result = qfd_qiskit.load_result(STORED / "device-format-1")
    (axes,) = result.plot("bias").axes
    assert (axes.get_ylabel(), axes.child_axes[0].get_xlabel()) == ("bias (kHz)", "time t (µs)")
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(result.summary["lanes"][0]["bias"]["y"]["hz"] / 1e3)


def test_a_constant_is_left_out_of_the_page_but_keeps_its_name_and_file(tmp_path):
    result = qfd_qiskit.load_result(STORED / "gates-format-2")
    result.trace["depth"] = 17
    result.write(tmp_path)
    page, figures = (tmp_path / "report.html").read_text(encoding="utf-8"), result.figures()
    assert (tmp_path / "history.png").exists()
    assert ("The depth of" in page, "The learned sequence" in page) == (False, True)
    assert "The depth of" in figures["history"].get_label()
