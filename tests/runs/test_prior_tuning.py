"""Tuning the device before a run."""

import pytest
from qfd_backends import SimulatedDevice
from support import maxcut, mock_server, paid

import qfd_qiskit
from qfd_qiskit import BackendError, InputError
from qfd_qiskit.circuits.compensation.compensator import has_compensation
from qfd_qiskit.execution import TUNING_STEP
from qfd_qiskit.tuning.procedure import TuningProcedure

# The mock server returns random bits, from which a tuning learns nothing.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(not calibrated|nothing was compensated)")]

TUNED = {"tune": True, "steps": 1, "shots": 48, "hold_time": "1 us", "layout": [2]}


def test_a_tuned_run_does_not_meet_the_devices_detuning(random_seed):
    def final_v(tune):
        device = SimulatedDevice(coupling_map=[(0, 1)], detuning=[250e3, 250e3], seed=random_seed)
        changes = {"initial": "+", "target": "+", "scale": 0, "u_max": 1e-3, "hold_time": "1 us", "tune": tune}
        result = qfd_qiskit.run("qubit", device, steps=2, seed=random_seed, overrides=changes)
        assert has_compensation(result.circuits(2)[1]) == tune
        return result.trace["V_true"].iloc[-1]

    assert final_v(tune=False) > 0.9  # a rotation by π
    assert final_v(tune=True) < 0.1


def test_the_plan_and_the_usage_include_the_tuning(ibm):
    ibm.sample = mock_server.random_bits
    untuned = qfd_qiskit.plan("qubit", mock_server.DEVICE, overrides=TUNED | {"tune": False})
    plan = paid.plan_and_run(ibm, "qubit", **TUNED)
    assert plan["jobs"] == len(ibm.jobs) == untuned["jobs"] + 1
    assert plan["qpu_seconds"] > untuned["qpu_seconds"] + 2
    assert paid.summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert qfd_qiskit.load_result("run").trace["qpu_seconds"].iloc[-1] == pytest.approx(ibm.billed())
    with pytest.raises(InputError, match="tuned run cannot move"):
        paid.resume(steps=2, layout=[3])


def test_a_tuning_that_was_sent_is_collected_and_not_paid_again(ibm, monkeypatch):
    def fail(*_):
        raise BackendError("lost on the way")

    ibm.sample = mock_server.random_bits
    with monkeypatch.context() as patch:
        patch.setattr(TuningProcedure, "reduce", fail)
        with pytest.raises(BackendError, match="lost on the way"):
            paid.plan_and_run(ibm, "qubit", **TUNED)
    plans = []
    paid.resume(confirm=lambda plan: plans.append(plan) or True)
    assert plans[0]["jobs"] == 2
    assert ibm.paid_steps() == [TUNING_STEP, 0, 1]


def test_the_cap_covers_the_tuning():
    with pytest.raises(BackendError, match="of the cap of 2 are spent"):
        qfd_qiskit.run("qubit", SimulatedDevice(coupling_map=[(0, 1)]), max_qpu_seconds=2, overrides={"tune": True})


@pytest.mark.parametrize(
    ("backend", "changes", "words"),
    [("fake_manila", {}, "no coherent errors"), ("sim_boston", {"dynamical_decoupling": True}, "turn one of the two")],
)
def test_a_tuning_that_could_not_work_is_refused(backend, changes, words):
    with pytest.raises(InputError, match=words):
        qfd_qiskit.run(maxcut.experiment(maxcut.ring(3), tune=True, **changes), backend)


@pytest.mark.filterwarnings("ignore:the circuit does not determine")
def test_a_run_with_a_correction_can_be_tuned():
    device = SimulatedDevice(coupling_map=[(0, 1)])
    changes = {"disturbance": None, "every": 1, "hold_time": "1 us", "initial": "+", "target": "+", "tune": True}
    result = qfd_qiskit.run("hold-excited", device, steps=2, shots=48, overrides=changes)
    assert has_compensation(result.sequence(native=True))
