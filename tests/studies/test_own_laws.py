"""Controllers as people write them: with state in ``ask``, for one loop, or with a mistake in a shape."""

import numpy as np
import pytest

import qfd_qiskit as qfd

QUICK = {"workers": 1, "seed": 1, "steps": 20}


class ByStep(qfd.Controller):
    """Coordinate descent."""

    def axis(self):
        return np.eye(2)[self.step % 2]

    def ask(self):
        return np.tile([self.axis(), -self.axis()], (len(self.keys), 1, 1))

    def decide(self, values, errors):
        return -3 * (values[:, [1]] - values[:, [2]]) * self.axis()


class ByCounter(ByStep):
    """The same law, which moves to the next axis whenever it is asked."""

    asked = -1

    def axis(self):
        return np.eye(2)[self.asked % 2]

    def ask(self):
        self.asked += 1
        return super().ask()


class FirstLoopOnly(ByStep):
    def decide(self, values, errors):
        return np.tile(super().decide(values, errors)[0], (len(self.keys), 1))


class Flat(ByStep):
    def decide(self, values, errors):
        return super().decide(values, errors)[0]


def tails(law, **options):
    return qfd.study("qubit", law=law, repeats=5, **QUICK, **options).results["V_tail"].tolist()


def test_a_law_that_changes_its_state_in_ask_is_asked_once_per_step(tmp_path):
    expected = qfd.run("qubit", "numpy", steps=12, seed=1, controller=ByStep).trace["V_true"].tolist()
    qfd.run("qubit", "numpy", tmp_path, steps=6, seed=1, controller=ByCounter, report=False)
    resumed = qfd.resume(tmp_path, steps=12, controller=ByCounter, report=False)
    assert resumed.trace["V_true"].tolist() == expected
    assert tails(ByCounter) == tails(ByStep)


def test_such_a_law_gets_a_warning_in_a_loop_of_the_users_own():
    law = ByCounter(qfd.load_experiment("qubit").problem, np.zeros(1, np.uint64))
    law.ask()
    with pytest.warns(qfd.QfdWarning, match="ByCounter.ask gives other probes"):
        law.tell([0.5, 0.4, 0.6])


@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
def test_a_law_that_keeps_its_loops_apart_runs_them_at_once():
    assert len(set(tails(ByStep))) == 5


def test_a_law_that_reads_only_the_first_loop_gets_one_loop_at_a_time():
    with pytest.warns(qfd.QfdWarning, match="one repeat at a time.*depend on the other loops"):
        tiled = tails(FirstLoopOnly)
    with pytest.warns(qfd.QfdWarning, match="one repeat at a time.*must return the shape"):
        assert tails(Flat) == tiled
    assert len(set(tiled)) == 5


class NormOfAllLoops(ByStep):
    def decide(self, values, errors):
        inputs = super().decide(values, errors)
        return inputs / max(1, np.linalg.norm(inputs))


class ProbesByAllLoops(ByStep):
    def ask(self):
        probes = super().ask()
        return probes / np.linalg.norm(probes)


@pytest.mark.parametrize("law", [NormOfAllLoops, ProbesByAllLoops])
def test_a_law_with_a_norm_over_all_loops_has_the_result_of_a_run(law):
    with pytest.warns(qfd.QfdWarning, match="one repeat at a time"):
        studied = tails(law, shots="exact")
    trace = qfd.run("qubit", "numpy", controller=law, shots="exact", steps=20).trace
    assert studied == pytest.approx([trace["V_true"][11:].mean()] * 5)


def test_a_law_that_mixes_its_loops_late_gets_a_warning():
    class Late(ByStep):
        def decide(self, values, errors):
            pooled = np.tile(values.mean(axis=0), (len(values), 1))
            return super().decide(pooled if self.step > 15 else values, errors)

    assert "mixes the loops of a batch" in repr(qfd.study("qubit", law=Late, repeats=5, **QUICK))
    assert "mixes" not in qfd.study("qubit", law=ByStep, repeats=5, **QUICK).details()


def test_an_option_that_only_the_built_in_laws_get_is_named():
    with pytest.warns(qfd.QfdWarning, match="controller.gain cannot reach your own controller"):
        qfd.study("qubit", {"law": ["gradient", ByStep], "gain": [1, 3]}, 2, **QUICK)


def test_the_verdict_names_the_only_law_that_did_not_fail():
    with pytest.warns(qfd.QfdWarning, match="points failed"):
        result = qfd.study("qubit", {"law": ["tracking", ByStep]}, 2, shots=100, max_shots=400, **QUICK)
    assert result.summary["verdict"].endswith(", at controller.law = ByStep.")


def test_a_run_takes_the_same_limit_on_its_shots():
    assert qfd.run("qubit", "numpy", controller=ByStep, shots=100, max_shots=1000).summary["shots_total"] == 900


@pytest.mark.parametrize(
    ("mistake", "found"),
    [(lambda inputs: inputs[:, :1], "(1, 1)"), (np.transpose, "(2, 1)"), (lambda inputs: None, "nothing")],
)
def test_a_wrong_shape_from_decide_is_named(mistake, found):
    class Mistaken(ByStep):
        def decide(self, values, errors):
            return mistake(super().decide(values, errors))

    (message,) = qfd.study("qubit", law=Mistaken, repeats=2, **QUICK).failures["message"]
    assert message == f"decide must return the shape (1, 2), for the loops and the controls, got {found}"


def test_caps_that_no_law_reaches_do_not_rank_the_laws():
    grid = {"law": ["tracking", ByStep], "max_shots": [10**6, 10**7]}
    result = qfd.study("qubit", grid, 10, shots=100, overrides={"study.reach": 0.9}, **QUICK)
    assert result.summary["verdict"].endswith("takes at most 10,500 shots in all.")
    assert "at most 6,300" in result.details()


def test_a_misplaced_law_and_a_misspelt_key_get_a_hint():
    with pytest.raises(qfd.InputError, match="give your own as controller="):
        qfd.run("qubit", law=ByStep)
    with pytest.raises(qfd.InputError, match="Several laws go in the grid"):
        qfd.study("qubit", law=[ByStep, Flat])
    with pytest.raises(qfd.InputError, match=r"did you mean 'loop\.max_shots'"):
        qfd.study("qubit", {"max_shot": [1000]})
