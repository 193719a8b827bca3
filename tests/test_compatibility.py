"""What each release offered to programs and scripts. The names in this file are those of 0.1, and never change."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
from support import STORED
from support.interface import callables, public_interface
from typer.main import get_command

import qfd_qiskit
from qfd_qiskit import backend
from qfd_qiskit.cli import app
from qfd_qiskit.experiment.settings.schema import KEYS
from qfd_qiskit.loop import registry

OPTIONS = "law steps shots seed overrides overwrite report"
SIGNATURES = {  # the positional arguments in order, and after a star the keyword arguments
    "load_experiment": "path_or_name overrides",
    "run": "experiment backend out * callback",
    "iterate": f"experiment backend out * {OPTIONS} lanes controller noise_model confirm status",
    "resume": "folder * steps max_shots max_qpu_seconds callback backend controller noise_model confirm status report",
    "load_result": "folder backend",
    "check": "experiment",
    "plan": "experiment backend * overrides",
    "study": f"experiment vary repeats * {OPTIONS} backend out workers scheduler progress",
    "resume_study": "folder vary repeats",
    "load_study": "folder",
    "make_controller": "experiment * law batch seed",
    "save_controller": "controller path",
    "restore_controller": "controller path",
    "Controller": "problem keys",
    "Problem": "names operators tau u_max cost target is_subspace",
    "Step": "step last t V_hat V_true inputs shots_total columns",
    "Result.write": "self folder report overwrite",
    "Result.plot": "self name",
    "Result.circuits": "self step",
    "StudyResult.write": "self folder report overwrite",
    "StudyResult.plot": "self name",
    "StudyResult.fewest_shots": "self reach probability",
    "backend.Backend": "experiment context",
    "backend.Backend.circuits": "self history job",
    "backend.Context": "name seeds run_id ledger status device noise_model",
    "backend.Job": "step probes shots",
    "backend.Outcome": "counts truth calibration info",
    "backend.Truth": "probabilities infidelity bloch",
    "backend.Workload": "steps probes circuits shots",
}
RUN_FLAGS = "--backend --json --law --out --seed --set --shots --steps"
CAPS = "--max-qpu-seconds --max-shots --yes -y"
GRID = "--repeats --scheduler --vary --workers"
FLAGS = {
    "run": f"{RUN_FLAGS} {CAPS} --lanes --no-report --overwrite",
    "plan": f"{RUN_FLAGS} {CAPS} --lanes",
    "study": f"{RUN_FLAGS} {GRID} --no-report --overwrite --probability --reach",
    "resume": f"{CAPS} {GRID} --json --no-report --steps",
    "check": "--json --set",
    "report": "--json",
    "export": "--format --out --step",
    "init": "--out --overwrite",
    "examples": "",
    "backends": "",
}
FILE_KEYS = {
    "controller": "alpha channels gain kappa law probe probe_pairs update",
    "device": (
        "dynamical_decoupling history hold_time jobs_per_minute layout max_qpu_seconds max_wait mode "
        "product_error request_timeout twirling"
    ),
    "disturbance": (
        "amplitude_error bath_initial bath_qubits bounded_error detuning detuning_spread hamiltonian jumps "
        "readout scale t1 t2"
    ),
    "loop": (
        "backend goal lanes max_shots min_shots mitigate_readout seed shots steps stop_after stop_below tau u_max"
    ),
    "observable": "adaptive povm terms weights",
    "study": "metric probability reach repeats vary",
    "system": "initial levels qubits target",
}
SUMMARY = (
    "V_hat_tail V_hat_tail_error V_tail V_tail_error V_tail_of advice backend bias goal hidden_directions jobs law "
    "notes seed shots_total steps steps_to_target stopped title unseen verdict"
)
COLUMNS = (
    "step t lane V_hat V_low V_high V_true u_x u_y shots shots_total dV gain bias_x bias_y sigma_bias_x sigma_bias_y "
    "bloch_x bloch_y bloch_z"
)


@pytest.mark.parametrize("name", SIGNATURES)
def test_old_calls_still_bind(name):
    called = qfd_qiskit
    for part in name.split("."):
        called = getattr(called, part)
    ordered, _, named = (part.split() for part in SIGNATURES[name].partition("*"))
    signature = inspect.signature(called)
    assert list(signature.parameters)[: len(ordered)] == ordered
    signature.bind(*ordered, **dict.fromkeys(named))


@pytest.mark.parametrize("path", sorted(STORED.glob("interface-*.json")), ids=lambda path: path.stem)
def test_a_later_release_keeps_its_interface(path):
    released, now, functions = json.loads(path.read_text(encoding="utf-8")), public_interface(), callables()
    for part in ("names", "flags", "keys"):
        assert set(released[part]) <= set(now[part])
    for name, arguments in released["signatures"].items():
        ordered, _, named = (part.split() for part in arguments.partition("*"))
        signature = inspect.signature(functions[name])
        assert list(signature.parameters)[: len(ordered)] == ordered, name
        signature.bind(*ordered, **dict.fromkeys(named))


def test_commands_flags_and_keys_remain():
    commands = get_command(app).commands
    for name, flags in FLAGS.items():
        assert set(flags.split()) <= {flag for each in commands[name].params for flag in each.opts}, name
    assert {f"{table}.{key}" for table, keys in FILE_KEYS.items() for key in keys.split()} <= set(KEYS)


def test_a_summary_and_a_trace_keep_their_names(qfd):
    summary = json.loads(qfd("run", "--backend", "numpy", "--steps", 3, "--out", "run", "--no-report", "--json").out)
    assert set(SUMMARY.split()) <= set(summary)
    assert {"value", "sigma"} <= set(summary["bias"]["x"])
    assert set(COLUMNS.split()) <= set(pd.read_csv("run/trace.csv"))


@pytest.mark.filterwarnings("ignore::qfd_qiskit.QfdWarning")
def test_a_file_with_likely_typos_loads_with_its_old_meaning():
    old = {"x": "Sx0/2", "y": "I*Y0", "hamiltonian": "Z0/2 Z1/2 + i X0 Y0", "jumps": ["0.1 I*X1"]}
    plain = {"x": "IX/2", "y": "IY", "hamiltonian": "ZZ/4 - IZ", "jumps": ["0.1*XI"]}
    tables = {"system": {"qubits": 2, "initial": "01", "target": "00"}, "controls": {"x": "XX", "y": "YY"}}
    read, meant = (qfd_qiskit.load_experiment(tables, each) for each in (old, plain))
    assert np.allclose(read.controls, meant.controls)
    assert np.allclose(read.plant.drift.constant, meant.plant.drift.constant)
    assert np.allclose(read.plant.jumps, meant.plant.jumps)


class Bench(backend.Backend):
    """A qubit that starts in 1, and that only the control x rotates."""

    def open(self):
        self.history = []

    def hold(self, inputs):
        self.history.append(inputs[0])

    def measure(self, job):
        sequences = [self.history, *([*self.history, probe] for probe in job.probes[0])]
        angles = np.array([self.experiment.loop.tau * sum(hold[0] for hold in holds) for holds in sequences])
        missed = np.round(job.shots[0] * np.cos(angles / 2) ** 2).astype(int)
        return backend.Outcome(np.stack([job.shots[0] - missed, missed], axis=-1).reshape(1, -1, 1, 2))


class BestProbe(qfd_qiskit.Controller):
    def ask(self):
        return np.tile([[0.0, 0.0], [np.pi / 2, 0.0]], (len(self.keys), 1, 1))

    def decide(self, values, errors):
        return self.ask()[0][values[:, 1:].argmin(axis=1)]


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Installs a backend class under the name bench."""

    def install(kind):
        (info := tmp_path / "lab-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[qfd_qiskit.backends]\nbench = {__name__}:{kind.__name__}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(registry, "_entries", registry._entries.__wrapped__)

    return install


@pytest.mark.slow
def test_a_custom_backend_and_law_run_resume_and_export(plug_in):
    plug_in(Bench)
    qfd_qiskit.run("qubit", "bench", "run", steps=2, controller=BestProbe, report=False)
    result = qfd_qiskit.resume("run", steps=5, controller=BestProbe, report=False)
    assert np.allclose(result.trace["V_hat"], np.cos(np.pi / 8 * np.array([0, 1, 2, 3, 4, 4])) ** 2, atol=1e-3)
    assert len(result.circuits(2)) == 3
