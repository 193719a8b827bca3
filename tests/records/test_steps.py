"""The concurrence column of the trace."""

import numpy as np
import pytest
import qutip

from qfd_qiskit import run
from qfd_qiskit.physics.entanglement import concurrence


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_concurrence_matches_qutip(rank):
    roots = np.random.default_rng(rank).normal(size=(30, 4, rank, 2)) @ [1, 1j]
    states = roots @ roots.conj().swapaxes(1, 2)
    states /= np.trace(states, axis1=1, axis2=2)[:, None, None]
    expected = [qutip.concurrence(qutip.Qobj(state, dims=[[2, 2], [2, 2]])) for state in states]
    assert concurrence(states) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
def test_the_traced_concurrence_follows_the_closed_form(backend):
    tables = {
        "system": {"qubits": 2, "initial": "00", "target": "11"},
        "controls": {"z": "IZ"},
        "loop": {"steps": 4, "u_max": 1e-9},
    }
    trace = run(tables, backend, overrides={"hamiltonian": "0.3*XX"}).trace
    assert list(trace["concurrence"]) == pytest.approx(list(np.sin(0.6 * trace["t"])), abs=1e-6)
