"""Each item of advice is given where it should be, and following it improves the result."""

import re

import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.statistics import assert_rate

from qfd_qiskit import check, load_experiment, run
from qfd_qiskit.diagnosis.advice import Advice

pytestmark = pytest.mark.filterwarnings("ignore::qfd_qiskit.QfdWarning")

LOCAL = {f"{axis.lower()}{qubit}": f"{axis}{qubit}/2" for qubit in (0, 1) for axis in "XY"}
ALWAYS_ON = {
    "system": {"qubits": 2, "initial": "00", "target": "bell"},
    "controls": LOCAL,
    "disturbance": {"hamiltonian": "0.25*ZZ + 0.03*Z0 - 0.02*Z1"},
}
TRANSMON = {
    "system": {"levels": 3, "initial": "0", "target": "1"},
    "controls": {
        "I": "pi*(|0><1| + |1><0| + sqrt(2)*(|1><2| + |2><1|))",
        "Q": "pi*1j*(|1><0| - |0><1| + sqrt(2)*(|2><1| - |1><2|))",
    },
    "disturbance": {"hamiltonian": "2*pi*(0.5*|1><1| - 299*|2><2|) + 2*pi*0.2*(|0><1| + |1><0|)"},
    "loop": {"tau": 0.02, "u_max": 20, "steps": 100},
}
TRANSVERSE = "0.35*X + 0.2*Y"
EXCITED = {"initial": "0", "target": "1", "steps": 60}
TIMED = EXCITED | {"t1": "80us", "t2": "60us", "hold_time": "100ns"}
SPARSE = {"steps": 80, "every": 8, "strength": 0.5}
JOB_DRIFT = {"hamiltonian": "0.1*sin(0.1*job)*X", "steps": 100}
DEVICE = {"backend": "fake_manila", "steps": 8, "layout": [2]}
WITH_DELAY = DEVICE | {"initial": "1", "target": "1", "hold_time": "4us", "mitigate_readout": True}
DEEP = {"backend": "fake_manila", "steps": 14, "hold_time": "2us", "mitigate_readout": True} | {"target": "1"}
TILTED = "OPENQASM 3; qubit[2] q; U(1.3, 0, 0) q;"
SHORT = {"horizon": 1, "u_max": 2, "steps": 8}
PATH = {
    "system": {"qubits": 3, "initial": "+++"},
    "controls": {"mixer": "X0 + X1 + X2"},
    "observable": {"hamiltonian": "Z0 Z1 + Z1 Z2"},
    "loop": {"steps": 10},
    "device": {"product_error": 0.5},
}

