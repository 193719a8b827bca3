"""What a fake device knows and how it misreads, and other backends and values that Python users bring."""

import shutil

import numpy as np
import pytest
from qfd_backends.device.compilation import isa
from qiskit.exceptions import QiskitError
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import STORED, reference

import qfd_qiskit
from qfd_qiskit import BackendError, InputError, run


@pytest.mark.parametrize(("initial", "name"), [("0", "prob_meas1_prep0"), ("1", "prob_meas0_prep1")])
def test_zero_and_one_are_misread_at_their_own_rates(initial, name):
    changes = {"initial": initial, "layout": [0, 2]}
    first = run("qubit", "fake_manila", steps=1, shots=10**6, lanes=2, seed=1, overrides=changes).trace[:2]
    rates = [FakeManilaV2().properties().qubit_property(qubit, name)[0] for qubit in (0, 2)]
    assert list(abs(first["V_hat"] - first["V_true"])) == pytest.approx(rates, abs=0.0015)


def test_v_true_is_that_of_aers_model_without_readout_error_and_is_not_judged():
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


def test_a_rehearsal_of_the_first_release_gains_v_true_and_keeps_its_qubits():
    shutil.copytree(STORED / "device-format-1", "run")
    result = qfd_qiskit.resume("run", steps=5, report=False)
    assert list(result.trace["V_true"].notna()) == [False] * 10 + [True] * 2
    assert (result.summary["V_tail_of"], result.summary["layout"]) == ("V_hat", [[1], [3]])
    assert result.summary["qpu_seconds"] == pytest.approx(22.544 + 2 + 7168 * 265e-6, rel=1e-3)


def test_basic_simulator_is_a_backend():
    trace = run("qubit", BasicSimulator(), steps=4, lanes=2, seed=1, overrides={"hold_time": "1us"}).trace
    first = trace[trace["lane"] == 0]
    assert np.abs(first["V_hat"] - reference.on_paper_plant(first)).max() < 0.07
    assert run("ghz", BasicSimulator(), steps=1, overrides={"layout": [4, 0, 2], "probe_pairs": 1}).summary["jobs"] == 2


class PanicException(BaseException):
    """As Rust code raises."""


@pytest.mark.parametrize("error", [QiskitError("no luck"), PanicException("no luck")])
def test_qiskits_exceptions_are_told_as_ours(monkeypatch, error):
    def fail(*_, **__):
        raise error

    started = qfd_qiskit.iterate("qubit", "fake_manila", steps=1)
    monkeypatch.setattr(isa.LaneIsa, "_routed", fail)
    with pytest.raises(BackendError, match="no luck"):
        list(started)
    with pytest.raises(InputError, match="no luck"):
        run("qubit", "fake_manila")


def test_any_failure_of_another_backend_is_told(monkeypatch):
    monkeypatch.setattr(BasicSimulator, "run", lambda *_, **__: {}["the cable"])
    with pytest.raises(BackendError, match=r"step 0 failed on basic_simulator.*the cable"):
        run("qubit", BasicSimulator(), steps=1)


@pytest.mark.parametrize(("kind", "rows"), [(bool, 3), (np.bool_, 3), (np.atleast_1d, 3), (int, 6), (np.float64, 6)])
def test_a_callback_stops_the_run_with_any_true_boolean(kind, rows):
    assert len(run("qubit", "numpy", steps=5, callback=lambda step: kind(step.step == 2)).trace) == rows


def test_a_callback_that_answers_for_each_lane_is_refused():
    with pytest.raises(InputError, match="any"):
        run("qubit", "numpy", lanes=2, callback=lambda step: np.array(step.columns["V_hat"]) < 0.1)


def test_numpy_scalars_are_arguments(ibm):
    numbers = {"steps": np.int64(1), "shots": np.uint16(64), "seed": np.int32(1), "lanes": np.float32(1)}
    with pytest.raises(InputError, match="not confirmed"):
        run(np.str_("qubit"), np.str_("ibm"), "run", confirm=lambda plan: np.False_, report=np.False_, **numbers)
    totals = {"steps": np.int8(2), "max_shots": np.int64(10**6), "max_qpu_seconds": np.float32(50)}
    summary = qfd_qiskit.resume("run", layout=np.int64(4), confirm=np.True_, report=np.False_, **totals).summary
    assert (summary["shots_total"], summary["layout"]) == (3 * 5 * 64, [[4]])
