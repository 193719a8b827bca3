"""The four laws make the same decisions as release 0.2, and restore the states that it saved.

``law-decisions-0.2.json`` was recorded with that release, to nine decimals. For each case it has the estimates that the
law was told, its probes and inputs at every step, and its state halfway through.
"""

import json

import numpy as np
import pytest
from support import STORED

from qfd_qiskit import load_experiment, make_controller, restore_controller
from qfd_qiskit.controllers import LAWS

CASES = json.loads((STORED / "law-decisions-0.2.json").read_text())
TOLERANCE = {"rtol": 0, "atol": 1e-8}


def new_controller(case):
    return make_controller(load_experiment(case["example"], case["overrides"]), seed=1)


def assert_same_decisions(controller, case, until=None):
    for step in range(controller.step, until or len(case["values"])):
        np.testing.assert_allclose(controller.ask().ravel(), np.ravel(case["probes"][step]), **TOLERANCE)
        inputs = controller.tell(case["values"][step], case["errors"][step])
        np.testing.assert_allclose(inputs, case["inputs"][step], **TOLERANCE)


def test_every_law_is_recorded():
    assert {case["overrides"].get("law", "tracking") for case in CASES.values()} == set(LAWS)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_same_estimates_give_the_same_probes_inputs_and_state(case):
    controller = new_controller(case)
    assert_same_decisions(controller, case, until=case["state"]["step"])
    state = controller.get_state()
    assert set(state) == set(case["state"])
    for key, saved in case["state"].items():
        np.testing.assert_allclose(state[key], saved, rtol=1e-6, atol=1e-6, err_msg=key)
    assert_same_decisions(controller, case)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_released_state_continues_with_the_same_decisions(case):
    controller = new_controller(case)
    controller.set_state(case["state"])
    assert controller.get_state() == case["state"]
    assert_same_decisions(controller, case)


def test_a_saved_tracking_controller_asks_for_the_same_probes():
    folder = STORED / "controllers-format-1"
    controller = restore_controller(make_controller("qubit", seed=1), folder / "tracking.json")
    expected = json.loads((folder / "tracking-next-probes.json").read_text())
    np.testing.assert_allclose(controller.ask(), expected, **TOLERANCE)
