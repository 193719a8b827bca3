"""Compensating learned detunings in a user's circuit."""

from datetime import timedelta

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import ASAPScheduleAnalysis
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeCasablancaV2, FakeLimaV2, FakeManilaV2
from qiskit_ibm_runtime.transpiler.passes.scheduling import ALAPScheduleAnalysis, PadDelay

from qfd_qiskit import InputError, QfdWarning, run
from qfd_qiskit.runs.export import write_circuits

DETUNINGS = [41e3, -17e3, 3e3, -48e3, 26e3]
MANILA = {"lanes": "all", "horizon": 24, "detuning_spread": None, "detuning": [f"{each} Hz" for each in DETUNINGS]}


@pytest.fixture(scope="module")
def manila():
    """With so many shots that the detunings' errors are a tenth of what these tests allow."""
    return run("calibration", "fake_manila", shots=4000, overrides=MANILA)


def ones_on_aer(circuit, detunings):
    """Each qubit's chance of reading 1, where every delay turns it at its detuning."""
    detuned = QuantumCircuit(5)
    for each in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in each.qubits]
        if each.name == "delay":
            detuned.rz(2 * np.pi * detunings[qubits[0]] * each.params[0] * FakeManilaV2().dt, qubits)
        else:
            detuned.append(each.operation, qubits)
    detuned.save_statevector()
    state = AerSimulator().run(detuned).result().get_statevector()
    return np.array([state.probabilities([qubit])[1] for qubit in range(5)])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
def test_compensation_undoes_the_detunings_in_a_scheduled_circuit(manila):
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.delay(40, [0, 1], unit="us")
    circuit.barrier()  # the third waits too, once the circuit is scheduled
    circuit.h([0, 1, 2])
    scheduled = transpile(
        circuit, FakeManilaV2(), initial_layout=[3, 0, 1], scheduling_method="asap", optimization_level=0
    )
    compensated = PassManager([manila.compensation()]).run(scheduled)
    assert ones_on_aer(scheduled, DETUNINGS)[[0, 1]].min() > 0.5
    assert ones_on_aer(compensated, DETUNINGS).max() < 0.01
    assert manila.compensation()(scheduled).layout == scheduled.layout
    assert 0 <= compensated.metadata["calibration_age_seconds"] < 3600
    with pytest.raises(InputError, match="already"):
        manila.compensation()(compensated)


def test_compensation_reaches_into_branches_and_warns(manila):
    compensation, circuit = manila.compensation(), QuantumCircuit(5, 1)
    del compensation.detunings[2]
    compensate = PassManager([compensation]).run
    circuit.h([4, 2])
    circuit.delay(100, 2, unit="ns")
    with circuit.if_test((0, 1)):
        circuit.delay(3, 4, unit="us")
    with pytest.warns(QfdWarning, match=r"qubits \[2\] were not calibrated.* old"):
        turn = compensate(circuit).data[-1].operation.blocks[0].data[1].operation
    expected = np.diag(np.exp(1j * np.pi * 26e3 * 3e-6 * np.array([1, -1])))
    assert np.abs(Operator(turn).data - expected).max() < 0.01
    compensation.calibrated_at -= timedelta(hours=5)
    assert "5 h ago" in repr(compensation)
    with pytest.warns(QfdWarning, match="5 h old"), pytest.warns(QfdWarning, match="schedule it first"):
        compensate(QuantumCircuit(5))
    template = QuantumCircuit(5)
    template.sx(4)
    template.delay(Parameter("wait"), 4)
    bound = PassManager([manila.compensation()]).run(template).assign_parameters([16_000])
    assert float(bound.data[-1].params[0]) == pytest.approx(-2 * np.pi * 26e3 * 16_000 * FakeManilaV2().dt, rel=0.01)
    with pytest.raises(InputError, match="no detunings"):
        run("qubit", "numpy", steps=1).compensation()


def entangling_wait():
    circuit = QuantumCircuit(3)
    circuit.h([0, 2])
    circuit.delay(40, 0, unit="us")
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def timetable(circuit):
    """Each qubit's operations, with their starts."""
    timed = list(zip(circuit.data, circuit.op_start_times, strict=True))
    return [[(each.name, each.params, at) for each, at in timed if qubit in each.qubits] for qubit in circuit.qubits]


