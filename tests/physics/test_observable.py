"""Observables that define V."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import random_statevector

from qfd_qiskit import Experiment, run


def test_local_terms_descend_where_the_fidelity_is_flat():
    flat = {
        "system": {"qubits": 4, "initial": "1111", "target": "0000"},
        "controls": {f"y{qubit}": f"Y{qubit}/2" for qubit in range(4)},
        "hamiltonian": " + ".join(f"0.1*Y{qubit}" for qubit in range(4)),
        "law": "gradient",
    }
    fidelity = run("qubit", "numpy", steps=3, shots="exact", overrides=flat).trace
    local = run("qubit", "numpy", steps=3, shots="exact", overrides=flat | {"terms": "local"}).trace
    assert local["u_y0"][0] > 1e4 * abs(fidelity["u_y0"][0])


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(1, 4), st.integers(0, 2**32))
def test_any_pure_target_is_measured_by_its_projector(qubits, seed):
    vector = random_statevector(2**qubits, seed=seed).data
    experiment = Experiment(system={"qubits": qubits, "initial": vector, "target": vector}, controls={"x": "X0"})
    assert np.abs(experiment.observable.cost - np.eye(2**qubits) + np.outer(vector, vector.conj())).max() < 1e-10
