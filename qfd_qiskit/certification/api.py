"""The functions that start and plan a certification."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.certification.design import FEWEST_SHOTS
from qfd_qiskit.certification.header import KIND, certification_header
from qfd_qiskit.certification.procedure import CertificationProcedure
from qfd_qiskit.certification.result import CertificationResult
from qfd_qiskit.circuits.compensation.compensator import has_compensation
from qfd_qiskit.circuits.timeline import without_final_measurements
from qfd_qiskit.circuits.user.clifford_spelling import in_clifford_gates
from qfd_qiskit.circuits.user.native import looks_transpiled
from qfd_qiskit.circuits.user.reading import NAMED_STATES
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.kind import CircuitKind
from qfd_qiskit.jobs.circuit.link import DeviceLink, stored_connection
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.request import Request
from qfd_qiskit.jobs.circuit.tuned import HasTuningRecord, TuningRecord
from qfd_qiskit.jobs.kinds import stored_jobs
from qfd_qiskit.jobs.options import Confirm, Options, device_keys, whole_number
from qfd_qiskit.paths import folder_path

# The part of a cap that the default shots may use. A paid job that is stopped at the cap is lost, so it gets the usual
# margin of 1.5. A session also bills compilation, which is not known beforehand.
_CAP_SHARE = 0.9
_CAP_SHARE_PAID = 2 / 3
_CAP_SHARE_IN_SESSION = 0.5


def _warn_of_correlated_readout(result: CertificationResult) -> None:
    test = result.summary.get("readout_test")
    if test and not test["independent"]:
        warn("readout errors are not independent between qubits, so the mitigated fidelity may be wrong")


CERTIFICATIONS = CircuitKind(
    KIND, CertificationProcedure, CertificationResult, extendable=False, review=_warn_of_correlated_readout
)


def _tuning_of(source: Any, backend: Any, has_size: bool) -> TuningRecord | None:
    """The tuning that is to be certified, if the source is one's result or folder."""
    is_named_state = isinstance(source, str) and source.strip().lower() in NAMED_STATES and has_size
    if isinstance(source, str | os.PathLike) and not is_named_state and os.path.isdir(folder_path(source)):  # noqa: PTH112
        source = stored_jobs("tuning").load(folder_path(source), None if isinstance(backend, str) else backend)
    return source.record if isinstance(source, HasTuningRecord) else None


def _cap_share(link: DeviceLink) -> float:
    if link.device_keys.get("mode") == "session":
        return _CAP_SHARE_IN_SESSION
    return _CAP_SHARE_PAID if link.executor.paid else _CAP_SHARE


class Certification(JobDescription[CertificationResult]):
    """A certification that has not started, with the arguments of ``certify`` and the validated keys of [device]."""

    kind = CERTIFICATIONS

    def __init__(
        self,
        circuit: object,
        backend: Any,
        *,
        device: dict[str, Any],
        qubits: object = None,
        layout: object = None,
        shots: object = None,
        seed: object = None,
    ) -> None:
        self._shots = None if shots is None else whole_number("shots", shots, FEWEST_SHOTS, limits.SHOTS)
        self.tuning = _tuning_of(circuit, backend, has_size=qubits is not None or layout is not None)
        if self.tuning is None:
            self._request = Request.of(circuit, qubits, layout)
            super().__init__(backend, device, seed)
            self._warn_of_another_chip()
            return
        if qubits is not None or layout is not None:
            raise InputError("a tuned circuit keeps its qubits, so it takes neither qubits nor layout")
        header = self.tuning.header
        baseline = self.tuning.baseline
        self._request = Request(baseline, header["title"], baseline.num_qubits, None, placed=True)
        connection = stored_connection(header, self.tuning.backend if backend is None else backend, "the tuning")
        keys = self.tuning.keys_with(device)
        if connection.device is not None:  # the object is the chip
            keys.pop("chip", None)
        super().__init__(connection, keys, seed)
        self.notes = self.tuning.inherited_notes(connection.device, self.device_keys)

    def _warn_of_another_chip(self) -> None:
        """A backend's name leaves the simulated chip to the seed, and a bare circuit does not say which it is for."""
        circuit = self._request.circuit
        name = self.connection.name
        if name.startswith("sim_") and isinstance(circuit, QuantumCircuit) and has_compensation(circuit):
            warn(
                f"this circuit has corrections for one chip, but {name} draws a chip from the seed, which is another "
                "chip unless the seed and the settings are the tuning's; certify the tuning's result or folder instead"
            )

    def _unmeasured_request(self) -> Request:
        given = self._request.circuit
        if isinstance(given, str):
            return self._request
        if not (given.layout or looks_transpiled(given) or has_compensation(given)):
            found = in_clifford_gates(given)  # now, as transpiling changes the name of a gate that is not one
            if isinstance(found, str):
                raise InputError(f"only a Clifford circuit can be certified, and this one has {found}")
        return replace(self._request, circuit=without_final_measurements(given), for_stabilizers=True)

    def set_up(self, link: DeviceLink) -> CertificationProcedure:
        device, baseline = self._unmeasured_request().prepare(link)
        errors = self.tuning.errors if self.tuning else None
        header = certification_header(link, device, baseline.circuit, errors, self._request.title)
        procedure = CertificationProcedure(CircuitLog(header))
        if self._shots:
            header["shots"] = self._shots
        else:
            affordable = link.executor.affordable_shots(procedure.job(0).pubs, _cap_share(link))
            header["shots"] = max(math.floor(min(affordable, header["shots"])), FEWEST_SHOTS)
        return procedure


def certify(
    circuit: QuantumCircuit | HasTuningRecord | str | os.PathLike[str],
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
    confirm: Confirm = False,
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
        backend: Any backend that ``tune`` takes. The default is the tuning's, or else "sim_boston".
        out: The folder for the journal and the results. Without it, nothing is written.
        qubits: The number of qubits of "cluster" or "ghz".
        shots: The shots per circuit. The default aims at a standard error of 0.005, with at most 160,000 shots in all,
            and fewer if the cap requires.
        seed: The master seed, for the stabilizers, the transpiler and a simulator.
        layout: The physical qubit for each qubit of a circuit that has no layout.
        max_qpu_seconds: A cap on the QPU seconds.
        max_resource_units: A cap on the resource units that IBM bills. It limits the job if the IBM plan offers dry
            runs, or after a tuning, whose bills give a rate.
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
    folder = None if out is None else folder_path(out)
    options = Options(folder, confirm, None, status, overwrite, report, figures, dpi)
    device = device_keys(overrides, max_qpu_seconds=max_qpu_seconds, max_resource_units=max_resource_units)
    certification = Certification(circuit, backend, device=device, qubits=qubits, layout=layout, shots=shots, seed=seed)
    tuning_folder = certification.tuning.folder if certification.tuning else None
    if folder and tuning_folder and folder.resolve() == tuning_folder.resolve():
        raise InputError(f"{folder} contains the tuning itself; choose another folder for its certification")
    return certification.run(options)
