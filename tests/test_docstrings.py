"""Every public function and class documents its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re

import pytest
from qfd_backends import ChipParameters, RandomWalk, SimulatedDevice, Sinusoid, Step
from qfd_backends.device.simulation.chip.device import Fidelity

import qfd_qiskit
from qfd_qiskit import backend
from qfd_qiskit.circuits.compensation import Compensation
from qfd_qiskit.diagnosis.findings import Finding
from qfd_qiskit.runs.run import Run


def defined_in(module):
    return {name: each for name, each in vars(module).items() if getattr(each, "__module__", None) == module.__name__}


PUBLIC = {name: getattr(qfd_qiskit, name) for name in qfd_qiskit.__all__}
PUBLIC |= {
    each.__name__: each
    for each in (Compensation, Finding, Run, backend.Seeds, SimulatedDevice, ChipParameters, Fidelity)
}
PUBLIC |= {f"qfd_backends.{kind.__name__}": kind for kind in (RandomWalk, Sinusoid, Step)}
PUBLIC |= {f"backend.{name}": each for name, each in defined_in(backend).items() if not name.startswith("_")}


def functions_of(public):
    """The function itself, or the public methods that a class defines or inherits from this package."""
    if not inspect.isclass(public):
        return [public]
    members = inspect.getmembers(public, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
    members = [(name, each) for name, each in members if name == each.__name__]  # and not a field's default
    return [each for name, each in members if name[0] != "_" and each.__module__.startswith("qfd_")]


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_results_are_documented(name):
    for function in functions_of(PUBLIC[name]):
        text, signature = inspect.getdoc(function), inspect.signature(function)
        assert text, function.__qualname__
        arguments = text.partition("Args:\n")[2]
        for argument in set(signature.parameters) - {"self"}:
            assert re.search(rf"^ +\**{argument}\b.*:", arguments, re.MULTILINE), (function.__qualname__, argument)
        if signature.return_annotation not in (None, "None"):
            assert re.search("^(Returns|Yields):", text, re.MULTILINE), function.__qualname__


ON_A_CHIP = {"tune", "TuningResult", "certify", "CertificationResult", "SimulatedDevice", "ChipParameters", "Fidelity"}
ON_A_CHIP |= {"TunedEstimator", "TunedSampler"}


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (each in ON_A_CHIP)) for each in PUBLIC]
)
def test_examples_run(name):
    assert ">>>" in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    results = [runner.run(each) for each in doctest.DocTestFinder().find(PUBLIC[name], name, globs={})]
    assert sum(each.attempted for each in results) > 0
    assert sum(each.failed for each in results) == 0
