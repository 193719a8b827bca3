"""Checks that reject the settings that a device cannot realise, so that none is silently ignored."""

import numpy as np

from qfd_backends.device.billing.size import MAX_EXECUTIONS
from qfd_backends.device.compilation.correction import check_correction_options
from qfd_qiskit import limits
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment

_SAMPLER_OPTIONS = ("dynamical_decoupling", "twirling")


def check_executions(circuits: int, shots: int) -> None:
    """Reject a job whose circuits times shots exceed IBM's limit."""
    if circuits * shots > MAX_EXECUTIONS:
        raise InputError(
            f"loop.shots is too high: {circuits} circuits of {shots:,} shots exceed a job's limit of "
            f"{MAX_EXECUTIONS:,} executions"
        )


def check_realisable(experiment: Experiment, context: Context, wiring: Wiring, fake: bool) -> None:
    """Raise ``InputError`` for the first setting that a device, real or fake, cannot realise."""
    disturbance = experiment.settings.disturbance
    device = experiment.settings.device
    check_correction_options(experiment)
    if experiment.shots is None:
        raise InputError('loop.shots must be a number on a device, got "exact"')
    if context.noise_model is not None:
        raise InputError("a NoiseModel needs the aer backend; a device brings its own noise")
    plant = experiment.wide.plant if experiment.wide else experiment.plant
    noise = {name: plant.is_open and getattr(disturbance, name) for name in ("t1", "t2", "jumps")}
    noise["readout"] = plant.readout.any()
    for name, given in noise.items():
        if given:
            raise InputError(
                f"disturbance.{name} cannot be realised on a device, which brings its own noise; "
                f"remove it (--set disturbance.{name}=none) or run on aer"
            )
    for key in (f"disturbance.{name}" for name in disturbance.fake_device_keys):
        if not fake:
            raise InputError(f"{key} is for fake devices, as a real one has its own; remove it (--set {key}=none)")
        if device.hold_time is None:
            raise InputError(f'{key} acts during the delay of each hold, so it needs device.hold_time, such as "2us"')
    if disturbance.zz is not None and experiment.space.qubits < 2:
        raise InputError("disturbance.zz couples the qubits within a lane, so it needs system.qubits of 2 or more")
    if device.interval and device.mode != "job":
        raise InputError(
            f'device.interval needs device.mode = "job": a {device.mode} ends when it is idle, and a session is '
            "billed while it waits"
        )
    if experiment.calibrates and device.dynamical_decoupling:
        raise InputError("device.dynamical_decoupling would cancel the detunings that a calibration measures")
    if device.history == "fused":
        if device.hold_time is not None:
            raise InputError('device.hold_time needs device.history = "replay": fused holds take no time')
        if len(wiring.evolved) > limits.FUSED_QUBITS:
            raise InputError(
                f'device.history = "fused" takes up to {limits.FUSED_QUBITS} qubits, got {len(wiring.evolved)}'
            )
    if fake and not experiment.wide and wiring.qubits > limits.CLOSED_QUBITS:
        raise InputError(f"a lane needs {wiring.qubits} qubits; a simulated device takes up to {limits.CLOSED_QUBITS}")


def check_wide(experiment: Experiment, is_snapshot: bool) -> None:
    """Reject what a wide run cannot have on a device. A fake device, or snapshot, has only its published noise."""
    if experiment.loop.lanes != 1:
        raise InputError(f"loop.lanes must be 1 for {experiment.space} on a device, got {experiment.loop.lanes}")
    if not is_snapshot:
        return
    keys = [f"disturbance.{name}" for name in experiment.settings.disturbance.fake_device_keys]
    keys += [f"device.{name}" for name in _SAMPLER_OPTIONS if getattr(experiment.settings.device, name)]
    if keys:
        raise InputError(f"a fake device does not simulate {keys[0]} on {experiment.space}; use sim_<device>")


def tuning_obstacle(experiment: Experiment, is_snapshot: bool) -> str | None:
    """Why ``device.tune`` cannot be used, if so."""
    if is_snapshot:
        return "a fake device has no coherent errors to measure; use sim_<device>"
    if experiment.calibrates:
        return "it would cancel the detunings that a calibration measures"
    for name in _SAMPLER_OPTIONS:
        if getattr(experiment.settings.device, name):
            return f"device.{name} changes the circuits after they have been corrected; turn one of the two off"
    return None


def allows_fringes(experiment: Experiment) -> bool:
    """Whether Ramsey and echo circuits can stand for the experiment's holds: a calibration with nothing injected."""
    if not experiment.calibrates or experiment.correction or experiment.settings.device.twirling:
        return False
    given = experiment.settings.disturbance
    injected = given.hamiltonian is not None or given.actual_initial is not None or given.bath_qubits
    if injected or np.any(given.amplitude_error) or given.bounded_error:
        return False
    return experiment.problem_over(len(experiment.layers)).phase_controls is not None


def twirling_conflict(experiment: Experiment, wiring: Wiring) -> str | None:
    """Explain why twirling would merge successive holds; None if it would not.

    On one qubit, a delay keeps the holds apart. The client cannot twirl two-qubit gates across a delay.
    """
    device = experiment.settings.device
    if not device.twirling or device.history == "fused" or wiring.qubits == 1:
        return None
    return (
        "device.twirling on an IBM device merges the one-qubit gates of successive holds, so for lanes of several "
        'qubits it needs device.history = "fused"'
    )
