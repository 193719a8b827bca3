"""The Python API: iterating, stopping, own controllers, ask and tell, notebooks."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.reference import PAPER_DRIFT, X, Y, ket

import qfd_qiskit
from qfd_qiskit import Controller, InputError, iterate, make_controller, restore_controller, run, save_controller
from qfd_qiskit.controllers import LAWS


def test_the_trace_has_its_fixed_columns_and_nothing_is_written():
    trace = run(steps=4).trace
    assert list(trace)[:9] == ["step", "t", "V_hat", "V_low", "V_high", "V_true", "u_x", "u_y", "shots_total"]
    assert list(trace["t"]) == [0, 0.5, 1, 1.5, 2]
    assert list(trace["u_x"].isna()) == [False] * 4 + [True]
    assert list(trace["shots_total"]) == [5120 * jobs for jobs in range(1, 6)]
    assert np.allclose(trace["dV"][1:], np.diff(trace["V_hat"]))
    assert not list(Path().iterdir())


def test_every_public_name_loads():
    assert all(getattr(qfd_qiskit, name).__name__ == name for name in qfd_qiskit.__all__)


def test_leaving_the_iterator_frees_a_resumable_folder():
    started = iterate("qubit", "numpy", "run", steps=20, report=False)
    for step in started:
        if step.V_true < 0.01:
            break
    assert started.result().summary["stopped"] == "caller"
    assert qfd_qiskit.resume("run", report=False).trace.equals(run("qubit", "numpy", steps=20).trace)


def test_a_callback_sees_each_step_and_can_stop_the_run():
    seen = []
    trace = run("qubit", "numpy", callback=lambda step: seen.append(step.V_hat) or step.step == 3).trace
    assert seen == list(trace["V_hat"])
    assert len(seen) == 4


def test_stop_when_v_stays_under_a_threshold():
    result = run("qubit", "numpy", "run", overrides={"stop_below": 0.02, "stop_after": 4}, report=False)
    assert list(result.trace["V_hat"][-5:] < 0.02) == [False, True, True, True, True]
    assert (result.summary["stopped"], result.summary["verdict"]) == ("threshold", "converged")
    assert qfd_qiskit.resume("run", report=False).summary["steps"] == result.summary["steps"]
    assert qfd_qiskit.resume("run", steps=30, report=False).summary["steps"] == 30


def test_the_shot_budget_is_never_passed():
    summary = run("qubit", "numpy", "run", overrides={"max_shots": 20_000}, report=False).summary
    assert (summary["stopped"], summary["shots_total"]) == ("shot budget", 15_360)
    assert qfd_qiskit.plan(overrides={"max_shots": 20_000})["shots_total"] == 15_360
    assert qfd_qiskit.resume("run", max_shots=21_000, report=False).summary["shots_total"] == 20_480


class BestOfGrid(Controller):
    def ask(self):
        axis = np.linspace(-2, 2, 9)
        return np.tile([[x, y] for x in axis for y in axis], (len(self.keys), 1, 1))

    def decide(self, values, errors):
        return self.ask()[0][values[:, 1:].argmin(axis=1)]


def test_an_own_controller_runs_and_resumes():
    assert run("qubit", "numpy", "run", steps=5, controller=BestOfGrid, report=False).summary["law"] == "BestOfGrid"
    assert qfd_qiskit.resume("run", steps=20, controller=BestOfGrid).summary["V_tail"] < 0.02


def test_an_own_controller_is_held_to_the_bounds_and_the_shapes():
    class Wild:
        answer = (50, -50)

        def ask(self):
            return [[9, 9]]

        def tell(self, values, errors):
            return self.answer

    assert list(run(steps=1, controller=Wild()).trace.loc[0, ["u_x", "u_y"]]) == [2, -2]
    for Wild.answer, words in [((1, 2, 3), "shape"), ((np.nan, 0), "not finite")]:
        with pytest.raises(InputError, match=words):
            run(steps=1, controller=Wild())


@pytest.mark.parametrize("law", LAWS)
def test_a_lab_can_drive_a_law_and_save_it_between_steps(law):
    def held(state, u):
        return (-0.5j * (PAPER_DRIFT + u[0] * X / 2 + u[1] * Y / 2)).expm() * state

    state, values = ket(1), []
    save_controller(make_controller("qubit", law=law), "state.json")
    for _ in range(15):
        controller = restore_controller(make_controller("qubit", law=law, seed=99), "state.json")
        measured = [abs(each.full()[1, 0]) ** 2 for each in [state, *(held(state, p) for p in controller.ask()[0])]]
        state = held(state, controller.tell(measured))
        values.append(measured[0])
        save_controller(controller, "state.json")
    assert np.allclose(values, run("qubit", "numpy", law=law, shots="exact", steps=14).trace["V_true"], atol=1e-9)


def test_saved_state_is_complete_while_exploring():
    ladder = qfd_qiskit.load_experiment("qutrit", {"controls.x02": None, "controls.y02": None})
    unbroken, generator = make_controller(ladder, batch=2), np.random.default_rng(0)
    for _ in range(40):
        (copy := make_controller(ladder, batch=2)).set_state(unbroken.get_state())
        values = 0.3 + 0.01 * generator.normal(size=(2, 1 + unbroken.probe_count))
        assert np.array_equal(copy.tell(values, 0.01), unbroken.tell(values, 0.01))


def test_bad_estimates_and_states_are_refused_and_change_nothing():
    controller = make_controller()
    before = controller.get_state()
    for values in ([0.5] * 4, [0.5] * 4 + [np.nan], "abc"):
        with pytest.raises(InputError, match="tell needs"):
            controller.tell(values)
    save_controller(make_controller("bell"), "state.json")
    with pytest.raises(InputError, match="does not fit"):
        restore_controller(controller, "state.json")
    assert controller.get_state() == before


def test_a_result_in_memory_can_be_written_but_not_over_another():
    for result in (run("qubit", "numpy", steps=5), qfd_qiskit.study(steps=5)):
        result.write("new/folder", report=False, overwrite=True)
        assert len({"trace.csv", "results.csv"} & {path.name for path in Path("new/folder").iterdir()}) == 1
        with pytest.raises(InputError, match="already holds"):
            result.write("new/folder")


def test_a_result_is_not_written_over_a_run_in_progress():
    other = run("qubit", "numpy", steps=1)
    for _ in iterate("qubit", "numpy", "run", steps=1, report=False):
        with pytest.raises(qfd_qiskit.StorageError, match="in use"):
            other.write("run", report=False, overwrite=True)
    assert qfd_qiskit.load_result("run").summary["jobs"] == 2


def test_results_display_in_a_notebook():
    for result in (run("qubit", "numpy", steps=5), qfd_qiskit.study(vary={"shots": [8, 16]}, steps=5, workers=1)):
        assert result._repr_html_().startswith("<table")
        assert isinstance(figure := result.plot(), Figure)
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_an_iterator_left_open_at_exit_is_quiet_and_resumable():
    Path("script.py").write_text("import qfd_qiskit as qfd\nsteps = iter(qfd.iterate(out='run'))\nnext(steps)\n")
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300).stderr == ""
    assert qfd_qiskit.resume("run", steps=2, report=False).summary["jobs"] == 3


def test_a_parallel_study_needs_no_main_guard_even_after_aer():
    Path("script.py").write_text(
        "import qfd_qiskit as qfd\n"
        "qfd.run(steps=2)\n"
        "print(len(qfd.study(vary={'shots': [8, 16]}, repeats=2, steps=3, backend='aer', workers=2).results))\n"
    )
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300).stdout == "4\n"
