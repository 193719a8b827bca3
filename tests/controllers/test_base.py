"""The ask/tell protocol: validation of estimates, and bounds on probes and inputs."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qfd_qiskit import Controller, InputError, QfdWarning, load_experiment, make_controller, run
from qfd_qiskit.controllers import LAWS

pytestmark = pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("value", "error"), [(36.0, None), (36.0, 1.5), (368, 15), (-0.9, 0.01)])
def test_tell_warns_once_of_percentages_counts_and_expectation_values(law, value, error):
    controller = make_controller(law=law)
    with pytest.warns(QfdWarning, match=f"got {value:g}, .* between 0 and 1. .* percentages or counts"):
        controller.tell([value] * (1 + controller.probe_count), error)
    controller.tell([value] * (1 + controller.probe_count), error)
    assert controller.step == 2


@pytest.mark.parametrize(
    ("changes", "value", "error"),
    [
        ({}, -0.08, None),
        ({}, 1.3, None),
        ({}, -0.8, 0.3),
        ({"mitigate_readout": True}, 1.9, None),
        ({"target": [[0.55, 0], [0, 0.45]]}, -0.45, None),
        ({"povm": ["|0><0|", "|1><1|"], "weights": [100, 0]}, -99, None),
        ({"povm": ["0.01|0><0|", "0.99|0><0| + |1><1|"], "weights": [100, 0]}, -9, None),
    ],
)
def test_tell_accepts_any_plausible_estimate_without_warning(changes, value, error):
    controller = make_controller(load_experiment("qubit", changes))
    assert np.isfinite(controller.tell([value] * 5, error)).all()


@pytest.mark.slow
def test_estimates_from_the_loop_raise_no_range_warning(random_seed):
    # The true V stays at 0, so a quarter of the estimates are below -0.5. None of 51 is with a probability of 4e-7.
    changes = {"bounded_error": 1, "initial": "0", "hamiltonian": None, "u_max": 1e-3, "steps": 50, "seed": random_seed}
    for controller in (None, make_controller(seed=random_seed)):
        assert run("qubit", "numpy", overrides=changes, controller=controller).trace["V_hat"].min() < -0.5


def test_a_custom_law_warns_too():
    class Idle(Controller):
        def ask(self):
            return np.zeros((1, 0, 2))

        def decide(self, values, errors):
            return np.zeros((1, 2))

    with pytest.warns(QfdWarning, match="cannot be an estimate"):
        Idle(load_experiment().problem, np.zeros(1, np.uint64)).tell([50])


def test_tell_takes_a_column_and_complex_expectation_values():
    values = np.array([0.5, 0.6, 0.4, 0.3, 0.7])
    expected = make_controller().tell(values, values / 50)
    for form in (values[:, None], values + 1e-17j, values.astype(np.longdouble), [Fraction(v) for v in values]):
        with warnings.catch_warnings(action="error"):
            assert np.array_equal(make_controller().tell(form, (values / 50)[:, None]), expected)
    with pytest.raises(InputError, match="tell needs numbers"):
        make_controller().tell(values + 0.1j)


LADDER = {"controls.x02": None, "controls.y02": None}


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.sampled_from(["qubit", "bell", "qutrit"]),
    st.sampled_from(["tracking", "gradient", "double-probe"]),
    st.integers(0, 2**32),
)
def test_any_estimates_give_finite_probes_and_inputs_within_bounds(example, law, seed):
    generator = np.random.default_rng(seed)
    experiment = load_experiment(example, {"u_max": generator.uniform(0.01, 20)} | LADDER)
    controller = make_controller(experiment, law=law, batch=3)
    for _ in range(15):
        probes = controller.ask()
        values = generator.choice([-0.1, 0, 0.5, 1, 1.1, generator.random()], (3, 1 + probes.shape[1]))
        inputs = controller.tell(values, generator.choice([0, 0.01]))
        assert (np.abs(np.concatenate([probes, inputs[:, None]], axis=1)) <= experiment.u_max * (1 + 1e-12)).all()
