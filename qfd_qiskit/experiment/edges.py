"""The graph of system.edges: a name, a list, a graph object or a file."""

import re
from itertools import combinations, filterfalse
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, suggest, warn
from qfd_qiskit.experiment.text import normalise_symbols, normalise_word, read_text

GRAPH_NAMES = ("chain", "ring", "complete")
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NODE = r"([0-9]{1,9})(?:\.0*(?:e\+00)?)?"  # NumPy writes whole numbers as floats
_EDGE_LINE = re.compile(rf"(?:e )?{_NODE} {_NODE}(?: (?:weight )?({_NUMBER}))?")
_UNNAMED_INDEX = r'(?:""|Unnamed: 0)?[,;\t](?=\s*"?(?:[^\W\d]|0[,;\t]1(?:[,;\t]2)?\s*$))'  # as pandas and R write it
_DIMACS_HEADER = re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+([0-9]{1,9})\b", re.MULTILINE)
_INDEX_NAMES = ("index", "id", "edge")
_WEIGHT_NAMES = ("weight", "w", "cost", "coefficient", "coupling")
_FILE_NAME = re.compile(r"[^\n]{1,500}")


class Edge(NamedTuple):
    first: int
    second: int
    weight: float = 1.0


class Graph(NamedTuple):
    qubits: int
    edges: list[Edge]


def _with_end_nodes(edges: list[Any], last: int) -> list[Any]:
    """The edges, and a row [node] for the first or last node if it is isolated, so that the list tells its size."""
    joined = {node for edge in edges for node in edge[:2]}
    return edges + [[node] for node in sorted({0, last} - joined)]


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines with content, each with single spaces in place of any punctuation."""
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(text.splitlines(), 1):
        content = normalise_symbols(re.split("[#%]|//", line)[0])
        if ";" in content or "\t" in line.strip():  # a spreadsheet's columns, whose numbers may have a decimal comma
            content = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", content)
        if not lines and re.match(_UNNAMED_INDEX, line):
            content = "index " + re.sub(_UNNAMED_INDEX, "", content)
        fields = re.sub(r"""[,;:()\[\]{}"']|(?<=[0-9])\s*--\s*|(?<=^[0-9])-""", " ", content).split()
        if fields and fields[0] not in ("c", "p"):  # a comment and the header of DIMACS
            lines.append((number, " ".join(fields)))
    return lines


