"""What users really write is read, and what expands past a limit is refused before it is expanded."""

import io
from pathlib import Path

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit import AnnotatedOperation, PowerModifier
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, QFTGate, StatePreparation, XGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from support.user_circuits import own_gate

from qfd_qiskit import InputError
from qfd_qiskit.circuits.user.clifford_spelling import has_only_clifford_gates, in_clifford_gates
from qfd_qiskit.circuits.user.reading import read_circuit

QASM2 = 'OPENQASM 2.0; include "qelib1.inc"; '
QASM3 = 'OPENQASM 3.0; include "stdgates.inc"; '


def read(source):
    return read_circuit(source)[0]


def listed(circuit):
    def described(step):
        bits = [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)]
        angles = [] if step.is_control_flow() else [f"{angle:.4g}" for angle in step.params]
        return " ".join([step.name, *angles, *map(str, bits)])

    return "; ".join(map(described, circuit.data))


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("const int n = 2; const uint m = n + 1; qubit[m] q; bit[n * 2] c; x q[m - 1];", "x 2"),
        ("const float h = 1; int s = 1; qubit[2] q; rx(h / 2) q[s]; h q[0]; s q[0];", "rx 0.5 1; h 0; s 0"),
        ("qubit[3] q; for int i in [0:1] { cp(pi / 2**i) q[i], q[i + 1]; }", "cp 3.142 0 1; cp 1.571 1 2"),
        ("qubit[3] q; for int i in [2:-1:1] { for int j in {0, i} { x q[j]; } }", "x 0; x 2; x 0; x 1"),
        ("qubit q; for int i in [1:2] { x q; } for int i in [0:100000000000000000000] { }", "x 0; x 0"),
        ("qubit[2] q; def f(qubit x, float a) { x x; rz(a / 2) x; } f(q[1], 3);", "x 1; rz 1.5 1"),
        ("qubit[2] q; def f(qubit a) { h a; } def g(qubit[2] b) { f(b[1]); cx b[1], b[0]; } g(q);", "h 1; cx 1 0"),
        ("qubit q; bit[2] c; def m(qubit a) -> bit { h a; return measure a; } c[1] = m(q);", "h 0; measure 0 1"),
        ("qubit q; def m(qubit a) -> bit { bit b = measure a; x a; return b; } bit c = m(q);", "measure 0 0; x 0"),
        ("qubit q; bit[2] c; c[1] = measure q; if (c[1] == 1) x q;", "measure 0 1; if_else 0 1"),
    ],
)
def test_constants_loops_and_subroutines_are_written_out(program, expected):
    assert listed(read(QASM3 + program)) == expected


def test_stims_export_is_read():
    program = stim.Circuit("RX 0\nCX 0 1\nMX 0\nMR 1").to_qasm(open_qasm_version=3)
    assert listed(read(program)) == "reset 0; h 0; cx 0 1; h 0; measure 0 0; h 0; measure 1 1; reset 1"


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("bit[2] c; c[0] = c[1] ^ 1;", "cannot be read: the classical assignment in line 1"),
        ("def f(int a) -> int { return a + 1; } bit c; c = f(1);", "cannot be read: the subroutine f"),
        ("bit[2] c; if (c[0] && c[1]) x q;", "cannot be read: .*&&"),
        ("hh q;", "not valid OpenQASM: .*'hh' is not defined"),
        ("def f(qubit a) { f(a); } f(q);", "nested too deeply"),
        ("rx(1.0 / 0) q;", "undefined or too large"),
        ("rx(9**9**9**9) q;", "undefined or too large"),
        ("const int n = 100000; qubit[n * n] r;", "at most 10,000 bits"),
    ],
)
def test_valid_openqasm_that_cannot_be_read_is_not_called_invalid(program, words):
    with pytest.raises(InputError, match=words):
        read(QASM3 + "qubit q; " + program)


def nested(levels, first="x a; h a;"):
    doubling = (f"gate g{level} a {{ g{level - 1} a; g{level - 1} a; }}" for level in range(1, levels))
    return f"gate g0 a {{ {first} }}" + "".join(doubling)


def containing(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits, copy=False)
    return circuit


def doubled(levels):
    circuit = QuantumCircuit(1)
    for level in range(levels):
        gate = own_gate(f"g{level}", circuit)
        circuit = containing(gate)
        circuit.append(gate, [0], copy=False)
    return circuit


def looped(count, body):
    circuit = QuantumCircuit(body.num_qubits)
    with circuit.for_loop(range(count)):
        circuit.compose(body, inplace=True)
    return circuit


def as_qpy(circuit):
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    Path("circuit.qpy").write_bytes(buffer.getvalue())
    return "circuit.qpy"


