"""Small energy problems, as the tables of an experiment."""

from qiskit.quantum_info import SparsePauliOp

TRIANGLE = "0.5*Z0 Z1 + 0.8*Z1 Z2 + 0.3*Z0 Z2 + 0.4*Z0"  # no symmetry, so that the order of the qubits shows
ISING = "-Z0 Z1 - Z1 Z2 - 0.6*(X0 + X1 + X2) + 0.3*Y0 Z1"
HYDROGEN = SparsePauliOp.from_list(
    [
        *[("IIII", -0.0988), ("IIIZ", 0.1712), ("IIZI", 0.1712), ("IZII", -0.2228), ("ZIII", -0.2228)],
        *[("IIZZ", 0.1686), ("IZIZ", 0.1205), ("ZIIZ", 0.1659), ("IZZI", 0.1659), ("ZIZI", 0.1205), ("ZZII", 0.1743)],
        *[("XXYY", -0.0453), ("YYXX", -0.0453), ("XYYX", 0.0453), ("YXXY", 0.0453)],
    ]
)


def falqon(hamiltonian=TRIANGLE, qubits=3, mixer=None, initial=None, **loop):
    """The file that a user of FALQON would write."""
    return {
        "system": {"qubits": qubits, "initial": initial or "+" * qubits},
        "controls": {"mixer": mixer or " + ".join(f"X{qubit}" for qubit in range(qubits))},
        "observable": {"hamiltonian": hamiltonian},
        "loop": {"steps": 10, "seed": 1} | loop,
    }
