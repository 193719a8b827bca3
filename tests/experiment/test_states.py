"""States written as labels, amplitudes, kets and circuits."""

import numpy as np
import pytest

from qfd_qiskit.experiment import states
from qfd_qiskit.physics.space import Space

QUBIT, PAIR = Space((2,)), Space((2, 2))

HALF = np.sqrt(0.5)

BELL_QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[2];\nh q[0]; cx q[0],q[1];\nmeasure q -> c;'


@pytest.mark.parametrize(
    ("value", "amplitudes"),
    [
        ("|1>", [0, 1]),
        (1, [0, 1]),
        (" |+⟩ ", [HALF, HALF]),
        ("−", [HALF, -HALF]),
        ("R", [HALF, 1j * HALF]),
        ([0.707, 0.707], [HALF, HALF]),
        (["0.6", "0.8i"], [0.6, 0.8j]),
        (["1/sqrt(2)", "0.5 − 0.5J"], [HALF, 0.5 - 0.5j]),
        ("(|0> - i|1>)/sqrt(2)", [HALF, -1j * HALF]),
        ("01", [0, 1, 0, 0]),
        ("Bell", [HALF, 0, 0, HALF]),
        ("w", [0, HALF, HALF, 0]),
        (BELL_QASM, [HALF, 0, 0, HALF]),
        ('OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; x q[1];', [0, 0, 1, 0]),
    ],
)
def test_states_as_physicists_write_them(value, amplitudes):
    assert np.allclose(states.state(value, QUBIT if len(amplitudes) == 2 else PAIR).vectors[:, 0], amplitudes)
