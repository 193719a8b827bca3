"""A user's own controller, noise model or backend in a study, and the checks of a resume."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from support.own_laws import BestProbe, OneLoop

from qfd_qiskit import InputError, load_study, resume_study, run, study
from qfd_qiskit.studies.object_signatures import signature_of

QUICK = {"workers": 1, "report": False}
SCRIPT = """
import numpy as np
import qfd_qiskit as qfd

SIZE = {size}

def probes():
    return SIZE * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])

class Mine(qfd.Controller):
    def ask(self):
        return np.tile(probes(), (len(self.keys), 1, 1))

    def decide(self, values, errors):
        return probes()[values[:, 1:].argmin(axis={axis})]
"""


def defined(size=1.0, axis=1, heading=""):
    """The class as a notebook's cell would define it."""
    namespace = {"__name__": "__main__"}
    exec(heading + SCRIPT.format(size=size, axis=axis), namespace)  # noqa: S102
    return namespace["Mine"]


def misreading(probability):
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[1 - probability, probability], [0, 1]]))
    return model


@pytest.mark.parametrize("law", [BestProbe, OneLoop])
def test_an_own_law_gives_what_its_run_gives(law):
    options = {"shots": "exact", "steps": 8}
    rows = study(law=law, repeats=2, **options, **QUICK).results
    assert list(rows["V_tail"]) == pytest.approx(
        [run("qubit", "numpy", controller=law, **options).summary["V_tail"]] * 2
    )


def test_own_laws_stand_beside_ours_and_leave_them_as_they_are():
    laws = ["Tracking", BestProbe, partial(BestProbe, size=0.5)]
    rows = study(vary={"law": laws}, repeats=2, steps=4, **QUICK).results
    assert list(rows["controller.law"].unique()) == ["tracking", "BestProbe", "BestProbe(size=0.5)"]
    assert list(rows["V_tail"][:2]) == list(
        study(vary={"law": ["tracking"]}, repeats=2, steps=4, **QUICK).results.V_tail
    )


def test_a_resume_asks_for_the_law_and_refuses_a_changed_one():
    study(vary={"shots": [16]}, repeats=2, law=defined(), steps=4, out="s", **QUICK)
    journal = Path("s/journal.jsonl").read_bytes()
    more = {"shots": [64]}
    with pytest.raises(InputError, match=r"needs Mine as controller\.law"):
        resume_study("s", more, **QUICK)
    with pytest.raises(InputError, match=r"another Mine as controller\.law, which differs in: ask, decide"):
        resume_study("s", more, law=defined(size=0.5), **QUICK)
    with pytest.raises(InputError, match=r"which differs in: decide\."):
        resume_study("s", more, law=defined(axis=-1), **QUICK)
    with pytest.raises(InputError, match=r"differs in controller\.law"):
        study(vary=more, steps=4, out="s", **QUICK)
    assert Path("s/journal.jsonl").read_bytes() == journal
    assert len(resume_study("s", **QUICK).results) == len(load_study("s").results) == 2
    extended = resume_study("s", more, law=defined(heading="# a comment\n\n"), **QUICK)
    assert extended.results.equals(study(vary={"shots": [16, 64]}, repeats=2, law=defined(), steps=4, **QUICK).results)


def test_a_law_of_the_grid_is_given_again_by_itself():
    study(vary={"law": ["sign", BestProbe], "shots": [16]}, repeats=2, steps=4, out="s", **QUICK)
    assert len(resume_study("s", {"shots": [64]}, law=BestProbe, **QUICK).points) == 4
    assert len(resume_study("s", {"law": ["tracking"]}, **QUICK).points) == 6


@pytest.mark.slow
def test_a_scripts_law_runs_on_workers_and_resumes_in_another_process():
    options = "{'shots': [16, 64]}, 2, steps=4, report=False"
    script = SCRIPT.format(size=1.0, axis=1) + f"qfd.study('qubit', {options}, law=Mine, out='s', workers=2)"
    subprocess.run([sys.executable, "-c", script], check=True)
    here = study(vary={"shots": [16, 64]}, repeats=2, law=defined(), steps=4, **QUICK)
    assert resume_study("s", law=defined(), **QUICK).results.equals(here.results)


@pytest.mark.slow
def test_noise_models_in_the_grid():
    grid = {"noise_model": [None, misreading(0.3)]}
    rows = study(vary=grid, repeats=1, steps=6, out="s", **QUICK).results.set_index("noise_model")
    assert rows["V_hat_tail"]["none"] < 0.2 < rows["V_hat_tail"]["NoiseModel"]
    with pytest.raises(InputError, match="another NoiseModel as noise_model, which differs in: readout"):
        resume_study("s", repeats=2, noise_model=misreading(0.31), **QUICK)
    assert len(resume_study("s", repeats=2, noise_model=misreading(0.3), **QUICK).results) == 4


@pytest.mark.slow
def test_a_backend_object_is_not_changed_and_is_checked():
    chip = partial(SimulatedDevice, "square", lattice=2)
    device = chip()
    study(repeats=1, backend=device, steps=1, out="s", **QUICK)
    assert device.jobs == 0
    for other, cause in [(chip(seed=1), "its seed"), (chip(drift={"zz": "walk(5 Hz)"}), "drift.zz")]:
        with pytest.raises(InputError, match=cause):
            resume_study("s", repeats=2, backend=other, **QUICK)
    assert len(resume_study("s", repeats=2, backend=chip(), **QUICK).results) == 2


class Coin(AerSimulator):
    """A simulator that takes its seeds from a generator of its own."""

    def __init__(self):
        super().__init__()
        self._random = np.random.default_rng(0)

    def run(self, circuits, **options):
        return super().run(circuits, **options | {"seed_simulator": int(self._random.integers(2**31))})


@pytest.mark.slow
def test_a_backend_with_its_own_generator_draws_other_shots_in_each_repeat():
    rows = study(repeats=2, backend=Coin(), steps=2, **QUICK).results
    assert not rows.duplicated(["V_tail", "gain_final"]).any()


def test_a_circuits_signature_depends_on_its_operations_alone():
    def circuit(qubit=0, factor=2):
        made = QuantumCircuit(2)
        made.rx(factor * Parameter("a"), qubit)
        return made

    assert signature_of(circuit()) == signature_of(circuit())
    assert signature_of(circuit(qubit=1)) != signature_of(circuit()) != signature_of(circuit(factor=3))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"law": 3}, "a subclass of Controller"), ({"noise_model": "weak"}, "NoiseModel"), ({"backend": 3}, "BackendV2")],
)
def test_other_objects_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        study(**options, **QUICK)
