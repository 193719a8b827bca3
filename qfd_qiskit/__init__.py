"""Model-free feedback that steers a quantum system to a target state and stabilises it there.

The public names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qfd_qiskit.certification.api import certify
    from qfd_qiskit.certification.result import CertificationResult
    from qfd_qiskit.circuits.compensation import Compensation
    from qfd_qiskit.controllers import Controller, HorizonProblem, Problem, RevisingController
    from qfd_qiskit.controllers.local import LocalFeedback
    from qfd_qiskit.diagnosis.findings import check
    from qfd_qiskit.errors import BackendError, InputError, QfdError, QfdWarning, StorageError
    from qfd_qiskit.experiment import Experiment, load_experiment
    from qfd_qiskit.loop.controller_factory import make_controller
    from qfd_qiskit.records.saved import restore_controller, save_controller
    from qfd_qiskit.runs.api import iterate, load_result, plan, resume, run
    from qfd_qiskit.runs.result import Result
    from qfd_qiskit.runs.run import Step
    from qfd_qiskit.sequences import Sequences
    from qfd_qiskit.studies.api import load_study, resume_study, study
    from qfd_qiskit.studies.result import StudyResult
    from qfd_qiskit.tuning.api import tune
    from qfd_qiskit.tuning.result import TuningResult

__all__ = [
    "BackendError",
    "CertificationResult",
    "Compensation",
    "Controller",
    "Experiment",
    "HorizonProblem",
    "InputError",
    "LocalFeedback",
    "Problem",
    "QfdError",
    "QfdWarning",
    "Result",
    "RevisingController",
    "Sequences",
    "Step",
    "StorageError",
    "StudyResult",
    "TuningResult",
    "certify",
    "check",
    "iterate",
    "load_experiment",
    "load_result",
    "load_study",
    "make_controller",
    "plan",
    "restore_controller",
    "resume",
    "resume_study",
    "run",
    "save_controller",
    "study",
    "tune",
]
_MODULES = (
    "errors",
    "sequences",
    "controllers",
    "controllers.local",
    "experiment",
    "loop.controller_factory",
    "records.saved",
    "diagnosis.findings",
    "runs.api",
    "studies.api",
    "circuits.compensation",
    "tuning.api",
    "certification.api",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("qfd-qiskit")
    if name in __all__:
        modules = (import_module(f"{__name__}.{module_name}") for module_name in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
