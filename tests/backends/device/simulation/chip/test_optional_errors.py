"""The errors that are off by default, against closed forms. ``test_exact.py`` compares them with another simulator."""

from dataclasses import fields, replace
from itertools import product

import numpy as np
import pytest
from qfd_backends import ChipParameters, SimulatedDevice
from qfd_backends.device.ramsey.truth import true_probabilities
from qfd_backends.device.simulation.chip.sizes import OPTIONAL_ERRORS
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZGate, XXPlusYYGate
from qiskit.quantum_info import Operator, average_gate_fidelity
from support.chips import OPTIONAL_COHERENT, ones, random_native
from support.statistics import assert_counts, assert_within_errors

from qfd_qiskit import InputError


def line(qubits, **options):
    return SimulatedDevice("square", 1, lattice=(1, qubits), **options)


def line_with_only(qubits, options=None, **values):
    device = line(qubits, **(options or {}))
    arrays = {name: np.array(given, dtype=float) for name, given in values.items()}
    return device.with_parameters(replace(device.parameters.only(), **arrays))


def test_the_switch_sets_the_defaults_of_five_errors_and_leaves_the_others():
    plain = line(6).parameters
    switched = line(6, all_errors=True).parameters
    changed = line(6, all_errors=True, swap_angle=0, pulse_phase=0.03).parameters
    for name, size in OPTIONAL_ERRORS.items():
        assert not getattr(plain, name).any()
        assert size / 4 < np.abs(getattr(switched, name)).max() <= size
    assert np.array_equal(plain.cz_phases, switched.cz_phases)
    assert not changed.swap_angle.any()
    np.testing.assert_allclose(changed.pulse_phase, 2 * switched.pulse_phase)


def test_parameters_can_be_made_from_the_released_arguments():
    chip = line(4).parameters
    made = ChipParameters(*(getattr(chip, attribute.name) for attribute in fields(chip)[:12]))
    for name in OPTIONAL_ERRORS:
        assert np.array_equal(getattr(made, name), getattr(chip, name))


@pytest.mark.parametrize(
    ("options", "gate", "qubits", "error"),
    [
        ({"swap_angle": [0.03]}, "cz", (0, 1), Operator(XXPlusYYGate(0.06))),
        (
            {"pulse_phase": [0.015, 0]},
            "sx",
            (0,),
            Operator(RZGate(0.0075)) & RXGate(np.pi / 2) & RZGate(0.0075) & RXGate(-np.pi / 2),
        ),
    ],
)
def test_a_published_gate_error_stays_the_total(options, gate, qubits, error):
    quiet = {"detuning": 0, "zz": 0, "cz_phases": 0, "overrotation": 0}
    without, with_error = (line(2, **quiet, **more).parameters.depolarizing[gate, qubits] for more in ({}, options))
    removed = (without - with_error) * (1 - 0.5 ** len(qubits))
    assert removed == pytest.approx(1 - average_gate_fidelity(error), rel=0.01)


def test_a_published_readout_error_includes_the_preparation_error():
    published = line(3).parameters.readout["measure"]
    chip = line(3, preparation_error=[1e-3, 1e-3, 0.3]).parameters
    false_one, false_zero = chip.readout["measure"].T
    wrong = chip.preparation_error
    np.testing.assert_allclose(((1 - wrong) * false_one + wrong * (1 - false_zero))[:2], published[:2, 0])
    np.testing.assert_allclose(((1 - wrong) * false_zero + wrong * (1 - false_one))[:2], published[:2, 1])
    assert (false_one[2], false_zero[2]) == (0, 0)


def test_the_start_and_each_reset_have_the_preparation_error(random_seed):
    circuit = QuantumCircuit(3, 3)
    circuit.reset(1)
    circuit.x(2)
    circuit.reset(2)
    circuit.measure(range(3), range(3))
    device = line_with_only(3, preparation_error=[0.1, 0.2, 0.3])
    assert_counts(ones(device, circuit, 10_000, random_seed), 10_000, [0.1, 0.2, 0.3])


