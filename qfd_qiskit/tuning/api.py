"""The function that starts a tuning."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from qiskit import QuantumCircuit

from qfd_qiskit.jobs.options import Confirm, Options
from qfd_qiskit.paths import folder_path
from qfd_qiskit.tuning.description import Tuning
from qfd_qiskit.tuning.result import TuningResult

Source: TypeAlias = QuantumCircuit | str | os.PathLike[str]


def tune(
    circuit: Source | Sequence[Source],
    backend: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    qubits: int | None = None,
    steps: int | None = None,
    shots: int | None = None,
    seed: int | None = None,
    layout: Any = None,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    confirm: Confirm = False,
    callback: Callable[[Any], object] | None = None,
    status: Callable[[str], None] | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> TuningResult:
    """Measure the coherent errors that a circuit meets on a device, and cancel them with virtual Z rotations.

    The first job measures detunings, static ZZ and the phases of the two-qubit gates. Each later job compares the tuned
    circuit with the untuned one, and measures the errors again to feed back what remains.

    Args:
        circuit: A ``QuantumCircuit``, OpenQASM 2 or 3, the path of an OpenQASM or QPY file, or "cluster" or "ghz". A
            circuit with a layout keeps its gates and qubits, and any other is transpiled first. A list of these, or a
            QPY file with several circuits, is a batch, which takes as many jobs as one circuit.
        backend: A backend name, a Qiskit ``BackendV2``, or an IBM ``Session`` or ``Batch``, which is left open. The
            default is "sim_boston".
        out: The folder for the journal and the results. Without it, nothing is written.
        qubits: The number of qubits of "cluster" or "ghz".
        steps: The number of jobs after the first, each of which verifies the corrections. The default is 1.
        shots: The shots per circuit. The default is 80, or as few as 48 to keep two jobs under 20 QPU seconds.
        seed: The master seed, for the transpiler, a simulator's shots and the chip of a ``sim_`` backend.
        layout: The physical qubit for each qubit of a circuit that has no layout. In a batch it is that of the widest
            circuit, and the others take its first qubits.
        max_qpu_seconds: A cap on the total QPU seconds, across resumes.
        max_resource_units: A cap on the total resource units that IBM bills. It covers the first job too if the IBM
            plan offers dry runs.
        overrides: Keys of ``[device]``, as in ``{"interval": "10 min"}``.
        confirm: True allows paid jobs. A function is called with the plan, and returns whether to send them.
        callback: A function that is called after each job, with an object that has ``step``, ``last`` and ``V_hat``. It
            stops the tuning by returning True.
        status: A function that is called with status messages, such as a job's place in a queue.
        overwrite: Whether to replace results that are already in ``out``.
        report: Whether to write the figures and report.html to ``out``.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200.

    Returns:
        The tuned circuit, its baseline and the measurements. If the tuned circuit measured clearly worse, ``circuit``
            is the baseline, and there is a warning. A batch has ``circuits`` and ``baselines``.

    Raises:
        InputError: If the circuit or an option is invalid, the circuit does not fit the device, paid jobs are not
            confirmed, or ``out`` contains results and ``overwrite`` is false. Nothing has then been written or paid.
        BackendError: If a job cannot be run or read. The finished steps stay in the journal.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> from qiskit.circuit.library import efficient_su2
        >>> result = qfd.tune(efficient_su2(4, reps=1), "sim_boston", seed=1)
        >>> result.circuit.num_parameters, result.summary["jobs"], result.summary["verification"]
        (16, 2, 'proxy')
    """
    folder = None if out is None else folder_path(out)
    options = Options(folder, confirm, callback, status, overwrite, report, figures, dpi)
    tuning = Tuning(
        circuit,
        backend,
        qubits=qubits,
        steps=steps,
        shots=shots,
        seed=seed,
        layout=layout,
        max_qpu_seconds=max_qpu_seconds,
        max_resource_units=max_resource_units,
        overrides=overrides,
    )
    return tuning.run(options)
