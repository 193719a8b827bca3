"""``qfd tune``: its files, its refusals, and paid jobs through IBM's client."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from support import STORED
from support.chips import boston, coherent_infidelity, ghz, ising, placed
from support.mock_server import sampler_of

import qfd_qiskit
from qfd_qiskit.records.journal import Journal

pytestmark = pytest.mark.slow
QUICK = ["--seed", 1, "--no-report", "--out", "out"]
PAID = ["--yes", "--shots", 48, "--set", "request_timeout=1", "--set", "jobs_per_minute=1000", *QUICK]


def loaded(name="out/tuned.qpy"):
    return qpy.load(io.BytesIO(Path(name).read_bytes()))[0]


def gates(circuit):
    """By physical qubit."""
    found = {}
    for each in circuit.data:
        for qubit in each.qubits:
            found.setdefault(circuit.find_bit(qubit).index, []).append((each.name, *map(str, each.params)))
    return found


def test_the_files_hold_the_tuned_circuit_on_physical_qubits(qfd):
    circuit = ising(3, 2, field=Parameter("field"))
    circuit.measure_all()
    Path("<b>mine.qasm").write_bytes(("\ufeff" + qasm3.dumps(circuit)).replace("\n", "\r\n").encode("utf-16-le"))
    done = qfd("tune", "<b>mine.qasm", "--seed", 1, "--out", "out")
    assert done.status == 0
    assert all(words in done.text for words in ("sim_boston", "before", "proxy", "cannot remove", "tuned.qpy"))
    tuned, text = loaded(), Path("out/tuned.qasm").read_text()
    assert f"${tuned.layout.final_index_layout()[0]}" in text
    assert gates(qasm3.loads(text)) == gates(tuned) == gates(qfd_qiskit.load_result("out").circuit)
    page = Path("out/report.html").read_text()
    assert (page.count("<img"), "<b>" in page) == (5, False)
    assert "tuned or compensated already" in qfd("tune", "out/tuned.qasm").text
    assert "already contains" in qfd("tune", "<b>mine.qasm", "--out", "out").text
    assert qfd("run", "--backend", "numpy", "--steps", 1, "--out", "out", "--overwrite", "--no-report").status == 0
    assert not Path("out/tuned.qpy").exists()


def test_each_format_and_a_resume_give_the_same_circuit(qfd):
    native = placed(ghz(3), boston())
    Path("a.qasm").write_text(qasm3.dumps(native))
    Path("c.qasm").write_text(qasm2.dumps(native))
    with Path("b.qpy").open("wb") as file:
        qpy.dump(native, file)
    expected = qfd_qiskit.tune(native, seed=1, steps=2)
    for name in ("a.qasm", "b.qpy", "c.qasm"):
        assert "cap" in qfd("tune", name, *QUICK, "--overwrite", "--max-qpu-seconds", 7).text
        assert json.loads(Path("out/summary.json").read_text())["verdict"] == "not verified"
        assert qfd("resume", "out", "--steps", 2, "--max-qpu-seconds", 30, "--no-report").status == 0
        assert gates(loaded()) == gates(expected.circuit)
    assert json.loads(qfd("plan", "a.qasm", "--steps", 2, "--json").out)["qpu_seconds"] == pytest.approx(
        expected.summary["qpu_seconds"]
    )


def test_openqasm_keeps_the_order_of_parameters():
    result = qfd_qiskit.tune(efficient_su2(2, reps=2), boston(), "out", steps=0, report=False)
    again = qasm3.loads(Path("out/tuned.qasm").read_text())
    assert gates(again.assign_parameters(np.arange(12.0))) == gates(result.circuit.assign_parameters(np.arange(12.0)))


def test_other_gates_on_hardware_qubits_are_transpiled_there():
    text = 'OPENQASM 3; include "stdgates.inc"; bit[2] c; h $7; cx $7, $8; c[0] = measure $7; c[1] = measure $8;'
    assert qfd_qiskit.tune(text, boston(), steps=0).summary["qubits"] == [7, 8]


def test_with_an_interval_the_circuit_is_written_after_each_job():
    seen = []
    options = {"overrides": {"interval": "10 min"}, "callback": lambda progress: seen.append(loaded()), "report": False}
    qfd_qiskit.tune(ghz(2), boston(), "out", steps=2, **options)
    assert seen[0] != seen[1]


HEAD = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];'
BOMB = HEAD + "gate g0 a { x a; }" + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(40)) + "g40 q[0];"


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        (None, ["missing.qasm"], "cannot read missing.qasm"),
        ("hello", [], "neither OpenQASM nor QPY"),
        ("QISKIT\x0dbroken", [], "not valid QPY"),
        (HEAD + "hh q[0];", [], "not valid OpenQASM"),
        (HEAD, [], "no gate"),
        (BOMB, [], "limit of 1,000,000 gates"),
        (HEAD.replace("[2]", "[200]") + "h q;", [], "200 qubits"),
        (HEAD.replace("[2]", "[99999999]"), [], "at most 10,000 bits"),
        (HEAD + "opaque magic a; magic q[0];", [], "cannot be transpiled"),
        ('OPENQASM 3; include "stdgates.inc"; cz $0, $5;', [], "no cz on qubits [0, 5]"),
        (HEAD + "h q;", ["--layout", "1,1"], "2 different qubits"),
        (HEAD + "h q;", ["--qubits", 2], "does not apply"),
        (HEAD + "h q;", ["--shots", 5], "shots must be at least 48"),
        (HEAD + "h q;", ["--shots", 1_000_000], "limit"),
        (HEAD + "h q;", ["--backend", "aer"], "no device with qubits"),
        (HEAD + "h q;", ["--set", "twirling=true"], "does not apply to a circuit"),
        (None, ["cluster"], "needs a number of qubits"),
        (None, ["ghz", "--qubits", 156], "no connected group of 156"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_anything_is_written(qfd, text, arguments, words):
    if text is not None:
        Path("circuit.qasm").write_text(text)
    done = qfd("tune", *["circuit.qasm"] * (text is not None), *arguments, "--out", "out")
    assert (done.status, words in done.text, Path("out").exists()) == (2, True, False), done.text


def test_it_runs_through_ibms_client_and_the_circuit_runs_on_the_sampler(qfd, ibm):
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.executor_sampler import Sampler

    device, circuit = boston(), ising(3)
    name, ibm.sample = ibm.serve("boston"), sampler_of(device)
    circuit.measure_all()
    Path("c.qasm").write_text(qasm2.dumps(circuit))
    refused = qfd("tune", "c.qasm", "--backend", name, *PAID[1:])
    assert ("not confirmed" in refused.text, "QPU seconds" in refused.text, Path("out").exists(), ibm.jobs) == (
        True,
        True,
        False,
        {},
    )
    assert qfd("tune", "c.qasm", "--backend", name, *PAID, "--max-qpu-seconds", 20).status == 0
    summary, tuned, baseline = json.loads(Path("out/summary.json").read_text()), loaded(), loaded("out/baseline.qpy")
    assert (summary["verdict"], ibm.paid_steps()) == ("improved", [0, 1])
    assert summary["qpu_seconds"] == pytest.approx(ibm.billed())
    assert all(item.shape[0] >= 4 for job in ibm.jobs.values() for item in job["program"].items)
    assert coherent_infidelity(device, tuned, baseline) < 0.3 * coherent_infidelity(device, baseline, baseline)
    options = {"environment": {"job_tags": ["own", "own-0-0"]}}
    job = Sampler(QiskitRuntimeService().backend(name), options=options).run([tuned], shots=10)
    assert job.result()[0].data.meas.num_shots == 10


class Killed(BaseException):
    pass


def test_a_kill_at_any_record_pays_for_no_job_twice(ibm, monkeypatch):
    """The process dies just before each record of its journal, and writes nothing more."""
    append, left = Journal.append, [0]

    def mortal(journal, record, durable=False):
        left[0] -= 1
        if left[0] < 0:
            raise Killed
        append(journal, record, durable)

    monkeypatch.setattr(Journal, "append", mortal)
    options, circuit = {"confirm": True, "report": False}, QuantumCircuit(1)
    circuit.h(0)
    for fatal in range(100):
        ibm.jobs, left[0] = {}, fatal
        try:
            keys = {"request_timeout": 0.1, "jobs_per_minute": 1000}
            qfd_qiskit.tune(
                circuit, "ibm_manila", f"run{fatal}", shots=48, max_qpu_seconds=30, overrides=keys, **options
            )
            break
        except Killed:
            left[0] = 1000
        assert qfd_qiskit.resume(f"run{fatal}", **options).summary["jobs"] == 2
        assert ibm.paid_steps() == [0, 1]
    assert fatal > 10


def test_a_retired_qubit_stops_the_next_job(ibm):
    def retire(progress):
        ibm.machine.retire(1)

    with pytest.raises(qfd_qiskit.BackendError, match=r"no longer has .* \[.*1"):
        qfd_qiskit.tune("ghz", "ibm_manila", "run", layout=[0, 1], shots=48, confirm=True, callback=retire)
    assert ibm.paid_steps() == [0]
    assert loaded("run/tuned.qpy").count_ops()["cx"] == 1


def test_a_stored_tuning_opens_whole_and_goes_on(qfd):
    shutil.copytree(STORED / "tuning-format-2", "stored")
    stored, result = json.loads(Path("stored/summary.json").read_text()), qfd_qiskit.load_result("stored")
    assert {key: result.summary[key] for key in ("V_before", "V_after", "qubits")}.items() <= stored.items()
    assert gates(result.baseline) == gates(loaded("stored/baseline.qpy"))
    assert coherent_infidelity(boston("readout"), result.circuit, loaded("stored/tuned.qpy")) < 1e-4
    assert qfd("resume", "stored", "--steps", 2, "--no-report").status == 0
    assert len(qfd_qiskit.load_result("stored").phases) == len(pd.read_csv(STORED / "tuning-format-2" / "phases.csv"))
    assert qfd("certify", "stored", "--no-report").status == 0
