"""A circuit given as a state agrees with Qiskit's Statevector and Operator.from_circuit, on every backend."""

import tomllib
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, QuantumRegister, qasm2, qasm3, qpy, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, Parameter, PowerModifier, library
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from support.statistics import assert_counts

from qfd_qiskit import (
    Experiment,
    InputError,
    QfdWarning,
    load_experiment,
    load_result,
    resume,
    resume_study,
    run,
    study,
)
from qfd_qiskit.experiment.circuit_input.qasm import migrate_format_1_gates
from qfd_qiskit.runs.export import write_circuits

pytestmark = pytest.mark.filterwarnings(
    "ignore::scipy.sparse.SparseEfficiencyWarning", "ignore:Qiskit backend", "ignore:.*against a T2"
)

LIBRARY = {name: gate for name, gate in library.get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}
NAMES = [*LIBRARY, "mcx", "initialize", "state_preparation", "kraus", "permutation", "PauliEvolution", "my gate"]
QASM2, QASM3 = 'OPENQASM 2.0; include "qelib1.inc"; ', 'OPENQASM 3; include "stdgates.inc"; '


def pick(rng, items):
    return items[rng.integers(len(items))]


def library_gate(rng, max_qubits):
    gate = pick(rng, [gate for gate in LIBRARY.values() if 0 < gate.num_qubits <= max_qubits])
    return gate.base_class(*rng.uniform(-4, 4, len(gate.params)))


def custom_gate(rng, size, depth):
    """A gate of any name, which may have the size and the angles of Qiskit's gate of that name."""
    name = pick(rng, NAMES)
    gate = Gate(name, size, list(rng.uniform(-4, 4, len(LIBRARY[name].params) if name in LIBRARY else 0)))
    gate.definition = random_gates(rng, size, 3, depth + 1)
    return gate


def random_operation(rng, max_qubits, depth):
    size = int(rng.integers(1, max_qubits + 1))
    paulis = SparsePauliOp(["".join(rng.choice(list("XYZ"), size)) for _ in range(3)], rng.normal(size=3))
    modifiers = [InverseModifier(), PowerModifier(2), *[ControlModifier(1, 0)] * (max_qubits > 1)]
    makers = [
        lambda: library_gate(rng, max_qubits),
        lambda: library_gate(rng, max_qubits),
        lambda: library.UnitaryGate(random_unitary(2**size, seed=rng)),
        lambda: library.PauliEvolutionGate(paulis, 0.7),
        lambda: library.StatePreparation(random_statevector(2**size, seed=rng)),
        lambda: library.PermutationGate(rng.permutation(size)),
        lambda: library.QFTGate(size),
        lambda: random_clifford(size, seed=rng),
        lambda: AnnotatedOperation(library_gate(rng, 1), pick(rng, modifiers)),
    ]
    if size > 1:
        makers.append(lambda: library_gate(rng, 1).control(size - 1, ctrl_state=size - 2, annotated=False))
    if depth < 2:
        makers += [lambda: custom_gate(rng, size, depth)] * 3
        makers.append(lambda: random_gates(rng, size, 2, depth + 1).to_instruction())
    return pick(rng, makers)()


def random_gates(rng, qubits, length, depth=0):
    circuit = QuantumCircuit(qubits, global_phase=rng.uniform(0, 6))
    for _ in range(length):
        operation = random_operation(rng, qubits, depth)
        circuit.append(operation, rng.permutation(qubits)[: operation.num_qubits].tolist())
        pick(rng, [circuit.barrier, lambda: circuit.delay(16, 0), lambda: circuit.id(0), *[lambda: None] * 3])()
    return circuit


def random_circuit(seed, qubits):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(QuantumRegister(1, "z"), QuantumRegister(qubits - 1, "a"))
    some = rng.permutation(qubits)[: rng.integers(1, qubits + 1)].tolist()
    starts = [random_statevector(2 ** len(some), seed=rng), "".join(rng.choice(list("01+-rl"), len(some))), 1]
    circuit.reset(0)
    circuit.initialize(pick(rng, starts), some)
    return circuit.compose(random_gates(rng, qubits, 4))


