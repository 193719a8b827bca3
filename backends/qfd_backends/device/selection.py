"""Choosing the runner for a backend's name or object."""

from qiskit.providers import BackendV2

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.client_internals import is_fake
from qfd_backends.device.generic import GenericRunner
from qfd_backends.device.ibm.runner import IbmRunner, is_ibm
from qfd_backends.device.runner import Runner
from qfd_backends.device.simulation.chip.device import SimulatedDevice
from qfd_backends.device.simulation.runners import FakeRunner, SimulatedRunner
from qfd_backends.device.simulation.snapshots import fake_device
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment.settings.schema import DeviceTable


def _runner_class(name: str, device: BackendV2 | None) -> type[Runner]:
    if name.startswith("sim_") or isinstance(device, SimulatedDevice):
        return SimulatedRunner
    if device is None and not name.startswith("ibm"):
        raise InputError("the backend 'device' stands for a BackendV2 object, which only Python can pass")
    if device is None or is_ibm(device):
        return IbmRunner
    return FakeRunner if is_fake(device) else GenericRunner


def choose_runner(settings: DeviceTable, context: Context) -> Runner:
    """Make the runner, with its budget. This does not use the network."""
    device = fake_device(context.name) if context.name.startswith("fake_") else context.device
    if settings.chip and not context.name.startswith("sim_"):
        warn("device.chip has no effect here; it is for a backend that is named sim_<device>")
    budget = Budget(context.ledger, settings.max_qpu_seconds, settings.max_resource_units)
    return _runner_class(context.name, device)(device, settings, context, budget)
