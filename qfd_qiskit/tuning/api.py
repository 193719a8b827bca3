"""The functions that start and plan a tuning."""

import os
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.circuits.compensation.transpiler_pass import is_compensated
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs.request import Request
from qfd_qiskit.jobs.session import DEFAULT_BACKEND, JobLog, Options, Session, device_keys, master_seed, whole_number
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.paths import folder_path
from qfd_qiskit.records.files import CIRCUIT_RESULTS, refuse_overwrite
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.tuning.procedure import KIND, Tuning, header_entries
from qfd_qiskit.tuning.result import TuningResult

DEFAULT_SHOTS = 80
FEWEST_SHOTS = 48  # with fewer, a short trial cannot tell how many turns a long one makes


def checked_options(
    kind: str, out: Any, overwrite: bool, report: bool, figures: Any, dpi: Any, **hooks: Any
) -> Options:
    figure_style(figures, dpi, report)
    folder = None if out is None else folder_path(out)
    if folder and not overwrite:
        refuse_overwrite(folder, CIRCUIT_RESULTS[kind])
    return Options(folder, overwrite=overwrite, report=report, figures=figures, dpi=dpi, **hooks)


def _sizes(request: Request, steps: object, shots: object) -> dict[str, Any]:
    if isinstance(request.circuit, QuantumCircuit) and is_compensated(request.circuit):
        raise InputError("this circuit has been tuned or compensated already; give its baseline, or resume its tuning")
    return {
        "steps": whole_number("steps", 1 if steps is None else steps, 0, limits.STEPS),
        "shots": whole_number("shots", DEFAULT_SHOTS if shots is None else shots, FEWEST_SHOTS, limits.SHOTS),
        "title": request.title,
    }


def _set_up(session: Session, request: Request, sizes: dict[str, Any]) -> Tuning:
    device, baseline = request.prepare(session)
    return Tuning(session.new_log(KIND, device, sizes | header_entries(baseline, device.target)), baseline.circuit)


def load_tuning(folder: Path, backend: Any) -> TuningResult:
    return Tuning(JobLog.read(folder, KIND)).result(folder, backend)


def plan_tuning(
    request: Request, backend: Any, steps: Any, shots: Any, seed: Any, device: dict[str, Any]
) -> dict[str, Any]:
    sizes = _sizes(request, steps, shots)
    with closing(Session(Connection.of(backend, DEFAULT_BACKEND), device, master_seed(seed), None, [])) as session:
        return session.plan(_set_up(session, request, sizes))


def tune(
    circuit: QuantumCircuit | str | os.PathLike[str],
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
    confirm: bool | Callable[[dict[str, Any]], bool] = False,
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
            circuit with a layout keeps its gates and qubits, and any other is transpiled first.
        backend: A backend name or a Qiskit ``BackendV2``. The default is "sim_boston".
        out: The folder for the journal and the results. Without it, nothing is written.
        qubits: The number of qubits of "cluster" or "ghz".
        steps: The number of jobs after the first, each of which verifies the corrections. The default is 1.
        shots: The shots per circuit. The default is 80.
        seed: The master seed, for the transpiler, a simulator's shots and the chip of a ``sim_`` backend.
        layout: The physical qubit for each qubit of a circuit that has no layout.
        max_qpu_seconds: A cap on the total QPU seconds, across resumes.
        max_resource_units: A cap on the total resource units that IBM bills. It applies from the first bill on.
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
            is the baseline, and there is a warning.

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
    options = checked_options(KIND, out, overwrite, report, figures, dpi, confirm=confirm, callback=callback)
    device = device_keys(overrides, max_qpu_seconds=max_qpu_seconds, max_resource_units=max_resource_units)
    connection = Connection.of(backend, DEFAULT_BACKEND)
    request = Request.of(circuit, qubits, layout)
    sizes = _sizes(request, steps, shots)
    with closing(Session(connection, device, master_seed(seed), status, [])) as session:
        result: TuningResult = session.start(_set_up(session, request, sizes), options)
    warn_if_worse(result)
    return result


def warn_if_worse(result: TuningResult) -> None:
    if result.summary["verdict"] == "worse":
        warn("the tuned circuit measured clearly worse than the baseline, so the result's circuit is the baseline")
