"""Checks carried through Clifford circuits, and Stim's circuits as Qiskit's, against Stim's own simulator."""

import numpy as np
import pytest
import stim
from qiskit.circuit import Parameter, QuantumCircuit

from qfd_qiskit import InputError
from qfd_qiskit.checks.propagation import propagate
from qfd_qiskit.checks.support import Support, members_of
from qfd_qiskit.circuits.user.stim_circuits import from_stim

ONE_QUBIT = ["H", "S", "S_DAG", "SQRT_X", "SQRT_Y", "X", "Y", "C_XYZ", "M", "M", "MX", "MR", "R", "RY"]
TWO_QUBIT = ["CX", "CZ", "CY", "SWAP", "ISWAP", "SQRT_ZZ", "MZZ"]
QUBITS = 3


def random_program(random):
    lines = [f"M {' '.join(map(str, range(QUBITS)))}"]
    for _ in range(10):
        first, second = random.permutation(QUBITS)[:2]
        choices = [
            f"{random.choice(ONE_QUBIT)} {first}",
            f"{random.choice(TWO_QUBIT)} {first} {second}",
            f"{random.choice(['CX', 'CZ'])} rec[-{random.integers(1, 4)}] {first}",
            f"{random.choice(['M', 'MR', 'MX'])} !{first}",
            f"MPP !X{first}*Z{second}",
        ]
        lines.append(choices[random.choice(5, p=[0.5, 0.3, 0.1, 0.05, 0.05])])
    return [*lines, lines[0]]


def sampled_parities(lines, checks):
    bits = stim.Circuit("\n".join(lines)).compile_sampler(seed=1).sample(64)
    return np.array([bits[:, check].sum(axis=1) % 2 for check in checks])


@pytest.mark.parametrize("seed", range(30))
def test_parities_and_reach_are_those_that_stim_samples(seed):
    random = np.random.default_rng(seed)
    lines = random_program(random)
    circuit = from_stim(stim.Circuit("\n".join(lines))).circuit
    checks = [np.flatnonzero(random.random(circuit.num_clbits) < 0.4).tolist() for _ in range(60)]
    samples = sampled_parities(lines, checks)
    is_random = samples.min(axis=1) != samples.max(axis=1)
    first_gate = 1 + max(at for at, gate in enumerate(circuit.data[: QUBITS + 1]) if gate.name == "measure")
    probed = circuit.copy_empty_like()
    for position, instruction in enumerate(circuit.data):
        if position == first_gate:
            probed.rx(Parameter("angle"), 1)
        probed.append(instruction)
    found = propagate(probed, {"angle": 0.0}, Support.of_bits(checks))
    np.testing.assert_array_equal(found.random, is_random)
    np.testing.assert_array_equal(found.parities[~is_random], samples[~is_random, 0])
    flipped = sampled_parities([lines[0], "X 1", *lines[1:]], checks)[:, 0] != samples[:, 0]
    np.testing.assert_array_equal(members_of(found.reach["angle"], len(checks))[~is_random], flipped[~is_random])


def test_the_initial_values_decide_the_parity_and_whether_the_circuit_is_clifford():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(2 * Parameter("half"), 0)
    circuit.measure(0, 0)
    support = Support.of_bits([[0]])
    assert propagate(circuit, {"half": np.pi / 2}, support).parities.tolist() == [True]
    assert propagate(circuit, {"half": np.pi / 4}, support).random.tolist() == [True]
    assert propagate(circuit, {"half": 0.3}, support) is None


def test_a_stim_circuit_that_unrolls_past_the_limit_is_refused_before_it_is_unrolled():
    with pytest.raises(InputError, match="past the limit"):
        from_stim(stim.Circuit("REPEAT 1000000 {\nREPEAT 1000000 {\nH 0\n}\n}"))
