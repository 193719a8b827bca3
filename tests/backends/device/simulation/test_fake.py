"""Fake devices: gate noise, readout error and hidden detunings."""

import shutil

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import STORED
from support.statistics import assert_counts, assert_rate, assert_within_errors

import qfd_qiskit
from qfd_qiskit import run

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:.*has no QubitProperties")


@pytest.mark.slow
def test_fake_counts_match_the_devices_own_run(random_seed):
    changes, shots = {"hold_time": "3us", "layout": [2, 1]}, 50_000
    result = run("bell", "fake_manila", steps=4, shots=shots, seed=random_seed, overrides=changes)
    counts = FakeManilaV2().run(result.circuits(4)[0], shots=shots, seed_simulator=random_seed * shots).result()
    theirs = 1 - counts.get_counts()["00"] / shots
    assert theirs > 0.2
    assert_within_errors(result.trace["V_hat"][4], theirs, np.sqrt(2 * theirs * (1 - theirs) / shots))


@pytest.mark.slow
def test_detunings_of_twenty_lanes(random_seed):
    summary = run("detuning", seed=random_seed).summary
    truth = np.array(summary["true_detuning_hz"])
    learned = -np.array([lane["bias"]["z"]["hz"] for lane in summary["lanes"]])
    assert summary["jobs"] == 40
    assert 30_000 < np.abs(truth).max() <= 50_000  # chance breaks the lower bound with probability 0.6²⁰ = 4e-5
    assert_rate(np.abs(learned - truth) < 1000, at_least=0.996)  # at least 18 of the 20
    assert len({lane["qubits"][0] for lane in summary["lanes"]}) == 20


@pytest.mark.slow
def test_the_report_gives_detunings_in_hertz():
    result = run("detuning", "fake_manila", "run", lanes=2)
    assert "Hz" in (result.folder / "report.html").read_text()


def test_a_detuning_makes_the_qubit_precess_unless_echoed(random_seed):
    changes = {"lanes": 1, "detuning_spread": None, "detuning": "125 kHz", "law": "sign", "kappa": 1e-9, "alpha": 0}
    changes |= {"shots": 10**5, "seed": random_seed}  # so that shot noise is far below the bounds
    free = run("detuning", "fake_manila", steps=4, overrides=changes).trace["V_hat"]
    assert np.abs(free - np.sin(np.pi * 125e3 * 2e-6 * np.arange(5)) ** 2).max() < 0.12
    assert (
        run("detuning", "fake_manila", steps=4, overrides=changes | {"dynamical_decoupling": True}).trace["V_hat"].max()
        < 0.12
    )


@pytest.mark.parametrize("initial", ["0", "1"])
def test_zero_and_one_are_misread_at_their_own_rates(initial, random_seed):
    changes, shots = {"initial": initial, "layout": [0, 2]}, 10**6
    first = run("qubit", "fake_manila", steps=1, shots=shots, lanes=2, seed=random_seed, overrides=changes).trace[:2]
    properties = FakeManilaV2().properties()
    up, down = (
        np.array([properties.qubit_property(qubit, name)[0] for qubit in (0, 2)])
        for name in ("prob_meas1_prep0", "prob_meas0_prep1")
    )
    excited = first["V_true"].to_numpy()
    assert excited == pytest.approx(int(initial), abs=0.002)
    assert_counts(first["V_hat"].to_numpy() * shots, shots, (1 - excited) * up + excited * (1 - down))


@pytest.mark.slow
def test_v_true_matches_aer_without_readout_error_and_the_verdict_uses_v_hat():
    result = run("bell", "fake_manila", steps=3, seed=1, overrides={"layout": [2, 1], "hold_time": "1us"})
    circuit = result.circuits(3)[0].remove_final_measurements(inplace=False)
    circuit.save_probabilities([2, 1])
    aer = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(FakeManilaV2()))
    assert result.trace["V_true"][3] == pytest.approx(
        1 - aer.run(circuit).result().data()["probabilities"][0], abs=1e-6
    )
    assert result.summary["V_tail_of"] == "V_hat"
    assert result.summary["V_tail"] == pytest.approx(result.trace["V_hat"][2:].mean())
    (line,) = [each for each in result.plot("V").axes[0].lines if each.get_label() == "true"]
    assert list(line.get_ydata()) == list(result.trace["V_true"])


@pytest.mark.slow
def test_a_simulated_run_of_the_first_release_gains_v_true_and_keeps_its_qubits():
    shutil.copytree(STORED / "device-format-1", "run")
    result = qfd_qiskit.resume("run", steps=5, report=False)
    assert list(result.trace["V_true"].notna()) == [False] * 10 + [True] * 2
    assert (result.summary["V_tail_of"], result.summary["layout"]) == ("V_hat", [[1], [3]])
    assert result.summary["qpu_seconds"] == pytest.approx(22.544 + 2 + 7168 * 276e-6, rel=1e-3)
