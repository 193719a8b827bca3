"""Delays with a stretch, and boxes."""

import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Annotation, Duration
from qiskit.circuit.classical import expr
from support.user_circuits import baseline_of, line

from qfd_qiskit import InputError, QfdWarning

DT = line().target.dt


def ticks(name, qubit):
    return round(line().target[name][qubit,].duration / DT)


def on_qubit(circuit, qubit):
    """The instructions between the first two barriers, with each delay as its length."""
    own = [step.params[0] if step.name == "delay" else step.name for step in circuit.data if qubit in step.qubits]
    first = own.index("barrier")
    return own[first + 1 : own.index("barrier", first + 1)]


def echo(middle):
    circuit = QuantumCircuit(2)
    gap = circuit.add_stretch("gap")
    circuit.sx([0, 1])
    circuit.barrier()
    circuit.delay(4000 + 2 * ticks("x", 1), 0)
    circuit.delay(gap, 1)
    circuit.x(1)
    circuit.delay(middle(gap), 1)
    circuit.x(1)
    circuit.delay(gap, 1)
    circuit.barrier()
    return circuit


@pytest.mark.parametrize("form", ["object", "transpiled", "OpenQASM"])
@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        (lambda gap: expr.mul(gap, 2), [1000, "x", 2000, "x", 1000]),
        (lambda gap: expr.sub(expr.div(gap, 0.5), Duration.dt(400)), [1100, "x", 1800, "x", 1100]),
    ],
    ids=["multiple", "offset"],
)
def test_a_stretch_fills_the_idle_time(middle, expected, form):
    circuit = echo(middle)
    if form == "transpiled":
        result = baseline_of(transpile(circuit, line(), initial_layout=[0, 1], seed_transpiler=1))
    else:
        result = baseline_of(qasm3.dumps(circuit) if form == "OpenQASM" else circuit, layout=[0, 1])
    assert on_qubit(result, result.qubits[1]) == expected
    assert result.num_stretches == 0


def test_a_stretch_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="no length of the stretch gap"):
        baseline_of(echo(lambda gap: expr.sub(gap, Duration.dt(9000))), layout=[0, 1])


def test_a_box_lasts_for_its_duration_and_a_stretch_in_it_centres_the_pulse():
    circuit = QuantumCircuit(2)
    gap = circuit.add_stretch("gap")
    with circuit.box(duration=1000 + ticks("x", 0), unit="dt"):
        circuit.delay(gap, 0)
        circuit.x(0)
        circuit.delay(gap, 0)
    with circuit.box(duration=2000, unit="dt"):
        circuit.x(1)
    result = baseline_of(circuit, layout=[0, 1])
    assert on_qubit(result, result.qubits[0]) == [500, "x", 500]
    assert on_qubit(result, result.qubits[1]) == [2000 - ticks("x", 1), "x"]


def test_a_box_that_is_too_short_is_refused():
    circuit = QuantumCircuit(1)
    with circuit.box(duration=1, unit="ns"):
        circuit.x(0)
    with pytest.raises(InputError, match="a box lasts 1 ns"):
        baseline_of(circuit)


def test_there_is_a_warning_that_annotations_are_not_applied():
    class Twirl(Annotation):
        namespace = "twirl"

    circuit = QuantumCircuit(2)
    with circuit.box([Twirl()]):
        circuit.cz(0, 1)
    with pytest.warns(QfdWarning, match="annotations"):
        assert baseline_of(circuit).count_ops()["cz"] == 1
