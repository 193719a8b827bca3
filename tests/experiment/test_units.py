"""Times and frequencies with their units, and the populations in the trace."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import qutip
from support import reference
from support.reference import X, Y, Z

import qfd_qiskit
from qfd_qiskit import Experiment, InputError, QfdWarning, load_experiment, run
from qfd_qiskit.controllers import LAWS

MHZ = 2 * np.pi  # in radians a microsecond
TIMED = {
    "system": {"initial": "1", "target": "0"},
    "controls": {"x": "X/2", "y": "Y/2"},
    "loop": {"tau": "20 ns", "u_max": "20 MHz", "steps": 12, "seed": 1, "shots": "exact"},
}


def inputs_in_us(trace, names):
    return trace[[f"input_{name}_hz" for name in names]].to_numpy()[:-1] * MHZ / 1e6


def populations(trace):
    return trace.filter(regex="^population_").to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["aer", "numpy"])
def test_the_transmon_matches_its_dimensionless_form_and_qutip(backend):
    trace = run("transmon", backend, steps=15, shots="exact").trace
    a = qutip.destroy(3)
    controls = [(a + a.dag()) / 2, 1j * (a.dag() - a) / 2]
    drift = MHZ * qutip.Qobj([[0, 0.2, 0], [0.2, 0.5, 0], [0, 0, 1 - 300]])
    bare = {"controls.I": controls[0].full(), "controls.Q": controls[1].full(), "hamiltonian": drift.full()}
    same = run("transmon", backend, steps=15, shots="exact", overrides=bare | {"tau": 0.02, "u_max": 20 * MHZ}).trace
    assert np.abs(populations(trace) - populations(same)).max() < 1e-6
    states = reference.replay(inputs_in_us(trace, "IQ"), qutip.basis(3, 0), controls, drift, tau=0.02)
    assert np.abs(populations(trace) - [state.diag().real for state in states]).max() < 1e-6
    assert trace["population_1"].iloc[-1] > 0.99
    assert list(trace["t"][:3]) == [0, 20, 40]


@pytest.mark.slow
@pytest.mark.parametrize("tau", ["20 ns", "0.02µs", "2e-8 s"])
def test_time_dependent_drift_and_decay_with_units_match_qutip(tau):
    disturbance = {
        "hamiltonian": "2 MHz*sin(5 MHz*t)*X + step(t - 60 ns)*Z/(1 us) + 3 rad/us*exp(-t/50 ns)*Y",
        "t1": "2 us",
        "t2": "1500 ns",
        "jumps": ["sqrt(1/(5 us))*adag", "sqrt(10 kHz)*X"],
    }
    trace = run(TIMED, "numpy", overrides=disturbance | {"tau": tau}).trace
    drift = [
        [2 * MHZ * X, lambda t: np.sin(5 * MHZ * t)],
        [Z, lambda t: float(t >= 0.06)],
        [3 * Y, lambda t: np.exp(-t / 0.05)],
    ]
    jumps = [*reference.relaxation(2, 1.5), qutip.create(2) / np.sqrt(5), np.sqrt(0.01 * MHZ) * X]
    states = reference.replay(inputs_in_us(trace, "xy"), reference.ket(1), [X / 2, Y / 2], drift, jumps, tau=0.02)
    assert np.abs(populations(trace) - [state.diag().real for state in states]).max() < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"hamiltonian": "5 MHz * Z/2"},
        {"hamiltonian": "5000kHz Z/2 + 0*X"},
        {"hamiltonian": "0.005 GHZ * (1/2 - n)"},
        {"hamiltonian": "pi/(200 ns) * Z"},
        {"hamiltonian": [["2.5 MHz", 0], ["0", "-2.5 mhz"]]},
        {"hamiltonian": [["Z", "2.5 MHz"]]},
        {"hamiltonian": "2.5 MHz [Z0]"},
        {"hamiltonian": np.diag([0.5, -0.5]), "scale": "5 MHz"},
        {"hamiltonian": "5 MHz * Z/2", "tau": 0.5, "u_max": "20 MHz", "hold_time": "20 ns"},
    ],
)
def test_hertz_include_a_factor_of_two_pi(changes):
    experiment = load_experiment(TIMED, changes)
    assert np.allclose(experiment.plant.drift.constant * experiment.loop.tau, np.diag([0.1, -0.1]) * np.pi)
    assert experiment.u_max * experiment.loop.tau == pytest.approx([0.8 * np.pi] * 2)
    assert type(experiment.loop.tau) is float


@pytest.mark.parametrize("law", LAWS)
def test_default_bounds_and_gains_scale_with_tau(law):
    bare = run(TIMED, "numpy", law=law, overrides={"tau": None, "u_max": None, "hamiltonian": "0.3*Z"})
    timed = run(TIMED, "numpy", law=law, overrides={"u_max": None, "hamiltonian": "0.15/(20 ns)*Z"})
    assert np.allclose(timed.trace["V_true"], bare.trace["V_true"], rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["gradient", "double-probe"])
def test_gains_are_frequencies(law):
    gains = {"gain": 3, "probe": 1, "kappa": 2, "alpha": 0.5}
    timed = run(TIMED, "numpy", law=law, overrides={name: f"{each} MHz" for name, each in gains.items()})
    in_us = {name: each * MHZ for name, each in gains.items()} | {"tau": 0.02, "u_max": 20 * MHZ}
    assert np.allclose(timed.trace["V_true"], run(TIMED, "numpy", law=law, overrides=in_us).trace["V_true"], atol=1e-9)
    assert timed.plot("gains").axes[0].lines[0].get_ydata()[0] == pytest.approx(3 if law == "gradient" else 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"u_max": 2}, "loop.u_max needs a unit"),
        ({"u_max": ["2 MHz", 2]}, "loop.u_max needs a unit"),
        ({"kappa": 0.1}, "controller.kappa needs a unit"),
        ({"t1": 100}, "disturbance.t1 needs a unit"),
        ({"hamiltonian": "0.3*Z"}, "bare number, which is ambiguous"),
        ({"hamiltonian": [[0, 1], [1, 0]]}, "bare number, which is ambiguous"),
        ({"hamiltonian": "1 MHz*Z + 0.3*X"}, "cannot add a frequency and a bare number"),
        ({"hamiltonian": "5 ns*Z"}, "not a time"),
        ({"hamiltonian": "1 MHz*sin(0.2*t)*Z"}, "argument of sin"),
        ({"hamiltonian": "1 MHz*walk(t)*Z"}, "argument of walk"),
        ({"hamiltonian": "1 MHz*step(t - 50)*Z"}, "cannot add a time"),
        ({"hamiltonian": "2*pi*5 MHz*Z"}, "own factor of 2π"),
        ({"hamiltonian": "1 MHz*cos(2π*(5 MHz*t))*Z"}, "own factor of 2π"),
        ({"u_max": "2π × 5 MHz"}, "own factor of 2π"),
        ({"hamiltonian": "1 MHz*Z", "scale": "1 MHz"}, "must be a bare number"),
        ({"jumps": ["1 MHz*a"]}, "root of a rate"),
        ({"jumps": ["0.1*a"]}, "root of a rate"),
        ({"controls.x": "20 MHz*X/2"}, "loop.u_max"),
        ({"tau": "5 MHz"}, "must be a time"),
        ({"tau": "-5 ns"}, "positive"),
        ({"t1": "5 kHz"}, "must be a time"),
        ({"u_max": "5 ns"}, "must be a frequency"),
        ({"u_max": "5 Mhertz"}, "must be a frequency"),
        ({"tau": 0.5}, "needs a unit on loop.tau"),
        ({"t1": "1 us", "t2": "3 us"}, "t1 = 1000 ns"),
    ],
)
def test_a_missing_or_wrong_unit_is_rejected(changes, words):
    with pytest.raises(InputError) as rejection:
        load_experiment(TIMED, changes)
    assert words in str(rejection.value)


def test_a_lower_case_m_is_milli():
    with pytest.warns(QfdWarning, match="millihertz"):
        slow = load_experiment(TIMED, {"hamiltonian": "5 mHz*Z"})
    assert slow.plant.drift.constant[0, 0] == pytest.approx(2 * np.pi * 5e-12, rel=1e-12, abs=0)


@pytest.mark.slow
def test_units_survive_every_round_trip(qfd):
    experiment = load_experiment(TIMED, {"u_max": ["20MHz", "0.1 rad/ns"], "t1": "1/4 ms", "kappa": "1 MHz"})
    tables = tomllib.loads(experiment.to_toml())
    assert (tables["loop"]["tau"], tables["loop"]["u_max"]) == ("20 ns", ["20 MHz", "0.1 rad/ns"])
    assert Experiment(**tables).settings == experiment.settings
    assert experiment.replace({"tau": "0.04 us"}).u_max == pytest.approx([20 * MHZ, 100])
    unbounded = experiment.replace({"u_max": None}).replace({"tau": "40 ns"})
    assert unbounded.u_max == pytest.approx([1 / 40] * 2)

    options = ("--backend", "numpy", "--no-report", "--set", "tau=10 ns", "--set", "u_max=40MHz")
    qfd("run", "transmon", *options, "--steps", 3, "--out", "part")
    qfd("resume", "part", "--steps", 6, "--no-report")
    qfd("run", "part/experiment.toml", *options[:3], "--out", "whole")
    assert Path("part/trace.csv").read_bytes() == Path("whole/trace.csv").read_bytes()


def test_times_and_biases_are_read_back_in_their_units():
    result = run(TIMED, "numpy", steps=40, overrides={"hamiltonian": "1.5 MHz*X/2"})
    assert result.summary["bias"]["x"]["hz"] == pytest.approx(-1.5e6) == result.trace["bias_x_hz"].iloc[-1]
    assert "40 steps (800 ns)" in result.details()
    assert re.search(r"learned, MHz +true, MHz\nx +-1\.5 +-1\.5\n", result.details())
    for name, label in [("bias", "bias (MHz)"), ("inputs", "input u (MHz)")]:
        (axes,) = result.plot(name).axes
        assert (axes.get_ylabel(), axes.child_axes[0].get_xlabel()) == (label, "time t (ns)")
        assert axes.lines[0].get_ydata()[-1] == pytest.approx(-1.5)


@pytest.mark.slow
@pytest.mark.parametrize("tau", ["2 us", "100 ns"])
def test_a_devices_detuning_is_converted_with_its_real_hold_time(tau, random_seed):
    changes = {"seed": random_seed, "tau": tau, "u_max": None, "detuning_spread": None, "detuning": "25 kHz"}
    bias = run("detuning", "fake_manila", lanes=1, steps=12, overrides=changes).summary["bias"]["z"]
    assert bias["hz"] == pytest.approx(-25e3, rel=0.1)


def test_unequal_tau_and_hold_time_raise_a_warning():
    with pytest.warns(QfdWarning, match="400 ns"):
        experiment = load_experiment(TIMED, {"hold_time": "400 ns", "t1": "1 us"})
    assert np.abs(experiment.plant.jumps[0]).max() ** -2 == pytest.approx(1000)


@pytest.mark.slow
def test_a_study_orders_and_fits_values_with_units():
    def studied(values, **changes):
        return qfd_qiskit.study(TIMED, {"t2": values}, 2, overrides=changes, workers=1)

    timed, bare = studied(["0.1 ms", "10us"]), studied([100, 10], tau=0.02, u_max=20 * MHZ)
    assert np.allclose(timed.results["V_tail"], bare.results["V_tail"], rtol=1e-3)
    assert timed.exponents["exponent"][0] == pytest.approx(bare.exponents["exponent"][0], abs=1e-3)
    assert list(timed.plot().axes[0].lines[0].get_xdata()) == [1e-5, 1e-4]
    assert "100 us" in timed.details()
    gains = qfd_qiskit.study(TIMED, {"tau": ["20ns", "0.01 us"], "gain": ["3 MHz"]}, 1, law="gradient", workers=1)
    assert list(gains.results["loop.tau"]) == ["20 ns", "0.01 us"]
    assert list(gains.results["gain_final"]) == pytest.approx([3e6] * 2)


@pytest.mark.parametrize("backend", ["aer", "numpy"])
@pytest.mark.parametrize(
    ("system", "state"),
    [
        ({"qubits": 1, "initial": "1", "target": "+"}, [0, 1]),
        ({"qubits": 2, "initial": "01", "target": "00"}, [0, 1, 0, 0]),
        ({"levels": [3, 3], "initial": "21", "target": "00"}, np.eye(9)[7]),
        ({"levels": 10, "initial": "1", "target": "0"}, []),
    ],
)
def test_populations_are_ordered_like_amplitudes(backend, system, state):
    tables = {"system": system, "controls": {"x": "a0 + adag0"}, "disturbance": {"bath_qubits": len(state) // 4 % 2}}
    assert populations(run(tables, backend, steps=1, seed=1).trace)[0] == pytest.approx(np.array(state), abs=1e-12)


def test_a_wrong_encoding_is_named_as_the_likely_cause(qfd):
    text = load_experiment(TIMED).to_toml() + "# 20 µs\n"
    Path("mac.toml").write_bytes(text.replace("20 ns", "0.02 µs").replace("X/2", "π*X").encode("mac_roman"))
    Path("other.toml").write_bytes(text.replace("steps = 12", "steps = 0").encode("cp1252"))
    Path("greek.toml").write_bytes(text.replace("X/2", "σx/2").replace("µ", "u").encode("cp1253"))
    for name in ("greek.toml", "mac.toml"):
        ended = qfd("check", name)
        assert (ended.status, "likely cause is its encoding" in ended.err) == (2, True)
    assert "likely cause" not in qfd("check", "other.toml").err


@pytest.mark.parametrize("drift", ["2*pi*(X + 2*Z)", "sin(t/(1 us))*π*Z", [["pi", 0], [0, "-pi"]]])
def test_a_scale_in_hertz_does_not_count_pi_twice(drift):
    with pytest.raises(InputError, match="own factor of 2π"):
        load_experiment(TIMED, {"hamiltonian": drift, "scale": "1 MHz"})


@pytest.mark.parametrize(("drift", "scale"), [("2*pi*Z", "1 rad/us"), ("cos((1 + 1)*pi)*Z", "1 MHz")])
def test_a_pi_that_hertz_do_not_multiply_is_kept(drift, scale):
    experiment = load_experiment(TIMED, {"hamiltonian": drift, "scale": scale})
    assert np.allclose(experiment.plant.drift.constant, MHZ / 1000 * Z.full())


def test_a_control_with_pi_and_a_bound_in_hertz_raise_a_warning():
    with pytest.warns(QfdWarning, match="controls.x has a factor pi"):
        load_experiment(TIMED, {"x": "pi*X"})


@pytest.mark.parametrize("bound", ["0.1 ns^-1", "100 µs⁻¹", "0.1 rad*ns**-1", "1e8 s^(-1)"])
def test_a_rate_may_be_a_power_of_a_time(bound):
    assert np.allclose(load_experiment(TIMED, {"u_max": bound}).u_max, 0.1)


@pytest.mark.filterwarnings("ignore:mrad is read as milli")
@pytest.mark.parametrize("rate", ["1e5 krad/s", "100 Mrad/s", "200/2 Mrad/s", "0.1 Grad s^-1", "100 mrad/ns"])
def test_radians_take_a_prefix(rate):
    experiment = load_experiment(TIMED, {"u_max": rate, "hamiltonian": f"{rate} * Z"}).replace({"steps": 1})
    assert np.allclose(experiment.u_max, 0.1)
    assert np.allclose(experiment.plant.drift.constant, np.diag([0.1, -0.1]))


@pytest.mark.parametrize(("bound", "words"), [("20 MHz*2*pi", "own factor"), ("40 MHz/2", "must be a frequency")])
def test_a_unit_that_is_not_last_is_rejected_with_the_correct_form(bound, words):
    with pytest.raises(InputError, match=words):
        load_experiment(TIMED, {"u_max": bound})
