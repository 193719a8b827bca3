"""Loading experiments from typed text, saved files and Python objects, and rejecting bad input."""

import tomllib
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparsePauliOp, Statevector

from qfd_qiskit import Experiment, InputError, load_experiment
from qfd_qiskit.examples import bundled
from qfd_qiskit.experiment import operators, states
from qfd_qiskit.physics.space import Space

QUBIT, PAIR = Space((2,)), Space((2, 2))
BELL_QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[2];\nh q[0]; cx q[0],q[1];\nmeasure q -> c;'


def physics(experiment):
    if model := experiment.wide:
        return model.controls, model.plant.constant, model.observable.checks, model.preparation, experiment.loop
    plant, loop = experiment.plant, experiment.loop
    arrays = [plant.initial, plant.controls, plant.drift.constant, plant.jumps, experiment.observable.cost]
    arrays.append(experiment.layers)
    rest = (loop.model_copy(update={"layers": None}), experiment.settings.controller, experiment.settings.device)
    return [(1 * array).round(12).tolist() for array in arrays], rest


def recased(text):
    return "\n".join(
        line if line.startswith("title") or "OPENQASM" in line else line.upper() for line in text.splitlines()
    )


def quoted(text):
    tables = tomllib.loads(text)
    for name in ("system", "loop", "controller"):
        tables[name] = {k: f" {v} " if not isinstance(v, list | dict) else v for k, v in tables.get(name, {}).items()}
    return tomli_w.dumps(tables)


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: f"# 2 µs, café\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: recased(text).encode(),
    "stray spaces": lambda text: text.replace(" = ", "\u00a0=\t ").replace("\n", "  \n ").encode(),
    "curly quotes": lambda text: text.replace('= "', "= “").replace('"\n', "”\n").encode(),
    "a Markdown fence": lambda text: f"```toml\n{text}```\n".encode(),
    "quoted values": lambda text: quoted(text).encode(),
}


@cache
def physics_of_example(name):
    return physics(load_experiment(name))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", FORMS)
def test_every_example_in_every_form(form):
    for name, path in bundled().items():
        Path("saved.toml").write_bytes(FORMS[form](path.read_text(encoding="utf-8")))
        assert physics(load_experiment("saved.toml")) == physics_of_example(name), name


@pytest.mark.slow
def test_a_resolved_experiment_reads_back_the_same():
    for name in bundled():
        experiment = load_experiment(name)
        assert Experiment(**tomllib.loads(experiment.to_toml())).settings == experiment.settings


def test_numbers_and_times():
    experiment = load_experiment(
        "qubit", {"shots": "1e3", "steps": 1e2, "Loop.τ": "1/4", "Hold Time": "2 µs", "t1": "0.1ms"}
    )
    assert (experiment.shots, experiment.loop.steps, experiment.loop.tau) == (1000, 100, 0.25)
    assert experiment.settings.device.hold_seconds == 2e-6
    assert np.abs(experiment.plant.jumps[0]).max() ** -2 == pytest.approx(50 * 0.25)


def test_qiskit_objects_and_arrays():
    (circuit := QuantumCircuit(2)).h(0)
    circuit.cx(0, 1)
    experiment = Experiment(
        system={"qubits": 2, "initial": Statevector.from_label("0r"), "target": circuit},
        controls={
            "a": SparsePauliOp(["XI"], [0.5]),
            "b": Pauli("IY"),
            "c": Operator.from_label("ZX"),
            "d": np.diag([1, 0, 0, 0]),
        },
    )
    words = {"a": "XI/2", "b": "IY", "c": "ZX", "d": "|00><00|"}
    assert physics(experiment) == physics(
        Experiment(system={"qubits": 2, "initial": "0r", "target": "bell"}, controls=words)
    )
    assert experiment.replace({"initial": DensityMatrix(np.eye(4) / 4)}).initial.rank == 4


