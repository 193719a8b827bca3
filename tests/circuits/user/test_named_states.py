"""The built-in cluster and GHZ circuits, and the choice of their qubits."""

import copy
from itertools import pairwise

import pytest
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties
from support.chips import boston, chain, cluster, ghz

from qfd_qiskit import load_experiment
from qfd_qiskit.circuits.user.named_states import named_circuit

pytestmark = pytest.mark.slow


def test_a_long_chain_is_connected_and_has_two_layers():
    target = boston().target
    circuit, layout = named_circuit("cluster", 100, target, {}, None)
    assert len(set(layout)) == 100
    assert max(target["cz"][pair].error for pair in pairwise(layout)) < 0.02
    assert circuit.depth(lambda each: each.name == "cz") == 2


def test_a_ghz_tree_is_shallow_and_prepares_the_state():
    assert Statevector(named_circuit("ghz", 9, boston().target, {}, None)[0]).equiv(Statevector(ghz(9)))
    assert named_circuit("ghz", 50, boston().target, {}, None)[0].depth(lambda each: each.name == "cx") <= 13


@pytest.mark.parametrize("name", ["cluster", "ghz"])
def test_poor_readout_and_zz_outliers_are_avoided(name):
    target = copy.deepcopy(boston().target)
    best = named_circuit(name, 6, target, {}, None)[1]
    zz = {pair: 300e3 for pair in boston().parameters.couplers if best[1] in pair}
    assert best[1] not in named_circuit(name, 6, target, zz, None)[1]
    target.update_instruction_properties("measure", (best[1],), InstructionProperties(2e-6, 0.1))
    assert best[1] not in named_circuit(name, 6, target, {}, None)[1]


def test_a_layout_is_the_chain_and_cluster_is_a_state_of_experiment_files():
    assert named_circuit("cluster", 5, boston().target, {}, chain(5))[1] == chain(5)
    target = load_experiment("ghz3", {"target": "cluster"}).target
    assert Statevector(target.vectors[:, 0]).equiv(Statevector(cluster(3)))