def tables(qubits, initial, target="0", **more):
    system = {"qubits": qubits, "initial": initial, "target": "0" * qubits if isinstance(target, str) else target}
    return {"system": system, "controls": {"x": "X0/2"}, "loop": {"steps": 1, "seed": 1}, **more}


def distance(first, second):
    first, second = np.asarray(first), np.asarray(second)
    return np.linalg.norm(first * np.exp(1j * np.angle(np.vdot(first, second))) - second)


def state_of(given, qubits):
    """The state as a stored experiment reads it."""
    return Experiment(**tomllib.loads(Experiment(**tables(qubits, given)).to_toml())).initial.vectors[:, 0]


def exported_value(circuit):
    """V from an exported circuit, by Qiskit alone."""
    used = sorted({circuit.find_bit(qubit).index for step in circuit.data for qubit in step.qubits})
    bare = QuantumCircuit(len(used))
    for step in circuit.data:
        if step.name not in ("measure", "barrier"):
            bare.append(step.operation, [used.index(circuit.find_bit(qubit).index) for qubit in step.qubits])
    return 1 - Statevector(bare).probabilities()[0]


@pytest.mark.parametrize("seed", range(24))
def test_a_random_circuit_is_stored_as_qiskits_state(seed):
    circuit = random_circuit(seed, qubits := 2 + seed % 2)
    assert distance(state_of(circuit.measure_all(inplace=False), qubits), Statevector(circuit)) < 1e-9


@cache
def random_experiment(seed):
    """An experiment between two random circuits, and its V at step 0 according to Qiskit."""
    start, target = (random_circuit(each, qubits := 2 + (seed == 100)) for each in (seed, seed + 1000))
    expected = 1 - abs(Statevector(start).inner(Statevector(target))) ** 2
    return Experiment(**tables(qubits, start, target)).replace({"law": "sign"}), expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 104))
def test_random_circuits_give_the_same_v_on_simulators_and_in_exports(seed):
    experiment, expected = random_experiment(seed)
    model = NoiseModel(["rz", "sx", "ecr"])
    model.add_all_qubit_quantum_error(depolarizing_error(1e-12, 2), "ecr")
    for backend, options in [("numpy", {}), ("aer", {"noise_model": model}), ("aer", {})]:
        result = run(experiment, backend, shots="exact", **options)
        assert result.trace["V_hat"][0] == pytest.approx(expected, abs=1e-8)
    first = result.circuits(0)[:1]
    with write_circuits(first, Path("out"), 0, "qpy")[0].open("rb") as file:
        exported = [qpy.load(file)[0], qasm3.load(write_circuits(first, Path("out"), 0, "qasm3")[0])]
    exported.append(run(experiment, "fake_manila", shots=1).circuits(0)[0])
    assert [exported_value(each) for each in exported] == pytest.approx([expected] * 3, abs=1e-7)


@pytest.mark.parametrize("seed", range(100, 104))
def test_random_circuits_give_the_same_v_on_a_noiseless_device(seed, random_seed):
    experiment, expected = random_experiment(seed)
    device = GenericBackendV2(3, ["rz", "sx", "x", "cz"], noise_info=False, seed=1) if seed % 2 else AerSimulator()
    assert_counts(20_000 * run(experiment, device, shots=20_000, seed=random_seed).trace["V_hat"][0], 20_000, expected)


@pytest.mark.slow
def test_every_library_gate_can_be_run_and_undone():
    rng, circuit = np.random.default_rng(0), QuantumCircuit(4)
    for gate in LIBRARY.values():
        places = rng.permutation(4)[: gate.num_qubits].tolist()
        circuit.append(gate.base_class(*rng.uniform(-4, 4, len(gate.params))), places)
    result = run(tables(4, Statevector(circuit), circuit), shots="exact", law="sign")
    assert result.trace["V_hat"][0] < 1e-12
    assert exported_value(qasm3.load(write_circuits(result.circuits(0)[:1], Path("out"), 0, "qasm3")[0])) < 1e-9


