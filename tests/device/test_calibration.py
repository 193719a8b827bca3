"""Calibrating a chip, keeping it calibrated, and compensating a user's circuit."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from qfd_backends.device import spacing
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import paid, reference
from support.horizon import holds_of

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning, load_result, resume, run

DETUNINGS = [41e3, -17e3, 3e3, -48e3, 26e3]
MANILA = {"lanes": "all", "horizon": 24, "detuning_spread": None, "detuning": [f"{each} Hz" for each in DETUNINGS]}


def scores(table, key="detuning_hz"):
    return ((table[key] - table[f"true_{key}"]) / table[f"sigma_{key}"]).dropna().abs()


@pytest.fixture(scope="module")
def manila():
    return run("calibration", "fake_manila", overrides=MANILA)


def test_twenty_qubits_in_two_jobs(qfd):
    ended = qfd("run", "calibration", "--lanes", 20, "--steps", 1, "--seed", 7, "--out", "run")
    summary, table, trace = (
        json.loads(Path("run/summary.json").read_text()),
        *map(pd.read_csv, ["run/calibration.csv", "run/trace.csv"]),
    )
    assert (ended.status, ended.err.count("warning"), summary["verdict"]) == (0, 0, "calibrated")
    assert summary["qpu_seconds"] <= 8
    assert (table["detuning_hz"] - summary["true_detuning_hz"]).abs().median() < 40
    assert scores(table).max() < 4
    assert np.allclose([lane["drift"]["Z0"]["hz"] for lane in summary["lanes"]], table["detuning_hz"])
    names = ["detuning_hz", "sigma_detuning_hz", "true_detuning_hz"]
    assert np.allclose(trace[names][20:], table[names])
    assert all(Path(f"run/{name}.png").exists() for name in ("chip", "detunings", "truth"))


def test_decay_and_contrast_are_the_devices_own(manila):
    known, table = FakeManilaV2().properties(), manila.calibration
    assert list(table["qubit"]) == list(range(5))
    assert (
        (table["decay_us"] - [1e6 * known.t2(qubit) for qubit in range(5)]).abs() < 4 * table["sigma_decay_us"]
    ).all()
    contrasts = [1 - 2 * known.readout_error(qubit) for qubit in range(5)]
    assert ((table["contrast"] - contrasts).abs() < 4 * table["sigma_contrast"]).all()


def test_probes_are_short_and_long_at_once_and_then_near_the_decay():
    result = run("calibration", "fake_manila", "run", lanes=1, overrides={"layout": [2]}, report=False)  # T2 is 25 µs
    records = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    first, second = ([2 * len(each) for each in r["sequences"][0][1:]] for r in records if r["type"] == "step")
    assert min(first) <= 6 < 40 < max(first)
    assert 12 < np.median(second) < 50
    assert scores(result.calibration).max() < 4


def test_a_qubit_that_cannot_be_resolved_is_flagged():
    device = FakeManilaV2()
    device.target["measure"][(1,)].error = 0.5
    changes = MANILA | {"detuning": ["41 kHz", "9 kHz", "0 Hz", "245 kHz", "-150 kHz"]}
    result = run("calibration", device, overrides=changes)
    assert (result.summary["verdict"], result.summary["calibration"]["unresolved"]) == ("partly calibrated", [1, 3])
    assert result.calibration["detuning_hz"][[1, 3]].isna().all()
    assert scores(result.calibration).max() < 4
    assert "not resolved" in repr(result)
    assert set(result.compensation().detunings) == {0, 2, 4}
    assert len([figure.savefig("figure.png") for figure in result.figures().values()]) == 4


def test_hidden_zz_turns_a_pair_as_qutip_does():
    device = FakeManilaV2()
    device.target.qubit_properties = [QubitProperties(t1=1e3, t2=1e3)] * 5
    changes = {
        "horizon": 5,
        "layout": [0, 1],
        "detuning_spread": None,
        "detuning": ["30 kHz", "-10 kHz"],
        "zz": "45 kHz",
    }
    result = run("calibration-pairs", device, lanes=1, steps=1, overrides=changes)
    state = reference.qutip.tensor([np.cos(0.65) * reference.ket(0) + np.sin(0.65) * reference.ket(1)] * 2)
    drift = (
        np.pi
        * 2e-6
        / 0.5
        * (30e3 * reference.pauli("IZ") - 10e3 * reference.pauli("ZI") + 45e3 * reference.pauli("ZZ"))
    )
    controls = [reference.pauli("IZ") / 2, reference.pauli("ZI") / 2]
    ends = [reference.replay(holds_of(result, step), state, controls, drift)[-1] for step in (0, 1)]
    assert np.abs(reference.infidelities(ends, state) - result.trace["V_true"]).max() < 0.01  # the gates' own errors


def test_pairs_give_both_detunings_and_their_zz():
    result = run("calibration-pairs", lanes=2, overrides={"zz": ["7 kHz", "-90 kHz"]})
    table = result.calibration
    assert (table["zz_hz"] - np.repeat([7e3, -90e3], 2)).abs().max() < 300
    assert max(scores(table).max(), scores(table, "zz_hz").max()) < 4
    assert result.summary["lanes"][1]["drift"]["Z0 Z1"]["hz"] == pytest.approx(table["zz_hz"][3])


def test_all_takes_every_qubit_or_the_most_pairs(qfd):
    assert qfd_qiskit.plan("calibration", "fake_guadalupe", overrides={"lanes": "all"})["lanes"] == 16
    pairs = qfd_qiskit.plan("calibration-pairs", "fake_casablanca", overrides={"lanes": "all"})["layout"]
    assert len({qubit for pair in pairs for qubit in pair}) == 2 * len(pairs) == 4  # two stars, joined by their tips
    refused = qfd("run", "--lanes", "all")
    assert (refused.status, "for devices" in refused.err) == (2, True)


def test_a_wander_is_followed_through_a_resume_without_waiting(monkeypatch):
    monkeypatch.setattr(spacing, "time", None)
    changes = {"lanes": 3, "horizon": 40, "detuning_walk": "300 Hz", "interval": "10 min"}
    run("calibration", out="run", steps=4, overrides=changes, report=False)
    trace = resume("run", steps=24, report=False).trace
    assert trace.drop(columns="wall_time")[:21].equals(
        run("calibration", steps=6, overrides=changes).trace.drop(columns="wall_time")
    )
    assert trace.groupby("lane")["true_detuning_hz"].diff().std() == pytest.approx(300, rel=0.25)
    assert (trace["detuning_hz"] - trace["true_detuning_hz"]).abs().median() < 100
    assert 0.5 < (scores(trace) < 1).mean() < 0.85
    assert abs(datetime.now(UTC) - trace["wall_time"].iloc[-1]) < timedelta(minutes=5)
    assert qfd_qiskit.plan("calibration", overrides=changes | {"steps": 6})["least_wall_seconds"] == 3600


def test_a_real_device_is_waited_for_across_a_resume_with_its_results_refreshed(ibm, qfd, monkeypatch):
    clock, seen = SimpleNamespace(ahead=0.0), []

    def sleep(seconds):
        clock.ahead += seconds
        seen.append((len(ibm.jobs), len(pd.read_csv("run/trace.csv")) // 5))

    monkeypatch.setattr(spacing, "time", SimpleNamespace(time=lambda: time.time() + clock.ahead, sleep=sleep))
    options = [
        "--lanes",
        "all",
        "--set",
        "detuning_spread=none",
        "--set",
        "horizon=4",
        "--set",
        "interval=1 min",
        "--yes",
    ]
    assert qfd("run", "calibration", "--backend", "ibm", "--steps", 2, *paid.QUICK, *options).status == 0
    assert qfd(*paid.RESUME, "--steps", 9, "--max-qpu-seconds", ibm.billed() + 6).status == 0
    assert (paid.summary()["stopped"], paid.summary()["backend"], ibm.paid_steps()) == (
        "QPU budget",
        "ibm_manila",
        [0, 1, 2, 3],
    )
    assert np.diff([note["sent"] for note in paid.notes("sent")]).min() >= 60
    assert set(seen) == {(1, 1), (2, 2), (3, 3)}
    assert load_result("run").trace["wall_time"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"interval": "10"}, "with a unit"),
        ({"interval": "2 h", "mode": "session"}, "billed while it waits"),
        ({"zz": "5 kHz"}, "2 or more"),
        ({"dynamical_decoupling": True}, "would cancel"),
        ({"backend": "numpy", "detuning_spread": None, "detuning_walk": "9 Hz"}, "for fake devices"),
    ],
)
def test_what_cannot_be_done_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        run("calibration", out="run", overrides=changes)
    assert not Path("run").exists()


def ones_on_aer(circuit, detunings):
    """Each qubit's chance of reading 1, where every delay turns it at its detuning."""
    detuned = QuantumCircuit(5)
    for each in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in each.qubits]
        if each.name == "delay":
            detuned.rz(2 * np.pi * detunings[qubits[0]] * each.params[0] * FakeManilaV2().dt, qubits)
        else:
            detuned.append(each.operation, qubits)
    detuned.save_statevector()
    state = AerSimulator().run(detuned).result().get_statevector()
    return np.array([state.probabilities([qubit])[1] for qubit in range(5)])


