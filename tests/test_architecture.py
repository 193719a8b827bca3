"""The wall around the controllers, and the direction of imports."""

import ast
from pathlib import Path

import numpy as np
import pytest

import qfd_qiskit

ROOT = Path(__file__).parent.parent


def imports_of(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add("." * node.level + (node.module or ""))
    assert found
    return found


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("qfd_qiskit/controllers", ("qfd_qiskit.controllers", "qfd_qiskit.errors")),
        ("qfd_qiskit/physics", ("qfd_qiskit.physics", "qfd_qiskit.errors", "qfd_qiskit.seeds")),
        ("qfd_qiskit", ("qfd_qiskit",)),
    ],
)
def test_import_directions(folder, allowed):
    ours = {name for name in imports_of(folder) if name.startswith(("qfd_", ".")) and name != "qfd_qiskit"}
    assert {name for name in ours if not name.startswith(allowed)} == set()


def test_controllers_cannot_reach_the_package_root_or_qiskit():
    assert not {
        name for name in imports_of("qfd_qiskit/controllers") if name == "qfd_qiskit" or name.startswith("qiskit")
    }


def test_backends_know_no_controller():
    assert not {name for name in imports_of("backends") if "controllers" in name or "steering" in name}


def test_what_a_controller_is_given_tells_nothing_of_the_plant():
    hidden = {"initial": "+", "hamiltonian": "X", "t1": 3, "readout": 0.1, "amplitude_error": 0.2, "bounded_error": 0.1}
    plain, disturbed = (vars(qfd_qiskit.load_experiment("qubit", each).problem) for each in ({}, hidden))
    assert all(np.array_equal(plain[name], disturbed[name]) for name in plain)
    assert all(isinstance(value, np.ndarray | tuple | float | bool) for value in plain.values())
