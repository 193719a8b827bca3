"""Exported circuits are read back as they were written, or are refused."""

import io
import threading
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qasm3, qpy
from qiskit.circuit import Duration, Parameter, ParameterVector
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, SparsePauliOp
from support.user_circuits import baseline_of, own_gate

from qfd_qiskit import InputError
from qfd_qiskit.circuits.files.qasm import qasm3_text
from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.user.reading import read_circuit, stored_circuit
from qfd_qiskit.packing import encode


@pytest.mark.parametrize(
    "parameters",
    [
        [Parameter(name) for name in ("t", "t1")],
        [Parameter(name) for name in ("pi", "pi1", "q", "q1", "in", "in1")],
        [Parameter(name) for name in ("a b", "a_b", "2x", "γ", "$1")],
        list(ParameterVector("θ", 35)),
    ],
    ids=["gate", "keyword", "spelling", "long vector"],
)
def test_parameters_are_read_back_in_their_order(parameters):
    circuit = QuantumCircuit(1)
    for parameter in parameters:
        circuit.rx(parameter, 0)
    read = qasm3.loads(qasm3_text(circuit))
    values = np.arange(len(parameters)) / 10
    assert read.assign_parameters(values).data == circuit.assign_parameters(values).data


def test_plain_names_gates_with_definitions_and_branches_are_kept():
    circuit = QuantumCircuit(2)
    circuit.add_register(ClassicalRegister(2, "flags"))
    circuit.rzz(2 * Parameter("beta") + Parameter("gamma"), 0, 1)
    circuit.ecr(1, 0)
    circuit.id(0)
    circuit.delay(40, 0, unit="ps")
    circuit.measure([0, 1], [1, 0])
    with circuit.if_test((1, 0)) as otherwise:
        circuit.x(1)
    with otherwise:
        circuit.sx(0)
    with circuit.if_test(expr.equal(circuit.cregs[0], 2)):
        circuit.x(1)
    assert [parameter.name for parameter in qasm3.loads(qasm3_text(circuit)).parameters] == ["beta", "gamma"]


@pytest.mark.parametrize("before", [0, 100], ids=["short", "long"])
@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda circuit: circuit.delay(Parameter("d"), 0), "delay is a parameter"),
        (lambda circuit: circuit.rz(Parameter("a").sin(), 0), "cannot read it back"),
    ],
    ids=["delay", "function"],
)
def test_what_cannot_be_read_back_is_refused(add, cause, before):
    circuit = QuantumCircuit(1)
    for _ in range(before):
        circuit.rz(0.1, 0)
    add(circuit)
    with pytest.raises(InputError, match=cause):
        qasm3_text(circuit)


@pytest.mark.parametrize(
    ("right", "wrong", "changed"),
    [("0.25", "0.26", "rz"), ("sx q[1]", "sx q[0]", "sx"), ("8dt", "8ns", "delay"), ("(c[0])", "(!c[0])", "if_else")],
)
def test_a_wrong_export_is_noticed(monkeypatch, right, wrong, changed):
    circuit = QuantumCircuit(2, 1)
    circuit.rz(0.25, 0)
    circuit.delay(8, 0)
    with circuit.if_test((0, 1)):
        circuit.sx(1)
    text = qasm3.dumps(circuit)
    monkeypatch.setattr(qasm3, "dumps", lambda *_, **__: text.replace(right, wrong))
    with pytest.raises(InputError, match=f"its {changed} would be read back changed"):
        qasm3_text(circuit)


def test_an_own_gate_with_a_standard_name_is_exported_as_itself():
    body = QuantumCircuit(1)
    body.x(0)
    circuit = QuantumCircuit(1)
    circuit.append(own_gate("h", body), [0])
    assert Operator(qasm3.loads(qasm3_text(circuit))).equiv(Operator(body))


def with_delays():
    circuit = QuantumCircuit(1, 1)
    circuit.delay(3, 0, unit="us")
    circuit.delay(8, 0)
    circuit.delay(Parameter("d"), 0)
    with circuit.if_test((0, 1)):
        circuit.delay(2 * Parameter("e"), 0, unit="ns")
        circuit.delay(1e-9, 0, unit="s")
    return circuit


def test_delays_keep_their_units_and_parameters_in_a_journal_and_in_a_file():
    circuit = with_delays()
    assert stored_circuit(encode(qpy_bytes(circuit))) == circuit
    Path("circuit.qpy").write_bytes(qpy_bytes(circuit))
    assert read_circuit("circuit.qpy")[0] == circuit


def test_qiskit_reads_the_right_length_of_a_delay():
    (in_dt,) = qpy.load(io.BytesIO(qpy_bytes(with_delays(), dt=4e-9)))
    assert (in_dt.data[0].params, in_dt.data[0].operation.unit) == ([750], "dt")
    (without_device,) = qpy.load(io.BytesIO(qpy_bytes(with_delays())))
    assert without_device.data[0].params == [expr.lift(Duration.us(3))]


def test_a_file_in_which_qiskit_has_lost_a_unit_is_refused():
    circuit = QuantumCircuit(1)
    circuit.delay(3, 0, unit="us")
    with Path("circuit.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    with pytest.raises(InputError, match="delay whose unit is lost"):
        read_circuit("circuit.qpy")


def test_any_metadata_is_kept_in_memory_and_stored_as_json():
    operator = SparsePauliOp(["ZZ"], [0.5])
    loop = []
    loop.append(loop)
    metadata = {
        "numbers": (np.int64(2), np.float32(0.5), np.True_, np.arange(2), {3}, 1j),
        np.int64(7): {(0, 1): np.array([[1j]])},
        "operator": operator,
        "other": [date(2024, 1, 2), Path("a"), loop],
        "lock": threading.Lock(),
    }
    circuit = QuantumCircuit(1, metadata=metadata)
    circuit.x(0)
    result = baseline_of(circuit)
    assert result.metadata["operator"] == operator
    assert circuit.metadata["lock"] is metadata["lock"]
    (stored,) = qpy.load(io.BytesIO(qpy_bytes(result)))
    assert stored.metadata["numbers"] == [2, 0.5, True, [0, 1], [3], "1j"]
    assert stored.metadata["7"] == {"[0, 1]": [["1j"]]}
    assert stored.metadata["operator"].startswith("SparsePauliOp(['ZZ']")
    assert stored.metadata["other"][2] == ["..."]
    assert result.metadata["operator"] == operator