# The advice, the experiment with the changes that call for it, and the change that follows the advice. In these cases,
# the scatter of V is far too small to change the advice or to hide the improvement.
CASES = [
    (Advice.MORE_STEPS, ALWAYS_ON, {"steps": 8}, {"steps": 120}),
    (Advice.MORE_STEPS, "qubit", {"steps": 12, "u_max": 0.2, "scale": 0}, {"steps": 60}),
    (Advice.MORE_STEPS, "qubit", {"steps": 1, "horizon": 4, "circuits": 3}, {"steps": 10}),
    (Advice.RAISE_BOUNDS, "qubit", {"u_max": 0.3}, {"u_max": 2}),
    (Advice.RAISE_BOUNDS, "qubit", {"u_max": 0.3, "law": "double-probe"}, {"u_max": 2, "law": "tracking"}),
    (Advice.SHORTER_TAU, "qubit", {"hamiltonian": f"{TRANSVERSE} + 6.2*Z", "steps": 80}, {"tau": 0.125, "u_max": 8}),
    (Advice.ADD_CONTROLS, ALWAYS_ON, {"scale": 0, "steps": 60}, {"controls.xy": "XY/2"}),
    (Advice.USE_TRACKING, "qubit", {"law": "gradient"}, {"law": "tracking"}),
    (Advice.LOWER_ALPHA, "qubit", {"law": "double-probe", "alpha": 5, "scale": 0.1}, {"alpha": 0.01}),
    (Advice.SHORTER_TAU, "qubit", EXCITED | {"t1": 200}, {"tau": 0.125, "u_max": 8}),
    (Advice.SHORTER_TAU, "qubit", {"hamiltonian": "0.6*sin(2*t)*X", "steps": 60}, {"tau": 0.125, "u_max": 8}),
    (Advice.SHORTER_TAU, "qubit", {"horizon": 4, "steps": 10, "t2": 20}, {"tau": 0.125, "u_max": 8}),
    (Advice.SHORTER_HOLD_TIME, "qubit", TIMED, {"hold_time": "25ns"}),
    (Advice.SHORTER_HOLD_TIME, "qubit", WITH_DELAY, {"hold_time": "1us"}),
    (Advice.SET_HORIZON, "qubit", JOB_DRIFT, {"horizon": 5}),
    (Advice.LONGER_HORIZON, "qubit", SHORT, {"horizon": 4}),
    (Advice.WIDER_BOUNDS, "qubit", SHORT | {"horizon": 2, "u_max": 1, "scale": 0}, {"u_max": 3}),
    (
        Advice.NO_LAYERS,
        "qubit",
        {"horizon": 4, "layers": [["x"], ["y"]], "steps": 8, "scale": 0, "u_max": 1.6},
        {"layers": None},
    ),
    (Advice.ADD_CORRECTION, "qubit", TIMED, {"correction.every": 2}),
    (Advice.CORRECT_MORE_OFTEN, "hold-excited", SPARSE, {"every": 4}),
    (Advice.RAISE_STRENGTH, "hold-excited", SPARSE, {"strength": 1}),
    (Advice.MORE_CHECKS, "hold-bell", {"checks": "ZZ", "steps": 60}, {"checks": ["ZZ", "XX"]}),
    (
        Advice.BETTER_FLAG_READOUT,
        "hold-excited",
        {"every": 1, "flag_readout": 0.05, "steps": 40},
        {"flag_readout": 0.01},
    ),
    (Advice.MITIGATE, "qubit", DEVICE, {"mitigate_readout": True}),
    (Advice.BETTER_QUBITS, "qubit", DEVICE, {"layout": [3]}),
    (Advice.RAISE_PRODUCT_ERROR, PATH, {"backend": "fake_manila", "product_error": 1e-5}, {"product_error": 0.5}),
    (Advice.TUNE, PATH, {"backend": "sim_boston", "chip.detuning": 1e6}, {"tune": True}),
    (Advice.SET_TAU, "maxcut", {"tau": 1}, {"tau": 0.12}),
    (Advice.DEFAULT_GAIN, "maxcut", {"gain": 300}, {"gain": None}),
    (Advice.USE_GRADIENT, "maxcut", {"law": "sign", "shots": "exact"}, {"law": "gradient"}),
    (Advice.AS_DRIFT, "maxcut", {"as_drift": False}, {"as_drift": True}),
    (Advice.OTHER_INITIAL_STATE, "ising-ground", {"initial": "+++-"}, {"initial": "++++"}),
]
# The same where single runs scatter widely. The last entry is the lowest rate of runs with that advice.
SCATTERED_CASES = [
    (
        Advice.SHORTER_HORIZON,
        "qubit",
        {"horizon": 12, "steps": 10, "t1": 30, "initial": "+", "target": "-", "lanes": 6},
        {"horizon": 6},
        0.9,
    ),
    (Advice.MORE_STEPS, "qubit", {"steps": 4, "law": "gradient", "scale": 0, "initial": "+"}, {"steps": 60}, 0.9),
    (Advice.MORE_SHOTS, "qubit", {}, {"shots": 16384}, 0.97),
    (Advice.MORE_SHOTS, "qubit", {"shots": 16, "goal": 1e-5}, {"shots": 256}, 0.9),
    (Advice.LOWER_BOUNDS, "qubit", {"amplitude_error": 1.5, "steps": 80}, {"u_max": 2 / 3}, 0.95),
    (
        Advice.ALL_PROBES,
        "qubit",
        {"hamiltonian": f"{TRANSVERSE} + 1.5*Z", "probe_pairs": 1, "steps": 284, "lanes": 36},
        {"probe_pairs": None},
        0.25,  # the other runs meet the goal, and shorter ones are advised to take more steps
    ),
    (
        Advice.SHORTER_TAU,
        "qubit",
        {"hamiltonian": f"{TRANSVERSE} + 8.5*Z", "steps": 80},
        {"tau": 0.125, "u_max": 8},
        0.9,
    ),
    (Advice.SET_HORIZON, "qubit", {"target": "+", "steps": 60}, {"horizon": 5, "steps": 10}, 0.75),
    (
        Advice.CHECK_INITIAL_STATE,
        "qubit",
        {"horizon": 6, "steps": 10, "actual_initial": "0", "goal": 1e-3},
        {"initial": "0"},
        0.7,
    ),
    (Advice.SET_HORIZON, "qubit", DEEP | {"lanes": 5}, {"horizon": 3, "steps": 8}, 0.95),
    (Advice.MORE_CIRCUITS, "bell", {"horizon": 4, "steps": 2, "circuits": 3, "lanes": 6}, {"circuits": 40}, 0.85),
]
# Items that only `qfd check` gives, with the finding whose figure they raise.
CHECKED = [(Advice.FULL_STRENGTH, "repetition-code", {"strength": 0.5}, {"strength": 1}, "encoded")]
# A calibration with one flaw, and all the advice that it gets, each item with the change that follows it.
CALIBRATIONS = [
    ("calibration", {"shots": 1}, {Advice.MORE_SHOTS: {"shots": 50}}),
    ("calibration", {"circuits": 3}, {Advice.MORE_STEPS: {"steps": 5}, Advice.MORE_CIRCUITS: {"circuits": 9}}),
    ("calibration", {"hold_time": "2ms"}, {Advice.SHORTER_HOLD_TIME: {"hold_time": "2us"}, Advice.BETTER_QUBITS: None}),
    ("calibration", {"detuning": "240 kHz", "detuning_spread": None}, {Advice.SHORTER_HOLD_TIME: {"hold_time": "1us"}}),
    ("calibration", {"controls": {"x": "X/2"}}, {Advice.Z_CONTROLS: {"controls": {"x": "X/2", "z": "Z/2"}}}),
    (
        "calibration",
        {"backend": "sim_prague", "controls": {"x": "X/2", "z": "Z/2"}},
        {Advice.ONLY_Z_CONTROLS: {"controls": {"z": "Z/2"}}},
    ),
    ("calibration", {"initial": "0", "target": "0"}, {Advice.ON_EQUATOR: {"initial": "+", "target": "+"}}),
    (
        "calibration-pairs",
        {"initial": "++", "target": "++", "lanes": 1, "disturbance.hamiltonian": "0.01*Z0"},  # the general model
        {Advice.OFF_EQUATOR: {"initial": TILTED, "target": TILTED}},
    ),
]