ONE_GATE = containing(XGate())
FIELD = SparsePauliOp(["XX", "ZI"])
TOO_LARGE = {
    "gate on a register": lambda: QASM2 + "qreg q[150];" + nested(18) + "g17 q;",
    "many statements on a register": lambda: QASM2 + "qreg q[150];" + "h q;" * 9000,
    "conditions on a register": lambda: QASM2 + "qreg q[150]; creg c[1];" + "if (c == 1) reset q;" * 9000,
    "gate in a loop": lambda: QASM3 + "qubit q;" + nested(11) + "for int i in [1:100000] { g10 q; }",
    "long loop": lambda: QASM3 + f"qubit q; for int i in [0:{10**20}] {{ x q; }}",
    "long loop with its variable": lambda: QASM3 + "qubit q; for int i in [0:1000000000] { rx(i) q; }",
    "nested loops": lambda: QASM3 + "qubit q;" + "for int i in [1:100] {" * 4 + "x q;" + "}" * 4,
    "nested loops with variables": lambda: (
        QASM3 + "qubit q; for int i in [1:3000] { for int j in [1:3000] { rx(i + j) q; } }"
    ),
    "subroutines": lambda: (
        QASM3
        + "qubit q; def f0(qubit a) { x a; }"
        + "".join(f"def f{level + 1}(qubit a) {{ f{level}(a); f{level}(a); }}" for level in range(20))
        + "f20(q);"
    ),
    "constant size": lambda: QASM3 + "const int n = 1000; qubit[n] q;" + "h q;" * 1100,
    "slice": lambda: QASM3 + "qubit[900] q;" + nested(12) + "g11 q[0:899];",
    "alias": lambda: QASM3 + "const int n = 900; qubit[n] q; let a = q[:449] ++ q[450:];" + nested(12) + "g11 a;",
    "controls": lambda: QASM3 + "qubit[9] q;" + nested(16) + "ctrl(2) @ g15 q[0], q[1], q[2];",
    "power of a wide gate": lambda: (
        QASM3 + f"qubit[16] q; pow(0.5) @ ctrl(15) @ x {', '.join(f'q[{qubit}]' for qubit in range(16))};"
    ),
    "empty gates in Python": lambda: doubled(60),
    "gates that Qiskit has read": lambda: qasm2.loads(QASM2 + "qreg q[1];" + nested(40) + "g39 q[0];"),
    "loop in Python": lambda: looped(10**18, ONE_GATE),
    "loops in QPY": lambda: as_qpy(looped(2000, looped(2000, ONE_GATE))),
    "annotated power": lambda: containing(AnnotatedOperation(XGate(), PowerModifier(10**9))),
    "Trotter steps": lambda: containing(PauliEvolutionGate(FIELD, 1.0, synthesis=SuzukiTrotter(4, reps=10**6))),
    "long Pauli strings": lambda: containing(
        PauliEvolutionGate(SparsePauliOp(["X" * 100, "Z" * 99 + "I"]), 1.0, synthesis=SuzukiTrotter(reps=10**4))
    ),
    "Fourier transform": lambda: containing(QFTGate(1100)),
    "repeated matrix": lambda: looped(1000, containing(HamiltonianGate(np.eye(64), 1.0))),
    "repeated state": lambda: looped(10**5, containing(StatePreparation(np.ones(64) / 8))),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_circuit_that_expands_past_the_limit_is_refused(case):
    with pytest.raises(InputError, match="more than the limit of"):
        read(TOO_LARGE[case]())


def test_loops_whose_length_depends_on_a_variable_are_counted_as_they_are_written_out(monkeypatch):
    monkeypatch.setattr("qfd_qiskit.limits.QASM3_STATEMENTS", 100)
    triangle = QASM3 + "qubit q; for int i in [1:LAST] { for int j in [i:LAST] { rx(j) q; } }"
    assert len(read(triangle.replace("LAST", "11"))) == 66
    with pytest.raises(InputError, match="100 statements of OpenQASM 3, once"):
        read(triangle.replace("LAST", "14"))


def test_a_circuit_just_within_the_limit_is_read(monkeypatch):
    monkeypatch.setattr("qfd_qiskit.limits.CIRCUIT_GATES", 100)
    assert len(read(QASM2 + "qreg q[10];" + "h q;" * 9 + "barrier q;" * 5)) == 95
    assert len(read(looped(99, ONE_GATE))) == 99


@pytest.mark.parametrize(
    "gates",
    [
        "u(0, 0.3, pi/2 - 0.3) q[0]; u(pi, 0.4, 0.4) q[1];",
        "u(1.5708, 3.1416, 4.7124) q[0]; u(1.5707, 0, 3.1415) q[1]; rz(6.2832) q[0];",
        "cp(3.1416) q[0], q[1]; rxx(1.5708) q[0], q[1]; crz(3.1415) q[1], q[0];",
        "h q[0]; t q[0]; rz(0.7854) q[0]; cx q[0], q[1]; rx(0.3) q[1]; x q[1]; rx(-0.3) q[1];",
        "gate s a, b { u(pi, 0.4, 0.4) a; cu1(3.1416) a, b; } s q[1], q[0];",
    ],
)
def test_clifford_gates_are_recognised_however_they_are_spelled(gates):
    circuit = read(QASM2 + "qreg q[2];" + gates)
    exact = in_clifford_gates(circuit)
    assert has_only_clifford_gates(exact)
    assert abs(np.vdot(Operator(exact).data, Operator(circuit).data)) == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize(
    ("gates", "named"),
    [
        ("h q[1]; t q[1]; h q[1]; cx q[0], q[1]; tdg q[1];", "t on qubit 1"),
        ("rz(1.57) q[0];", "rz(1.57) on qubit 0"),
        ("cp(pi/2) q[0], q[1];", "cp(1.5708) on qubits 0, 1"),
        ("gate h a { t a; } h q[1];", "t on qubit 1"),
        ("ccx q[0], q[1], q[2];", "ccx on qubits 0, 1, 2"),
    ],
)
def test_the_gate_that_is_not_a_clifford_gate_is_named(gates, named):
    assert in_clifford_gates(read(QASM2 + "qreg q[3];" + gates)) == named
