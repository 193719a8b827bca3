"""The square lattice, and chips with a user's coupling map."""

import numpy as np
import pytest
import stim
from qfd_backends import SimulatedDevice
from qiskit import transpile
from qiskit.transpiler import CouplingMap
from support.chips import ghz

from qfd_qiskit import InputError


@pytest.mark.parametrize(("distance", "side"), [(5, None), (3, 5)])
def test_a_rotated_surface_code_fits_without_swaps(distance, side):
    code = stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=1)
    device = SimulatedDevice("square", lattice=side)
    columns = round(device.num_qubits**0.5)
    place = {}
    for qubit, (x, y) in code.get_final_qubit_coordinates().items():
        place[qubit] = int((x + y) / 2 - 1) * columns + int((x - y) / 2 + distance - 1)
    assert len(set(place.values())) == 2 * distance**2 - 1
    pairs = [pair for layer in code if layer.name == "CX" for pair in layer.target_groups()]
    assert len(pairs) == 4 * distance * (distance - 1)
    assert all(device.target.instruction_supported("cz", (place[a.value], place[b.value])) for a, b in pairs)
    assert all(device.target.instruction_supported("reset", (qubit,)) for qubit in place.values())


def test_the_calibration_is_like_a_herons_and_the_same_for_every_seed():
    first, second = (SimulatedDevice("sim_square", seed, lattice="4 x 9") for seed in (1, 2))
    assert (first.name, first.num_qubits) == ("sim_square", 36)
    assert set(first.coupling_map) == set(CouplingMap.from_grid(4, 9))
    errors = np.array([gate.error for gate in first.target["cz"].values()])
    assert 5e-4 < errors.min() < errors.max() / 2 < 5e-3
    assert errors.tolist() == [gate.error for gate in second.target["cz"].values()]
    assert first.parameters.zz.tolist() == list(second.published_zz.values())
    assert not np.array_equal(first.parameters.detuning, second.parameters.detuning)


@pytest.mark.parametrize(
    "coupling_map",
    [CouplingMap.from_ring(3), [(1, 0), (2, 1), [0, 2], (0, 1)], np.array([[0, 1], [1, 2], [2, 0]])],
)
def test_a_users_map_runs_circuits(coupling_map):
    device = SimulatedDevice(coupling_map=coupling_map, all_errors=True)
    assert (device.name, device.parameters.couplers) == ("sim_custom", [(0, 1), (0, 2), (1, 2)])
    assert device.parameters.spectators == [((0, 1), 2), ((0, 2), 1), ((1, 2), 0)]
    circuit = ghz(3)
    circuit.measure_all()
    counts = device.run(transpile(circuit, device, optimization_level=0)).result().get_counts()
    assert counts["000"] + counts["111"] > 900


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"name": "sqare"}, "did you mean 'square'"),
        ({"lattice": 1}, "from 2 to 4,096 qubits"),
        ({"lattice": 1000}, "from 2 to 4,096 qubits"),
        ({"lattice": 2.5}, "lattice must be a whole number"),
        ({"lattice": (2, 3, 4)}, "the rows and the columns"),
        ({"lattice": 3, "coupling_map": [(0, 1)]}, "not both"),
        ({"name": "boston", "lattice": 3}, "couplers of its snapshot"),
        ({"coupling_map": 5}, "a list of pairs"),
        ({"coupling_map": []}, "at least one pair"),
        ({"coupling_map": [(1, 1)]}, "two different qubits"),
        ({"coupling_map": [0, 1]}, "two different qubits"),
        ({"coupling_map": [(0, -1)]}, "at least 0"),
        ({"coupling_map": [(0, 10**9)]}, "past the limit"),
        ({"coupling_map": [(0, other) for other in range(1, 40)]}, "39 neighbours"),
    ],
)
def test_a_bad_layout_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        SimulatedDevice(**options)
