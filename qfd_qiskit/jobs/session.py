"""The life of any series of jobs: confirming, the journal, the cap, the callback and finishing."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import BudgetReachedError, InputError, QfdError, StorageError, format_value, warn
from qfd_qiskit.jobs.folders import clear_derived, own_files
from qfd_qiskit.jobs.options import Confirm, FinishedStep, Options
from qfd_qiskit.jobs.recorder import Recorder
from qfd_qiskit.jobs.result import BaseResult
from qfd_qiskit.jobs.write_schedule import WriteSchedule
from qfd_qiskit.plans import DeviceFacts, Plan
from qfd_qiskit.records.files import JOURNAL
from qfd_qiskit.records.job_log import JobLog
from qfd_qiskit.records.journal import Journal, Position

StepT = TypeVar("StepT", bound=FinishedStep)
ResultT = TypeVar("ResultT", bound=BaseResult)


class Driver(ABC, Generic[StepT, ResultT]):
    """Runs jobs on a backend, one at a time, for a ``Session``."""

    log: JobLog[Any, Any]
    ledger: Ledger
    paid: bool
    resumed: bool
    connected: bool  # whether it was connected during its set-up, so that only the confirmation is left

    def begin(self, journal: Journal, recorder: Recorder) -> None:
        """Called as soon as the journal is open."""

    @abstractmethod
    def prepare(self, recorder: Recorder) -> None:
        """Get ready for the next job or, if none is left, fetch the usage that is still pending."""

    @abstractmethod
    def finished(self) -> str | None:
        """Why the recorded steps leave nothing to do, if so."""

    @abstractmethod
    def design_job(self) -> str | None:
        """Decide on the next job. If there is to be none, return the reason."""

    @abstractmethod
    def plan(self) -> Plan:
        """The cost of the remaining jobs. It refuses those that would exceed a limit."""

    @abstractmethod
    def advance(self, recorder: Recorder) -> StepT:
        """Run the next job, or collect it if it was sent before a resume, and record it."""

    @abstractmethod
    def write_schedule(self) -> WriteSchedule: ...

    @abstractmethod
    def facts(self) -> DeviceFacts:
        """The backend's entries for the summary."""

    @abstractmethod
    def result(self, folder: Path | None, position: Position | None) -> ResultT:
        """The result of the steps so far."""

    @abstractmethod
    def close(self) -> None:
        """Release the backend."""


def require_confirmation(confirm: Confirm, plan: Plan, device: str) -> None:
    """Raise ``InputError`` unless paid jobs are confirmed: by a true value, or by a function of their plan."""
    confirmed = confirm(plan) if callable(confirm) else confirm
    if not confirmed:
        raise InputError(
            f"jobs on {device} cost money and were not confirmed, so none was sent; "
            "confirm with --yes, or confirm=True in Python"
        )


def _requests_stop(returned: object) -> bool:
    """Only a Boolean True stops the jobs, since a callback may return another value incidentally."""
    if not isinstance(returned, np.ndarray | np.bool_) or returned.dtype != bool:
        return returned is True
    if returned.size != 1:
        raise InputError(f"callback must return one truth value, as from any() or all(), got {format_value(returned)}")
    return bool(returned.item())


def run_steps(steps: Generator[StepT, None, None], callback: Callable[[StepT], object] | None) -> None:
    """Run a session's steps to the end, or until the callback asks to stop."""
    with closing(steps):
        for step in steps:
            try:
                if callback and _requests_stop(callback(step)):
                    break
            except BaseException as error:
                steps.throw(error)  # the session records the failure, and raises it again