def advice_in(text):
    patterns = {item: re.escape(item).replace(r"\{\}", r"[\d.]+") for item in Advice}
    return {item for item, pattern in patterns.items() if re.search(pattern, text, re.IGNORECASE)}


def run_case(source, changes, seed):
    return run(load_experiment(source, {"backend": "numpy", "seed": seed} | changes))


def tail_cost(result, column):
    """The summary's V_tail, without the time that the verdict takes."""
    trace = result.trace
    return trace[column][trace["step"] > trace["step"].max() // 2].mean()


def test_every_item_has_a_case():
    assert {case[0] for case in CASES + SCATTERED_CASES + CHECKED}.union(*(case[2] for case in CALIBRATIONS)) == set(
        Advice
    )


@pytest.mark.slow
@pytest.mark.parametrize(("item", "source", "changes", "remedy"), CASES, ids=[case[0].name for case in CASES])
def test_following_the_verdict_lowers_v(item, source, changes, remedy, random_seed):
    attempts = 3 if item is Advice.TUNE else 1  # in that case, V may happen to be falling at the end
    for attempt in range(attempts):
        seed = random_seed + 1000 * attempt
        before = run_case(source, changes, seed).summary
        if advice_in(before["advice"]) != {Advice.MORE_STEPS}:
            break
    assert item in advice_in(before["advice"]), before["advice"]
    assert tail_cost(run_case(source, changes | remedy, seed), before["V_tail_of"]) < 0.7 * before["V_tail"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("item", "source", "changes", "remedy", "rate"), SCATTERED_CASES, ids=[case[0].name for case in SCATTERED_CASES]
)
def test_following_a_scattered_verdict_lowers_the_mean_v(item, source, changes, remedy, rate, random_seed):
    changes = {"lanes": 12} | changes
    before = run_case(source, changes, random_seed).summary
    assert_rate([item in advice_in(lane["advice"]) for lane in before["lanes"]], at_least=rate)
    assert tail_cost(run_case(source, changes | remedy, random_seed), "V_true") < 0.7 * before["V_tail"]


@pytest.mark.slow
@pytest.mark.parametrize(("item", "source", "changes", "remedy", "topic"), CHECKED)
def test_following_the_check_keeps_more_of_an_encoded_state(item, source, changes, remedy, topic, random_seed):
    assert item in advice_in(next(each.text for each in check(load_experiment(source, changes)) if each.topic == topic))
    before, after = (
        run_case(source, each, random_seed).trace["recoverable_fidelity"].iloc[-1]
        for each in (changes, changes | remedy)
    )
    assert 1 - after < 0.7 * (1 - before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "changes", "useless"),
    [
        (TRANSMON, {}, {Advice.MORE_SHOTS, Advice.MORE_STEPS}),
        (TRANSMON, {"goal": 1e-4}, {Advice.MORE_SHOTS, Advice.MORE_STEPS}),
        ("qubit", TIMED, {Advice.SHORTER_TAU}),
        ("hold-excited", {"t1": "8us", "hold_time": "200ns", "every": 1, "steps": 40}, {Advice.SHORTER_TAU}),
        (ALWAYS_ON, {"steps": 30}, set(Advice) - {Advice.MORE_STEPS, Advice.ADD_CONTROLS}),
        ("qubit", {"target": "+", "steps": 60}, {Advice.MORE_STEPS}),
        ("qubit", WITH_DELAY, {Advice.MITIGATE, Advice.SHORTER_TAU}),
        ("hold-excited", JOB_DRIFT | {"scale": 9, "every": 1}, {Advice.SET_HORIZON, Advice.CORRECT_MORE_OFTEN}),
    ],
)
def test_advice_that_is_redundant_refused_or_useless_is_not_given(source, changes, useless, random_seed):
    assert not advice_in(run_case(source, changes, random_seed).summary["advice"]) & useless


