"""Whether the experiment's backend would accept it, as far as that can be known without connecting."""

from contextlib import closing

from qfd_qiskit.diagnosis.common import Finding
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop.connection import Connection, lane_seeds, with_one_lane
from qfd_qiskit.loop.controller_factory import make_loop


def backend_findings(experiment: Experiment) -> list[Finding]:
    """Empty if the experiment names no backend, or if the backend accepts it."""
    if experiment.loop.backend is None:
        return []
    connection = Connection.of(None, experiment.loop.backend)
    if experiment.loop.lanes == "all":
        experiment = with_one_lane(experiment)
    try:
        seeds = lane_seeds(experiment)
        with closing(connection.backend(experiment, seeds)) as backend:
            if not experiment.revises:  # creating a Loop checks the job size, but is slow for the learning law
                make_loop(experiment, backend, seeds, lanes=True)
    except InputError as error:
        return [Finding("backend", False, f"A run on {connection.name} would be refused: {error}.")]
    if backend.paid and experiment.correction:
        text = (
            f"Undecided: [correction] needs if_else and reset, and only a connection shows whether {connection.name} "
            "has them. `qfd plan` asks it, and sends no job."
        )
        return [Finding("backend", False, text)]
    return []
