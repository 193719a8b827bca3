"""Converting Python values to types that TOML and JSON can store. Foreign objects are recognised by duck typing."""

import numbers
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.edges import edges_of_graph
from qfd_qiskit.experiment.gate_target import GATE_WARNING


def plain_value(value: Any, depth: int = 0, where: str = "", pauli_lists: bool = False) -> Any:
    """Convert to numbers, text, lists and tables. A circuit becomes OpenQASM. ``where`` is the key, for errors.

    With ``pauli_lists``, a ``SparsePauliOp`` becomes its (label, coefficient) pairs instead of its matrix.
    """
    if depth > limits.NESTING:
        raise InputError(f"nesting is past the limit of {limits.NESTING} levels")
    if value is None or (isinstance(value, str | int | float) and not isinstance(value, np.generic)):
        return value
    if isinstance(value, Mapping) and not hasattr(value, "toarray"):  # one sparse format is a dict
        return {
            str(key): plain_value(item, depth + 1, f"{where}.{key}".lstrip("."), pauli_lists)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | range):
        if len(value) > limits.FILE_BYTES:
            raise InputError(f"a list of {len(value):,} items is past the limit of {limits.FILE_BYTES:,}")
        return [plain_value(item, depth + 1, where, pauli_lists) for item in value]
    try:
        edges = edges_of_graph(value) if where.lower().endswith("edges") else None
        simplified = _simplify(value, pauli_lists) if edges is None else edges
    except InputError as error:
        raise InputError(f"{where[:200]} {error}".lstrip()) from None
    except Exception as error:  # each library has errors of its own
        raise InputError(
            f"{where[:200]} cannot use {format_value(value)}: {format_value(str(error), 200)}".lstrip()
        ) from None
    if where.lower().endswith("target") and _is_gate_read_as_circuit(value, simplified):
        warn(GATE_WARNING)
    if isinstance(simplified, list):
        depth += 1
    return plain_value(simplified, depth, where, pauli_lists)


def _simplify(value: Any, as_pauli_list: bool) -> Any:
    """Convert one step towards a plain value."""
    if type(value) is complex:  # tested first for speed, because a matrix has many entries
        return _number(value)
    if _is_qiskit(value):
        return _from_qiskit(value, as_pauli_list)
    if _is_qobj(value):
        return _from_qobj(value)
    if _has_unit(value):
        raise InputError(f'cannot use {format_value(value)}, whose unit would be lost; write text such as "20 ns"')
    if isinstance(value, np.bool_ | np.str_):
        return value.item()
    if isinstance(value, numbers.Number):
        return _number(value)
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "toarray"):
        _check_array_size(value.shape)
        return value.toarray()
    if hasattr(value, "to_matrix"):
        return value.to_matrix()
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return _array_to_list(value)
    if hasattr(value, "__complex__"):
        return complex(value)
    raise InputError(f"cannot use {format_value(value)} in an experiment")


def _has_unit(value: Any) -> bool:
    """Whether this is a NumPy time or a quantity from a library such as Pint, whose unit a conversion would drop."""
    dtype = getattr(value, "dtype", None)
    is_time = getattr(dtype, "kind", "") in ("m", "M")
    return is_time or any(getattr(value, name, None) is not None for name in ("unit", "units"))


def _number(value: Any) -> int | float | str:
    # A float would round a long seed.
    is_exact = isinstance(value, numbers.Rational | Decimal)
    if is_exact and abs(float(value)) < 2**64 and value == int(value):
        return int(value)
    number = complex(value)
    return f"{number.real!r}{number.imag:+}j" if number.imag else number.real


def _check_array_size(shape: tuple[int, ...]) -> None:
    if prod(shape) > limits.FILE_BYTES:
        raise InputError(f"is an array of shape {shape}, past the limit on the dimension")


def _array_to_list(value: Any) -> Any:
    if np.ma.is_masked(value):
        raise InputError(f"has masked entries, got {format_value(value)}")
    array = np.asarray(value)
    _check_array_size(array.shape)
    labels = list(value.keys()) if array.ndim == 1 and hasattr(value, "keys") else []  # as of a pandas Series
    if any(isinstance(label, str) for label in labels):
        warn(f"the labels {format_value(labels)} are not read; their values are taken in that order")
    return array.tolist()


def _is_qobj(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("full", "dims", "type"))


def _from_qobj(value: Any) -> np.ndarray:
    if value.type not in ("ket", "oper"):
        hint = "; its .dag() is the ket" if value.type == "bra" else ""
        raise InputError(
            f"must be a ket or an operator, got a QuTiP object of the type {format_value(value.type)}{hint}"
        )
    _check_array_size(getattr(value, "shape", ()))
    return np.ravel(value.full()) if value.type == "ket" else np.asarray(value.full())


def _is_qiskit(value: Any) -> bool:
    return any(str(kind.__module__).startswith("qiskit.") for kind in type(value).__mro__)  # None for XGate() and such


