"""Choosing a device that has what the run needs, and recognising a mock device."""

import pytest
from support.machine import Machine

import qfd_qiskit

pytestmark = pytest.mark.slow


def without(machine, name):
    for key in ("supported_instructions", "basis_gates"):
        machine.configuration[key] = [each for each in machine.configuration[key] if each != name]
    return machine


def test_the_least_busy_device_is_passed_over_if_it_lacks_dynamic_circuits(ibm):
    ibm.machine, ibm.busier, changes = (
        without(Machine("manila"), "if_else"),
        [Machine("lagos")],
        {"t1": None, "steps": 1},
    )
    assert qfd_qiskit.plan("qubit", "ibm")["device"] == "ibm_manila"
    result = qfd_qiskit.run("hold-excited", "ibm", shots=16, overrides=changes, out="run", confirm=True, report=False)
    assert {result.summary["device"], *(job["backend"] for job in ibm.jobs.values())} == {"ibm_lagos"}
    without(ibm.busier[0], "if_else")
    with pytest.raises(qfd_qiskit.InputError, match=r"on ibm_manila, .*no if_else.*on ibm_lagos, .*no if_else"):
        qfd_qiskit.plan("hold-excited", "ibm", overrides=changes)


def test_a_device_is_passed_over_if_the_layout_or_the_circuit_does_not_fit(ibm):
    ibm.busier = [Machine("lagos")]
    ibm.machine.retire(2)
    assert qfd_qiskit.plan("qubit", "ibm", overrides={"layout": [2]})["device"] == "ibm_lagos"
    assert qfd_qiskit.plan("ghz", "ibm", qubits=4, certify=True)["device"] == "ibm_lagos"


def test_a_mock_device_is_said_to_give_random_data(ibm):
    from qiskit_ibm_runtime import QiskitRuntimeService

    ibm.device_class = "mock"
    ibm.machine.name = ibm.machine.configuration["backend_name"] = "mock_manila"
    device, options = QiskitRuntimeService().backend("mock_manila"), {"confirm": True, "report": False}
    with pytest.warns(qfd_qiskit.QfdWarning, match="mock_manila is a mock.*random data"):
        result = qfd_qiskit.run("qubit", device, "run", steps=1, shots=16, **options)
    assert "random data" in " ".join(result.summary["notes"])
    with pytest.warns(qfd_qiskit.QfdWarning, match="random data"):
        certified = qfd_qiskit.certify("ghz", device, "certified", qubits=2, shots=48, **options)
    assert "random data" in repr(certified)
