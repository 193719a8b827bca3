"""Calibrating a chip, and keeping it calibrated."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from qfd_backends.device import spacing
from qiskit.providers import QubitProperties
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2
from support import paid, reference
from support.horizon import holds_of
from support.statistics import assert_rate, assert_within_errors

import qfd_qiskit
from qfd_qiskit import InputError, load_result, resume, run
from qfd_qiskit.diagnosis.identifiability import unidentifiable_terms

DETUNINGS = [41e3, -17e3, 3e3, -48e3, 26e3]
MANILA = {"lanes": "all", "horizon": 24, "detuning_spread": None, "detuning": [f"{each} Hz" for each in DETUNINGS]}


def scores(table, key="detuning_hz"):
    return ((table[key] - table[f"true_{key}"]) / table[f"sigma_{key}"]).dropna().abs()


@pytest.fixture(scope="module")
def manila(random_seed):
    return run("calibration", "fake_manila", seed=random_seed, overrides=MANILA)


def assert_covered(scores):
    """The fit's tails are a little heavier than a Gaussian's, so this allows 1% beyond three standard errors."""
    assert_rate(scores > 3, at_most=0.01)
    assert scores.max() < 8


@pytest.mark.slow
def test_twenty_qubits_in_two_jobs(qfd, random_seed):
    ended = qfd("run", "calibration", "--lanes", 20, "--steps", 1, "--seed", random_seed, "--out", "run")
    summary, table, trace = (
        json.loads(Path("run/summary.json").read_text()),
        *map(pd.read_csv, ["run/calibration.csv", "run/trace.csv"]),
    )
    assert (ended.status, ended.err.count("warning")) == (0, 0)
    assert summary["verdict"] == ("calibrated" if table["resolved"].all() else "partly calibrated")
    assert_rate(table["resolved"], at_least=0.995)
    assert summary["qpu_seconds"] <= 8
    assert_rate((table["detuning_hz"] - summary["true_detuning_hz"]).abs() < 70, at_least=0.85)
    assert_covered(scores(table))
    learned = np.array([lane["drift"]["Z0"]["hz"] for lane in summary["lanes"]])
    assert np.allclose(learned[table["resolved"]], table["detuning_hz"].dropna())
    names = ["detuning_hz", "sigma_detuning_hz", "true_detuning_hz"]
    assert np.allclose(trace[names][20:][list(table["resolved"])], table[names][table["resolved"]])
    assert all(Path(f"run/{name}.png").exists() for name in ("chip", "detunings", "truth"))


@pytest.mark.slow
def test_decay_and_contrast_are_the_devices_own(manila):
    known, table = FakeManilaV2().properties(), manila.calibration
    assert list(table["qubit"]) == list(range(5))
    assert_covered((table["decay_us"] - [1e6 * known.t2(qubit) for qubit in range(5)]).abs() / table["sigma_decay_us"])
    contrasts = [1 - 2 * known.readout_error(qubit) for qubit in range(5)]
    assert_covered((table["contrast"] - contrasts).abs() / table["sigma_contrast"])


@pytest.mark.slow
def test_probes_are_short_and_long_at_once_and_then_near_the_decay(random_seed):
    changes = {"layout": [2], "shots": 3000}  # T2 is 25 µs
    result = run("calibration", "fake_manila", "run", lanes=1, seed=random_seed, overrides=changes, report=False)
    records = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    first, second = ([2 * len(each) for each in r["sequences"][0][1:]] for r in records if r["type"] == "step")
    assert min(first) <= 6 < 40 < max(first)
    assert 12 < np.median(second) < 50
    assert_within_errors(*(result.calibration[f"{each}detuning_hz"] for each in ("", "true_", "sigma_")))


@pytest.mark.slow
def test_a_qubit_that_cannot_be_resolved_is_flagged(random_seed):
    device = FakeManilaV2()
    device.target["measure"][(1,)].error = 0.5
    changes = MANILA | {"detuning": ["41 kHz", "9 kHz", "0 Hz", "245 kHz", "-150 kHz"]}
    result = run("calibration", device, shots=2000, seed=random_seed, overrides=changes)
    assert (result.summary["verdict"], result.summary["calibration"]["unresolved"]) == ("partly calibrated", [1, 3])
    assert result.calibration["detuning_hz"][[1, 3]].isna().all()
    assert_covered(scores(result.calibration))
    assert "not resolved" in result.details()
    assert f"median standard error of {result.calibration['sigma_detuning_hz'].median():.0f} Hz" in repr(result.summary)
    assert set(result.compensation().detunings) == {0, 2, 4}
    assert len([figure.savefig("figure.png") for figure in result.figures().values()]) == 6


@pytest.mark.slow
def test_hidden_zz_rotates_a_pair_as_qutip_does():
    device = FakeManilaV2()
    device.target.qubit_properties = [QubitProperties(t1=1e3, t2=1e3)] * 5
    changes = {
        "horizon": 5,
        "layout": [0, 1],
        "detuning_spread": None,
        "detuning": ["30 kHz", "-10 kHz"],
        "zz": "45 kHz",
        "circuits": 21,
        "hamiltonian": "0*ZZ",  # with an injected drift, the pair is probed as a whole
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


@pytest.mark.slow
def test_pairs_give_both_detunings_and_their_zz(random_seed):
    result = run("calibration-pairs", lanes=2, seed=random_seed, overrides={"zz": ["7 kHz", "-90 kHz"]})
    table = result.calibration
    assert (table["zz_hz"] - np.repeat([7e3, -90e3], 2)).abs().max() < 1000  # the error is typically 75 Hz
    assert_covered(pd.concat([scores(table), scores(table, "zz_hz")[::2]]))
    assert result.summary["lanes"][1]["drift"]["Z0 Z1"]["hz"] == pytest.approx(table["zz_hz"][3])


@pytest.mark.slow
def test_all_takes_every_qubit_or_the_most_pairs(qfd):
    assert qfd_qiskit.plan("calibration", "fake_guadalupe", overrides={"lanes": "all"})["lanes"] == 16
    pairs = qfd_qiskit.plan("calibration-pairs", "fake_casablanca", overrides={"lanes": "all"})["layout"]
    assert len({qubit for pair in pairs for qubit in pair}) == 2 * len(pairs) == 4  # two stars, joined by their tips
    refused = qfd("run", "--lanes", "all")
    assert (refused.status, "for devices" in refused.err) == (2, True)


@pytest.mark.slow
def test_a_random_walk_is_followed_through_a_resume_without_waiting(monkeypatch, random_seed):
    monkeypatch.setattr(spacing, "time", None)
    changes = {"lanes": 3, "horizon": 40, "detuning_walk": "300 Hz", "interval": "10 min", "seed": random_seed}
    run("calibration", out="run", steps=4, overrides=changes, report=False)
    trace = resume("run", steps=24, report=False).trace
    assert trace.drop(columns="wall_time")[:21].equals(
        run("calibration", steps=6, overrides=changes).trace.drop(columns="wall_time")
    )
    assert_rate(trace.groupby("lane")["true_detuning_hz"].diff().dropna().abs() < 300, 0.6827, 0.6827)
    assert_rate((trace["detuning_hz"] - trace["true_detuning_hz"]).abs() < 150, at_least=0.7)
    assert_rate(scores(trace) < 1, 0.6, 0.75)
    assert abs(datetime.now(UTC) - trace["wall_time"].iloc[-1]) < timedelta(minutes=5)
    assert qfd_qiskit.plan("calibration", overrides=changes | {"steps": 6})["least_wall_seconds"] == 3600


@pytest.mark.slow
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
    assert qfd(*paid.RESUME, "--steps", 9, "--max-qpu-seconds", ibm.billed() * 1.55).status == 0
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


@pytest.mark.parametrize(
    ("example", "changes", "spots"),
    [
        ("calibration", {}, {}),
        ("calibration-pairs", {}, {}),
        ("calibration", {"initial": "0", "target": "0", "controls": {"x": "X/2", "y": "Y/2"}}, {}),
        ("calibration", {"initial": "0", "target": "0"}, {"Z0": "size"}),
        ("calibration", {"controls": {"x": "X/2"}}, {"Z0": "sign"}),
        ("calibration-pairs", {"initial": "++", "target": "++"}, {"Z0 Z1": "sign"}),
        ("calibration-pairs", {"initial": "0+", "target": "0+"}, dict.fromkeys(["Z0", "Z1", "Z0 Z1"], "size")),
    ],
)
def test_what_a_start_and_its_controls_cannot_show(example, changes, spots):
    assert unidentifiable_terms(qfd_qiskit.load_experiment(example, changes).problem_over(8)) == spots


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes", "cause"),
    [
        ("calibration", {"controls": {"x": "X/2"}, "detuning": "70 kHz"}, "the sign of the detuning"),
        (
            "calibration-pairs",
            {"initial": "++", "target": "++", "hamiltonian": "0*ZZ", "circuits": 21},
            "the sign of the ZZ",
        ),
    ],
)
def test_the_verdict_blames_a_start_or_controls_that_hide_a_term(example, changes, cause, random_seed):
    """The detuning is kept away from 0, where one uncertainty would cover both signs."""
    summary = run(
        example, "fake_manila", lanes=1, steps=1, seed=random_seed, overrides=changes | {"horizon": 12}
    ).summary
    assert summary["verdict"] == "not calibrated"
    assert f"cannot show {cause}," in summary["advice"]
    assert "misread" not in summary["advice"]


@pytest.mark.slow
def test_detunings_are_drawn_on_scales_and_headed_by_their_final_values(manila):
    (axes,) = manila.figures()["detunings"].axes
    headings = [f"{row.qubit}: {row.detuning_hz / 1e3:z.2f} kHz" for row in manila.calibration.itertuples()]
    headings = [heading.replace("nan kHz", "not resolved") for heading in headings]
    assert [text.get_text() for text in axes.texts] == headings
    assert (axes.axison, axes.get_xlabel(), len(axes.get_yticks())) == (True, "job", 6)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["calibration", "calibration-pairs"])
def test_twenty_lanes_of_a_large_chip_have_no_running_neighbour(example):
    device = FakeFez()
    layout = qfd_qiskit.plan(example, device, overrides={"lanes": 20, "horizon": 48})["layout"]
    lane = {qubit: index for index, group in enumerate(layout) for qubit in group}
    assert not [(a, b) for a, b in device.coupling_map if a in lane and b in lane and lane[a] != lane[b]]


@pytest.mark.slow
def test_what_was_learned_is_not_moved_to_other_qubits():
    run("calibration", "fake_manila", "run", lanes=2, overrides={"layout": [0, 2], "horizon": 6}, report=False)
    journal = Path("run/journal.jsonl").read_bytes()
    for layout in ([0, 4], "2,0"):
        with pytest.raises(InputError, match="cannot move"):
            resume("run", layout=layout, steps=2)
    assert Path("run/journal.jsonl").read_bytes() == journal
    assert resume("run", layout="0,2", steps=2, report=False).summary["jobs"] == 3
