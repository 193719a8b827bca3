"""Model-free quantum feedback, from one qubit to a whole chip.

It estimates a cost V from shots, takes finite differences, and feeds them back. ``run`` takes control Hamiltonians,
``steer`` a circuit with a cost, and ``tune`` a circuit alone.

The public names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qfd_qiskit.api.functions import load_result, plan, resume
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
    from qfd_qiskit.runs.api import iterate, run
    from qfd_qiskit.runs.result import Result
    from qfd_qiskit.runs.step import Step
    from qfd_qiskit.sequences import Sequences
    from qfd_qiskit.steering.api import steer
    from qfd_qiskit.steering.description import Steering
    from qfd_qiskit.steering.result import SteeringResult
    from qfd_qiskit.studies.api import load_study, resume_study, study
    from qfd_qiskit.studies.result import StudyResult
    from qfd_qiskit.tuning.api import tune
    from qfd_qiskit.tuning.description import Tuning
    from qfd_qiskit.tuning.primitives.estimator import TunedEstimator
    from qfd_qiskit.tuning.primitives.sampler import TunedSampler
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
    "Steering",
    "SteeringResult",
    "Step",
    "StorageError",
    "StudyResult",
    "TunedEstimator",
    "TunedSampler",
    "Tuning",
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
    "steer",
    "study",
    "tune",
]
_NAMES_BY_MODULE = {
    "api.functions": ("load_result", "plan", "resume"),
    "certification.api": ("certify",),
    "certification.result": ("CertificationResult",),
    "circuits.compensation": ("Compensation",),
    "controllers.local": ("LocalFeedback",),
    "controllers": ("Controller", "HorizonProblem", "Problem", "RevisingController"),
    "diagnosis.findings": ("check",),
    "errors": ("BackendError", "InputError", "QfdError", "QfdWarning", "StorageError"),
    "experiment": ("Experiment", "load_experiment"),
    "loop.controller_factory": ("make_controller",),
    "records.saved": ("restore_controller", "save_controller"),
    "runs.api": ("iterate", "run"),
    "runs.result": ("Result",),
    "runs.step": ("Step",),
    "sequences": ("Sequences",),
    "steering.api": ("steer",),
    "steering.description": ("Steering",),
    "steering.result": ("SteeringResult",),
    "studies.api": ("load_study", "resume_study", "study"),
    "studies.result": ("StudyResult",),
    "tuning.api": ("tune",),
    "tuning.description": ("Tuning",),
    "tuning.primitives.estimator": ("TunedEstimator",),
    "tuning.primitives.sampler": ("TunedSampler",),
    "tuning.result": ("TuningResult",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("qfd-qiskit")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
