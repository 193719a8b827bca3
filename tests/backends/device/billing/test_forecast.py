"""The planned QPU seconds against the mock server's bill."""

import pytest
from support.paid import plan_and_run

import qfd_qiskit


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*against a T2")
@pytest.mark.parametrize(
    ("snapshot", "example", "changes"),
    [
        ("miami", "qubit", {}),  # 4 ms between shots
        ("essex", "bell", {}),  # no repetition delay and no readout length
        ("torino", "qubit", {"lanes": 2, "mitigate_readout": True, "hold_time": "200us"}),
        ("toronto", "qubit", {"shots": 4096}),  # 86 µs of readout
        ("manila", "qubit", {"twirling": True, "shots": 65}),  # twirling sends 128
    ],
)
def test_the_planned_cost_matches_the_bill(ibm, snapshot, example, changes):
    ibm.serve(snapshot)
    plan = plan_and_run(ibm, example, steps=1, max_qpu_seconds=60, **changes)
    assert ibm.paid_steps() == [0, 1]
    assert plan["qpu_seconds"] - 4 == pytest.approx(ibm.billed() - 4, rel=0.01)  # without the overhead of 2 s per job


def test_a_delay_is_rejected_on_a_device_without_dt(ibm, qfd):
    assert "states its dt" in qfd("plan", "--backend", ibm.serve("essex"), "--set", "hold_time=1us").err


@pytest.mark.slow
def test_a_simulated_run_is_priced_like_the_real_device():
    result = qfd_qiskit.run("qubit", "fake_berlin", steps=1)
    assert result.summary["qpu_seconds"] == pytest.approx(2 * (2 + 5120 * 0.004011), rel=0.002)


@pytest.mark.slow
def test_adaptive_shots_are_planned_as_a_range_and_within_the_shot_budget(ibm, qfd, random_seed):
    ibm.seed = random_seed
    plan = plan_and_run(ibm, "qubit", steps=3, seed=random_seed, min_shots=64, shots=8192, max_qpu_seconds=100)
    assert plan["least_qpu_seconds"] < ibm.billed() < plan["qpu_seconds"]
    options = ["--backend", "fake_manila", "--steps", 9, "--set", "min_shots=64", "--max-shots", 10_000]
    assert "about 20.9 to 22.7" in qfd("plan", *options).out  # ten jobs of 2 s, and 266 µs a shot


@pytest.mark.slow
@pytest.mark.parametrize("surcharge", [0.5, 1.4])
def test_the_plan_of_a_resume_follows_the_bills(ibm, surcharge):
    ibm.surcharge, plans = surcharge, []
    plan_and_run(ibm, "qubit", steps=1)
    before = ibm.billed()
    qfd_qiskit.resume("run", steps=3, confirm=lambda plan: plans.append(plan) or True, report=False)
    assert plans[0]["qpu_seconds"] == pytest.approx(ibm.billed() - before, rel=0.01)
