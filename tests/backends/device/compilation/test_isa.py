"""Compiling to a device's instruction set and timing grid."""

import numpy as np
import pytest
from qfd_backends.device.compilation import isa
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_ibm_runtime.fake_provider import FakeEssexV2, FakeManilaV2

from qfd_qiskit import BackendError, QfdWarning, run

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:.*has no QubitProperties")


def test_small_rotations_survive_compiling():
    circuit = QuantumCircuit(1)
    circuit.rx(1e-6, 0)
    compiled = isa.LaneCompiler(FakeManilaV2().target, [2]).compile(circuit).circuit
    assert abs(Operator(compiled).data[1, 0]) == pytest.approx(5e-7, rel=1e-3)


def test_validation_refuses_what_the_sampler_would_send():
    target = FakeManilaV2().target
    for build, words in [
        (lambda c: c.h(0), "no h"),
        (lambda c: c.cx(0, 2), "no cx"),
        (lambda c: c.delay(72, 0), "multiple of 16"),
        (lambda c: c.delay(48, 0), "at least 64"),
    ]:
        build(circuit := QuantumCircuit(3))
        with pytest.raises(BackendError, match=words):
            isa.validate(circuit, target, [0, 1, 2])


def test_rzz_angles_stay_in_range_for_either_sign():
    lane = isa.LaneCompiler(
        GenericBackendV2(2, noise_info=False, seed=1, basis_gates=["rz", "sx", "x", "rzz"]).target, [0, 1]
    )
    for angle in (-3.0, -0.3, 0.3, 2.0):
        (circuit := QuantumCircuit(2)).rzz(angle, 0, 1)
        compiled = lane.compile(circuit).circuit
        angles = [each.params[0] for each in compiled.data if each.name == "rzz"]
        assert angles
        assert all(0 < each <= np.pi / 2 for each in angles)
        assert Operator(compiled).equiv(Operator(circuit))


@pytest.mark.slow
def test_hold_time_is_rounded_to_the_grid_and_recorded():
    with pytest.warns(QfdWarning, match="grid"):
        result = run("qubit", "fake_manila", steps=2, overrides={"hold_time": "51 ns"})
    assert [each.params[0] for each in result.circuits(2)[0].data if each.name == "delay"] == [224, 224]
    assert result.summary["hold_seconds"] == pytest.approx(224 * FakeManilaV2().dt)


@pytest.mark.parametrize("device", [FakeManilaV2, FakeEssexV2])  # rz, sx and x; u1, u2 and u3
def test_one_gate_is_compiled_without_the_pass_manager_and_no_worse(device):
    compiler, random = isa.LaneCompiler(device().target, [1]), np.random.default_rng(0)
    passes, compiler._passes = compiler._passes, None
    for angles in [(0, 0, 0), (0, 0, 0.3), (np.pi / 2, 0.1, 0.2), (np.pi, 0, np.pi), *random.uniform(-4, 4, (20, 3))]:
        circuit = QuantumCircuit(1)
        circuit.u(*angles, 0)
        compiled = compiler.compile(circuit).circuit
        assert Operator(compiled).equiv(circuit, rtol=0, atol=1e-12)
        assert len(compiled) - 1 <= len(passes.run(circuit))  # without its barrier
