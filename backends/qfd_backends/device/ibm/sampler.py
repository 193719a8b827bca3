"""Handing one job to the client's Sampler."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qfd_backends.device.client_internals import outside_enclosing_session
from qfd_qiskit.execution import CircuitJob
from qfd_qiskit.experiment.settings.schema import DeviceTable

if TYPE_CHECKING:
    from qiskit_ibm_runtime import IBMBackend, RuntimeJobV2, Session


def send_job(
    destination: IBMBackend | Session,
    job: CircuitJob,
    settings: DeviceTable,
    tags: Sequence[str],
    time_limit: int | None = None,
    dry_run: bool = False,
) -> RuntimeJobV2:
    """Send the job to exactly this device, session or batch. The client's exceptions pass through."""
    from qiskit_ibm_runtime.executor_sampler import Sampler

    options = {
        "environment": {"job_tags": list(tags)},
        "max_execution_time": time_limit,
        # Unused qubits stay in their reset state throughout, so skipping those leaves them alone.
        "dynamical_decoupling": {"enable": settings.dynamical_decoupling, "skip_reset_qubits": True},
        "twirling": {"enable_gates": settings.twirling, "enable_measure": settings.twirling},
    }
    pubs = [tuple(pub) if pub.values.size else pub.circuit for pub in job.pubs]
    with outside_enclosing_session(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(usage limit|no more time available)")
        return Sampler(mode=destination, options=options).run(pubs, shots=job.shots, dry_run=dry_run)
