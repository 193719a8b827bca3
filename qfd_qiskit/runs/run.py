"""A run that the user steps through."""

from collections.abc import Generator

from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.options import Options
from qfd_qiskit.jobs.session import Session
from qfd_qiskit.runs.driver import LoopDriver
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.step import Step


class Run:
    """A run in progress, as ``iterate`` returns it. Iterate over it once to run the steps.

    The input is validated on construction, before anything is written.

    Attributes:
        experiment: The ``Experiment`` that is run, with its seed.
        folder: The folder that is written, or None.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> loop = qfd.iterate("qubit", "numpy", steps=2)
        >>> [len(loop.result().trace) for step in loop]
        [1, 2, 3]
    """

    def __init__(self, driver: LoopDriver, options: Options) -> None:
        self.experiment = driver.experiment
        self.folder = options.folder
        self._driver = driver
        self._session = Session(driver, options)
        self._iterated = False

    def result(self) -> Result:
        """The result of the steps finished so far.

        Returns:
            A ``Result`` that later steps do not change.
        """
        return self._session.result()

    def __iter__(self) -> Generator[Step, None, None]:
        """Run the steps. The folder is locked meanwhile, and the results are written when the iteration ends.

        Yields:
            A ``Step`` after each job.

        Raises:
            InputError: If the run has been iterated before, or paid jobs are not confirmed.
            BackendError: If a job cannot be run or read.
            StorageError: If the folder is in use by another process, or cannot be written.
        """
        if self._iterated:
            raise InputError("a run can be iterated only once; continue it with resume")
        self._iterated = True
        yield from self._session.steps()
