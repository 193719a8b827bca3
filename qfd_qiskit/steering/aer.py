"""Aer as the device of a steering. Unlike a tuning, a steering needs no chip."""

from typing import Any

from qiskit.providers import BackendV2

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.jobs.noise_signature import model_signature
from qfd_qiskit.jobs.resumed_objects import refuse_other_model, refuse_other_object
from qfd_qiskit.steering.records import SteeringHeader

NAME = "aer"
_STATE_VECTOR_QUBITS = 12  # up to which Aer chooses its method. A wider circuit runs as a matrix product state


def is_aer(backend: object) -> bool:
    return isinstance(backend, str) and backend.strip().lower() == NAME


def method_for(width: int) -> str:
    return "automatic" if width <= _STATE_VECTOR_QUBITS else "matrix_product_state"


def simulator(method: str, noise_model: Any) -> BackendV2:
    from qiskit_aer.noise import NoiseModel

    from qfd_qiskit.steering.aer_simulator import SteeringSimulator

    if noise_model is not None and not isinstance(noise_model, NoiseModel):
        raise InputError(f"noise_model must be an Aer NoiseModel, got {format_value(noise_model)}")
    # Aer's other way to sample a matrix product state copies it for each shot, and takes three times as long.
    options = {"method": method, "noise_model": noise_model, "mps_sample_measure_algorithm": "mps_probabilities"}
    backend = SteeringSimulator(**options)
    backend.name = NAME
    return backend


def refuse_noise_model(noise_model: Any) -> None:
    if noise_model is not None:
        raise InputError('noise_model is for the backend "aer"; any other has its own noise')


def stored_backend(header: SteeringHeader, backend: Any, noise_model: Any) -> Any:
    """The backend on which a steering continues: Aer with the same noise, or else the one that the user gave."""
    if "aer_method" not in header:
        refuse_noise_model(noise_model)
        return backend
    if not (backend is None or is_aer(backend)):
        raise InputError("this steering was run on aer, so it cannot continue on another backend")
    rebuilt = simulator(header["aer_method"], noise_model)
    signature = header.get("signatures", {}).get("model")
    refuse_other_object("this steering", "noise_model", signature is not None, noise_model is not None)
    if signature is not None:
        refuse_other_model("this steering", signature, model_signature(noise_model))
    return rebuilt
