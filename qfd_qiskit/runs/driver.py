"""The jobs of a run: the loop on its backend, with its stop rules and its replay from a journal."""

import uuid
from pathlib import Path
from typing import Any, cast

import numpy as np

from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.jobs import noise_signature
from qfd_qiskit.jobs.circuit.prior_tuning import PriorTuning
from qfd_qiskit.jobs.options import Options
from qfd_qiskit.jobs.recorder import Recorder
from qfd_qiskit.jobs.session import Driver
from qfd_qiskit.jobs.write_schedule import WriteSchedule
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.controller_factory import make_loop
from qfd_qiskit.plans import DeviceFacts, Plan
from qfd_qiskit.records import steps
from qfd_qiskit.records.files import write_atomically
from qfd_qiskit.records.journal import Journal, Position, new_header
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.schema import RunHeader, RunStep
from qfd_qiskit.runs import user_objects
from qfd_qiskit.runs.checkpoint import Checkpoint
from qfd_qiskit.runs.countdown import Countdown
from qfd_qiskit.runs.planning import plan_remaining
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.step import Step

_VALIDATED_ON_CONNECTING = {"layout", "account", "instance"}  # only a connected backend can validate these


def _lane_mean(record: RunStep, column: str) -> float | None:
    values = cast(list[float], record["columns"].get(column))
    return sum(values) / len(values) if values else None


