"""The public interface as plain data. Each release stores its own as tests/stored/interface-<version>.json."""

import inspect

from qfd_backends import SimulatedDevice
from typer.main import get_command

import qfd_qiskit
from qfd_qiskit import backend
from qfd_qiskit.cli import app
from qfd_qiskit.experiment.settings.schema import KEYS


def callables():
    """The public functions and classes, and the methods that those classes have from this project."""
    found = {name: getattr(qfd_qiskit, name) for name in qfd_qiskit.__all__} | {"SimulatedDevice": SimulatedDevice}
    found |= {f"backend.{name}": each for name, each in vars(backend).items() if _is_public(name, each)}
    for owner, kind in [(name, each) for name, each in found.items() if inspect.isclass(each)]:
        methods = inspect.getmembers(kind, inspect.isfunction)
        found |= {f"{owner}.{name}": each for name, each in methods if name[0] != "_" and "qfd" in each.__module__}
    return {name: each for name, each in found.items() if not name.endswith(("Error", "Warning"))}


def _is_public(name, value):
    return name[0] != "_" and inspect.isclass(value) and value.__module__ == backend.__name__


def _arguments(function):
    """The positional arguments in order, and after a star the keyword arguments."""
    parameters = inspect.signature(function).parameters.values()
    ordered = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    return " ".join([*ordered, "*", *(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)])


def public_interface():
    commands = get_command(app).commands
    return {
        "names": sorted(qfd_qiskit.__all__),
        "signatures": {name: _arguments(each) for name, each in callables().items()},
        "flags": [
            f"{name} {flag}"
            for name in commands
            for each in commands[name].params
            for flag in each.opts
            if flag[0] == "-"
        ],
        "keys": KEYS,
    }
