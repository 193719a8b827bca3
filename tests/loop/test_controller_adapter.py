import numpy as np

import qfd_qiskit as qfd
from qfd_qiskit.loop.controller_adapter import as_controller

KEYS = np.zeros(1, np.uint64)


class Bare:
    def ask(self):
        return []

    def tell(self, values, errors):
        return [values[0], errors[0]]


class Talkative(Bare):
    sequence = "first"

    def played(self, sequences):
        self.sequence = sequences

    def describe(self):
        return {"order": 2}

    def diagnostics(self):
        return {"gain": [3.0]}


def test_an_object_with_only_ask_and_tell_gets_the_other_methods():
    controller = as_controller(Bare(), qfd.load_experiment("qubit").problem, KEYS)
    assert controller.tell([0.5], [0.1]) == [0.5, 0.1]
    assert (controller.law_name(), controller.describe(), controller.diagnostics()) == ("Bare", {}, {})


def test_an_objects_optional_methods_and_its_sequence_are_used():
    own = Talkative()
    controller = as_controller(own, qfd.load_experiment("qubit").problem_over(2), KEYS)
    assert (controller.describe(), controller.diagnostics()) == ({"order": 2}, {"gain": [3.0]})
    controller.played("second")
    assert controller.sequence == "second"
    controller.sequence = "third"
    assert own.sequence == "third"
