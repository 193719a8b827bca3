"""Families of controls and terms, edge lists, and the other input of wide experiments."""

from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest
import rustworkx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, StabilizerState, Statevector
from qiskit.transpiler import CouplingMap
from support.wide import as_qiskit, maxcut, random_operator

import qfd_qiskit as qfd
from qfd_qiskit.errors import InputError, QfdWarning
from qfd_qiskit.experiment.wide.energy import PauliEnergyProblem
from qfd_qiskit.experiment.wide.model import controls_of
from qfd_qiskit.physics.space import Space

TRIANGLE = [[0, 1, 1.0], [1, 2, 2.5], [0, 2, -1.0]]
WEIGHTED = SparsePauliOp.from_sparse_list([("ZZ", edge[:2], edge[2] / 2) for edge in TRIANGLE], 3).to_matrix()


def test_a_family_means_what_it_would_written_out_and_is_stored_short():
    experiment = qfd.load_experiment("cluster-chain", {"qubits": 3, "hamiltonian": "sum(0.1*({q} + 1)*Z{q} X{q+1})"})
    assert experiment.control_names[-4:] == ("z1", "z2", "zz0_1", "zz1_2")
    assert experiment.controls[-1] == pytest.approx(SparsePauliOp("ZZI", 0.5).to_matrix())
    assert experiment.plant.drift.constant == pytest.approx(SparsePauliOp(["IXZ", "XZI"], [0.1, 0.2]).to_matrix())
    assert 'zz = "Z{i} Z{j}/2"' in experiment.to_toml()
    assert len(experiment.replace({"qubits": 30}).control_names) == 119


def test_random_terms_follow_from_the_seed():
    first, again, other = (
        qfd.load_experiment("cluster-chain", {"seed": seed}).wide.plant.constant for seed in (1, 1, 2)
    )
    assert first.terms == again.terms != other.terms
    assert len(set(first.terms.values())) == 47


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 2 2.5\n0 2 -1\n",
        "\ufeffsource,target,weight\r\n0,1,1\r\n1,2,2.5\r\n2,0,−1\r\n\r\n",
        ",source,target,weight\n0,0,1,1\n1,1,2,2.5\n2,0,2,-1",
        ",0,1,2\n0,0,1,1\n1,1,2,2.5\n2,0,2,-1",
        '"","from","to","w"\n"1",0,1,1\n"2",1,2,2.5\n"3",0,2,-1',
        "weight\tnode 1\tnode 2\n1\t0\t1\n2.5\t1\t2\n-1\t0\t2",
        "u;v;w\n0;1;1\n1;2;2,5\n0;2;-1",
        "# NetworkX\n0 1 {}\n1 2 {'weight': 2.5}\n0 2 {'weight': -1}\n1 0 {}",
        "3 3\n1 2 1\n2 3 2.5\n1 3 -1\n",
        "c DIMACS\np edge 3 3\ne 1 2\ne 2 3 2.5\ne 1 3 -1",
        "0.000e+00 1.000e+00 1.000e+00\n1.000e+00 2.000e+00 2.500e+00\n0.000e+00 2.000e+00 -1.000e+00",
        "(0, 1, 1.0),\n(1, 2, 2.5),\n(0, 2, -1)",
    ],
)
def test_edge_files_as_people_save_them(text):
    Path("lab").mkdir()
    Path("lab/graph.csv").write_bytes(text.encode())
    Path("lab/cut.toml").write_text(maxcut(None, TRIANGLE).to_toml().split("edges =")[0] + _REST)
    experiment = qfd.load_experiment("lab/cut.toml")
    assert experiment.energy.matrix == pytest.approx(WEIGHTED)
    assert "graph.csv" not in experiment.to_toml()


_REST = """edges = "graph.csv"
initial = "all +"
[controls]
mixer = "sum(X{q})"
[observable]
hamiltonian = "sum({w} Z{i} Z{j})/2"
"""


def test_a_column_of_row_numbers_is_no_node():
    ring = pd.DataFrame([(node, (node + 1) % 10) for node in range(10)], columns=["source", "target"])
    for separator in ",\t":
        ring.to_csv("ring.csv", sep=separator)
        assert maxcut(None, "ring.csv").energy.lowest == -10


