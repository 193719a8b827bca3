"""What tools that were written for IBM's devices need: run options, ``configuration()`` and ``properties()``."""

import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device.simulation.snapshots import fake_device
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target
from support.chips import boston

from qfd_qiskit import InputError


def counts(**options):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.measure_all()
    return SimulatedDevice(lattice=2).run(circuit, **options).result().get_counts()


def test_standard_options_are_accepted_and_change_nothing():
    standard = {"meas_level": 2, "meas_return": "avg", "init_qubits": True, "rep_delay": 1e-4, "job_tags": ["readout"]}
    assert counts(**standard, use_measure_esp=False, rep_time=None) == counts()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"meas_level": 1}, "meas_level must be 2"),
        ({"meas_return": "all"}, "'single' or 'avg'"),
        ({"init_qubits": False}, "keeps no state"),
        ({"rep_delay": 250}, "in seconds, must be between 0 and 0.002"),
        ({"use_measure_esp": True}, "no second excited state"),
    ],
)
def test_options_that_would_change_the_result_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        counts(**options)


@pytest.mark.parametrize("layout", [{"lattice": 3, "fractional_gates": True}, {"coupling_map": [(0, 2), (1, 2)]}])
def test_ibms_client_reads_the_target_back_and_no_hidden_value_shows(layout):
    device = SimulatedDevice(seed=1, all_errors=True, zz=9e4, drift={"t1": "step(1, 0)"}, **layout)
    other = SimulatedDevice(seed=2, **layout)
    assert device.properties().to_dict() == other.properties().to_dict()
    assert device.configuration().to_dict() == other.configuration().to_dict()
    target = convert_to_target(device.configuration(), device.properties())
    assert set(target) == set(device.target)
    assert target.dt == pytest.approx(device.dt)
    assert target.qubit_properties[1].t2 == pytest.approx(device.qubit_properties(1).t2)
    for name in set(target) - {"delay", "if_else"}:
        for qubits, stated in device.target[name].items():
            assert target[name][qubits].duration == pytest.approx(stated.duration)
            assert target[name][qubits].error == pytest.approx(stated.error)


@pytest.mark.slow
def test_a_snapshots_values_are_those_that_ibm_published():
    ours = boston().properties()
    theirs = fake_device("fake_boston").properties()
    assert (ours.backend_name, ours.last_update_date) == ("sim_boston", theirs.last_update_date)
    for name in ("T1", "T2", "readout_error", "prob_meas0_prep1", "prob_meas1_prep0", "readout_length"):
        assert ours.qubit_property(20, name)[0] == pytest.approx(theirs.qubit_property(20, name)[0])
    assert ours.gate_error("cz", [72, 73]) == theirs.gate_error("cz", [72, 73])
    ours_zz, theirs_zz = ({entry.name: entry.value for entry in found.general}["zz_7273"] for found in (ours, theirs))
    assert ours_zz == pytest.approx(theirs_zz)
    configuration = boston().configuration()
    assert (configuration.num_qubits, configuration.simulator) == (156, True)
    assert configuration.default_rep_delay == pytest.approx(250e-6)
