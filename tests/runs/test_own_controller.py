"""A user's own controller in a run, and a built-in law driven by a user's own loop."""

import numpy as np
import pytest
from support.reference import PAPER_DRIFT, X, Y, ket

import qfd_qiskit
from qfd_qiskit import Controller, InputError, make_controller, restore_controller, run, save_controller
from qfd_qiskit.controllers import LAWS


class BestOfGrid(Controller):
    def ask(self):
        axis = np.linspace(-2, 2, 9)
        return np.tile([[x, y] for x in axis for y in axis], (len(self.keys), 1, 1))

    def decide(self, values, errors):
        return self.ask()[0][values[:, 1:].argmin(axis=1)]


@pytest.mark.slow
def test_a_users_controller_runs_and_resumes(random_seed):
    first = run("qubit", "numpy", "run", steps=5, seed=random_seed, controller=BestOfGrid, report=False)
    assert first.summary["law"] == "BestOfGrid"
    assert qfd_qiskit.resume("run", steps=20, controller=BestOfGrid, report=False).summary["V_tail"] < 0.02


def test_a_users_controller_has_its_inputs_clipped_and_validated():
    class OutOfBounds:
        answer = (50, -50)

        def ask(self):
            return [[9, 9]]

        def tell(self, values, errors):
            return self.answer

    assert list(run(steps=1, controller=OutOfBounds()).trace.loc[0, ["u_x", "u_y"]]) == [2, -2]
    for OutOfBounds.answer, words in [((1, 2, 3), "shape"), ((np.nan, 0), "not finite")]:
        with pytest.raises(InputError, match=words):
            run(steps=1, controller=OutOfBounds())


@pytest.mark.parametrize("law", LAWS)
def test_a_users_loop_can_drive_a_law_and_save_it_between_steps(law):
    def evolve(state, u):
        return (-0.5j * (PAPER_DRIFT + u[0] * X / 2 + u[1] * Y / 2)).expm() * state

    state, values = ket(1), []
    save_controller(make_controller("qubit", law=law), "state.json")
    for _ in range(15):
        controller = restore_controller(make_controller("qubit", law=law, seed=99), "state.json")
        measured = [abs(each.full()[1, 0]) ** 2 for each in [state, *(evolve(state, p) for p in controller.ask()[0])]]
        state = evolve(state, controller.tell(measured))
        values.append(measured[0])
        save_controller(controller, "state.json")
    assert np.allclose(values, run("qubit", "numpy", law=law, shots="exact", steps=14).trace["V_true"], atol=1e-9)


def test_saved_state_is_complete_while_exploring():
    ladder = qfd_qiskit.load_experiment("qutrit", {"controls.x02": None, "controls.y02": None})
    original, generator = make_controller(ladder, batch=2), np.random.default_rng(0)
    for _ in range(40):
        (copy := make_controller(ladder, batch=2)).set_state(original.get_state())
        values = 0.3 + 0.01 * generator.normal(size=(2, 1 + original.probe_count))
        assert np.array_equal(copy.tell(values, 0.01), original.tell(values, 0.01))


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