@pytest.mark.parametrize("edge", [(0, 1), (2, 3)])
def test_a_graph_keeps_its_isolated_nodes(edge):
    named = networkx.empty_graph(4)
    named.add_edge(*edge)
    indexed = rustworkx.networkx_converter(named)
    indexed.update_edge(*edge, None)
    for graph in (named, indexed):
        experiment = maxcut(None, graph)
        assert experiment.space.qubits == qfd.load_experiment(experiment, {"steps": 2}).space.qubits == 4
    assert maxcut(None, [[0, 1]]).replace({"edges": named}).space.qubits == 4


@pytest.mark.parametrize("text", ["c two lone nodes\np edge 4 1\ne 2 3\n", "4 1\n2 3 1\n"], ids=["DIMACS", "Gset"])
def test_a_file_keeps_the_nodes_that_its_header_counts(text):
    Path("graph.txt").write_text(text)
    assert maxcut(None, "graph.txt").space.qubits == 4


def field_energies(base, graphs, repeats=1, **options):
    """The initial state is the ground state, at −1 per qubit and −1 per edge."""
    experiment = maxcut(None, base, observable={"hamiltonian": "sum(-X{q}) + sum(-X{i} X{j})"}, controls={"z": "Z0"})
    result = qfd.study(experiment, {"edges": graphs}, repeats, steps=1, shots="exact", workers=1, **options)
    return result.results["energy_final"].round(6).tolist()


def test_each_graph_in_a_study_has_its_own_nodes():
    graphs = [networkx.path_graph(2) for _ in range(3)]
    graphs[1].add_node(2)
    graphs[2].add_node(3)
    assert field_energies(graphs[1], graphs) == [-3, -4, -5]


def test_a_study_keeps_its_own_copy_of_an_edge_file():
    path = Path("graph.txt")
    path.write_text("0 1\n1 2\n")
    options = {"out": "study", "report": False}
    assert field_energies([[0, 1]], [path.name], **options) == [-5]
    path.write_text("0 1\n")
    with pytest.warns(QfdWarning, match="has changed since the study read it"):
        assert set(field_energies([[0, 1]], [path.name], 300, **options)) == {-5}
    path.unlink()
    assert set(qfd.resume_study("study", repeats=600, workers=1, report=False).results["energy_final"].round(6)) == {-5}


@pytest.mark.parametrize("weights", [{}, {"weight": 1.5}])
def test_parallel_edges_add_up(weights):
    named = networkx.MultiGraph([(*pair, weights) for pair in [(0, 1), (1, 0), (1, 2), (1, 2), (0, 2), (0, 2), (2, 0)]])
    indexed = rustworkx.PyGraph()
    indexed.extend_from_weighted_edge_list(list(named.edges(data=True)))
    best = max(networkx.cut_size(named, [node], weight="weight") for node in named)
    for graph in (named, indexed):
        energy = maxcut(None, graph, observable={"hamiltonian": "sum({w} * (Z{i} Z{j} - 1)/2)"}).energy
        assert energy.lowest == pytest.approx(-best)


def test_nodes_that_networkx_has_read_as_text_are_numbers():
    graph = networkx.parse_edgelist(["0 1", "1 2", "2 3"])
    assert maxcut(None, graph).energy.lowest == -3
    with pytest.raises(InputError, match="convert_node_labels_to_integers"):
        maxcut(None, networkx.grid_2d_graph(2, 2))


@pytest.mark.slow
def test_a_wrong_optimum_is_warned_of_once():
    with pytest.warns(QfdWarning, match="the exact ground energy is -8") as caught:
        qfd.run(maxcut(observable={"hamiltonian": "sum((Z{i} Z{j} - 1)/2)", "optimum": -5}), steps=1, seed=2)
    assert len(caught) == 1


