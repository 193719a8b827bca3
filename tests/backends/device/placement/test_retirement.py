"""Qubits and couplers that are retired or uncalibrated, and moving a run off them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from support.machine import Machine
from support.paid import RESUME, RUN, notes, steps_done, summary

import qfd_qiskit
from qfd_qiskit import BackendError, InputError, QfdWarning, plan, run


def measured_qubits(circuit):
    return [circuit.find_bit(each.qubits[0]).index for each in circuit.data if each.name == "measure"]


def stop_with_pending_job(ibm, qfd, *options):
    """Stop a run whose job of step 1 is paid for but not yet retrieved. Returns lane 0's qubits."""
    ibm.faults = {1: "queued"}
    qfd(*RUN, "--steps", 2, "--shots", 64, "--yes", "--set", "max_wait=0.01", *options)
    ibm.jobs["job1"]["status"] = "Completed"
    return summary()["layout"][0]


@pytest.mark.slow
@pytest.mark.parametrize("qubit", [0, 3])  # the first listed, and the best; scripts/benchmarks/billing.py tries all
def test_a_run_and_a_plan_succeed_with_any_one_qubit_retired(ibm, qfd, qubit):
    ibm.machine.retire(qubit)
    assert qubit not in plan("bell", "ibm_manila")["layout"][0]
    assert qfd(*RUN, "--steps", 1, "--shots", 64, "--lanes", 4, "--yes").status == 0
    assert ibm.paid_steps() == [0, 1]


@pytest.mark.parametrize("property_name", ["T1", "T2", "readout_error"])
def test_missing_calibration_data_counts_against_a_qubit(property_name):
    machine = Machine("manila")
    (best,) = plan("qubit", machine.fake())["layout"]
    machine.forget(property_name, *best)
    assert best not in plan("qubit", machine.fake(), overrides={"lanes": 4, "hold_time": "100us"})["layout"]
    with pytest.warns(QfdWarning, match=f"gives no {property_name.replace('_', ' ')} of qubit {best[0]}"):
        run("qubit", machine.fake(), steps=1, overrides={"layout": best, "hold_time": "1us"})


@pytest.mark.slow
def test_a_qubit_without_calibration_data_is_the_last_choice(ibm):
    (best,) = plan("qubit", "fake_manila")["layout"]
    ibm.machine.properties["qubits"][best[0]] = []
    assert best not in plan("qubit", "ibm_manila", overrides={"lanes": 4})["layout"]
    with pytest.warns(QfdWarning, match="gives no"):
        assert run("qubit", ibm.machine.fake(), steps=1, lanes=5).summary["layout"][-1] == best


@pytest.mark.slow
@pytest.mark.parametrize("damage", [Machine.retire, lambda machine, *pair: machine.forget("gate_error", *pair)])
def test_a_retired_or_uncalibrated_coupler_is_avoided(damage):
    machine = Machine("manila")
    (best,) = plan("bell", machine.fake())["layout"]
    damage(machine, *best)
    assert set(run("bell", machine.fake(), steps=1).summary["layout"][0]) != set(best)


@pytest.mark.slow
def test_another_backend_with_a_dead_qubit_or_without_calibration(recwarn):
    device = GenericBackendV2(3, seed=1)
    ((best,),) = plan("qubit", device)["layout"]
    device.target["sx"][(best,)].error = 1.0
    assert run("qubit", device, steps=1).summary["layout"] != [[best]]
    assert (
        run("bell", GenericBackendV2(2, noise_info=False), steps=1, overrides={"terms": ["XX", "ZZ"]}).summary["jobs"]
        == 2
    )
    assert not [each for each in recwarn if each.category is QfdWarning]


@pytest.mark.parametrize(
    ("example", "retired", "changes", "words"),
    [
        ("qubit", [[2]], {"layout": [2]}, "qubit 2 is not operational"),
        ("bell", [[1, 2]], {"layout": [1, 2]}, r"no working coupler joins qubits \[1\] to \[2\]"),
        ("bell", [[0, 1], [1, 2], [2, 3], [3, 4]], {}, "has no working coupler.*another device"),
        ("ghz", [[2]], {}, "couplers do not join that many"),
        ("qubit", [[2]], {"lanes": 5}, "4 are operational.*fewer lanes"),
    ],
)
def test_a_refusal_names_the_real_cause(example, retired, changes, words):
    machine = Machine("manila")
    for part in retired:
        machine.retire(*part)
    with pytest.raises(InputError, match=words) as refusal:
        run(example, machine.fake(), "run", overrides=changes)
    assert ("fewer lanes" in str(refusal.value)) == ("lanes" in changes)
    assert not Path("run").exists()


