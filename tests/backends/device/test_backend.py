"""Whole runs on fake devices: convergence, layout, plans, warnings and errors."""

import json

import numpy as np
import pytest
from qfd_backends.device.compilation import isa
from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import reference

import qfd_qiskit
from qfd_qiskit import BackendError, InputError, QfdWarning, run

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:.*has no QubitProperties")


class PanicException(BaseException):
    """Has the name and base class of the exception that Rust code raises."""


@pytest.mark.slow
def test_default_experiment_on_manila(random_seed):
    trace = run("qubit", "fake_manila", steps=20, seed=random_seed).trace
    true = reference.on_paper_plant(trace)
    assert true[-5:].max() < 0.01
    assert np.abs(trace["V_true"] - true).max() < 0.02  # allows for gate noise
    assert (np.diff(trace["depth"]) > 0).all()
    arrival = int(np.argmax(true < 0.01))
    assert arrival < 8
    assert trace["qpu_seconds"][arrival] < 30


@pytest.mark.slow
def test_bell_on_manila(random_seed):
    inputs = reference.inputs_of(run("bell", "fake_manila", steps=15, seed=random_seed).trace)
    states = reference.replay(inputs, reference.ket(0, 0), reference.BELL_CONTROLS, reference.BELL_DRIFT)
    assert reference.infidelities(states, reference.BELL)[5:].max() < 0.05


def test_long_circuits_warn_of_t2():
    with pytest.warns(QfdWarning, match="against a T2"):
        run("qubit", "fake_manila", steps=5, overrides={"hold_time": "20us"})


@pytest.mark.slow
def test_layout_prefers_good_qubits_and_survives_a_resume():
    device = FakeManilaV2()
    errors = [device.target["measure"][(qubit,)].error for qubit in range(5)]
    ((chosen,),) = run("qubit", device, "run", steps=2, report=False).summary["layout"]
    assert errors[chosen] < np.median(errors) * 1.01
    device.target["measure"][(chosen,)].error = 0.4
    assert run("qubit", device, steps=2).summary["layout"] != [[chosen]]
    assert qfd_qiskit.resume("run", backend=device, steps=3, report=False).summary["layout"] == [[chosen]]


@pytest.mark.slow
def test_the_plan_predicts_the_run(qfd, random_seed):
    options = ["--backend", "fake_manila", "--steps", "10", "--lanes", "2", "--set", "mitigate_readout=yes"]
    plan = json.loads(qfd("plan", *options, "--json").out)
    result = run("qubit", "fake_manila", steps=10, lanes=2, seed=random_seed, overrides={"mitigate_readout": True})
    for name in ("jobs", "shots_total", "qpu_seconds"):
        assert plan[name] == pytest.approx(result.summary[name], rel=1e-4)
    assert plan["depth"] == result.trace["depth"].max()
    assert "of its 10 minutes" in qfd("plan", *options).out


@pytest.mark.slow
def test_a_simulated_run_respects_the_cap():
    with pytest.warns(QfdWarning, match="cap"):
        summary = run("qubit", "fake_manila", overrides={"max_qpu_seconds": 12}).summary
    assert (summary["jobs"], summary["stopped"]) == (3, "QPU budget")


@pytest.mark.parametrize("error", [QiskitError("no luck"), PanicException("no luck")])
def test_qiskit_exceptions_are_converted(monkeypatch, error):
    def fail(*_, **__):
        raise error

    started = qfd_qiskit.iterate("qubit", "fake_manila", steps=1)
    monkeypatch.setattr(isa.LaneCompiler, "_translate", fail)
    with pytest.raises(BackendError, match="no luck"):
        list(started)
    with pytest.raises(InputError, match="no luck"):
        run("qubit", "fake_manila")