def test_a_circuit_file_is_found_beside_the_experiment_and_stored_within_it():
    Path("lab").mkdir()
    Path("lab/pair.qasm").write_text(BELL_QASM, encoding="utf-16")
    Path("lab/e.toml").write_text(bundled()["bell"].read_text().replace('"bell"', '"pair.qasm"'))
    experiment = load_experiment("lab/e.toml")
    assert physics(experiment) == physics(load_experiment("bell"))
    assert "OPENQASM" in experiment.to_toml()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("loop.tua=1", ["loop.tua", "'tau'"]),
        ("loop.hold_time=2us", ["device.hold_time"]),
        ("controller.law=gradiant", ["controller.law", "gradiant", "'gradient'"]),
        ("loop.backend=aerr", ["aerr", "'aer'"]),
        ("loop.backend=fake_manilla", ["'fake_manila'"]),
        ("controls.x=X + i*Y", ["controls.x", "Hermitian", "X + i*Y"]),
        ("controls.x=XX", ["controls.x", "dimension", "XX"]),
        ("controls.x=[[1,0,0],[0,1,0],[0,0,0]]", ["controls.x", "dimension", "3×3"]),
        ("controls.x=I", ["controls.x", "does nothing"]),
        ("controls.x=sin(t)*X", ["controls.x", "only disturbance.hamiltonian"]),
        ("controls.x=0,5*X", ["controls.x", "point"]),
        ("controls.x=X/2pi", ["controls.x", "ambiguous"]),
        ("controls.x=0.3 X 0.2 Y", ["controls.x", "expected +"]),
        ("system.initial=[0,0]", ["system.initial", "zero", "[0, 0]"]),
        ("system.initial=[nan,1]", ["system.initial", "nan"]),
        ("system.target=00", ["system.target", "dimension", "00"]),
        ("system.target=bel", ["system.target", "'bell'"]),
        ("system.target=OPENQASM 2.0; qreg q[1]; nonsense", ["system.target", "OpenQASM"]),
        ("system.target=OPENQASM 3; qubit[999999999] q;", ["system.target", "dimension"]),
        ("system.target=missing.qasm", ["missing.qasm"]),
        ("disturbance={t1=10, t2=21}", ["disturbance.t2", "2*t1", "21"]),
        ("disturbance.t1=100us", ["disturbance.t1", "hold_time"]),
        ("disturbance.readout=0.6", ["disturbance.readout", "0.6"]),
        ("disturbance.hamiltonian=__import__('os').getcwd()", ["disturbance.hamiltonian", "__import__"]),
        ("disturbance.hamiltonian=X/t", ["disturbance.hamiltonian"]),
        ("disturbance.hamiltonian=exp(i*t)*X", ["disturbance.hamiltonian", "Hermitian"]),
        ("disturbance.hamiltonian=sin(1e9*t)*X", ["disturbance.hamiltonian", "too fast"]),
        ("disturbance.hamiltonian=9^9^9^9*X", ["disturbance.hamiltonian", "finite"]),
        ("disturbance.hamiltonian=1e9*X", ["disturbance.hamiltonian", "limit"]),
        ("disturbance.hamiltonian=" + "(" * 99 + "X" + ")" * 99, ["disturbance.hamiltonian", "nesting"]),
        ("disturbance.hamiltonian=" + "X+" * 9999 + "X", ["disturbance.hamiltonian", "limit"]),
        ("loop.tau=0", ["loop.tau", "positive", "0"]),
        ("loop.tau=true", ["loop.tau", "True"]),
        ("loop.shots=-5", ["loop.shots", "positive", "-5"]),
        ("loop.shots=1.024", ["loop.shots", "whole", "1.024"]),
        ("loop.shots=exakt", ["loop.shots", "'exact'"]),
        ("loop.shots=1e12", ["loop.shots", "limit"]),
        ("loop.steps=0", ["loop.steps", "positive", "0"]),
        ("loop.steps=1e9", ["loop.steps", "limit"]),
        ("loop.max_shots=10", ["loop.max_shots", "10"]),
        ("loop.u_max=[1,2,3]", ["loop.u_max", "[1.0, 2.0, 3.0]"]),
        ("system.qubits=4000", ["system.qubits", "limit", "4000"]),
        ("system.qubits=40", ["controls.x", "40 qubits", "X0"]),
        ("system.levels=[200,200]", ["system", "limit"]),
        ("disturbance={t1=10, bath_qubits=5}", ["t1", "limit", "5"]),
        ('observable={povm=["|0><0|", "0.5*|1><1|"], weights=[1,0]}', ["observable.povm", "sum to I", "0.5"]),
        ('observable.terms=["X + Z"]', ["observable.terms", "X + Z"]),
        ("device.hold_time=2", ["device.hold_time", "unit"]),
        ("steps", ["--set", "key=value"]),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_bad_input_is_reported_before_anything_is_written(qfd, setting, words):
    finished = qfd("run", "--set", setting)
    assert finished.status == 2
    assert [word for word in words if word not in finished.err] == []
    assert len(finished.err) < 500
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "[system] is missing"),
        (b"[loop]\ntau = 0,5", "line 2"),
        (b"[sytem]\n", "'system'"),
        (b"[loop]\ntau = 1\nTAU = 2", "twice"),
        (b"#" * 3_000_000, "limit"),
        (b"a = " + b"[" * 9999, "nesting"),
        (b"a" + b".a" * 99_999 + b" = 1", "nesting"),
        (b"a = " + b"9" * 9999, "TOML"),
        (b"[" + b" " * 1_000_000, "TOML"),
        (b"system = {target = 0, initial = 'OPENQASM 3;" + b"gate a " * 99_999 + b"'}\ncontrols.x = 'X'", "statement"),
        (b"title = 2020-01-01", "cannot use"),
        (bytes(range(256)), "e.toml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(qfd, content, words):
    Path("e.toml").write_bytes(content)
    finished = qfd("check", "e.toml")
    assert finished.status == 2
    assert words in finished.err


PIECES = [
    *"XYZIijt+-*/^(),|<>01.e ",
    "pi",
    "job",
    "sin(",
    "sqrt(",
    "walk(",
    "log(",
    "Z0",
    "|0>",
    "<1|",
    "1e308",
    "√",
    "²",
]
TEXTS = st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
VALUES = st.recursive(
    TEXTS | st.floats() | st.integers() | st.booleans(), lambda inner: st.lists(inner, max_size=4), max_leaves=8
)


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::qfd_qiskit.QfdWarning")
@settings(max_examples=700)
@given(VALUES, st.sampled_from([QUBIT, PAIR, Space((3,))]))
def test_parsers_give_a_valid_value_or_an_input_error(value, space):
    with suppress(InputError):
        matrix = operators.operator(value, [space], time_dependent=True).constant
        assert matrix.shape == (space.dimension,) * 2
        assert np.isfinite(matrix).all()
    with suppress(InputError):
        assert np.trace(states.state(value, space).density) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=500)
@given(st.data(), VALUES)
def test_any_value_of_any_key_gives_an_experiment_or_an_input_error(data, value):
    from qfd_qiskit.experiment.settings.schema import KEYS

    with suppress(InputError):
        experiment = load_experiment("qubit", {data.draw(st.sampled_from([*KEYS, "controls.x", "loop"])): value})
        assert experiment.replace({"title": "again"}).plant.tau == experiment.plant.tau