def _is_gate_read_as_circuit(value: object, simplified: object) -> bool:
    """Whether a gate without a matrix has become a circuit. One with a matrix is refused as a state later."""
    if not _is_qiskit(simplified):
        return False
    from qiskit import QuantumCircuit
    from qiskit.circuit import Gate
    from qiskit.circuit.library import StatePreparation

    is_gate = isinstance(value, Gate) and not isinstance(value, StatePreparation)
    return is_gate and isinstance(simplified, QuantumCircuit)


def _product_circuit(amplitudes: np.ndarray) -> Any:
    """The circuit that prepares a product state. Each qubit's state is read off beside the largest amplitude."""
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(len(amplitudes).bit_length() - 1)
    largest = int(np.abs(amplitudes).argmax())
    overlap = amplitudes / np.linalg.norm(amplitudes)
    for qubit in range(circuit.num_qubits):
        factor = amplitudes[[largest & ~(1 << qubit), largest | 1 << qubit]]
        factor = factor / np.linalg.norm(factor)
        overlap = overlap.reshape(-1, 2) @ factor.conj()
        circuit.u(2 * np.arctan2(abs(factor[1]), abs(factor[0])), np.angle(factor[1] * factor[0].conj()), 0, qubit)
    if abs(overlap[0]) < 1 - 1e-10:
        raise InputError(
            f"is an entangled state vector, past the limit of {limits.CLOSED_QUBITS} qubits; give its circuit"
        )
    return circuit


def _from_qiskit(value: Any, as_pauli_list: bool) -> Any:
    from qiskit import QuantumCircuit, quantum_info
    from qiskit.circuit import Instruction, ParameterExpression
    from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

    if isinstance(value, QuantumCircuit):
        return qasm.program(value)
    qubits = getattr(value, "num_qubits", None) or 0
    is_wide = qubits > limits.CLOSED_QUBITS
    if is_wide and isinstance(value, quantum_info.Pauli):
        return quantum_info.SparsePauliOp(value)
    if is_wide and isinstance(value, quantum_info.Statevector):
        return _product_circuit(value.data)
    has_no_matrix = quantum_info.SparsePauliOp | quantum_info.SparseObservable | quantum_info.StabilizerState
    if is_wide and not isinstance(value, has_no_matrix):
        raise InputError(
            f"has {qubits} qubits, past the limit of {limits.CLOSED_QUBITS} for a matrix; "
            "give a SparsePauliOp or a circuit"
        )
    if parameters := list(getattr(value, "parameters", ())):
        names = sorted(format_value(parameter.name) for parameter in parameters)
        raise InputError(f"has no value for the parameter {', '.join(names)}")
    if isinstance(value, ParameterExpression):
        return value.numeric()
    if isinstance(value, quantum_info.StabilizerState):
        return value.clifford.to_circuit()
    if isinstance(value, quantum_info.SparsePauliOp) and (
        is_wide or (as_pauli_list and len(value) <= limits.LISTED_PAULIS)
    ):
        weights: dict[str, complex] = {}  # far shorter than the matrix, and readable in a stored experiment
        for label, weight in value.to_list():
            weights[label] = weights.get(label, 0) + complex(weight)
        return list(weights.items())
    if isinstance(value, quantum_info.SparseObservable):
        return quantum_info.SparsePauliOp.from_sparse_observable(value)
    if isinstance(value, Instruction) and not hasattr(value, "__array__"):  # such as StatePreparation
        circuit = QuantumCircuit(value.num_qubits, value.num_clbits)
        circuit.append(value, circuit.qubits, circuit.clbits)
        return circuit
    if not isinstance(value, QuantumChannel):
        if hasattr(value, "to_matrix"):
            return np.asarray(value.to_matrix())
        if hasattr(value, "__array__"):
            return np.asarray(value)
    raise InputError(f"cannot use {format_value(value)} in an experiment")


def _site_levels(value: Any) -> Iterator[list[int]]:
    """Yield the levels of each site, site 0 first, for every nested object that records its tensor factors."""
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        for item in items:
            if not isinstance(item, str | int | float):
                yield from _site_levels(item)
    elif _is_qobj(value):
        yield list(value.dims[0])[::-1]
    elif _is_qiskit(value):
        dims = getattr(value, "dims", None) or getattr(value, "output_dims", None)  # of a state, or of an operator
        if dims:
            yield list(dims())


def check_site_order(given: Any, levels: list[Any]) -> None:
    """Reject an object whose sites are in a different order: its matrix would fit, but mean something else."""
    system_levels = [str(count) for count in levels]
    for sites in _site_levels(given):
        found = [str(count) for count in sites]
        expected = system_levels + ["2"] * (len(found) - len(system_levels))  # with any bath
        if found != expected and sorted(found) == sorted(expected):
            raise InputError(
                f"system.levels is {format_value(levels)}, but an object has the levels {sites}; "
                "site 0 is the last factor of a tensor product, so QuTiP's dims list the levels in reverse"
            )


def flat_layout(layout: object) -> list[Any]:
    """A layout as a flat list, from a list, nested lists, or command-line text."""
    if isinstance(layout, str):
        return re.findall(r"[^\s,;()\[\]]+", layout)
    listed = plain_value(list(layout) if isinstance(layout, range) else layout)
    return [qubit for entry in listed for qubit in flat_layout(entry)] if isinstance(listed, list) else [listed]
