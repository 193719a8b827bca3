"""Signatures of a user's Python objects, by which a resume checks that it is given the same ones.

That of a class or a function covers its code, and the variables and the user's other code to which it refers. Code from
an installed library is identified by its name alone.
"""

import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from scipy.sparse import find, issparse

from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.noise_signature import is_noise_model, model_signature, signatures
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.signatures import Signature

_OUR_PACKAGES = ("qfd_qiskit", "qfd_backends")
_LIBRARY_FOLDERS = re.compile(rf"{re.escape(sysconfig.get_path('stdlib'))}|.*[\\/](site|dist)-packages[\\/]")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_STANDARD_GATES = frozenset(get_standard_gate_name_mapping())
_SIMULATOR_OPTIONS = ("method", "precision", "matrix_product_state_max_bond_dimension")


def is_own_module(name: str | None) -> bool:
    """Whether a module is the user's script, notebook or file, and not an installed library."""
    if name is None or name == "__main__" or name not in sys.modules:
        return True
    path = vars(sys.modules[name]).get("__file__")
    return name.partition(".")[0] not in _OUR_PACKAGES and bool(path) and not _LIBRARY_FOLDERS.match(str(path))


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _function_parts(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    parts = {"its code": (code, function.__defaults__, function.__kwdefaults__)}
    names = set(_global_names(code))
    for name in sorted(names & set(function.__globals__)):
        value = function.__globals__[name]
        if isinstance(value, ModuleType) and is_own_module(value.__name__):
            value = {used: vars(value)[used] for used in sorted(names & set(vars(value)))}
        parts[name] = value
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable is not set
            parts[name] = cell.cell_contents
    return parts


def _class_parts(given: type) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    for name, member in vars(given).items():
        is_bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
        if not is_bookkeeping and name != "__annotate_func__":
            parts[name] = member
    return parts | {"its base classes": given.__bases__}


def _circuit_parts(circuit: QuantumCircuit) -> dict[str, Any]:
    operations = [
        (entry.operation, [circuit.find_bit(bit).index for bit in (*entry.qubits, *entry.clbits)])
        for entry in circuit.data
    ]
    layout = circuit.layout.final_index_layout() if circuit.layout else None
    return {"its size": (circuit.num_qubits, circuit.num_clbits), "its operations": operations, "its layout": layout}


def _instruction_parts(instruction: Instruction) -> dict[str, Any]:
    parts = {"its name": instruction.name, "its parameters": instruction.params}
    if isinstance(instruction, ControlFlowOp):
        parts["its condition"] = repr(vars(instruction).get("_condition") or vars(instruction).get("_target"))
    elif instruction.name == "delay":
        parts["its unit"] = instruction.unit
    elif instruction.name not in _STANDARD_GATES and instruction.name != "unitary":
        parts["its definition"] = instruction.definition
    return parts


def _parts(value: Any) -> dict[str, Any] | None:
    """What determines an object, by name. None for one that its text describes."""
    if isinstance(value, type | FunctionType) and not is_own_module(value.__module__):
        return {"its name": f"{value.__module__}.{value.__qualname__}", "its code": vars(value).get("__wrapped__")}
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, partial):
        return {"its code": value.func, "its arguments": value.args, **value.keywords}
    if isinstance(value, MethodType):
        return {"its code": value.__func__, "its object": value.__self__}
    if isinstance(value, staticmethod | classmethod):
        return {"its code": value.__func__}
    if isinstance(value, property):
        return {"its code": (value.fget, value.fset)}
    if isinstance(value, cached_property):
        return {"its code": value.func}
    if isinstance(value, CodeType):
        return {"its code": (value.co_code, value.co_consts, value.co_names)}
    if isinstance(value, ModuleType):
        return {"its name": value.__name__}
    if isinstance(value, QuantumCircuit):
        return _circuit_parts(value)
    if isinstance(value, Instruction):
        return _instruction_parts(value)
    if isinstance(value, BackendV2) or is_noise_model(value):
        return {name: round(number, 9) for name, number in signature_of(value).items()}
    if issparse(value):
        return {"its shape": value.shape, "its entries": find(value)}
    module = type(value).__module__
    if is_own_module(module) or module.startswith("qiskit.quantum_info"):  # whose ``repr`` may leave out entries
        with suppress(TypeError):
            return {"its class": type(value), **vars(value)}
    return None


def _texts(value: Any, enclosing: frozenset[int]) -> Iterator[str]:
    """A description that is the same in every process. ``enclosing`` has the objects that contain this one."""
    if id(value) in enclosing:
        return
    enclosing |= {id(value)}
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.shape} {value.dtype} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(" ".join(_texts(member, enclosing)) for member in value)
    elif isinstance(value, list | tuple | np.ndarray):
        yield str(len(value))
        for member in value:
            yield from _texts(member, enclosing)
    else:
        parts = value if isinstance(value, Mapping) else _parts(value)
        if parts is None:
            yield _ADDRESS.sub("", f"{value!r} {value}")
        else:
            yield from _texts(list(parts.items()), enclosing)


def _number(value: Any, owner: object = None) -> float:
    text = "\n".join(_texts(value, frozenset([id(owner)])))
    return float(int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:6]))


def _backend_signature(device: BackendV2) -> Signature:
    """Its noise, and what else is known of it. A simulated chip describes itself in the ledger."""
    connection = Connection.of(device, "")
    found = signatures(connection, paid=False)
    signature = {f"{part} {name}": number for part, numbers in found.items() for name, number in numbers.items()}
    with closing(DeviceLink(connection, {}, 0)) as link:
        link.executor.connect(1, fractional_gates=False)
        chips = [note["simulated_chip"] for note in link.ledger.notes if "simulated_chip" in note]
    for chip in chips:
        signature |= chip["signature"]
        signature["its seed"] = _number(chip["seed"])
        signature["the jobs that it has run"] = chip["first_job"]
    signature["its options"] = _number([device.options.get(name) for name in _SIMULATOR_OPTIONS])
    if is_own_module(type(device).__module__):
        signature["its class"] = _number(type(device))
        signature |= {name: _number(value, device) for name, value in vars(device).items() if not name.startswith("_")}
    return signature


def signature_of(value: Any) -> Signature:
    if isinstance(value, BackendV2):
        return _backend_signature(value)
    if is_noise_model(value):
        return model_signature(value)
    parts = _parts(value) or {"its value": value}
    return {name: _number(part, None if part is value else value) for name, part in parts.items()}
