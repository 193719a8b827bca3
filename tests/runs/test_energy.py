"""Feedback on an energy from end to end: on every backend, stored, in a study, and by ask and tell."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qutip
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from support import STORED
from support.energy import HYDROGEN, ISING, TRIANGLE, falqon
from support.paid import plan_and_run, summary
from support.reference import inputs_of, pauli, replay
from support.statistics import assert_within_errors

import qfd_qiskit as qfd

pytestmark = pytest.mark.slow

MIXER = pauli("IIX") + pauli("IXI") + pauli("XII")
OPERATORS = {
    TRIANGLE: 0.5 * pauli("IZZ") + 0.8 * pauli("ZZI") + 0.3 * pauli("ZIZ") + 0.4 * pauli("IIZ"),
    ISING: -pauli("IZZ") - pauli("ZZI") - 0.6 * MIXER + 0.3 * pauli("IZY"),
}
PLUS = qutip.tensor([(qutip.basis(2, 0) + qutip.basis(2, 1)).unit()] * 3)


def replayed(result, text, lane=0):
    inputs = inputs_of(result.trace[result.trace["lane"] == lane])
    return replay(inputs, PLUS, [MIXER], OPERATORS[text], tau=result.experiment.loop.tau)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
@pytest.mark.parametrize("text", OPERATORS, ids=["diagonal", "ising"])
def test_energies_and_the_ground_state_agree_with_qutip(backend, text):
    result = qfd.run(falqon(f"{text} + 2", shots="exact"), backend)
    states, (lowest, ground), energy = replayed(result, text), OPERATORS[text].groundstate(), result.summary["energy"]
    for column in ("energy_true", "energy_hat"):
        assert np.allclose(result.trace[column], qutip.expect(OPERATORS[text] + 2, states), atol=1e-8, rtol=0)
    assert np.allclose(result.trace["ground_population"], qutip.expect(ground.proj(), states), atol=1e-8)
    assert (energy["ground"], energy["value"]) == pytest.approx((lowest + 2, result.trace["energy_hat"].iloc[-1]))


@pytest.mark.parametrize(
    "tables",
    [
        falqon(),
        falqon(ISING),
        falqon(" + ".join(f"{w}*Z{a} Z{b}" for a, b, w in [(0, 1, 3), (1, 2, 1), (2, 3, 2), (0, 3, 5), (0, 2, 4)]), 4),
        falqon(" + ".join(f"{a}{q} {a}{q + 1}" for q in range(3) for a in "XYZ"), 4, "Z0 - Z1 + Z2 - Z3", "0101"),
        falqon(HYDROGEN, 4, "Z0 + Z1 - Z2 - Z3", "0011"),
        falqon() | {"controls": {"a": "X0", "b": "30*X1", "c": "X2/30"}},
    ],
    ids=["fields", "ising", "weighted", "heisenberg", "hydrogen", "three mixers"],
)
def test_the_defaults_lower_any_energy(tables, random_seed):
    values = qfd.run(tables, "numpy", steps=100, seed=random_seed).trace["V_true"]
    assert values.iloc[-1] < min(0.06, values[0] / 4)


@pytest.mark.parametrize(("factor", "shift", "control"), [(1e6, 0, 1), (1e-5, 3e-3, 1), (1, -50, 1e3), (7, 1, -1e-3)])
def test_no_scale_or_shift_changes_the_descent(factor, shift, control):
    plain = qfd.run(falqon(ISING, shots="exact"), "numpy").trace
    tables = falqon(f"{factor}*({ISING}) + {shift}", mixer=f"{control}*(X0 + X1 + X2)", shots="exact")
    scaled = qfd.run(tables, "numpy").trace
    assert np.allclose(scaled["V_true"], plain["V_true"], atol=1e-8)
    assert np.allclose((scaled["energy_true"] - shift) / factor, plain["energy_true"], atol=1e-7)


def test_units_change_only_the_numbers_that_are_shown():
    bare = qfd.run(falqon(shots="exact", tau=2 * np.pi * 0.02), "numpy")
    timed = qfd.run(falqon(f"5 MHz*({TRIANGLE})", shots="exact", tau="4 ns"), "numpy")
    assert np.allclose(timed.trace["V_true"], bare.trace["V_true"], atol=1e-9)
    assert "-7 MHz by exact diagonalisation" in timed.details()


@pytest.mark.parametrize("changes", [{}, {"disturbance.hamiltonian": TRIANGLE}], ids=["natural", "both keys"])
@pytest.mark.parametrize("initial", ["+++", "0r+"])
def test_the_sequence_prepares_the_final_state(changes, initial):
    result = qfd.run(falqon(initial=initial), "numpy", overrides=changes)
    energy = Statevector(result.sequence()).expectation_value(OPERATORS[TRIANGLE].full())
    assert energy.real == pytest.approx(result.summary["energy"]["true"])


@pytest.mark.filterwarnings("ignore:.*(T2|no QubitProperties)")
@pytest.mark.parametrize(
    "backend",
    ["fake_manila", "sim_boston", GenericBackendV2(6, noise_info=False, seed=1)],
    ids=["fake", "sim", "BackendV2"],
)
def test_devices_measure_the_energy_of_their_circuits(backend, random_seed):
    lanes = 1 if backend == "fake_manila" else 2
    result = qfd.run(falqon(ISING, steps=3, lanes=lanes, mitigate_readout=True, seed=random_seed), backend)
    energies = [lane["energy"] for lane in result.summary.get("lanes", [result.summary])]
    for lane, energy in enumerate(energies):  # the noiseless device gives no true energy, so QuTiP does
        exact = energy["true"] or qutip.expect(OPERATORS[ISING], replayed(result, ISING, lane)[-1])
        assert_within_errors([energy["value"]], exact, 1.1 * energy["sigma"])  # a chip's true energy has shot noise too


def test_a_paid_run_reports_what_hardware_can_know(ibm):
    plan_and_run(ibm, falqon(steps=1))
    energy = summary()["energy"]
    assert (energy["true"], energy["ground_population"], energy["ground"]) == (None, None, pytest.approx(-1.4))
    assert energy["sigma"] > 0
    assert energy["bit_strings"][0]["bits"] == "101"


@pytest.mark.filterwarnings("ignore:.*T2")
@pytest.mark.parametrize(("example", "gates"), [("maxcut", 24), ("ising-ground", 6)])
def test_a_layer_of_an_example_is_one_trotter_step_on_a_line(example, gates):
    result = qfd.run(example, "fake_manila", steps=2)
    assert result.circuits(2)[0].count_ops()["cx"] <= 2 * gates


def test_a_stored_run_keeps_its_defaults_and_resumes():
    tables = falqon(HYDROGEN, 4, "Z0 + Z1 - Z2 - Z3", "0011")
    whole, first = qfd.run(tables, "numpy", steps=6), qfd.run(tables, "numpy", "run", steps=3, report=False)
    assert qfd.load_result("run").summary == first.summary == json.loads(Path("run/summary.json").read_text())
    assert f"tau = {first.experiment.loop.tau}" in Path("run/experiment.toml").read_text()
    pd.testing.assert_frame_equal(qfd.resume("run", steps=6, report=False).trace, whole.trace)


def test_stored_counts_keep_their_meaning():
    """The settings and their order are derived from H, so a change to the grouping would misread old counts."""
    shutil.copytree(STORED / "energy-format-2", "run")
    stored = json.loads(Path("run/summary.json").read_text())["energy"]
    energy = qfd.load_result("run").summary["energy"]
    assert {key: energy[key] for key in stored} == pytest.approx(stored)
    assert qfd.resume("run", steps=4, report=False).summary["steps"] == 4


def test_ask_and_tell_give_the_inputs_of_a_run():
    tables, cost = falqon(shots="exact"), OPERATORS[TRIANGLE]
    controller, state, inputs, levels = qfd.make_controller(tables), PLUS, [], cost.eigenenergies()

    def hold(amplitude):
        return (-1j * controller.problem.tau * (cost + amplitude * MIXER)).expm() @ state

    for _ in range(10):
        energies = qutip.expect(cost, [state, *(hold(probe) for probe in controller.ask().ravel())])
        inputs.append(controller.tell((np.array(energies) - levels[0]) / np.ptp(levels)))
        state = hold(inputs[-1].item())
    assert np.allclose(inputs, inputs_of(qfd.run(tables, "numpy").trace), atol=1e-8)


def test_a_study_gives_the_final_energy_and_ratio_of_a_run():
    grid = {"loop.steps": [3, 12], "observable.hamiltonian": [TRIANGLE, ISING]}
    options = {"overrides": {"metric": "approximation_ratio"}, "repeats": 2, "workers": 1, "report": False}
    result = qfd.study(falqon(shots="exact"), grid, out="study", **options)
    first_repeats = qfd.load_study("study").results.iloc[::2]
    assert len(first_repeats) == 4
    for _, row in first_repeats.iterrows():
        tables = falqon(row["observable.hamiltonian"], shots="exact", steps=row["loop.steps"])
        energy = qfd.run(tables, "numpy").summary["energy"]
        assert (row["energy_final"], row["approximation_ratio"]) == pytest.approx(
            (energy["true"], energy["approximation_ratio_true"])
        )
    assert "final approximation ratio" in repr(result)
    assert result.plot("curves").axes[0].get_yscale() == "linear"


def test_the_report_has_the_energy_and_its_figure():
    result = qfd.run(falqon(), "numpy")
    axes = result.plot("energy").axes[0]
    assert [line.get_ydata()[-1] for line in axes.lines] == pytest.approx(
        [result.summary["energy"][key] for key in ("value", "true", "ground")]
    )
    assert all(
        text in result._repr_html_()
        for text in ("Ground energy", "H and the controls", "qubit 0 is rightmost", "true population")
    )


def test_the_offset_of_the_energy_axis_is_clear_of_the_time_axis():
    figure = qfd.run(falqon(f"1e-7*({TRIANGLE}) + 3e-3"), "numpy").plot("energy")
    figure.draw_without_rendering()
    offset, time = figure.axes[0].yaxis.get_offset_text(), figure.axes[0].child_axes[0]
    assert offset.get_text()
    assert offset.get_window_extent().x0 >= 0
    assert offset.get_window_extent().x1 <= time.get_window_extent().x0 + 1
