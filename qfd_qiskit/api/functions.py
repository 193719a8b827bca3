"""The functions that take any kind of job: resuming, opening and planning."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qfd_qiskit.api.planning import plan_source
from qfd_qiskit.jobs import kinds
from qfd_qiskit.jobs.options import Confirm, Continuation, Folder, Options, cap_changes
from qfd_qiskit.paths import folder_path
from qfd_qiskit.plans import Plan
from qfd_qiskit.records.files import folder_lock


def resume(
    folder: Folder,
    *,
    steps: int | None = None,
    max_shots: int | None = None,
    max_qpu_seconds: float | str | None = None,
    max_resource_units: float | str | None = None,
    layout: int | str | Sequence[Any] | np.ndarray | None = None,
    account: str | None = None,
    instance: str | None = None,
    callback: Callable[[Any], object] | None = None,
    backend: Any = None,
    controller: Any = None,
    noise_model: Any = None,
    cost: Callable[[np.ndarray], Any] | None = None,
    confirm: Confirm = False,
    status: Callable[[str], None] | None = None,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> Any:
    """Finish or extend a stored run, steering or tuning, or finish a certification.

    A backend object, controller, noise model or cost function that the run was started with must be passed again,
    because the journal cannot store it.

    Args:
        folder: The run's folder.
        steps: The new total number of steps. If the run had stopped at ``loop.stop_below``, this removes that rule.
        max_shots: The new limit on the total number of shots.
        max_qpu_seconds: The new cap on the total QPU seconds, or "none" to remove it.
        max_resource_units: The new cap on the total resource units that IBM bills, or "none" to remove it.
        layout: Other physical qubits for a run on a device: a flat list, a list for each lane, or text such as "3,4". A
            run with a horizon cannot move once it has sent a job.
        account: The name of another saved IBM account.
        instance: The IBM instance. It can differ from the run's only while no job has been sent.
        callback: A function that is called with each new ``Step``. It stops the run by returning True.
        backend: The run's ``BackendV2`` object, if it had one.
        controller: The run's own controller, if it had one, in its state before the first step.
        noise_model: The run's Aer ``NoiseModel``, if it had one. A model with different noise is refused.
        cost: A steering's cost function, if it had one.
        confirm: True allows paid jobs. A function is called with the plan, and returns whether to send them.
        status: A function that is called with status messages, such as a job's place in a queue.
        report: Whether to write the figures and report.html.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.

    Returns:
        The kind's result, such as a ``Result`` or a ``TuningResult``, of all the steps, including the earlier ones.

    Raises:
        InputError: If the folder has no valid journal of a run, an option is invalid, ``steps`` is less than the steps
            already done, an object is missing or different, or paid jobs are not confirmed.
        BackendError: If a job cannot be run or read. The finished steps stay in the journal.
        StorageError: If the folder is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> first = qfd.run("qubit", "numpy", out="resumed", steps=3, report=False)
        >>> qfd.resume("resumed", steps=6, report=False).summary["steps"]
        6
    """
    path = folder_path(folder)
    options = Options(path, confirm, callback, status, report=report, figures=figures, dpi=dpi)
    continuation = Continuation(
        steps=steps,
        max_shots=max_shots,
        layout=layout,
        account=account,
        instance=instance,
        caps=cap_changes(max_qpu_seconds, max_resource_units),
        backend=backend,
        controller=controller,
        noise_model=noise_model,
        cost=cost,
    )
    stored = kinds.stored_jobs(kinds.kind_in(path))
    with folder_lock(path):
        return stored.resume(path, continuation, options)


def load_result(folder: Folder, backend: Any = None) -> Any:
    """Load a stored run, steering, tuning or certification from its journal, without running or writing anything.

    Args:
        folder: The run's folder. The run may be unfinished, or still in progress.
        backend: The run's ``BackendV2`` object, if it had one other than IBM's. Only ``Result.circuits`` needs it.

    Returns:
        The kind's result, such as a ``Result`` or a ``TuningResult``, of the steps in the journal.

    Raises:
        InputError: If the folder has no journal, or the journal is damaged, of a study, or of a newer format.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "numpy", out="stored", steps=3, report=False)
        >>> qfd.load_result("stored").trace.equals(result.trace)
        True
    """
    path = folder_path(folder)
    return kinds.stored_jobs(kinds.kind_in(path)).load(path, backend)


def plan(
    experiment: Any = "qubit",
    backend: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    qubits: int | None = None,
    certify: bool = False,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
) -> Plan:
    """Estimate what a run, a tuning or a certification would cost, without submitting or writing anything.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables. Or a circuit as ``tune`` takes it, or the result or the folder of a tuning to certify. Or a
            built-in code or Stim file to steer, or a ``Steering``, which has its own backend and options.
        backend: A backend name or a Qiskit ``BackendV2``. The default is ``loop.backend``, or else "aer".
        overrides: Values for any keys, as in ``{"loop.steps": 50}``. None removes a key. A circuit takes "steps",
            "shots", "seed", "layout" and the keys of ``[device]``.
        qubits: The number of qubits of the circuit "cluster" or "ghz".
        certify: Whether to plan only the certification of a circuit.
        max_qpu_seconds: A cap on the total QPU seconds. The plan says if it would stop the jobs early.
        max_resource_units: A cap on the total resource units that IBM bills.

    Returns:
        A dict with "backend", "lanes", "jobs", "circuits_per_job", "shots_per_circuit" and "shots_total". The counts
            are upper limits, since a stop rule may end the run sooner. Where they apply, it also has "horizon",
            "correction" and "rounds"; a device's "layout", "depth" and "qpu_seconds", among others; and "wall_seconds"
            for a simulator that replays the history in every job. The plan of a certification has
            "expected_fidelity" and "fidelity_sigma", and a Clifford circuit's plan has it under "certification".

    Raises:
        InputError: If the experiment is invalid, or the backend cannot run it.
        BackendError: If the device cannot be reached or used.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> cost = qfd.plan("qubit", "numpy", overrides={"steps": 9, "shots": 100})
        >>> cost["jobs"], cost["circuits_per_job"], cost["shots_total"]
        (10, 5, 5000)
    """
    changes = {**(overrides or {}), **cap_changes(max_qpu_seconds, max_resource_units)}
    return plan_source(experiment, backend, changes, qubits, certify)
