"""Calibration under crosstalk, against the independent bench chip."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from support import STORED, paid
from support.bench_device import BenchDevice, Physics
from support.chips import boston, chain
from support.mock_server import DEVICE
from support.statistics import assert_within_errors

import qfd_qiskit
from qfd_qiskit import QfdWarning, load_result, resume, run

pytestmark = pytest.mark.slow
OWN_ERRORS = {"detuning_spread": None, "disturbance.zz": None}


def calibrate(physics, seed, example="calibration", **changes):
    return run(example, BenchDevice(physics, seed), seed=seed, overrides=OWN_ERRORS | {"lanes": "all"} | changes)


def assert_true(table, key, truth, largest_sigma):
    """Nearly all rows are resolved, and those that are have the true value."""
    resolved = table["resolved"].to_numpy()
    assert resolved.sum() >= max(len(table) - 1, 1)
    assert_within_errors(table[key][resolved], np.asarray(truth)[resolved], table[f"sigma_{key}"][resolved])
    assert table[f"sigma_{key}"].median() < largest_sigma


@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
@pytest.mark.parametrize("zz", [5e3, 200e3])
def test_a_chain_gives_every_detuning_and_every_zz(zz, random_seed):
    physics = Physics.typical(5, random_seed, zz=zz)
    result = calibrate(physics, random_seed)
    assert_true(result.calibration, "detuning_hz", physics.detuning, 200)
    assert_true(result.couplers, "zz_rate_hz", physics.zz, 200)
    assert result.couplers["zz_rate_hz"].equals(2 * result.couplers["zz_hz"])
    assert result.calibration["contrast"].max() <= 1
    assert result.summary["shots_total"] == 2 * 58 * 320


@pytest.mark.parametrize(
    ("zz", "t1", "false_ones"),
    [(0.0, 200e-6, 0.01), (8e3, 40e-6, 0.25), (8e3, 6e-6, 0.004)],
    ids=["none", "misread", "decayed"],
)
def test_neither_beats_nor_a_decaying_partner_pass_for_zz(zz, t1, false_ones, random_seed):
    physics = replace(Physics.typical(2, random_seed), zz=np.array([zz]), parity=np.array([2.8e3, 2.1e3]))
    physics.relaxation[1], physics.misread[1, 0] = 1 / t1, false_ones
    table = calibrate(physics, random_seed, "calibration-pairs", shots=2000).calibration
    assert_true(table[:1], "zz_hz", [zz / 2], 2000 if t1 < 10e-6 else 150)
    assert_true(table, "detuning_hz", physics.detuning - zz / 2, 2000)


def test_the_time_of_the_pulses_is_no_bias(random_seed):
    physics = replace(Physics.typical(2).only(), detuning=np.array([180e3, -170e3]), zz=np.array([300e3]))
    result = calibrate(physics, random_seed, horizon=6, shots=4000)
    assert_true(result.calibration, "detuning_hz", physics.detuning, 150)
    assert_true(result.couplers, "zz_rate_hz", physics.zz, 300)


def test_a_simulated_chip_reports_its_true_values(random_seed):
    device, layout = boston(), chain(4)
    with pytest.warns(QfdWarning, match="makes lanes neighbours .* probed in turn"):
        result = run("calibration", device, "run", lanes=4, seed=random_seed, overrides=OWN_ERRORS | {"layout": layout})
    chip, couplers = device.parameters, pd.read_csv("run/couplers.csv")
    truth = [chip.zz[chip.couplers.index(pair)] for pair in zip(couplers["qubit"], couplers["partner"], strict=True)]
    assert np.allclose(couplers["true_zz_rate_hz"], truth)
    assert_true(couplers, "zz_rate_hz", truth, 150)
    assert_true(result.calibration, "detuning_hz", result.calibration["true_detuning_hz"], 150)
    assert_within_errors(result.trace["V_hat"], result.trace["V_true"], 0.04)
    assert "Couplers" in load_result("run").details()
    assert all(Path(f"run/{name}.png").exists() for name in ("chip", "fringes", "echoes", "truth", "truth_zz"))
    assert not Path("run/V.png").exists()


def test_the_compensation_allows_for_the_state_of_a_partner(random_seed):
    physics = replace(Physics.typical(2).only("detuning"), zz=np.array([30e3]))
    compensation = calibrate(physics, random_seed, "calibration-pairs", horizon=30).compensation()
    for partner in (0, 1):
        circuit = QuantumCircuit(2)
        circuit.x([1] * partner or [1, 1])
        circuit.barrier()
        circuit.h(0)
        circuit.delay(20, unit="us")
        native, state = (
            transpile(circuit, BenchDevice(physics), optimization_level=0),
            np.kron(np.eye(2)[partner], [0.5**0.5] * 2),
        )
        assert BenchDevice(physics).fidelity(compensation(native), state, [0, 1], shots=1) > 0.999


def test_a_device_without_sx_gates_is_calibrated_with_readout_mitigation(random_seed):
    device = GenericBackendV2(2, ["u", "cx"], coupling_map=[[0, 1]], noise_info=False, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QfdWarning)
        changes = OWN_ERRORS | {"horizon": 6, "mitigate_readout": True}
        result = run("calibration", device, lanes="all", seed=random_seed, overrides=changes)
    assert_true(result.calibration, "detuning_hz", [0, 0], 2000)
    assert len(result.circuits(0)) * 640 == result.summary["shots_total"]


def test_a_paid_calibration_collects_its_job_with_the_echoes_that_were_sent(ibm, qfd, random_seed, monkeypatch):
    options = ["--lanes", 2, "--set", "layout=[0, 1]", "--set", "detuning_spread=none", "--set", "horizon=6", "--yes"]
    assert qfd("run", "calibration", "--backend", DEVICE, "--seed", random_seed, *paid.QUICK, *options).status == 0
    whole, lines = load_result("run"), Path("run/journal.jsonl").read_text().splitlines(keepends=True)
    last = max(at for at, line in enumerate(lines) if json.loads(line)["type"] == "step")
    Path("run/journal.jsonl").write_text("".join(lines[:last]))
    monkeypatch.setattr("qfd_qiskit.controllers.ramsey.design._TRACKING_PHASES", np.array([0.3, 2.0]))
    assert qfd(*paid.RESUME).status == 0
    assert ibm.paid_steps() == [0, 1]
    pd.testing.assert_frame_equal(load_result("run").couplers, whole.couplers)
    assert paid.summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    ibm.stop()
    assert "$1" in qasm3.dumps(load_result("run").circuits(1)[-1])


def test_the_plan_is_close_to_the_cost_and_not_under_it():
    changes = {"lanes": 3, "horizon": 40}
    plan, summary = (
        qfd_qiskit.plan("calibration-pairs", overrides=changes),
        run("calibration-pairs", shots=640, overrides=changes).summary,
    )
    assert plan["circuits_per_job"] <= 45
    assert plan["shots_total"] == summary["shots_total"]
    assert 0.995 < plan["qpu_seconds"] / summary["qpu_seconds"] < 1.1


@pytest.mark.filterwarnings("ignore::qfd_qiskit.QfdWarning")
@pytest.mark.parametrize("name", ["calibration-format-2", "pairs-format-2", "fringes-format-2"])
def test_a_stored_calibration_loads_unchanged_and_goes_on_by_its_own_method(name):
    shutil.copytree(STORED / name, "run")
    stored, result = pd.read_csv("run/calibration.csv"), load_result("run")
    pd.testing.assert_frame_equal(result.calibration[list(stored)], stored)
    assert any("without beats" in note for note in result.summary["notes"]) == (name != "fringes-format-2")
    circuits, resumed = len(result.circuits(1)), resume("run", steps=3, report=False)
    assert len(resumed.circuits(3)) == circuits
    table = resumed.calibration
    assert (table["detuning_hz"] - table["true_detuning_hz"]).abs().max() < 3000
