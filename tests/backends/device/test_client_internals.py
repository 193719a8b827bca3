"""The private parts of IBM's client: that each is still as we use it, and that only one module uses any."""

import ast
import importlib
import inspect
import re
from functools import cache
from operator import attrgetter
from pathlib import Path

import pytest
import qiskit_ibm_runtime
from qfd_backends.device import client_internals
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.results import QuantumProgramResult
from support import ROOT
from support.mock_server import CRN, DEVICE

OWN_MODULE = Path(client_internals.__file__)

# For each part, the type of its value, or the arguments with which it is called.
PARTS = {
    "service._account.instance": str,
    "service._default_instance": bool,
    "service._saved_instances": list,
    "service._active_api_client": object,
    "service._get_api_client": ["instance"],
    "service._get_api_clients": [],
    "service._get_or_create_cloud_client": ["instance"],
    "service._decode_job": ["raw_data"],
    "api.job_get": ["job_id", "exclude_params"],
    "api.job_metadata": ["job_id"],
    "api.session_details": ["session_id"],
    "api.close_session": ["session_id"],
    "api.list_backends": ["include_mocks"],
    "api.backend_properties": ["backend_name", "datetime", "calibration_id"],
    "api._session.adapters": dict,
    "api._session.auth.tm.http_config": dict,
    "api._session.auth.tm.request_time": int,
    "device._instance": str,
    "device._target": object,
    "properties._qubits": dict,
    "program._semantic_role": type(None),
    "program_result._semantic_role": type(None),
    "snapshot._props_dict": dict,
    "snapshot._target": object,
    "snapshot.dirname": str,
    "snapshot.conf_filename": str,
}
IMPORTS = {
    "api.auth.CloudAuth": None,
    "api.exceptions.RequestsApiError": ["message", "status_code"],
    "executor.calculate_twirling_shots.calculate_twirling_shots": [
        "pub_shots",
        "num_randomizations",
        "shots_per_randomization",
    ],
    "decoders.defaults.DEFAULT_DECODERS": dict,
    "executor_estimator.prepare.prepare": ["pubs", "options", "backend"],
    "executor_sampler.prepare.prepare": ["pubs", "options", "backend"],
    "fake_provider.executor.broadcast_sample.broadcast_sample": ["samplex", "samplex_arguments", "shape", "rng"],
    "fake_provider.fake_backend.FakeBackendV2": None,
    "quantum_program.quantum_program.CircuitItem": None,
    "utils.default_session.get_cm_session": [],
    "utils.default_session.set_cm_session": ["session"],
    "utils.backend_converter.convert_to_target": ["configuration", "properties", "filter_faulty"],
}
UNDOCUMENTED = re.compile(
    r"qiskit_ibm_runtime\.(api\.|utils\.|decoders\.|executor\w*\.[a-z]|fake_provider\.(fake_backend|executor)"
    r"|(.*\.)?_[^_])"
)


def find_change(read, expected):
    """How a part differs from what is expected of it, or None."""
    try:
        found = read()
        if isinstance(expected, list):
            inspect.signature(found).bind(**dict.fromkeys(expected))
    except (AttributeError, ImportError, TypeError) as error:
        return str(error)
    if isinstance(expected, type) and not isinstance(found, expected):
        return f"it is a {type(found).__name__}, and no longer a {expected.__name__}"
    return None


def imported(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(f"qiskit_ibm_runtime.{module}"), attribute)


@pytest.fixture
def owners(ibm):
    """A function for each object that has private parts."""
    service = qiskit_ibm_runtime.QiskitRuntimeService()
    device = service.backend(DEVICE)
    snapshot = FakeManilaV2()
    assert device.target
    assert snapshot.target
    return {
        "service": lambda: service,
        "api": lambda: service._get_api_client(CRN),
        "device": lambda: device,
        "properties": device.properties,
        "program": lambda: qiskit_ibm_runtime.QuantumProgram(1),
        "program_result": lambda: QuantumProgramResult([]),
        "snapshot": lambda: snapshot,
    }


def changed_parts(owners):
    changes = {}
    for name, expected in PARTS.items():
        owner, _, attribute = name.partition(".")
        changes[name] = find_change(lambda: attrgetter(attribute)(owners[owner]()), expected)  # noqa: B023
    for name, expected in IMPORTS.items():
        changes[name] = find_change(lambda: imported(name), expected)  # noqa: B023
    return {name: change for name, change in changes.items() if change}


