"""The wall around the controllers, and the direction of imports."""

import ast
from functools import cache
from graphlib import TopologicalSorter

import numpy as np
import pytest
from support import ROOT

import qfd_qiskit
from qfd_qiskit.jobs.kinds import KINDS

PARTS = {path.stem: path for path in sorted((ROOT / "qfd_qiskit").glob("[a-z]*")) if path.name != "py.typed"}
LAYERS = [  # from the top; the parts of one layer do not import each other
    ["cli"],
    ["api", "studies"],
    ["runs", "steering", "tuning", "certification"],
    ["jobs"],
    ["report"],
    ["records"],
    ["diagnosis", "analysis"],
    ["loop", "checks"],
    ["wide_backend"],
    ["backend", "execution", "ramsey_backend"],
    ["circuits"],
    ["experiment"],
    ["physics", "controllers"],
    ["packing"],
    ["errors", "limits", "seeds", "sequences", "compiling", "examples", "paths", "notes", "plans", "signatures"],
]


@cache
def imports_of(place):
    if place.is_dir():
        return frozenset().union(*map(imports_of, place.rglob("*.py")))
    found = set()
    for node in ast.walk(ast.parse(place.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names}
    return frozenset(found)


def parts_used_by(path):
    """The parts of the core that a module or a package imports."""
    names = imports_of(path)
    assert not {name for name in names if name.startswith(".")}
    return {name.split(".")[1] for name in names if name.startswith("qfd_qiskit.")} - {"__version__"}


def below(part):
    level = next(index for index, layer in enumerate(LAYERS) if part in layer)
    return {each for layer in LAYERS[level + 1 :] for each in layer}


def test_every_part_has_a_layer():
    assert set(PARTS) == {part for layer in LAYERS for part in layer}


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_from_the_layers_below_it(part):
    assert parts_used_by(PARTS[part]) - {part} <= below(part)
    assert not {name for name in imports_of(PARTS[part]) if name.startswith("qfd_backends")}


def test_the_kinds_of_job_are_siblings():
    """They are in one layer, so that the test above keeps each from importing another."""
    folders = {kind.stored.split(".")[1] for kind in KINDS.values()}
    assert len(folders) == len(KINDS)
    assert folders in map(set, LAYERS)


def modules():
    """Each module's path by its name, in both packages."""
    found = {}
    for package in (ROOT / "qfd_qiskit", ROOT / "backends" / "qfd_backends"):
        for path in package.rglob("*.py"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            found[name.removesuffix(".__init__")] = path
    return found


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    paths = modules()
    graph = {}
    for name, path in paths.items():
        imported = {full if full in paths else full.rpartition(".")[0] for full in imports_of(path)}
        graph[name] = (imported & set(paths)) - {name}
    assert "qfd_qiskit.jobs.recorder" in graph["qfd_qiskit.jobs.session"]
    TopologicalSorter(graph).prepare()  # its error lists the modules of a circle


@pytest.mark.slow
def test_controllers_cannot_reach_the_plant_or_qiskit():
    assert parts_used_by(PARTS["controllers"]) <= {"controllers", "errors", "sequences", "compiling"}
    assert not {name for name in imports_of(PARTS["controllers"]) if name == "qfd_qiskit" or name.startswith("qiskit")}


def test_backends_know_only_the_contract_and_what_is_below_it_but_no_controller():
    assert parts_used_by(ROOT / "backends") <= {"wide_backend", *below("wide_backend")} - {"controllers"}


def test_what_a_controller_is_given_tells_nothing_of_the_plant():
    hidden = {"initial": "+", "hamiltonian": "X", "t1": 3, "readout": 0.1, "amplitude_error": 0.2, "bounded_error": 0.1}
    plain, disturbed = (vars(qfd_qiskit.load_experiment("qubit", each).problem) for each in ({}, hidden))
    assert all(np.array_equal(plain[name], disturbed[name]) for name in plain)
    assert all(isinstance(value, np.ndarray | tuple | float | bool) for value in plain.values())
