"""The functions that start and plan a certification."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.certification.design import FEWEST_SHOTS, design_job
from qfd_qiskit.certification.procedure import KIND, Certification, header_entries
from qfd_qiskit.certification.result import CertificationResult
from qfd_qiskit.certification.state import ideal_state
from qfd_qiskit.circuits.compensation.compensator import Compensator, has_compensation
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.random_errors import random_infidelity
from qfd_qiskit.circuits.targets import instruction_error
from qfd_qiskit.circuits.timeline import Timing, schedule, without_final_measurements
from qfd_qiskit.circuits.user.baseline import non_clifford_gate
from qfd_qiskit.circuits.user.reading import NAMED_STATES
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs import chip
from qfd_qiskit.jobs.request import Request
from qfd_qiskit.jobs.session import (
    DEFAULT_BACKEND,
    Session,
    device_keys,
    master_seed,
    stored_connection,
    whole_number,
)
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.paths import folder_path
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.tuning.api import checked_options, load_tuning
from qfd_qiskit.tuning.result import TuningResult

# The part of a cap that the default shots may use. A paid job that is stopped at the cap is lost, so it gets the usual
# margin of 1.5. A session also bills compilation, which is not known beforehand.
_CAP_SHARE = 0.9
_CAP_SHARE_PAID = 2 / 3
_CAP_SHARE_IN_SESSION = 0.5
_NOT_INHERITED = ("max_qpu_seconds", "max_resource_units", "interval")  # of a tuning's keys
_BILLING_KEYS = ("account", "instance", "mode")


class _Subject:
    """What is to be certified, and on which device: a circuit, or the result of a tuning."""

    def __init__(self, source: Any, backend: Any, qubits: Any, layout: Any) -> None:
        is_named = isinstance(source, str) and source.strip().lower() in NAMED_STATES and (qubits or layout)
        if isinstance(source, str | os.PathLike) and not is_named and os.path.isdir(folder_path(source)):  # noqa: PTH112
            source = load_tuning(folder_path(source), None if isinstance(backend, str) else backend)
        self.tuning = source if isinstance(source, TuningResult) else None
        self.notes = list[dict[str, Any]]()
        self.device = dict[str, Any]()
        if self.tuning is None:
            self.request = Request.of(source, qubits, layout)
            self.connection = Connection.of(backend, DEFAULT_BACKEND)
            self._warn_of_another_chip()
            return
        header = source._header
        log = source._tuning.log
        if qubits is not None or layout is not None:
            raise InputError("a tuned circuit keeps its qubits, so it takes neither qubits nor layout")
        self.request = Request(source.baseline, header["title"], source.baseline.num_qubits, None, placed=True)
        self.connection = stored_connection(header, source._backend if backend is None else backend, "the tuning")
        self.device = {key: value for key, value in log.device.items() if key not in _NOT_INHERITED}
        self.notes = [note for note in log.notes if set(note) == {"instance"}][-1:]
        for note in (note["simulated_chip"] for note in log.notes if "simulated_chip" in note):  # the same chip, later
            first = max(note["first_job"] + len(log.steps), getattr(self.connection.device, "jobs", 0))
            self.notes.append({"simulated_chip": note | {"first_job": first}})

    def _warn_of_another_chip(self) -> None:
        """A backend's name leaves the simulated chip to the seed, and a bare circuit does not say which it is for."""
        circuit = self.request.circuit
        name = self.connection.name
        if name.startswith("sim_") and isinstance(circuit, QuantumCircuit) and has_compensation(circuit):
            warn(
                f"this circuit has corrections for one chip, but {name} draws a chip from the seed, which is another "
                "chip unless the seed and the settings are the tuning's; certify the tuning's result or folder instead"
            )

    def session(self, device: dict[str, Any], seed: Any, status: Any) -> Session:
        keys = self.device | device
        notes = self.notes
        if self.tuning and all(keys.get(key) == self.device.get(key) for key in _BILLING_KEYS):
            # The tuning's bills give the rate of resource units and a session's overhead, which one job cannot learn.
            bills = [note for note in self.tuning._tuning.log.notes if "item" in note]
            notes = notes + [{"earlier": bills}] * self.tuning._header["paid"]
        return Session(self.connection, keys, master_seed(seed), status, notes)

    def set_up(self, session: Session, shots: int | None) -> Certification:
        given = self.request.circuit
        is_abstract = not (isinstance(given, str) or given.layout or has_compensation(given))
        if is_abstract and (gate := non_clifford_gate(given)):  # named now, as transpiling changes its name
            raise InputError(f"only a Clifford circuit can be certified, and this one has {gate}")
        # Without its measurements, so that the transpiler keeps the gates that only change the state's phases.
        request = (
            self.request if isinstance(given, str) else replace(self.request, circuit=without_final_measurements(given))
        )
        device, baseline = request.prepare(session)
        timing = Timing.from_target(device.target)
        circuit = pad(baseline.circuit, timing)[0]
        state = ideal_state(circuit, operations := schedule(circuit, timing)[0])
        if tuned := bool(self.tuning and self.tuning.summary["delivered"] == "tuned"):
            circuit = Compensator(circuit, self.tuning._model, timing).compensated()  # type: ignore[union-attr]
        errors = np.array([instruction_error(device.target, "measure", (qubit,)) or 0.0 for qubit in state.qubits])
        expected = 1 - random_infidelity(device.target, operations).value
        (_, random) = next(Seeds(session.seed).generators(Stream.CONTROLLER, 0))
        design = design_job(state, errors, expected, random)
        content = {"steps": 0, "shots": shots or design.default_shots(), "title": self.request.title}
        content |= {"tuned": tuned or has_compensation(circuit), "expected_fidelity": expected}
        content |= {"chip": chip.chip_record(device.target, circuit.num_qubits)} | header_entries(
            circuit, state, design
        )
        certification = Certification(session.new_log(KIND, device, content))
        if not shots:
            share = _CAP_SHARE_PAID if certification.header["paid"] else _CAP_SHARE
            share = _CAP_SHARE_IN_SESSION if session.device_keys.get("mode") == "session" else share
            most = session.executor.affordable_shots(certification.planned_jobs()[0], share)
            certification.header["shots"] = max(math.floor(min(most, design.default_shots())), FEWEST_SHOTS)
        return certification