class LoopDriver(Driver[Step, Result]):
    """Its constructor validates the run, and uses neither the network nor the disk."""

    log: RunLog
    connected = False

    def __init__(
        self,
        experiment: Experiment,
        connection: Connection,
        own_controller: Any,
        options: Options,
        stored: RunLog | None = None,
        changes: dict[str, Any] | None = None,
    ) -> None:
        self._connection, self.experiment = connection.resolve(experiment)
        self._own_controller = own_controller
        self._unrecorded_changes = changes or {}
        self._checkpoint: Checkpoint | None = None
        self.resumed = stored is not None
        self.ledger = Ledger()
        if stored:
            self.ledger.notes = list(stored.notes)
        run_id = stored.header["run_id"] if stored else uuid.uuid4().hex
        seeds = lane_seeds(self.experiment)
        self.backend = self._connection.backend(
            self.experiment, seeds, run_id, self.ledger, options.status, own_law=own_controller is not None
        )
        self.paid = self.backend.paid
        self._tuning = PriorTuning.of(self.backend)
        if self._tuning:
            self._tuning.refuse_move(self.experiment.settings.device.layout)
        if stored:
            user_objects.refuse_other_noise(stored.header, self._connection, self.paid, options.folder)
        self._loop = make_loop(self.experiment, self.backend, seeds, lanes=True, own=own_controller)
        self._countdown = Countdown(self.experiment.loop.steps) if self.backend.replays else None
        self.log = stored or RunLog(self._header(run_id, is_stored=options.folder is not None), self.experiment)
        if not stored and self.design_job():
            raise InputError(f"loop.max_shots is less than one job needs, got {self.experiment.loop.max_shots}")

    def _header(self, run_id: str, is_stored: bool) -> RunHeader:
        controller = self._loop.controller
        law = self.experiment.settings.controller.law if self._own_controller is None else controller.law_name()
        header: RunHeader = {
            **new_header("run", self._connection.label),
            "run_id": run_id,
            "law": law,
            "controller": plain_value(controller.describe()),
            "rehearsal": self.backend.rehearsal,
            "needs": user_objects.passed_objects(self._connection, self._own_controller),
            "experiment": self.experiment.settings.as_tables(),
        }
        signatures = (
            noise_signature.signatures(self._connection, self.paid) if is_stored else {}
        )  # they can take seconds
        if signatures:
            header["signatures"] = signatures
        return header

    def _record_changes(self, recorder: Recorder) -> None:
        if self._unrecorded_changes:
            recorder.add({"type": "change", "changes": self._unrecorded_changes})
        self._unrecorded_changes = {}

    def begin(self, journal: Journal, recorder: Recorder) -> None:
        if _VALIDATED_ON_CONNECTING.isdisjoint(self._unrecorded_changes):
            self._record_changes(recorder)
        if self._own_controller is None:
            self._checkpoint = Checkpoint(journal, self._loop)
        write_atomically(journal.path.with_name("experiment.toml"), self.log.experiment.to_toml())

    def prepare(self, recorder: Recorder) -> None:
        if self.finished() and not self._unrecorded_changes:
            self.backend.settle()
            return
        self.backend.open()
        self._record_changes(recorder)
        if self.resumed and recorder.journal:
            self._replay(recorder.journal)

    def _replay(self, journal: Journal) -> None:
        """Replay the journaled steps through the controller and the backend, without running a job."""
        offset = self._checkpoint.restore() if self._checkpoint else 0
        diverged = False
        for _, record in journal.records(offset):
            if "sequences" in record and record["step"] == self._loop.step:
                sequences = steps.sequences_from_lists(record["sequences"], self.experiment)
                self._refuse_other_probes(sequences.shape[1], record["step"])
                self._loop.substitute(sequences)
            if record["type"] == "step":
                outcome, inputs = steps.from_record(cast(RunStep, record))
                sequence_count = len(record["wide"]["variances"][0]) if "wide" in record else outcome.counts.shape[1]
                self._refuse_other_probes(sequence_count, record["step"])
                replayed = self._loop.advance((outcome, inputs))
                diverged |= not np.allclose(replayed.inputs, inputs, atol=1e-6)
        if diverged:
            warn("this controller would have chosen other inputs than those in the journal; the journal's are kept")

    def _refuse_other_probes(self, sequences: int, step: int) -> None:
        if self._loop.job.probe_count + 1 != sequences:
            raise InputError(f"this controller does not ask for the probes of step {step}")

    def finished(self) -> str | None:
        loop = self.experiment.loop
        if loop.stop_below and self.log.jobs_below_threshold >= loop.stop_after:
            return "threshold"
        return "steps" if self.log.jobs > loop.steps else None

    def design_job(self) -> str | None:
        budget = self.experiment.loop.max_shots
        shots = self._loop.job.shots
        if budget and shots is not None and self.log.shots_total + shots[0] * self._loop.circuits > budget:
            return "shot budget"
        return None

    def plan(self) -> Plan:
        return plan_remaining(self._loop, self.log.shots_total)

    def advance(self, recorder: Recorder) -> Step:
        if self._tuning:
            self._tuning.run()
        asked = self._loop.job.sequences
        if self.paid and asked:  # needed to collect the job on resume
            recorder.add({"type": "asked", "step": self._loop.step, "sequences": steps.sequences_to_lists(asked)})
        step_result = self._loop.advance()
        record = steps.to_record(step_result, self.experiment, self._loop.controller.diagnostics())
        recorder.add(record)
        if self._checkpoint:
            self._checkpoint.refresh()
        step = record["step"]
        return Step(
            step=step,
            last=self.experiment.loop.steps,
            t=(self.experiment.horizon or step) * self.experiment.loop.tau,
            V_hat=_lane_mean(record, "V_hat") or 0.0,
            V_true=_lane_mean(record, "V_true"),
            inputs=step_result.inputs,
            shots_total=self.log.shots_total,
            columns=record["columns"],
            seconds_left=self._countdown.after(step) if self._countdown else None,
        )

    def write_schedule(self) -> WriteSchedule:
        has_own_session = self.paid and self.experiment.settings.device.mode != "job"
        reserves_device = has_own_session or self.backend.shares_session
        return WriteSchedule(self.backend.spaces_jobs, reserves_device)

    def facts(self) -> DeviceFacts:
        return cast(DeviceFacts, self.backend.describe())

    def result(self, folder: Path | None, position: Position | None) -> Result:
        return Result(self.log, folder, self._connection, position)

    def close(self) -> None:
        self.backend.close()