class Session(Generic[StepT, ResultT]):
    """One attempt to finish a series of jobs, whether new or resumed."""

    def __init__(self, driver: Driver[StepT, ResultT], options: Options) -> None:
        self._driver = driver
        self._options = options
        self._recorder = Recorder(driver.log, durable=driver.paid)
        self._started = False  # whether the jobs got past their confirmation
        self._final_result: ResultT | None = None

    def result(self) -> ResultT:
        """The result of the steps so far."""
        return self._final_result or self._driver.result(self._options.folder, self._recorder.position())

    def run(self) -> ResultT:
        """Run to the end, or until the callback asks to stop."""
        run_steps(self.steps(), self._options.callback)
        return self.result()

    def steps(self) -> Generator[StepT, None, None]:
        """Run the jobs. The folder is locked meanwhile, and the results are written when the iteration ends."""
        is_finalizing = sys.is_finalizing  # at exit, this module's names may be gone before the generator is closed
        with closing(self._recorder):
            self._open_early()
            try:
                with closing(self._driver):  # before the report is drawn: an open session costs money
                    stopped = yield from self._jobs()
            except GeneratorExit:
                if not is_finalizing():  # too late to import or draw; the journal has every step
                    self._finish(self._driver.finished() or "caller")
                raise
            except BaseException as error:
                if self._started or not self._driver.resumed:  # a resume that is refused leaves the results alone
                    with suppress(QfdError):  # report the original failure
                        self._finish("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", report=False)
                raise
            self._finish(stopped)

    def _open_early(self) -> None:
        """Open the journal now if a failure to connect should be resumable, and nothing is lost by that."""
        driver = self._driver
        folder = self._options.folder
        if not folder:
            return
        if driver.resumed:
            driver.begin(self._recorder.continue_journal(folder), self._recorder)
        elif not (driver.connected or (driver.paid and self._options.overwrite)):
            self._create_journal(folder)
        elif (folder / JOURNAL).exists():
            self._recorder.lock(folder)

    def _create_journal(self, folder: Path) -> None:
        journal = self._recorder.create_journal(folder, self._options.overwrite)
        self._driver.begin(journal, self._recorder)

    def _stop_reason(self) -> str | None:
        return self._driver.finished() or self._driver.design_job()

    def _jobs(self) -> Generator[StepT, None, str]:
        driver = self._driver
        folder = self._options.folder
        self._recorder.follow(driver.ledger)
        driver.prepare(self._recorder)
        if driver.paid and not self._stop_reason():
            plan = driver.plan()
            if not folder:
                warn("without out=, paid jobs leave no journal and cannot be resumed after a failure")
            require_confirmation(self._options.confirm, plan, driver.log.header["backend"])
        if folder and not self._recorder.journal:
            self._create_journal(folder)
        self._started = True
        schedule = driver.write_schedule()
        has_stale_results = driver.resumed
        while not (stopped := self._stop_reason()):
            try:
                step = driver.advance(self._recorder)
            except BudgetReachedError as error:
                if not driver.log.jobs:
                    raise
                warn(str(error))
                return "QPU budget"
            if folder:
                refreshed = not driver.finished() and schedule.refresh(self._write_intermediate)
                if has_stale_results and not refreshed:  # or a killed process would leave them out of date
                    clear_derived(folder, [name for name in own_files(folder) if name.endswith(".csv")])
                has_stale_results = False
            yield step
        return stopped

    def _write(self, result: ResultT, report: bool) -> None:
        options = self._options
        if options.folder and report:
            result.write(options.folder, options.report, figures=options.figures, dpi=options.dpi)
        elif options.folder:
            result.write(options.folder, report=False)

    def _write_intermediate(self) -> None:
        self._driver.log.facts |= self._driver.facts()
        try:
            self._write(self.result(), report=True)
        except StorageError as error:  # the journal has every step, so a file open elsewhere must not end the jobs
            warn(f"the results were not refreshed: {error}")

    def _finish(self, stopped: str, report: bool = True) -> None:
        log = self._driver.log
        facts = self._driver.facts()
        if stopped != log.stopped or log.facts | facts != log.facts:
            self._recorder.add({"type": "end", "stopped": stopped, "facts": facts})
        if self._recorder.journal:
            self._final_result = self.result()
            self._write(self._final_result, report)