def _shots(given: object) -> int | None:
    return None if given is None else whole_number("shots", given, FEWEST_SHOTS, limits.SHOTS)


def plan_certification(
    source: Any, backend: Any, qubits: Any, layout: Any, shots: Any, seed: Any, device: dict[str, Any]
) -> dict[str, Any]:
    subject = _Subject(source, backend, qubits, layout)
    shots = _shots(shots)
    with closing(subject.session(device, seed, None)) as session:
        return session.plan(subject.set_up(session, shots))


def certify(
    circuit: QuantumCircuit | TuningResult | str | os.PathLike[str],
    backend: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    qubits: int | None = None,
    shots: int | None = None,
    seed: int | None = None,
    layout: Any = None,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    confirm: bool | Callable[[dict[str, Any]], bool] = False,
    status: Callable[[str], None] | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> CertificationResult:
    """Measure the fidelity of a Clifford circuit's state from random stabilizers, in one job.

    Args:
        circuit: A Clifford circuit in any form that ``tune`` takes, or the result or the folder of a tuning. Final
            measurements are left out.
        backend: A backend name or a Qiskit ``BackendV2``. The default is the tuning's, or else "sim_boston".
        out: The folder for the journal and the results. Without it, nothing is written.
        qubits: The number of qubits of "cluster" or "ghz".
        shots: The shots per circuit. The default aims at a standard error of 0.005, with at most 160,000 shots in all,
            and fewer if the cap requires.
        seed: The master seed, for the stabilizers, the transpiler and a simulator.
        layout: The physical qubit for each qubit of a circuit that has no layout.
        max_qpu_seconds: A cap on the QPU seconds.
        max_resource_units: A cap on the resource units that IBM bills. IBM states no rate, so this can limit the job
            only after a tuning, whose bills give one.
        overrides: Keys of ``[device]``, as in ``{"account": "lab"}``.
        confirm: True allows a paid job. A function is called with the plan, and returns whether to send it.
        status: A function that is called with status messages, such as the job's place in a queue.
        overwrite: Whether to replace results that are already in ``out``.
        report: Whether to write the figures and report.html to ``out``.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200.

    Returns:
        The result, whose summary has "fidelity" (its "value", "sigma" and "raw") and "entangled".

    Raises:
        InputError: If the circuit is not Clifford or does not fit the device, an option is invalid, a paid job is not
            confirmed, or ``out`` contains results and ``overwrite`` is false. Nothing has then been written or paid.
        BackendError: If the job cannot be run or read.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> tuned = qfd.tune("ghz", "sim_boston", qubits=4, seed=1)
        >>> summary = qfd.certify(tuned, seed=1).summary
        >>> summary["entangled"], summary["fidelity"]["value"] > 0.9
        (True, True)
    """
    options = checked_options(KIND, out, overwrite, report, figures, dpi, confirm=confirm)
    device = device_keys(overrides, max_qpu_seconds=max_qpu_seconds, max_resource_units=max_resource_units)
    shots = _shots(shots)
    subject = _Subject(circuit, backend, qubits, layout)
    if (
        subject.tuning
        and subject.tuning.folder
        and options.folder
        and subject.tuning.folder.resolve() == options.folder.resolve()
    ):
        raise InputError(f"{options.folder} contains the tuning itself; choose another folder for its certification")
    with closing(subject.session(device, seed, status)) as session:
        certification = subject.set_up(session, shots)
        if obstacle := certification.obstacle():
            warn(obstacle)
        result: CertificationResult = session.start(certification, options)
    if not result.summary["readout_test"]["independent"]:
        warn("readout errors are not independent between qubits, so the mitigated fidelity may be wrong")
    return result
