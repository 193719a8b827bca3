"""Colouring a coupling graph, so that qubits of one colour can be probed at once."""

import rustworkx

from qfd_qiskit.circuits.compensation.model import Coupler


def graph_of(nodes: list[int], edges: list[Coupler]) -> rustworkx.PyGraph:
    graph = rustworkx.PyGraph(multigraph=False)
    index = {node: at for at, node in enumerate(nodes)}
    graph.add_nodes_from(nodes)
    graph.add_edges_from_no_data([(index[a], index[b]) for a, b in edges])
    return graph


def colour_classes(nodes: list[int], edges: list[Coupler]) -> list[list[int]]:
    """Few sets of nodes, none of which contains an edge."""
    graph = graph_of(nodes, edges)
    colours = rustworkx.two_color(graph) or rustworkx.graph_greedy_color(
        graph, strategy=rustworkx.ColoringStrategy.Saturation
    )
    return [[nodes[at] for at in sorted(colours) if colours[at] == colour] for colour in sorted(set(colours.values()))]


def neighbours_of(qubits: list[int], couplers: list[Coupler]) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {qubit: [] for qubit in qubits}
    for a, b in couplers:
        found[a].append(b)
        found[b].append(a)
    return found