@pytest.mark.parametrize("before_echo", [0, 100, 195])
def test_an_echo_cancels_the_share_of_a_measurements_phase_that_follows_it(before_echo):
    """The measurement lasts 390 dt, and a pulse 8 dt."""
    ideal = QuantumCircuit(2, 1)
    ideal.sx(0)
    ideal.barrier()
    circuit = ideal.copy()
    circuit.measure(1, 0)
    circuit.id(1)
    for each in (ideal, circuit):
        each.delay(max(before_echo - 4, 0), 0)
        each.x(0)
        each.delay(390 - max(before_echo - 4, 0), 0)
    net_phase = 0.8 * (1 - 2 * max(before_echo, 4) / 390)
    found = line_with_only(2, measurement_phases=[[0.8, 5.0]]).fidelity(circuit, ideal, samples=1)
    assert found == pytest.approx(np.cos(net_phase / 2) ** 2)


def test_a_swap_angle_moves_an_excitation_between_qubits_in_basis_states(random_seed):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    circuit.measure([0, 1], [0, 1])
    found = ones(line_with_only(2, swap_angle=[0.3]), circuit, 10_000, random_seed)
    assert_counts(found, 10_000, [np.cos(0.6) ** 2, np.sin(0.6) ** 2])


def test_fractional_gates_have_phases_that_grow_with_their_angles():
    device = line_with_only(3, {"fractional_gates": True}, spectator_phases=[0.4, 0], pulse_phase=[0.6, 0, 0])
    circuit = QuantumCircuit(3)
    circuit.sx(2)
    circuit.barrier()
    circuit.rzz(np.pi / 4, 0, 1)
    assert device.fidelity(circuit, samples=1) == pytest.approx(np.cos(0.75 * 0.4 / 2) ** 2)
    circuit = QuantumCircuit(1)
    circuit.rx(-np.pi / 4, 0)
    assert device.fidelity(circuit, samples=1) == pytest.approx(1 - np.sin(0.15 / 2) ** 2 / 2)


def test_the_true_fringe_of_a_calibration_has_the_pulses_phase_and_the_preparation_error(random_seed):
    device = line_with_only(2, detuning=[30e3, 0], pulse_phase=[0.5, 0], preparation_error=[0.2, 0])
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(992, 0)
    circuit.rz(np.pi + 0.7, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    expected = true_probabilities(device.parameters, [[0]], np.array([4e-6]), np.array([0.7]))[0, 1]
    assert_counts(ones(device, circuit, 10_000, random_seed), 10_000, expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preparation_error": 0.5}, "a probability below 0.5"),
        ({"preparation_error": [0.1, -0.1, 0]}, "a probability below 0.5"),
        ({"spectator_phases": [1, 2, 3]}, r"shape \(2,\)"),
        ({"swap_angle": "large"}, "swap_angle"),
        ({"all_errors": "some"}, "all_errors must be true or false"),
        ({"cz_phases": None}, "cz_phases must be a size"),
    ],
)
def test_a_bad_size_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        line(3, **options)


@pytest.mark.parametrize(
    ("name", "clifford"), [*product(OPTIONAL_COHERENT, [False, True]), ("preparation_error", True)]
)
def test_the_wide_method_applies_each_error_as_the_exact_one_does(name, clifford, random_seed):
    """A circuit and its inverse, with a measurement beside them in between. Swap angles are only approximate."""
    circuit = QuantumCircuit(5, 5)
    circuit.x(0)
    circuit.cz(0, 1)
    circuit.compose(random_native(4, 60, np.random.default_rng(5), clifford), inplace=True)
    inverse = transpile(circuit.inverse(), basis_gates=["rz", "sx", "x", "cz"], optimization_level=0)
    circuit.barrier()
    circuit.measure(4, 4)
    circuit.barrier()
    circuit.compose(inverse, inplace=True)
    circuit.measure(range(4), range(4))
    shots = 20_000
    scale = {"measurement_phases": 4, "swap_angle": 10, "preparation_error": 30}.get(name, 5)
    values = {name: scale * getattr(line(5, all_errors=True).parameters, name)}
    exact, wide = (
        ones(line_with_only(5, {"method": method}, **values), circuit, shots, random_seed + offset) / shots
        for offset, method in enumerate(["exact", "wide"])
    )
    assert exact.max() > 0.005
    tolerance = 0.15 * exact if name == "swap_angle" else 0.0
    excess = np.maximum(np.abs(wide - exact) - tolerance, 0)
    assert_within_errors(excess, 0.0, np.sqrt((exact + wide + 1 / shots) / shots))