@pytest.mark.parametrize("method", ["alap", "asap"])
def test_compensation_keeps_the_schedule_alone_in_a_list_and_in_a_preset_manager(manila, method):
    device, compensation = FakeManilaV2(), manila.compensation()
    manager = generate_preset_pass_manager(1, device, initial_layout=[3, 4, 0], scheduling_method=method)
    scheduled = manager.run(entangling_wait())
    manager.post_scheduling = PassManager([compensation])
    staged, listed = manager.run(entangling_wait()), compensation([scheduled, scheduled])
    assert staged.count_ops()["rz"] > scheduled.count_ops()["rz"]
    expected = timetable(PassManager([ASAPScheduleAnalysis(target=device.target)]).run(staged))
    assert [timetable(each) for each in (staged, compensation(scheduled), *listed)] == [expected] * 4
    assert timetable(compensation(PassManager([ASAPScheduleAnalysis(target=device.target)]).run(scheduled))) == expected
    assert staged.layout == listed[1].layout == scheduled.layout


def test_compensation_refuses_what_is_not_on_its_device(manila):
    compensation, forked = manila.compensation(), QuantumCircuit(2)
    forked.cx(0, 1)
    for circuit, words in [
        (entangling_wait(), "width is 3"),
        (transpile(entangling_wait(), FakeCasablancaV2()), "width is 7"),
        (transpile(forked, FakeLimaV2(), initial_layout=[1, 3]), "no coupler joins"),
    ]:
        with pytest.raises(InputError, match=words):
            PassManager([compensation]).run(circuit)
    for given, words in [(QuantumCircuit(5), "not laid out"), ([None], "or a list"), (3, "or a list")]:
        with pytest.raises(InputError, match=words):
            compensation(given)


def test_max_age_is_written_as_an_interval_is(manila):
    assert manila.compensation("10 min").max_age == manila.compensation(timedelta(seconds=600)).max_age
    for bad in (600, "soon", None):
        with pytest.raises(InputError, match=r"max_age must be .* with a unit"):
            manila.compensation(bad)


def ramsey(wait=40):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(wait, unit="us")
    circuit.h(0)
    return circuit


def test_idle_time_without_a_delay_is_compensated_too(manila):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.barrier()
    circuit.delay(40, 0, unit="us")
    circuit.barrier()
    circuit.h([0, 1])
    corrected = manila.compensation()(transpile(circuit, FakeManilaV2(), initial_layout=[0, 1]))
    as_run = transpile(corrected, FakeManilaV2(), optimization_level=0, scheduling_method="alap")
    assert ones_on_aer(as_run, DETUNINGS).max() < 0.01


def test_an_edited_schedule_ibms_own_passes_and_hardware_qubits_are_accepted(manila):
    device = FakeManilaV2()
    edited = transpile(ramsey(), device, initial_layout=[1], scheduling_method="alap")
    edited.x([1, 1])
    passes = [ALAPScheduleAnalysis(target=device.target), PadDelay(target=device.target)]
    padded = PassManager(passes).run(transpile(ramsey(), device, initial_layout=[1]))
    loaded = qasm3.loads(qasm3.dumps(transpile(ramsey(), device, initial_layout=[1])))
    for circuit in (edited, padded, loaded):
        assert ones_on_aer(circuit, DETUNINGS)[1] > 0.5
        assert ones_on_aer(manila.compensation()(circuit), DETUNINGS)[1] < 0.01


def test_a_box_gets_a_warning(manila):
    circuit = QuantumCircuit(5)
    circuit.sx(0)
    with circuit.box(duration=60, unit="us"):
        circuit.delay(10, 0, unit="us")
    with pytest.warns(QfdWarning, match="does not determine how long qubits .0. wait around box"):
        PassManager([manila.compensation()]).run(circuit)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 1, 3])
def test_no_circuit_is_corrected_twice_after_openqasm_and_the_transpiler(manila, level):
    device, compensation = FakeManilaV2(), manila.compensation()
    once = compensation(transpile(ramsey(), device, initial_layout=[0]))
    for circuit in (once, manila.sequence(), manila.sequence(native=True)):
        loaded = qasm3.loads(qasm3.dumps(circuit, disable_constants=True))
        with pytest.raises(InputError, match="already"):
            compensation(
                transpile(loaded, device, initial_layout=list(range(loaded.num_qubits)), optimization_level=level)
            )


@pytest.mark.slow
def test_the_circuits_of_a_step_are_not_corrected_twice(manila, tmp_path):
    circuit = manila.circuits(1)[0]
    (path,) = write_circuits([circuit], tmp_path, "step", "qasm3")
    for each in (circuit, qasm3.load(path)):
        with pytest.raises(InputError, match="already"):
            manila.compensation()(each)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the circuit does not determine")
def test_a_native_circuit_with_a_branch_needs_no_layout(manila):
    circuit = QuantumCircuit(5, 1)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.sx(0)
        circuit.delay(4000, 0)
    assert "rz" in manila.compensation()(circuit).data[-1].operation.blocks[0].count_ops()