def test_the_installed_client_has_every_private_part_that_is_used(owners):
    changes = "; ".join(f"{name}: {change}" for name, change in changed_parts(owners).items())
    assert not changes, (
        f"qiskit-ibm-runtime {qiskit_ibm_runtime.__version__} needs {OWN_MODULE.name} adapted: {changes}"
    )


def test_a_removed_or_changed_part_is_named(owners, monkeypatch):
    monkeypatch.delattr(qiskit_ibm_runtime.QiskitRuntimeService, "_decode_job")
    monkeypatch.setattr(owners["api"](), "job_get", lambda job_id: None)
    monkeypatch.setattr(owners["service"](), "_saved_instances", None)
    assert set(changed_parts(owners)) == {"service._decode_job", "api.job_get", "service._saved_instances"}


def test_the_private_parts_have_the_effect_that_is_relied_on(owners):
    device = owners["device"]()
    assert client_internals.instance_of(device) == CRN, "IBMBackend._instance is no longer the CRN"
    assert "qubits" in client_internals.raw_properties(owners["snapshot"]()), "_props_dict is no longer IBM's JSON"
    assert client_internals.twirled_shots(1000) == 1024, "calculate_twirling_shots rounds in another way"
    target = client_internals.convert_to_target(device.configuration(), device.properties(), without_retired=True)
    for owner in (device, owners["snapshot"]()):
        client_internals.set_target(owner, target)
        assert owner.target is target, f"{type(owner).__name__}.target no longer returns _target"


def defined_private_names(paths):
    pattern = re.compile(r"(?:def |self\.|^ +)(_[a-z]\w*)(?=\(|:| =)", re.MULTILINE)
    return {name for path in paths for name in pattern.findall(path.read_text(encoding="utf-8"))}


def used_names(source):
    """The attributes that the code uses on other objects than its own, and the full names of what it imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr", "delattr"):
            if isinstance(node.args[1], ast.Constant):
                yield node.args[1].value
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def overridden_names(source):
    """The methods of the classes that derive from one of the client's."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and "qiskit_ibm_runtime" in node.module]
    from_client = {alias.asname or alias.name for node in imports for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.ClassDef) and from_client & set(map(ast.unparse, node.bases)):
            yield from (member.name for member in node.body if isinstance(member, ast.FunctionDef))


@cache
def other_modules():
    return [path for top in ("qfd_qiskit", "backends") for path in (ROOT / top).rglob("*.py") if path != OWN_MODULE]


@cache
def client_names():
    return defined_private_names(Path(qiskit_ibm_runtime.__file__).parent.rglob("*.py"))


@cache
def forbidden_names():
    """A name that this package also defines, such as ``_run``, may be its own, unless it is a known private part."""
    known = {word for name in PARTS for word in name.split(".")}
    return client_names() - (defined_private_names(other_modules()) - known)


def private_uses(source):
    used = {name for name in used_names(source) if name in forbidden_names() or UNDOCUMENTED.match(name)}
    return used | (set(overridden_names(source)) & client_names())


def is_worth_parsing(source):
    return "qiskit_ibm_runtime" in source or not forbidden_names().isdisjoint(
        re.findall(r"(?<!self)[.\"'](_\w+)", source)
    )


def test_no_other_module_uses_a_private_part_of_the_client():
    sources = {path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in other_modules()}
    uses = {name: private_uses(source) for name, source in sources.items() if is_worth_parsing(source)}
    assert {name: found for name, found in uses.items() if found} == {}, f"move these to {OWN_MODULE.name}"


def test_every_private_part_that_is_used_is_checked():
    checked = {word for name in PARTS for word in name.split(".")}
    for name in set(used_names(OWN_MODULE.read_text(encoding="utf-8"))):
        if re.match("_[^_]", name):
            assert name in checked
        elif UNDOCUMENTED.match(name):
            assert any(f"qiskit_ibm_runtime.{listed}".startswith(name) for listed in IMPORTS), name


@pytest.mark.parametrize(
    "source",
    [
        "device._props_dict",
        "getattr(device, '_instance')",
        "service._check_instance_usage = print",
        "from qiskit_ibm_runtime.api.session import RetrySession",
        "from qiskit_ibm_runtime import Session\nclass Own(Session):\n    def _run(self): pass",
    ],
)
def test_each_kind_of_private_use_is_found(source):
    assert is_worth_parsing(source)
    assert private_uses(source)
