"""Compiling a lane's history, hold by hold or fused."""

import numpy as np
import pytest
from qfd_backends.device.compilation import isa
from qiskit.providers.fake_provider import GenericBackendV2
from support import maxcut, reference

import qfd_qiskit
from qfd_qiskit import run

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:.*has no QubitProperties")


def test_fused_history_has_constant_depth_and_says_what_that_means(random_seed):
    result = run("qubit", "fake_manila", steps=20, seed=random_seed, overrides={"history": "fused"})
    assert result.trace["depth"].max() <= 8
    assert reference.on_paper_plant(result.trace)[-5:].max() < 0.01
    assert "only prepared and measured" in " ".join(result.summary["notes"])


def test_each_hold_is_compiled_once(monkeypatch):
    calls, compile_block = [], isa.LaneCompiler.compile
    monkeypatch.setattr(isa.LaneCompiler, "compile", lambda *given: calls.append(1) or compile_block(*given))
    counts = [len(calls) for _ in qfd_qiskit.iterate("qubit", "fake_manila", steps=12)]
    assert set(np.diff(counts)) == {5}  # one hold and four probes


@pytest.mark.slow
def test_product_formula_is_within_its_reported_bound(random_seed):
    line = GenericBackendV2(3, noise_info=False, seed=1, coupling_map=[[0, 1], [1, 2]])  # directed, with no 0-2 link
    changes = {"layout": [0, 2, 1], "product_error": 0.05, "probe_pairs": 2}
    result = run("ghz", line, steps=3, seed=random_seed, overrides=changes)
    plant, state = result.experiment.plant, np.eye(8)[0]
    for step, inputs in enumerate(reference.inputs_of(result.trace)):
        state = plant.unitary(inputs, step, step) @ state
    expected = result.experiment.observable.rows[0] @ state
    circuit = result.circuits(3)[0]
    actual = maxcut.state_on(circuit, maxcut.measured_qubits(circuit))
    distance = np.sqrt(2 - 2 * abs(np.vdot(expected, actual)))
    assert 1e-6 < distance <= result.summary["product_error"] <= 0.15
