"""Whether a user's controller can run the repeats of a study as one batch. It may have been written for one loop."""

from dataclasses import replace

import numpy as np

from qfd_qiskit.errors import warn
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.studies.run_task import RunSetup

_TRIAL_STEPS = 4


def _keeps_loops_apart(setup: RunSetup, loops: int) -> bool:
    """Whether the other loops' inputs stay the same when the first loop's estimates are reversed."""
    seeds = Seeds(0, loops)
    with setup.loop(seeds) as original, setup.loop(seeds) as changed:
        for _ in range(_TRIAL_STEPS):
            step = original.advance()
            counts = step.outcome.counts.copy()
            counts[0] = counts[0, ::-1]
            replayed = changed.advance((replace(step.outcome, counts=counts), step.inputs))
            if not np.allclose(replayed.inputs[1:], step.inputs[1:]):
                return False
    return True


def _obstacle(setup: RunSetup, loops: int) -> str | None:
    try:
        if _keeps_loops_apart(setup, loops):
            return None
    except Exception as error:
        return f"it fails for {loops} loops: {error}"
    return "a loop's inputs depend on another loop's estimates, or on unseeded random numbers"


def runs_batches(setup: RunSetup) -> bool:
    """Warns if the controller can run only one loop. If it cannot run that either, its task says why."""
    loops = 4 if len(setup.experiment.control_names) == 3 else 3  # so that a transposed array does not fit
    obstacle = _obstacle(setup, loops)
    if obstacle and not _obstacle(setup, 1):
        warn(f"your controller runs one repeat at a time, which is much slower, since {obstacle}")
    return obstacle is None