def test_shipped_devices_without_a_coupled_pair_say_why(qfd):
    assert "no working coupler" in qfd("plan", "bell", "--backend", "fake_kyoto").err
    assert "the device has 1;" in qfd("plan", "bell", "--backend", "fake_armonk").err


@pytest.mark.slow
@pytest.mark.parametrize(("example", "words"), [("qubit", "is not operational"), ("bell", "no working coupler")])
def test_the_paid_job_is_collected_and_then_the_lane_can_move(ibm, qfd, example, words):
    former = stop_with_pending_job(ibm, qfd, example, *["--set", "layout=0"] * (example == "qubit"))
    ibm.machine.retire(*former)
    ended = qfd(*RESUME)
    assert (ended.status, steps_done(), len(ibm.jobs)) == (1, [0, 1], 2)
    assert words in ended.err
    offered = ended.err.split("--layout ")[1].split("`")[0]
    assert qfd(*RESUME, "--layout", offered).status == 0
    moved = [int(each) for each in offered.split(",")]
    assert ibm.paid_steps() == steps_done() == [0, 1, 2]
    assert [(note.get("step"), note["layout"]) for note in notes("layout")] == [(None, [former]), (2, [moved])]
    assert "At step 2 the run moved" in " ".join(summary()["notes"])
    result = qfd_qiskit.load_result("run")
    for step, qubits in [(1, former), (2, moved)]:
        sent, exported = ibm.jobs[f"job{step}"]["program"].items[-1].circuit, result.circuits(step)[-1]
        assert measured_qubits(sent) == measured_qubits(exported) == qubits
        assert sent == exported


@pytest.mark.slow
def test_a_move_starts_after_the_pending_job_and_keeps_the_other_lanes(ibm, qfd):
    stop_with_pending_job(ibm, qfd, "--lanes", 2, "--set", "layout=[3, 1]")
    ibm.machine.retire(3)
    before = Path("run/experiment.toml").read_text()
    for bad in ("3,0", "0", "one,two", ""):
        assert qfd(*RESUME, "--layout", bad, "--steps", 7).status == 2
    assert Path("run/experiment.toml").read_text() == before
    assert qfd(*RESUME, "--layout", "[4, 1]").status == 0
    assert (notes("layout")[-1]["step"], summary()["layout"], ibm.paid_steps()) == (2, [[4], [1]], [0, 1, 2])
    assert list(pd.read_csv("run/trace.csv")["depth"].isna()) == [False, False, True, True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize(("example", "words"), [("qubit", "is not operational"), ("bell", "no working coupler")])
def test_a_retirement_during_a_run_stops_it_before_the_next_job(ibm, example, words):
    def retire(step):
        ibm.machine.retire(*notes("layout")[0]["layout"][0])

    with pytest.raises(BackendError, match=f"{words}.*--layout"):
        run(example, "ibm_manila", "run", steps=2, shots=64, confirm=True, callback=retire)
    assert (len(ibm.jobs), steps_done()) == (1, [0])


@pytest.mark.slow
def test_a_backend_object_learns_of_a_retirement_on_a_resume(ibm):
    from qiskit_ibm_runtime import QiskitRuntimeService

    device, options = QiskitRuntimeService().backend("ibm_manila"), {"confirm": True, "report": False}
    ibm.machine.retire(*run("qubit", device, "run", steps=1, **options).summary["layout"][0])
    with pytest.raises(BackendError, match="not operational"):
        qfd_qiskit.resume("run", backend=device, steps=2, **options)
    assert len(ibm.jobs) == 2


@pytest.mark.slow
def test_a_simulated_run_can_move_and_a_finished_run_defers_the_move():
    machine = Machine("manila")
    first = run("qubit", machine.fake(), "run", steps=1, overrides={"layout": [2]}, report=False).summary
    machine.retire(2)
    options = {"backend": machine.fake(), "report": False}
    with pytest.raises(BackendError, match="qubit 2 is not operational"):
        qfd_qiskit.resume("run", steps=2, **options)
    assert qfd_qiskit.resume("run", steps=1, layout=np.array([[4]]), **options).summary == first
    assert qfd_qiskit.resume("run", **options).summary == first
    result = qfd_qiskit.resume("run", steps=2, **options)
    assert [measured_qubits(result.circuits(step)[0]) for step in (1, 2)] == [[2], [4]]


@pytest.mark.slow
def test_a_layout_is_refused_for_a_run_on_a_simulator(qfd):
    run("qubit", "numpy", "run", steps=1, report=False)
    assert "on a device" in qfd(*RESUME, "--layout", 1).err