@pytest.mark.slow
def test_a_circuit_as_bath_and_in_a_span_survives_a_resume():
    first, second, bath = (random_circuit(seed, 2) for seed in (1, 2, 3))
    traces = []
    for folder, form in [("circuits", lambda circuit: circuit), ("vectors", Statevector)]:
        disturbance = {"bath_qubits": 2, "bath_initial": form(bath), "hamiltonian": "0.4*X0*Y2 + 0.3*Z1*X3"}
        given = tables(2, "01", {"span": [form(first), form(second)]}, disturbance=disturbance)
        run(given, out=folder, shots="exact", law="gradient", report=False)
        traces.append(resume(folder, steps=3, report=False).trace["V_hat"])
    assert np.allclose(*traces, atol=1e-9, rtol=0)
    assert distance(load_experiment("circuits/experiment.toml").plant.initial[1::4, 0], Statevector(bath)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_programs_custom_gate_may_have_any_name(version):
    legacy = [each.name for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS]
    names = list(dict.fromkeys([*LIBRARY, *legacy, "unitary", "mcx", "kraus", "initialize", "clifford"]))
    text, expected = f"OPENQASM {version}.0; qreg q[3];", QuantumCircuit(3)
    for index, name in enumerate(names):
        count = len(LIBRARY[name].params) if name in LIBRARY else 0
        angles, values = (f"({','.join(each)})" * bool(count) for each in ("klmn"[:count], "1234"[:count]))
        text += f"gate {name}{angles} a,b {{ U({index},1,2) a; {'ctrl @ U(pi,0,pi)' if version == 3 else 'CX'} a,b; }}"
        text += f"{name}{values} q[{index % 3}],q[{(index + 1) % 3}];"
        expected.u(index, 1, 2, index % 3)
        expected.cx(index % 3, (index + 1) % 3)
    assert distance(state_of(text, 3), Statevector(expected)) < 1e-9


@pytest.mark.parametrize(
    ("text", "amplitudes"),
    [
        (QASM2 + "gate swap a,b { x a; } qreg q[2]; swap q[0],q[1];", [0, 1, 0, 0]),
        (QASM2 + "gate pair a,b { h a; barrier a,b; id b; cx a,b; } qreg q[2]; pair q[0],q[1];", [1, 0, 0, 1]),
        (QASM2 + "qreg b[1]; qreg a[1]; creg c[127]; u0(1000000000) a; x a; measure a[0] -> c[5];", [0, 0, 1, 0]),
        ('include "qelib1.inc"; qreg q[2]; reset q; ry(2*atan(2)) q[0];', [1, 2, 0, 0]),
        ('// no version\ninclude "stdgates.inc"; qubit a; qubit b; reset b; delay[9ns] b; x b;', [0, 0, 1, 0]),
        (QASM2 + "opaque delay(t) a; gate f a { h a; } gate g a { x a; } qreg q[2]; g q; delay(9) q;", [0, 0, 0, 1]),
        ("qubit[2] q; U(pi, 0, 0) q[0];", [0, 1, 0, 0]),
        (QASM3 + "x $0;", [0, 1, 0, 0]),
        (QASM3 + "bit c; x $1; c = measure $1;", [0, 0, 1, 0]),
        (
            QASM3 + "gate sxdg a { gphase(pi/2); barrier a; x a; } qubit[2] q; h q[0]; ctrl @ sxdg q[0], q[1];",
            [1, 0, 0, 1j],
        ),
        (QASM3 + "gate r(a, b) c { x c; } qubit[2] q; negctrl @ inv @ pow(3) @ r(1, 2) q[0], q[1];", [0, 0, 1, 0]),
    ],
)
def test_common_forms_of_openqasm(text, amplitudes):
    assert distance(state_of(text, 2), amplitudes / np.linalg.norm(amplitudes)) < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_a_transpiled_circuit_gives_the_state_of_its_source(seed):
    rng, source = np.random.default_rng(seed), QuantumCircuit(3)
    for first, second in [(0, 1), (1, 2), (2, 0), (0, 1)]:
        source.u(*rng.uniform(0, 3, 3), first)
        source.cx(first, second)
    source.swap(0, 2)
    width = [3, 5, 27, 127][seed % 4]
    options = {
        "coupling_map": CouplingMap.from_line(width),
        "basis_gates": ["rz", "sx", "ecr"],
        "seed_transpiler": seed,
    }
    layout = (width - 1 - rng.permutation(min(width, 6))[:3]).tolist() if seed < 6 else None
    circuit = transpile(source, initial_layout=layout, optimization_level=seed % 3, **options)
    assert distance(state_of(circuit, 3), Statevector(source)) < 1e-7
    if width == 5:  # the system may also be the whole device
        assert distance(state_of(circuit, 5), Operator.from_circuit(circuit).data[:, 0]) < 1e-9


def test_a_reset_may_follow_the_routing_of_its_qubit():
    (source := QuantumCircuit(2)).initialize([0.6, 0, 0, 0.8j])
    line = {"coupling_map": CouplingMap.from_line(5), "basis_gates": ["u", "cx"], "seed_transpiler": 0}
    circuit = transpile(source, initial_layout=[0, 4], optimization_level=0, **line)
    assert distance(state_of(circuit, 2), [0.6, 0, 0, 0.8j]) < 1e-9


def test_integer_division_raises_a_warning():
    with pytest.warns(QfdWarning, match="1/2 is 0"):
        Experiment(**tables(1, QASM3 + "rx(1/2*pi) $0;"))
    with warnings.catch_warnings(action="error"):
        Experiment(**tables(1, QASM3 + "rx(pi*1/2 + 1e-3/2 + 4/2 + 1/2.0) $0;"))


def test_standard_gates_run_unchanged():
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi / 2 + 9e-10, 0)  # which an exporter would round to π/2
    circuit.ecr(1, 0)
    circuit.rzz(0.3, 0, 1)
    circuit.append(library.HGate(label="mine"), [0])
    ran = run(tables(2, circuit), "numpy").circuits(0)[0].data[:4]
    assert [(step.name, step.params, step.label) for step in ran] == [(s.name, s.params, None) for s in circuit.data]