def _in_named_order(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines below a header, without a column of row numbers, and with any weight last."""
    names = lines[0][1].lower().split()
    skipped = 1 if names[0] in _INDEX_NAMES else 0
    has_weight_first = len(names) > skipped + 2 and names[skipped] in _WEIGHT_NAMES
    ordered = []
    for number, line in lines[1:]:
        fields = line.split()[skipped:]
        ordered.append((number, " ".join(fields[1:] + fields[:1] if has_weight_first else fields)))
    return ordered


def _parse_edge_list(text: str) -> list[list[float]]:
    lines = _lines(text)
    if lines and re.match(r"(?!e )[^\W\d]", lines[0][1]):
        lines = _in_named_order(lines)
    rows: list[list[float]] = []
    for number, line in lines:
        match = _EDGE_LINE.fullmatch(line)
        if not match:
            raise InputError(f"line {number} must be two qubits and perhaps a weight, got {format_value(line)}")
        nodes: list[float] = [int(match[1]), int(match[2])]
        rows.append([*nodes, float(match[3])] if match[3] else nodes)
    # Gset and Biq Mac begin with the numbers of nodes and of edges, and give every edge a weight.
    has_count = len(rows) > 1 and rows[0][1:] == [len(rows) - 1]
    has_sizes = has_count and all(len(row) == 3 and max(row[:2]) <= rows[0][0] for row in rows[1:])
    dimacs_header = _DIMACS_HEADER.search(text)
    size = int(dimacs_header[1]) if dimacs_header else 0
    if has_sizes:
        size = int(rows[0][0])
        rows = rows[1:]
    counts_from_one = has_sizes or any(line.startswith("e ") for _, line in lines)
    if counts_from_one and all(min(row[:2]) > 0 for row in rows):
        rows = [[row[0] - 1, row[1] - 1, *row[2:]] for row in rows]
    return _with_end_nodes(rows, size - 1) if size else rows


def inline_edge_file(given: Any, folder: Path) -> Any:
    """Replace a file's name, or its text, by its edges, so that a stored experiment is self-contained."""
    if not isinstance(given, str) or normalise_word(given) in GRAPH_NAMES:
        return given
    name = given.strip().replace("\\", "/")
    if re.fullmatch("[A-Za-z]*", name) and not (folder / name[:200]).is_file():
        raise InputError(
            f"system.edges is no known graph or file, got {format_value(given)}; {suggest(name, GRAPH_NAMES)}"
        )
    is_file = _FILE_NAME.fullmatch(name) and not re.fullmatch(r"[0-9\s,]+", name)
    try:
        return _parse_edge_list(read_text(folder / name) if is_file else given)
    except InputError as error:
        where = f" in {format_value(name)}" if is_file else ""
        raise InputError(f"system.edges{where}: {error}") from None


def _node(label: Any) -> Any:
    """NetworkX reads the nodes of a file as text."""
    return int(label) if isinstance(label, str) and re.fullmatch("[0-9]{1,9}", label) else label


def _with_parallel_edges_added(triples: list[tuple[Any, Any, Any]], is_directed: bool) -> list[Any]:
    """Parallel edges become one, with the sum of their weights. An edge without a weight has the weight 1."""
    edges: dict[object, list[Any]] = {}
    for first, second, payload in triples:
        weight = payload.get("weight") if isinstance(payload, dict) else payload
        nodes = [_node(first), _node(second)]
        edge = nodes if weight is None else [*nodes, weight]
        key = tuple(nodes) if is_directed else frozenset(nodes)
        earlier = edges.setdefault(key, edge)
        if earlier is not edge:
            weights = [row[2] if len(row) == 3 else 1 for row in (earlier, edge)]
            is_numeric = all(isinstance(part, Real) for part in weights)
            edges[key] = [*earlier[:2], sum(weights) if is_numeric else weights]  # the latter is refused when read
    return list(edges.values())


def edges_of_graph(graph: Any) -> list[Any] | None:
    """The list for a graph of NetworkX or rustworkx, or for a ``CouplingMap``. None for any other object."""
    is_directed = hasattr(graph, "successors")
    if hasattr(graph, "get_edges"):
        edges = [list(edge) for edge in graph.get_edges()]
        nodes = list(graph.physical_qubits)
    elif hasattr(graph, "weighted_edge_list"):
        edges = _with_parallel_edges_added(list(graph.weighted_edge_list()), is_directed)
        nodes = list(graph.node_indices())
    elif hasattr(graph, "edges") and hasattr(graph, "nodes"):
        edges = _with_parallel_edges_added(list(graph.edges(data=True)), is_directed)
        nodes = [_node(label) for label in graph.nodes]
    else:
        return None
    counts_from_zero = all(isinstance(node, Integral) for node in nodes) and 0 in nodes
    return _with_end_nodes(edges, int(max(nodes))) if counts_from_zero else edges


def _named(name: str, qubits: int) -> list[Edge]:
    if name == "complete":
        _check_count(qubits * (qubits - 1) // 2)
        return [Edge(*pair) for pair in combinations(range(qubits), 2)]
    chain = [Edge(qubit, qubit + 1) for qubit in range(qubits - 1)]
    return [*chain, Edge(qubits - 1, 0)] if name == "ring" and qubits > 2 else chain


def _check_count(count: int) -> None:
    if count > limits.EDGES:
        raise InputError(f"has {count:,} edges, past the limit of {limits.EDGES:,}")


def _edge(row: Any) -> Edge:
    is_row = isinstance(row, list) and len(row) in (2, 3) and all(type(entry) in (int, float) for entry in row)
    if not (is_row and all(abs(entry) < 1e100 for entry in row) and all(0 <= node == int(node) for node in row[:2])):
        raise InputError(
            f"must list [qubit, qubit] or [qubit, qubit, weight], got {format_value(row)}; number the nodes from 0, "
            "as networkx.convert_node_labels_to_integers does"
        )
    if row[0] == row[1]:
        raise InputError(f"joins qubit {row[0]:g} to itself")
    return Edge(int(row[0]), int(row[1]), *map(float, row[2:]))


def _is_isolated_node(row: Any) -> bool:
    return isinstance(row, list) and len(row) == 1 and type(row[0]) is int and row[0] >= 0


def read_graph(given: Any, qubits: int | None) -> Graph:
    """Each edge once. An edge that is listed in both directions is one edge. Without ``qubits``, a list tells them."""
    if isinstance(given, str):
        if qubits is None:
            raise InputError(f"= {format_value(given)} needs system.qubits")
        return Graph(qubits, _named(normalise_word(given), qubits))
    if not isinstance(given, list) or all(map(_is_isolated_node, given)):
        raise InputError(
            f"must be a list of edges, a file, or one of {', '.join(GRAPH_NAMES)}; got {format_value(given)}"
        )
    _check_count(len(given))
    distinct: dict[frozenset[int], Edge] = {}
    for edge in map(_edge, filterfalse(_is_isolated_node, given)):
        earlier = distinct.setdefault(frozenset(edge[:2]), edge)
        if earlier.weight != edge.weight:
            raise InputError(
                f"lists the edge {edge.first}, {edge.second} with two weights, {earlier.weight:g} and {edge.weight:g}"
            )
    nodes = {node for pair in distinct for node in pair} | {row[0] for row in filter(_is_isolated_node, given)}
    size = qubits or limits.WIDE_QUBITS
    if min(nodes) > 0 and max(nodes) == qubits:
        warn(f"system.edges has the nodes up to {qubits} and no node 0, so node k is read as qubit k − 1")
        return Graph(max(nodes), [Edge(edge.first - 1, edge.second - 1, edge.weight) for edge in distinct.values()])
    if max(nodes) >= size:
        raise InputError(f"names qubit {max(nodes)}, and the qubits are 0 to {size - 1}")
    if qubits is None and min(nodes) > 0:
        raise InputError("has no node 0, so its nodes may count from 1; give system.qubits")
    return Graph(qubits or max(nodes) + 1, list(distinct.values()))
