"""Every use of a private or undocumented part of IBM's client, ``qiskit_ibm_runtime``.

The client has no public way to do these things, so pyproject.toml pins its minor version. No other module may use such
a part, and tests/backends/device/test_client_internals.py names any that a new release changes. The client takes
seconds to import, so each function imports what it needs.
"""

from __future__ import annotations

import json
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from requests import PreparedRequest
from requests.adapters import BaseAdapter
from requests.auth import AuthBase

if TYPE_CHECKING:
    import numpy as np
    from qiskit.primitives import PrimitiveResult
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target
    from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, QuantumProgram, RuntimeJobV2, Session
    from qiskit_ibm_runtime.api.auth import CloudAuth
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2
    from qiskit_ibm_runtime.models import BackendProperties, QasmBackendConfiguration
    from qiskit_ibm_runtime.options_models import EstimatorOptions, ExecutorOptions, SamplerOptions
    from qiskit_ibm_runtime.quantum_program.quantum_program import QuantumProgramItem

    from qfd_qiskit.execution import PrimitivePub

Document = dict[str, Any]  # JSON in IBM's own format


# Fake devices


def is_fake(device: object) -> bool:
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    return isinstance(device, FakeBackendV2)


def raw_configuration(snapshot_class: type[FakeBackendV2]) -> Document:
    """A snapshot's configuration, without the time that it takes to make the device."""
    path = Path(snapshot_class.dirname, snapshot_class.conf_filename)
    return dict(json.loads(path.read_bytes()))


def raw_properties(snapshot: FakeBackendV2) -> Document:
    """The calibration of a snapshot whose target has been read. It is empty if the snapshot has none.

    ``properties()`` would parse all of it again, which takes longer than a short run.
    """
    return snapshot._props_dict or {}


# Targets


def add_uncalibrated_qubits(properties: BackendProperties, qubits: int) -> None:
    """Give an empty entry to each qubit without calibration data, for which the properties would otherwise raise."""
    for qubit in range(qubits):
        properties._qubits.setdefault(qubit, {})


def convert_to_target(
    configuration: QasmBackendConfiguration, properties: BackendProperties | None, without_retired: bool
) -> Target:
    from qiskit_ibm_runtime.utils import backend_converter

    return backend_converter.convert_to_target(configuration, properties, filter_faulty=without_retired)


def set_target(device: IBMBackend | FakeBackendV2, target: Target) -> None:
    device._target = target


# Jobs


def twirled_shots(shots: int) -> int:
    """The shots that the Sampler takes with twirling, which it rounds up to whole randomisations."""
    from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots

    randomisations, shots_per_randomisation = calculate_twirling_shots(shots, "auto", "auto")
    return int(randomisations * shots_per_randomisation)


def decode_job(service: QiskitRuntimeService, document: Document, quiet: bool) -> RuntimeJobV2:
    """The job that a document describes. ``quiet`` hides the raw HTTP error that is logged for a retired device."""
    log = logging.getLogger(type(service).__module__)
    was_disabled = log.disabled
    log.disabled = was_disabled or quiet
    try:
        return service._decode_job(document)
    finally:
        log.disabled = was_disabled


# Primitives


def primitive_program(
    pubs: Sequence[PrimitivePub], options: EstimatorOptions | SamplerOptions, device: BackendV2
) -> tuple[QuantumProgram, ExecutorOptions]:
    """What the client's Estimator or Sampler would hand to its Executor: twirled, folded and decoupled templates."""
    from qiskit_ibm_runtime.executor_estimator.prepare import prepare as prepare_estimator
    from qiskit_ibm_runtime.executor_sampler.prepare import prepare as prepare_sampler
    from qiskit_ibm_runtime.options_models import EstimatorOptions

    is_estimator = isinstance(options, EstimatorOptions)
    prepare = prepare_estimator if is_estimator else prepare_sampler
    program, executor_options = prepare(pubs, options, backend=device)
    program._semantic_role = "estimator_v2" if is_estimator else "sampler_v2"  # this selects the result's decoder
    return program, executor_options


def draw_twirls(item: QuantumProgramItem, random: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """As IBM's service does: the values (*item.shape, parameters) of a template, and the flips that its result has."""
    from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
    from qiskit_ibm_runtime.quantum_program.quantum_program import CircuitItem

    if isinstance(item, CircuitItem):
        return item.circuit_arguments, {}
    drawn = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, random)
    return drawn.pop("parameter_values"), drawn


def decode_program(program: QuantumProgram, arrays: list[dict[str, np.ndarray]]) -> PrimitiveResult:
    """The primitive's result, with readout mitigation and extrapolation, from each item's bits and flips."""
    from qiskit_ibm_runtime.decoders.defaults import DEFAULT_DECODERS
    from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult

    items = [QuantumProgramItemResult(item) for item in arrays]
    result = QuantumProgramResult(items, passthrough_data=program.passthrough_data)
    result._semantic_role = program._semantic_role
    decoder = next(decoder for decoder in DEFAULT_DECODERS["executor"] if decoder.is_applicable(result))
    return decoder.decode(result)