@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
def test_compensation_undoes_the_detunings_in_a_scheduled_circuit(manila):
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.delay(40, [0, 1], unit="us")
    circuit.barrier()  # the third waits too, once the circuit is scheduled
    circuit.h([0, 1, 2])
    scheduled = transpile(
        circuit, FakeManilaV2(), initial_layout=[3, 0, 1], scheduling_method="asap", optimization_level=0
    )
    compensated = PassManager([manila.compensation()]).run(scheduled)
    assert ones_on_aer(scheduled, DETUNINGS)[[0, 1]].min() > 0.5
    assert ones_on_aer(compensated, DETUNINGS).max() < 0.01
    assert manila.compensation()(scheduled).layout == scheduled.layout
    assert 0 <= compensated.metadata["calibration_age_seconds"] < 3600
    with pytest.raises(InputError, match="already"):
        manila.compensation()(compensated)


def test_compensation_reaches_into_branches_and_warns(manila):
    compensation, circuit = manila.compensation(), QuantumCircuit(7, 1)
    circuit.h([4, 6])
    circuit.delay(100, 6, unit="ns")
    with circuit.if_test((0, 1)):
        circuit.delay(3, 4, unit="us")
    with pytest.warns(QfdWarning, match=r"qubits \[6\] were not calibrated.* old"):
        turn = compensation(circuit).data[-1].operation.blocks[0].data[1].operation
    expected = np.diag(np.exp(1j * np.pi * 26e3 * 3e-6 * np.array([1, -1])))
    assert np.abs(Operator(turn).data - expected).max() < 0.01
    compensation.calibrated_at -= timedelta(hours=5)
    assert "5 h ago" in repr(compensation)
    with pytest.warns(QfdWarning, match="5 h old"), pytest.warns(QfdWarning, match="schedule it first"):
        compensation(QuantumCircuit(1))
    circuit.delay(Parameter("wait"), 4)
    with pytest.raises(InputError, match="wait"):
        compensation(circuit)
    with pytest.raises(InputError, match="no detunings"):
        run("qubit", "numpy", steps=1).compensation()
