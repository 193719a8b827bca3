"""A correction as dynamic circuits, on fake devices, other BackendV2s and the mock server."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import qasm3
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.corrected import CLOSED, ON_DEVICE, NoLoop, sampled
from support.statistics import assert_counts

import qfd_qiskit
from qfd_qiskit import InputError, plan, run
from qfd_qiskit.records.verdict.device import NoiseFloor
from qfd_qiskit.records.verdict.final_window import FinalWindow

pytestmark = pytest.mark.filterwarnings("ignore::qfd_qiskit.QfdWarning")


def assert_lanes_have_separate_flags(backend, **options):
    """Flip only lane 1 away from the target with its first hold, and check that only its flags are raised."""

    class Flip(NoLoop):
        def tell(self, values, errors):
            inputs, self.done = np.zeros(self.shape), getattr(self, "done", 0) + 1
            inputs[1, 0] = 2 * np.pi * (self.done == 1)
            return inputs

    changes = CLOSED | {"scale": 0, "every": 1, "u_max": 7, "mitigate_readout": True, "jobs_per_minute": 1000}
    trace = run(
        "hold-excited", backend, steps=3, lanes=2, shots=64, overrides=changes, controller=Flip, **options
    ).trace
    np.testing.assert_array_equal(trace["V_raw"], [0, 0, 0, 1, 0, 0, 0, 0])
    np.testing.assert_array_equal(trace["flagged"], [np.nan] * 4 + [0, 1, 0, 0])


@pytest.mark.slow
def test_correction_lowers_v_fivefold_for_the_excited_state_on_fez(random_seed):
    held, lost = (
        run("hold-excited", "fake_fez", steps=100, seed=random_seed, overrides=ON_DEVICE | each)
        for each in ({}, {"correction": None})
    )
    ends = [92, 96, 100]  # of the last correction cycles, where V is highest; the mean reduces shot noise
    assert 5 * held.trace["V_hat"][ends].mean() < lost.trace["V_hat"][ends].mean()
    assert "[correction]" in lost.summary["advice"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("hold-excited", {}),
        ("hold-excited", {"initial": "0", "target": "0"}),
        ("hold-excited", {"every": 2, "strength": 0.5, "mitigate_readout": True}),
        ("hold-bell", {"steps": 6, "probe_pairs": 1}),
    ],
)
def test_the_estimated_floor_is_near_the_measured_one(name, changes, random_seed):
    changes = ON_DEVICE | {"steps": 11, "scale": 0.1} | changes
    result = run(name, "fake_fez", shots=10**6, seed=random_seed, overrides=changes)
    ending = FinalWindow(result.trace, "V_hat", 4)
    floor = NoiseFloor.estimate(result.experiment, result.summary["device_noise"][0], ending)
    assert 0.8 < floor.total / ending.value < 1.6


@pytest.mark.slow
def test_a_round_takes_time_and_misreads_as_the_calibration_says(random_seed):
    device, changes = FakeManilaV2(), CLOSED | {"scale": 0, "every": 1, "layout": [1, 2], "seed": random_seed}
    end = run("hold-excited", device, steps=2, shots=10**6, overrides=changes, controller=NoLoop).trace.iloc[-1]
    t1, figures = device.target.qubit_properties[1].t1, device.properties().qubit_property(2)
    reset, read = (device.target[name][(2,)].duration for name in ("reset", "measure"))
    decayed, late = 1 - np.exp(-reset / t1), 1 - np.exp(-(read + 0.6e-6) / t1)
    false, missed = (1 - decayed) * figures["prob_meas1_prep0"][0], decayed * figures["prob_meas0_prep1"][0]
    gate = device.target["cx"][(1, 2)].error  # the size of what the closed form omits
    assert end["flagged"] == pytest.approx(false + decayed - missed, abs=gate)
    assert end["V_true"] == pytest.approx(missed + false * (1 - late) + (1 - decayed - false) * late, abs=gate)
    assert end["duration"] == pytest.approx(reset + read + 0.6e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "strength"), [("hold-bell", 0.6), ("repetition-code", 1)])
def test_a_fake_device_agrees_with_its_circuits_on_aer(name, strength, monkeypatch, random_seed):
    # The exported circuits do not contain the feedforward latency.
    monkeypatch.setattr("qfd_backends.device.compilation.correction.FEEDFORWARD_SECONDS", 0.0)
    device, changes = FakeManilaV2(), CLOSED | {"every": 1, "strength": strength, "scale": 3, "terms": ["Z0 Z1"]}
    result = run(name, device, steps=3, shots=10**6, seed=random_seed, overrides=changes, controller=NoLoop)
    circuit, end = result.circuits(3)[0], result.trace.iloc[-1]
    assert qasm3.loads(qasm3.dumps(circuit)).count_ops() == circuit.count_ops()
    model = NoiseModel.from_backend(device, readout_error=False)
    for qubit in range(5):
        up, down = (device.properties().qubit_property(qubit, f"prob_meas{a}_prep{1 - a}")[0] for a in (1, 0))
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    frequencies, flagged = sampled(circuit, 1500, 10**6 * random_seed, noise_model=model, method="statevector")
    odd_parity = frequencies.reshape(-1, 4)[:, 1:3].sum()
    assert_counts(1500 * np.array([odd_parity, flagged]), 1500, [end["V_hat"], end["flagged"]])


@pytest.mark.slow
def test_ancillas_lie_at_both_ends_so_that_a_round_needs_no_swap():
    result = run("hold-bell", "fake_manila", steps=3, overrides=CLOSED | {"scale": 0}, controller=NoLoop)
    before, after = (result.circuits(step)[0].count_ops()["cx"] for step in (2, 3))
    assert after - before == 6
    assert result.sequence().metadata["flag_layout"] == result.summary["layout"][0][2:]


@pytest.mark.parametrize("device", [AerSimulator(), GenericBackendV2(5, control_flow=True, noise_info=False, seed=1)])
def test_each_lane_has_its_own_flags_on_any_backend(device):
    assert_lanes_have_separate_flags(device)


@pytest.mark.slow
def test_each_lane_has_its_own_flags_through_ibms_client(ibm):
    assert_lanes_have_separate_flags(ibm.machine.name, confirm=True)


@pytest.mark.slow
def test_a_paid_run_is_planned_resumed_and_billed(ibm):
    name, changes = ibm.machine.name, ON_DEVICE | {"steps": 5, "every": 2, "shots": 8, "jobs_per_minute": 1000}
    planned = plan("repetition-code", name, overrides=changes)
    run("repetition-code", name, "run", overrides=changes | {"steps": 3}, confirm=True, report=False)
    trace = qfd_qiskit.resume("run", steps=5, confirm=True, report=False).trace
    assert ibm.paid_steps() == list(range(6))
    assert planned["qpu_seconds"] - 12 == pytest.approx(ibm.billed() - 12, rel=0.01)
    last = [item.circuit for item in ibm.jobs["job5"]["program"].items]
    assert planned["branches"] == sum(circuit.count_ops()["if_else"] for circuit in last) == 42
    bodies = [each.operation.blocks[0] for each in last[0].data if each.name == "if_else"]
    assert {name for body in bodies for name in body.count_ops()} == {"x"}
    assert list(trace["flagged"].notna()) == [False] * 3 + [True] * 3


@pytest.mark.slow
def test_a_fake_run_resumes_exactly_and_costs_what_was_planned(qfd, random_seed):
    changes = ON_DEVICE | {"every": 3, "lanes": 2, "mitigate_readout": True, "steps": 7, "seed": random_seed}
    whole = run("hold-excited", "fake_manila", overrides=changes)
    run("hold-excited", "fake_manila", "run", overrides=changes | {"steps": 4}, report=False)
    pd.testing.assert_frame_equal(qfd_qiskit.resume("run", steps=7, report=False).trace, whole.trace, check_exact=True)
    planned = plan("hold-excited", "fake_manila", overrides=changes)
    assert planned["qpu_seconds"] == pytest.approx(whole.summary["qpu_seconds"], rel=1e-4)
    assert (
        "2 rounds in a circuit, and 20 branches" in qfd("plan", "run/experiment.toml", "--backend", "fake_manila").text
    )


@pytest.mark.parametrize("backend", ["fake_manila", "ibm_manila"])
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("twirling=true", "device.twirling"),
        ("dynamical_decoupling=true", "device.dynamical_decoupling"),
        ("history=fused", "cannot be fused"),
        ("flag_readout=0.1", "disturbance.flag_readout"),
        ("steps=2000", "take at most 1,923 steps"),
    ],
)
def test_what_a_device_cannot_do_is_refused_before_anything_is_written(qfd, ibm, backend, setting, words):
    done = qfd(
        "run", "hold-excited", "--backend", backend, "--set", "t1=none", "--set", setting, "--out", "run", "--yes"
    )
    assert (done.status, Path("run").exists(), ibm.token_requests) == (2, False, 0)
    assert words in done.text


@pytest.mark.slow
def test_a_device_without_branches_is_refused(ibm):
    for backend in (GenericBackendV2(3), "fake_miami", ibm.serve("miami")):
        with pytest.raises(InputError, match="no if_else"):
            run("hold-excited", backend, steps=5, overrides=CLOSED, confirm=True)
    assert not ibm.jobs


@pytest.mark.slow
def test_plan_and_check_report_a_device_without_branches(qfd, ibm):
    def ask(command, backend):
        return qfd(command, "hold-excited", "--set", "t1=none", "--set", "steps=5", "--set", f"backend={backend}")

    paid = ibm.serve("miami")
    assert "warning A run on fake_miami would be refused: [correction] needs dynamic" in ask("check", "fake_miami").text
    assert "warning" not in ask("check", "fake_manila").text
    assert "`qfd plan` asks it" in ask("check", paid).text
    assert ibm.token_requests == 0
    for backend in ("fake_miami", paid):
        planned = ask("plan", backend)
        assert (planned.status, "no if_else" in planned.err) == (2, True)
    assert not ibm.jobs


@pytest.mark.parametrize(
    ("changes", "words"), [({}, "disturbance.t1"), (CLOSED | {"steps": 2000, "lanes": "all"}, "branches")]
)
def test_check_gives_other_refusals_of_the_named_device_without_connecting(ibm, changes, words):
    last = qfd_qiskit.check(qfd_qiskit.load_experiment("hold-excited", changes | {"backend": "ibm"}))[-1]
    assert (last.topic, last.ok, words in last.text, ibm.token_requests) == ("backend", False, True, 0)


@pytest.mark.slow
def test_the_branches_on_one_register_count_as_one_broadcast():
    """Each round of the code has three branches on its two flags, and a job of step n has 7n − 1 rounds."""
    changes = ON_DEVICE | {"every": 1, "steps": 200}
    planned = plan("repetition-code", "fake_manila", overrides=changes)
    assert planned["branches"] == 3 * 1399 > 2400 > 1.2 * 1399 > planned["broadcasts"] >= 1399
    with pytest.raises(InputError, match=r"broadcasts .* at most 306 steps"):
        plan("repetition-code", "fake_manila", overrides=changes | {"steps": 307})
