"""The aer backend keeps its state between jobs, so that the cost of a step is constant."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qfd_qiskit import run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("changes", [{}, {"t1": 20, "initial": [[0.3, 0.1], [0.1, 0.7]], "target": "r"}])
def test_the_cached_state_equals_the_replayed_history(changes):
    result = run("qubit", "aer", "run", steps=25, shots="exact", law="double-probe", overrides=changes, report=False)
    carried = json.loads(Path("run/journal.jsonl").read_text().splitlines()[-2])["counts"][0]
    for circuit, expected in zip(result.circuits(25), carried, strict=True):
        circuit.remove_final_measurements()
        circuit.save_probabilities([0])
        replayed = AerSimulator(method="density_matrix").run(circuit).result().data()["probabilities"]
        assert np.abs(replayed - expected[0]).max() < 1e-12


def test_a_step_is_one_job_of_constant_size(monkeypatch):
    sizes, submit = [], AerSimulator.run
    monkeypatch.setattr(
        AerSimulator, "run", lambda s, batch, **o: sizes.append(sum(map(len, batch))) or submit(s, batch, **o)
    )
    run("qubit", "aer", steps=30)
    assert len(sizes) == 31
    assert len(set(sizes[1:])) == 1
