"""Loading and validating experiments."""

from qfd_qiskit.experiment.loading import Source, load_experiment, overrides_from
from qfd_qiskit.experiment.model import Experiment

__all__ = ["Experiment", "Source", "load_experiment", "overrides_from"]
