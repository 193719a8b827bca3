"""Scheduling and padding a circuit, against Qiskit's own passes."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from support.bench_device import BenchDevice, Physics
from support.chips import random_native

from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.timeline import Timing, schedule, without_final_measurements

DEVICE = BenchDevice(Physics.typical(4))
TIMING = Timing.from_target(DEVICE.target)


def timetable(circuit, starts):
    timed = [
        (each, start) for each, start in zip(circuit.data, starts, strict=True) if each.name not in ("delay", "rz")
    ]
    return [[(each.name, start) for each, start in timed if qubit in each.qubits] for qubit in circuit.qubits]


@pytest.mark.parametrize("seed", range(5))
def test_the_schedule_is_qiskits_and_padding_fixes_it_without_adding_time(seed):
    circuit = random_native(4, 40, np.random.default_rng(seed))
    circuit.measure_all()
    (operations, seconds), (padded, uncertain) = schedule(circuit, TIMING), pad(circuit, TIMING)
    ours = timetable(circuit, [round(each.start / DEVICE.dt) for each in operations])
    for given, method in [(circuit, "alap"), (padded, "asap")]:
        theirs = transpile(given, DEVICE, optimization_level=0, scheduling_method=method)
        assert timetable(theirs, theirs.op_start_times) == ours
    assert DEVICE.seconds(padded) == pytest.approx(seconds, abs=1e-13)
    assert (uncertain, pad(padded, TIMING)[0]) == ([], padded)


def test_idle_time_that_depends_on_the_feedforward_is_not_padded():
    circuit = QuantumCircuit(4, 1)
    circuit.sx([0, 1, 2])
    circuit.barrier()
    circuit.measure(0, 0)
    circuit.barrier()
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.barrier()
    circuit.sx(2)
    padded, uncertain = pad(circuit, TIMING)
    waits = [each.params[0] for each in padded.data if each.name == "delay" and each.qubits[0] == circuit.qubits[2]]
    assert (uncertain, waits) == ([0, 1, 2], [390])


def test_only_final_measurements_and_the_delays_that_wait_for_them_are_removed():
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    circuit.x([0, 1])
    circuit.delay(7, 1)
    circuit.barrier()
    circuit.measure(0, 1)
    kept = without_final_measurements(pad(circuit, TIMING)[0])
    assert kept.count_ops()["measure"] == 1
    assert schedule(kept, TIMING)[1] == pytest.approx(398 * DEVICE.dt)


def test_timing_survives_json():
    assert Timing.from_json(TIMING.to_json()) == TIMING
