"""Which qubits and couplers share a circuit."""

import pytest
import rustworkx
from qfd_backends.device.ramsey.patterns import choose_patterns

GRAPHS = {
    "heavy-hex": (rustworkx.generators.heavy_hex_graph(5), 3),
    "square": (rustworkx.generators.grid_graph(4, 5), 8),
    "chain": (rustworkx.generators.path_graph(9), 2),
    "ring": (rustworkx.generators.cycle_graph(7), 4),
    "triangles": (rustworkx.undirected_gnp_random_graph(12, 0.3, seed=1), 30),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_each_coupler_is_probed_once_with_all_other_neighbours_at_rest(name):
    graph, most = GRAPHS[name]
    couplers = [(min(pair), max(pair)) for pair in graph.edge_list()]
    patterns = choose_patterns(list(graph.node_indices()), couplers, lambda qubit: 1e-4)
    assert sorted(qubit for colour in patterns.colours for qubit in colour) == list(graph.node_indices())
    assert not [pair for pair in couplers for colour in patterns.colours if set(pair) <= set(colour)]
    assert sorted(tuple(sorted(patterns.couplers[at])) for group in patterns.groups for at in group) == sorted(couplers)
    assert len(patterns.groups) <= most
    for group in patterns.groups:
        probed, flipped = zip(*(patterns.couplers[at] for at in group), strict=True)
        assert len(set(probed)) == len(probed)
        for qubit, spectator in zip(probed, flipped, strict=True):
            assert set(graph.neighbors(qubit)) & {*probed, *flipped} == {spectator}


def test_a_pair_is_probed_from_its_qubit_with_the_longer_t2():
    patterns = choose_patterns([0, 1, 3, 4], [(0, 1), (1, 2), (3, 4)], [1, 2, 9, 5, 4].__getitem__)
    assert (patterns.couplers, patterns.groups) == ([[1, 0], [3, 4]], [[0, 1]])