# Sessions


def enclosing_session() -> Session | None:
    """The session or batch of the ``with`` block that the caller is in, if any."""
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    return get_cm_session()


@contextmanager
def outside_enclosing_session() -> Iterator[None]:
    """Hide the session of an enclosing ``with`` block, to which the Sampler would send a job meant for a device."""
    from qiskit_ibm_runtime.utils.default_session import set_cm_session

    session = enclosing_session()
    set_cm_session(None)
    try:
        yield
    finally:
        set_cm_session(session)


# Instances


def instance_of(device: IBMBackend) -> str:
    """The CRN of the instance through which the device was found."""
    return str(device._instance)


def is_listed(device: IBMBackend) -> bool:
    """Whether the device's instance still lists it."""
    listing = device.service._get_api_client(device._instance).list_backends()
    return any(entry["name"] == device.name for entry in listing)


def is_access_denied(error: Exception) -> bool:
    """Whether a request failed because the account may not use the instance."""
    from qiskit_ibm_runtime.api.exceptions import RequestsApiError
    from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError

    if isinstance(error, RequestsApiError):
        return error.status_code in (401, 403, 404)
    return isinstance(error, IBMNotAuthorizedError)


class InstanceApi:
    """Requests to one instance. The client's own functions search the other instances, or need the device to exist."""

    def __init__(self, service: QiskitRuntimeService, instance: str) -> None:
        service._get_or_create_cloud_client(instance)
        self._api = service._get_api_client(instance)

    def job(self, name: str) -> Document:
        return self._api.job_get(name, exclude_params=True)

    def job_metrics(self, name: str) -> Document:
        return self._api.job_metadata(name) or {}

    def device_names(self) -> list[str]:
        """The instance's devices, including the mock devices that take dry runs."""
        return [entry["name"] for entry in self._api.list_backends(include_mocks=True)]

    def properties(self, device: str, calibration_id: str | None, before: datetime | None) -> Document:
        """A device's calibration, now or at an earlier time, without the second that it can take to parse it."""
        return self._api.backend_properties(device, datetime=before, calibration_id=calibration_id) or {}

    def session_details(self, name: str) -> Document:
        return self._api.session_details(name) or {}

    def close_session(self, name: str) -> None:
        self._api.close_session(name)


@contextmanager
def bound_to_instance(service: QiskitRuntimeService, instance: str) -> Iterator[None]:
    """Temporarily restrict the service to one instance.

    The Sampler looks its device up again by name, and would submit the job to the first instance that has it.
    """
    account_instance = service._account.instance
    has_default = service._default_instance
    saved_instances = service._saved_instances
    service._account.instance = instance
    service._default_instance = True
    service._saved_instances = []
    service._active_api_client = service._get_api_client(instance)
    try:
        yield
    finally:
        service._account.instance = account_instance
        service._default_instance = has_default
        service._saved_instances = saved_instances


# The HTTP layer


class _AuthWithTimeout(AuthBase):
    """The client's authentication, with a timeout on renewing its access token.

    That request bypasses the adapter. By default it waits for 60 s, and after a failure the next request first sleeps
    for the rest of that minute. If no token arrives, the client sends the API key instead.
    """

    def __init__(self, wrapped: CloudAuth, timeout: float) -> None:
        self.wrapped = wrapped
        self.timeout = timeout

    def __call__(self, request: PreparedRequest) -> PreparedRequest:
        tokens = self.wrapped.tm
        configuration = tokens.http_config
        tokens.http_config = configuration | {"timeout": self.timeout}
        tokens.request_time = 0
        try:
            with warnings.catch_warnings():  # this warning quotes the response, which may contain the key
                warnings.filterwarnings("ignore", "Unable to retrieve IBM Cloud access token")
                self.wrapped(request)
        finally:
            tokens.http_config = configuration
        return request


@contextmanager
def with_transport(service: QiskitRuntimeService, transport: BaseAdapter, timeout: float) -> Iterator[None]:
    """Temporarily send all of the service's requests through ``transport``, and renew its token within ``timeout``."""
    sessions = [api._session for api in service._get_api_clients().values()]
    originals = [(session, dict(session.adapters), session.auth) for session in sessions]
    for session, adapters, auth in originals:
        session.adapters.update(dict.fromkeys(adapters, transport))
        session.auth = _AuthWithTimeout(auth, timeout)
    try:
        yield
    finally:
        for session, adapters, auth in originals:
            session.adapters.update(adapters)
            session.auth = auth
