"""What a long steering keeps in memory."""

import tracemalloc

import numpy as np

from qfd_qiskit.packing import COMPACT, PRECISE, stored
from qfd_qiskit.steering.log import SteeringLog

INPUTS = 4000


def test_its_memory_is_bounded_and_its_path_is_evenly_spaced():
    log = SteeringLog({"steps": 1000, "device": {}, "initial": [0.0] * INPUTS})
    sigmas = stored(np.ones(INPUTS), COMPACT)
    tracemalloc.start()
    for step in range(200):
        arrays = {"values": stored(np.full(INPUTS, step + 1), PRECISE), "sigmas": sigmas}
        log.add({"type": "step", "step": step, "spent": 1, "rates": str(step) * 10_000, "errors": "", **arrays})
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size < 40 * 8 * INPUTS
    assert {step: values[0] for step, values in log.path.items()} == {step: step for step in range(0, 200, 8)}
    assert log.values[0] == 200
