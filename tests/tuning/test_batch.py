"""Tuning several circuits with one set of trials."""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Parameter
from support import STORED
from support.chips import COHERENT, boston, chain, coherent_infidelity, ghz, ising, placed

import qfd_qiskit
from qfd_qiskit import InputError
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.tuning.procedure import TuningProcedure

pytestmark = pytest.mark.slow
BATCH = STORED / "tuning-batch-format-2"


def read_qpy(path):
    return qpy.load(io.BytesIO(Path(path).read_bytes()))


@pytest.mark.statistical
def test_circuits_of_other_widths_qubits_and_parameters_are_tuned_in_two_jobs(random_seed):
    device = boston(*COHERENT)
    path = chain(6)
    ideal = [ising(3), ising(4, 4), ising(2, field=Parameter("field"))]
    layouts = [path[:3], path[2:], path[:2]]
    given = [placed(circuit, device, layout) for circuit, layout in zip(ideal, layouts, strict=True)]
    result = qfd_qiskit.tune(given, device, shots=200, seed=random_seed)
    summary = result.summary
    assert (summary["jobs"], summary["qubits"], summary["verdict"]) == (2, sorted(path), "improved")
    assert [entry["qubits"] for entry in summary["circuits"]] == list(map(sorted, layouts))
    assert [circuit.num_parameters for circuit in result.circuits] == [0, 0, 1]
    for index in (0, 1):
        before = coherent_infidelity(device, result.baselines[index], given[index])
        assert coherent_infidelity(device, result.circuits[index], given[index]) < before / 3
        assert summary["circuits"][index]["coherent_infidelity"]["before"] == pytest.approx(before, rel=0.3)


def test_a_batch_takes_no_more_shots_than_its_widest_circuit():
    overrides = {"layout": chain(3)}
    batch = qfd_qiskit.plan([ising(2, 1), ising(3, 1), ising(3, 2)], boston(), overrides=overrides)
    assert batch["layout"] == [sorted(chain(3))]
    assert batch["shots_total"] <= qfd_qiskit.plan(ising(3, 2), boston(), overrides=overrides)["shots_total"]


def test_the_command_takes_several_files_and_writes_every_circuit(qfd):
    with Path("two.qpy").open("wb") as file:
        qpy.dump([ghz(2), ising(2, 1)], file)
    Path("third.qasm").write_text(qasm3.dumps(ghz(3)))
    options = ["--seed", 1, "--steps", 0, "--out", "out", "--no-report"]
    done = qfd("tune", "two.qpy", "third.qasm", *options)
    assert done.status == 0
    assert "3 circuits" in done.text
    assert pd.read_csv("out/circuits.csv")["title"].tolist() == ["two.qpy[0]", "two.qpy[1]", "third.qasm"]
    stored = qfd_qiskit.load_result("out")
    assert read_qpy("out/tuned.qpy") == stored.circuits
    assert qasm3.load("out/tuned_2.qasm").count_ops() == stored.circuits[2].count_ops()
    assert qfd("tune", "third.qasm", *options, "--overwrite").status == 0
    assert sorted(path.name for path in Path("out").glob("[tc]*")) == ["trace.csv", "tuned.qasm", "tuned.qpy"]
    assert "circuits" not in json.loads(Path("out/journal.jsonl").read_text().splitlines()[0])


def test_a_stored_batch_opens_and_resumes():
    shutil.copytree(BATCH, "batch")
    result = qfd_qiskit.load_result("batch")
    written = json.loads((BATCH / "summary.json").read_text())["circuits"]
    assert [entry["V_after"] for entry in result.summary["circuits"]] == [entry["V_after"] for entry in written]
    assert "circuit" in result.figures()
    assert len(qfd_qiskit.resume("batch", steps=2, report=False).circuits) == 2


def test_only_the_circuit_that_measured_worse_falls_back_to_its_baseline():
    log = CircuitLog.read_as(BATCH, "tuning")
    log.steps[-1]["circuits"][0]["tuned"]["value"] = 0.5
    result = qfd_qiskit.TuningResult(TuningProcedure(log), None)
    assert result.summary["delivered"] == "mixed"
    assert [tuned == baseline for tuned, baseline in zip(result.circuits, result.baselines, strict=True)] == [
        True,
        False,
    ]


def test_what_needs_one_circuit_refuses_a_batch():
    result = qfd_qiskit.load_result(BATCH)
    with pytest.raises(InputError, match=r"batch of 2 circuits; take them from result\.circuits"):
        _ = result.circuit
    with pytest.raises(InputError, match=r"certify takes one of result\.circuits"):
        qfd_qiskit.certify(result)


@pytest.mark.parametrize(
    ("batch", "words"),
    [
        ([], "from 1 to 1,000 circuits, got 0"),
        ([ghz(2)] * 1001, "got 1,001"),
        ([ghz(2), 3], "circuit 1 of the batch: the circuit must be"),
        ([ghz(2), QuantumCircuit(2)], "circuit 1 of the batch: the circuit has no gate"),
    ],
)
def test_a_bad_batch_is_refused_with_the_circuit_named(batch, words):
    with pytest.raises(InputError, match=words):
        qfd_qiskit.tune(batch, boston())