@pytest.mark.parametrize(
    "operation",
    [
        library.UnitaryGate(random_unitary(64, seed=1)),
        library.UnitaryGate(library.RZZGate(2e-5).to_matrix() @ np.kron(*[library.HGate().to_matrix()] * 2)),
        library.MCXGate(5, ctrl_state=0),
        library.Initialize([1, 1e-6, 0, 1e-9j, 3e-5, 0, 1e-11, 1], normalize=True),
        library.Initialize([1, 1e-8, 1e-5j, 1e-7], normalize=True),
    ],
    ids=["wide", "nearly local", "controlled", "tiny amplitudes", "nearly 00"],
)
def test_operations_that_qiskit_synthesises_slowly_or_approximately_are_exact(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    assert distance(state_of(circuit, operation.num_qubits), Statevector(circuit)) < 1e-9


def circuit_from(*steps):
    circuit = QuantumCircuit(2, 2)
    for name, *arguments in steps:
        getattr(circuit, name)(*arguments)
    return circuit


def with_dirty_ancilla():
    circuit = transpile(circuit_from(), coupling_map=CouplingMap.from_line(3), initial_layout=[0, 1])
    circuit.h(2)
    return circuit


class Broken(Gate):
    def _define(self):
        raise type("PanicException", (BaseException,), {})("it panicked")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (circuit_from(("rx", Parameter("theta"), 0), ("ry", 2 * Parameter("phi"), 1)), "parameters 'phi', 'theta'"),
        (QASM3 + "input float beta; qubit[2] q; rx(beta) q[0];", "parameter 'beta'"),
        (circuit_from(("h", 0), ("reset", 0)), "resets or initializes qubit 0"),
        (circuit_from(("h", 1), ("initialize", "1", [1])), "resets or initializes qubit 1"),
        (circuit_from(("measure", 1, 0), ("cx", 0, 1)), "measures qubit 1"),
        (QASM2 + "qreg q[2]; creg c[1]; if (c==0) x q[0];", "control flow"),
        (circuit_from(("append", depolarizing_error(0.1, 1), [0])), "definition"),
        (QASM2 + "opaque ecr a,b; qreg q[2]; ecr q[0],q[1];", "definition, got 'ecr'"),
        (circuit_from(("append", Gate("h", 1, []), [0])), "definition, got 'h'"),
        (circuit_from(("append", library.UnitaryGate(np.ones((2, 2)), check_input=False), [0])), "not unitary"),
        (circuit_from(("rx", np.nan, 0)), "finite"),
        (circuit_from(("append", Broken("broken", 1, []), [0])), "it panicked"),
        (QASM2 + "gate g a { x a; } qreg q[2]; g q[0],q[1];", "'g' takes 1"),
        (QASM3 + "x $4;", "dimension"),
        (QASM2 + "qreg q[2]; qreg ancilla[1]; x ancilla;", "dimension"),
        (QuantumCircuit(1), "dimension"),
        (QuantumCircuit(1001), "limit"),
        (with_dirty_ancilla(), "ancillas"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_circuit_that_prepares_no_state_is_rejected_with_the_cause(given, words):
    with pytest.raises(InputError, match=f"system.initial .*{words}"):
        run(tables(2, given), out="run")
    assert not Path("run").exists()


def test_migration_keeps_the_meaning_of_a_format_1_program():
    program = QASM2 + "gate swap a,b {{ {} }} gate two a,b {{ h a; swap a,b; }} qreg q[2]; two q[0],q[1];"
    assert distance(state_of(migrate_format_1_gates(program.format("x b;")), 2), [0.5**0.5, 0, 0.5**0.5, 0]) < 1e-9
    for same in (program.format("cx a,b; cx b,a; cx a,b;"), QASM3 + "gate rzz a { x a; } rzz $0;", "bell"):
        assert migrate_format_1_gates(same) == same


def test_circuit_files_in_a_span_are_stored_with_the_run():
    Path("lab").mkdir()
    Path("lab/one.qasm").write_text(QASM3 + "x $0;")
    Path("lab/e.toml").write_text(
        'system = {qubits = 2, initial = "01", target = {span = ["one.qasm", "11"]}}\ncontrols.x = "X0"'
    )
    assert run("lab/e.toml", "numpy", "run", steps=1, report=False).trace["V_true"][0] == pytest.approx(0)
    Path("lab/one.qasm").unlink()
    assert load_result("run").experiment.target.rank == 2


@pytest.mark.slow
def test_a_study_reads_its_varied_files_beside_the_experiment_and_keeps_them():
    Path("lab").mkdir()
    for name, angle in [("near", 0.4), ("far", 2.0)]:
        Path(f"lab/{name}.qasm").write_text(QASM2 + f"qreg q[1]; ry({angle}) q[0];")
    Path("lab/e.toml").write_text(
        'system = {initial = "1", target = "0"}\ncontrols.z = "Z"\nloop = {steps = 2, shots = "exact"}\n'
        'study.vary.initial = ["near.qasm", "far.qasm"]'
    )
    options = {"workers": 1, "report": False}
    study("lab/e.toml", repeats=1, backend="aer", out="study", **options)
    Path("lab/near.qasm").write_text(QASM2 + "qreg q[1];")
    with pytest.warns(QfdWarning, match="'near.qasm' has changed"):
        study("lab/e.toml", repeats=2, backend="aer", out="study", **options)
    Path("lab").rename("gone")
    results = resume_study("study", repeats=3, **options).results
    assert list(results["system.initial"]) == ["near.qasm"] * 3 + ["far.qasm"] * 3
    assert np.allclose(results["V_tail"], np.repeat(np.sin([0.2, 1.0]) ** 2, 3))