def test_graph_objects_and_nodes_that_count_from_one():
    graph = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list(list(map(tuple, TRIANGLE)))
    assert maxcut(None, graph).energy.matrix == pytest.approx(WEIGHTED)
    assert maxcut(None, CouplingMap.from_ring(4)).energy.matrix == pytest.approx(maxcut(4, "ring").energy.matrix)
    with pytest.warns(QfdWarning, match="node k is read as qubit k − 1"):
        shifted = maxcut(3, [[first + 1, second + 1, weight] for first, second, weight in TRIANGLE])
    assert shifted.energy.matrix == pytest.approx(WEIGHTED)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"edges": "rung"}, "ring"),
        ({"edges": "missing.txt"}, "cannot read"),
        ({"edges": "0 1\n1 two"}, "line 2"),
        ({"edges": [[0, 0]]}, "to itself"),
        ({"edges": [[0, 12]]}, "qubit 12"),
        ({"edges": [[0, 1], [1, 0, 2]]}, "two weights"),
        ({"edges": None}, "needs system.edges"),
        ({"edges": "complete", "qubits": 900}, "limit"),
        ({"hamiltonian": "X{q}"}, "outside a sum"),
        ({"hamiltonian": "sum(X{q}"}, "not closed"),
        ({"hamiltonian": "sum(X{q} Z{i})"}, "either"),
        ({"hamiltonian": "i*X0"}, "Hermitian"),
        ({"hamiltonian": "i*t*X0"}, "Hermitian"),
        ({"hamiltonian": "|0><1|"}, "sum of Pauli strings"),
        ({"controls.x": "{random}*X{q}"}, "only disturbance.hamiltonian"),
        ({"controls.x1": "Y0"}, "second control"),
        ({"target": "w"}, "no known state"),
        ({"target": "+"}, "all +"),
        ({"target": {"checks": ["X0", "Z0"]}}, "do not commute"),
        ({"target": {"checks": ["Z0", "Z1", "-Z0 Z1"]}}, "contradict"),
        ({"initial": {"checks": ["Z0"]}}, "1 independent"),
        ({"terms": ["Z0"]}, "stabilizers of the target"),
        ({"horizon": 3}, "dense matrices"),
        ({"jumps": ["Z0"]}, "limit"),
        ({"optimum": -1}, "needs observable.hamiltonian"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        qfd.load_experiment("cluster-chain", changes)


def test_operators_are_read_from_qiskit_and_from_ladder_operators():
    operator = random_operator(np.random.default_rng(0), 20, 9)
    for given in (operator, operator.to_sparse_list(), str(operator)):
        experiment = maxcut(20, controls={"a": given, "b": "adag0 a1 + adag1 a0 + n2^2"})
        assert as_qiskit(experiment.wide.controls[0], 20).equiv(operator, atol=1e-7)
    expected = SparsePauliOp.from_sparse_list([("XX", [0, 1], 0.5), ("YY", [0, 1], 0.5), ("Z", [2], -0.5)], 20)
    assert as_qiskit(experiment.wide.controls[1], 20).equiv(expected)
    with pytest.raises(InputError, match="wrong dimension"):
        maxcut(21, controls={"a": operator})
    with pytest.raises(InputError, match="dense matrices"):
        _ = experiment.plant


def test_every_way_to_write_a_wide_state_prepares_it():
    circuit = QuantumCircuit(9)
    circuit.h(range(9))
    for qubit in range(8):
        circuit.cz(qubit, qubit + 1)
    checks = {"checks": ["X0 Z1", "Z{q-1} X{q} Z{q+1}", "Z7 X8"]}
    label = "01+-rl01+"
    ways = [(way, Statevector(circuit)) for way in ("cluster", circuit, StabilizerState(circuit), checks)]
    ways += [(way, Statevector.from_label(label)) for way in (label, f"|{label}⟩", Statevector.from_label(label))]
    for way, expected in ways:
        model = qfd.load_experiment("cluster-chain", {"qubits": 9, "initial": way, "target": way}).wide
        assert Statevector(model.preparation).equiv(expected)
        for sign, pauli in model.target.checks:
            check = SparsePauliOp.from_sparse_list([("".join(pauli.axes.values()), pauli.qubits, sign)], 9)
            assert expected.expectation_value(check) == pytest.approx(1)
    with pytest.raises(InputError, match="SparsePauliOp or a circuit"):
        maxcut(controls={"a": Operator(np.eye(512))})


@pytest.mark.parametrize("name", ["maxcut", "ising-ground"])
def test_the_defaults_from_pauli_algebra_are_close_to_those_from_matrices(name):
    dense = qfd.load_experiment(name)
    space = Space(dense.space.levels, is_wide=True)
    wide = PauliEnergyProblem.of(dense.settings, space, dense.units, controls_of(dense.settings, space))
    assert (wide.energy.lowest, wide.energy.width) == pytest.approx((dense.energy.lowest, dense.energy.width))
    assert wide.frequency == pytest.approx(dense.energy_problem.frequency)
    assert wide.scales.frequencies == pytest.approx(dense.energy_problem.scales.frequencies)
    assert wide.scales.curvatures == pytest.approx(dense.energy_problem.scales.curvatures, rel=0.3)