@pytest.mark.slow
def test_under_a_noise_model_a_horizon_is_advised_and_helps(random_seed):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.004, 1), ["sx", "x"])
    before, after = (
        run("qubit", "aer", noise_model=model, seed=random_seed, overrides=each).summary
        for each in ({"steps": 20}, {"steps": 6, "horizon": 4})
    )
    assert "noise model" in before["advice"]
    assert Advice.SET_HORIZON in advice_in(before["advice"])
    assert after["V_tail"] < 0.7 * before["V_tail"]


@pytest.mark.slow
@pytest.mark.parametrize(("example", "changes", "remedies"), CALIBRATIONS, ids=lambda each: str(each)[:30])
def test_a_calibration_gives_only_the_advice_that_resolves_more_qubits(example, changes, remedies, random_seed):
    small = {"backend": "fake_manila", "lanes": 2, "horizon": 12, "steps": 1} | changes
    before = run_case(example, small, random_seed).summary
    assert advice_in(before["advice"]) == set(remedies), before["advice"]
    for item, remedy in remedies.items():
        if remedy:
            after = run_case(example, small | remedy, random_seed).summary
            assert len(after["calibration"]["unresolved"]) < len(before["calibration"]["unresolved"]), item


@pytest.mark.slow
def test_better_qubits_fix_a_calibration_with_bad_readout(random_seed):
    device = FakeManilaV2()
    device.target["measure"][(1,)].error = 0.5

    def calibrate(qubit, seed):
        return run("calibration", device, lanes=1, seed=seed, overrides={"horizon": 12, "layout": [qubit]}).summary

    # Now and then, pure noise is fitted as a signal that lasts a few holds, and gets the advice for ambiguous data.
    advice = [advice_in(calibrate(1, 6 * random_seed + repeat)["advice"]) for repeat in range(6)]
    assert_rate([Advice.BETTER_QUBITS in each for each in advice], at_least=0.85)
    verdicts = [calibrate(0, 6 * random_seed + repeat)["verdict"] for repeat in range(6)]
    assert_rate([verdict == "calibrated" for verdict in verdicts], at_least=0.85)


@pytest.mark.slow
def test_check_accepts_a_target_that_loops_reach_with_the_drifts_help(random_seed):
    assert [each.topic for each in check(load_experiment(ALWAYS_ON)) if not each.ok] == ["descent"]
    assert run_case(ALWAYS_ON, {}, random_seed).summary["verdict"] == "converged"
    assert advice_in(check(load_experiment(ALWAYS_ON, {"steps": 10}))[0].text) == {Advice.MORE_STEPS}
    assert "cannot reach" in check(load_experiment(ALWAYS_ON, {"hamiltonian": "0.1*Z0"}))[0].text


def test_check_offers_no_horizon_beside_a_correction():
    findings = check(load_experiment("hold-excited", {"initial": "+", "target": "+"}))
    assert not all(each.ok for each in findings)
    assert "horizon" not in " ".join(each.text for each in findings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "floor"),
    [
        (DEVICE, True),
        (WITH_DELAY, True),
        (DEVICE | {"horizon": 4}, True),
        (DEVICE | {"law": "gradient", "steps": 14, "shots": 16384}, False),  # V oscillates; noise would shift its phase
        (DEVICE | {"target": "+"}, False),
        (DEVICE | {"steps": 1}, False),
    ],
    ids=str,
)
def test_the_devices_noise_floor_is_distinguished_from_a_failed_loop(changes, floor, random_seed):
    result = run_case("qubit", changes, random_seed).summary
    assert result["verdict"] == ("limited by the device" if floor else "stalled"), result["advice"]
