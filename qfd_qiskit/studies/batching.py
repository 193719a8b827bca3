"""Whether a user's controller can run the repeats of a study as one batch. It may have been written for one loop."""

from qfd_qiskit.errors import warn
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.studies.lone_loop import LoneLoop
from qfd_qiskit.studies.run_task import RunSetup

_TRIAL_STEPS = 8
_FEWEST_LOOPS = 3


def _obstacle(setup: RunSetup, loops: int) -> str | None:
    try:
        with setup.loop(Seeds(0, loops)) as batch:
            lone = LoneLoop(batch, setup.own_law)
            for _ in range(min(_TRIAL_STEPS, setup.experiment.loop.steps + 1)):
                lone.compare(batch.advance())
    except Exception as error:
        return f"it fails for {loops} loops: {error}"
    return None if lone.agrees else "a loop's inputs depend on the other loops, or on unseeded random numbers"


def _runs_one_loop(setup: RunSetup) -> bool:
    try:
        with setup.loop(Seeds(0)) as loop:
            loop.advance()
    except Exception:
        return False
    return True


def runs_batches(setup: RunSetup, block_size: int) -> bool:
    """Warns if the controller can run only one loop. If it cannot run that either, its task says why."""
    loops = max(block_size, _FEWEST_LOOPS)
    if loops == len(setup.experiment.control_names):  # a transposed array would fit
        loops += 1
    obstacle = _obstacle(setup, loops)
    if obstacle and _runs_one_loop(setup):
        warn(f"your controller runs one repeat at a time, which is much slower, since {obstacle}")
    return obstacle is None
