"""Size limits on input. The text under each is its entry in docs/reference/limits.md."""

CLOSED_QUBITS = 8
"""Qubits in an experiment with dense matrices, including any bath. A qudit counts as the qubits that encode it."""
OPEN_QUBITS = 5
"""The same, with `t1`, `t2`, `jumps` or a correction."""
WIDE_QUBITS = 1_000
"""Qubits in a wide experiment, whose operators are sums of Pauli strings."""
WIDE_CONTROLS = 4_096
"""Its controls."""
WIDE_TERMS = 20_000
"""Pauli strings in one of its holds or operators, and its checks."""
WIDE_VARYING_TERMS = 1_024
"""Terms of its drift that depend on `t` or `job`."""
WIDE_EXPRESSION_CHARACTERS = 500_000
"""Characters in one of its expressions, with families written out."""
PAULI_PRODUCTS = 2_000_000
"""Products of Pauli strings in one of its products or commutators."""
EDGES = 20_000
"""Edges in `system.edges`."""
STATEVECTOR_QUBITS = 24
"""Qubits that Aer simulates as a state vector. More are a matrix product state."""
BOND_DIMENSION = 512
"""Its bond dimension."""
MEASURED_QUBITS = 8
"""Measured qubits, including a POVM's ancillas."""
CHANNEL_QUBITS = 3
"""Qubits with dissipation in an export. The same applies to a `NoiseModel` beside dissipation or a correction."""
LEARNING_DIMENSION = 64
"""For `learning`: dimension × rank of the initial state, so 6 qubits in a pure state."""
LEARNING_COST = 65_536
"""For `learning`: horizon × (dimension × rank)², so 64 holds on 5 qubits, or 16 on 6."""
LEARNING_SEQUENCES = 301
"""For `learning`: sequences per job."""
HORIZON = 256
"""Holds in a horizon."""
STEPS = 1_000_000
"""Steps."""
SHOTS = 10_000_000
"""Shots per circuit."""
LANES = 256
"""Lanes."""
CONTROLS = 128
"""Controls."""
JUMPS = 64
"""Lindblad operators in `jumps`."""
OBSERVABLE_TERMS = 64
"""Observable terms."""
ENERGY_SETTINGS = 128
"""Pauli measurement settings of a Hamiltonian. With more, it is measured in its eigenbasis."""
FILE_BYTES = 2_000_000
"""Bytes in an experiment file."""
EXPRESSION_CHARACTERS = 10_000
"""Characters in an expression, or in a statement of a preparation circuit."""
NESTING = 32
"""Depth of nesting in an expression."""
OPERATOR_POWER = 256
"""An operator's exponent."""
LISTED_PAULIS = 4_096
"""Pauli strings in an operator that is given as a list."""
VARYING_TERMS = 32
"""Terms of the drift that depend on `t` or `job`."""
WALK_LENGTH = 10_000_000
"""The argument of `walk`."""
PREPARATION_GATES = 10_000
"""Gates in a preparation circuit."""
HOLD_ANGLE = 1_000.0
"""τ times the norm of the drift, of a control at its bound, or of a decay rate."""
HOLD_PIECES = 2_000
"""Constant pieces that approximate a time-dependent drift within one hold."""
GRID_POINTS = 10_000
"""Points in a study."""
STUDY_ROWS = 5_000_000
"""Points times repeats in a study."""
FUSED_QUBITS = 4
"""Qubits in a `fused` history."""
PRODUCT_TERMS = 300
"""Pauli terms in a hold that a device runs as a product formula."""
INTERVAL_SECONDS = 7 * 86_400
"""Seconds in `device.interval`."""
CIRCUIT_QUBITS = 1_200
"""Qubits in a circuit to tune or certify."""
CIRCUIT_GATES = 1_000_000
"""Instructions in it, with loops and gates written out, and after transpiling. An n-qubit matrix counts as 4ⁿ."""
CIRCUIT_FILE_BYTES = 100_000_000
"""Bytes in its file."""
QASM3_STATEMENTS = 100_000
"""Statements in it, if it is OpenQASM 3, with subroutines and the loops that use their variable written out."""
BATCH_CIRCUITS = 1_000
"""Circuits that are tuned together."""
TUNING_CIRCUITS = 20_000
"""Circuits in one job of a tuning."""
JOB_BITS = 2_000_000_000
"""Measured bits in one job of a wide run, a tuning or a certification."""
TARGET_GATE_QUBITS = 3
"""Qubits of a steering's target gate."""
TARGET_STATE_QUBITS = 8
"""Qubits of a steering's target state, unless it is a stabilizer state."""

# Past these sizes another method is used, and nothing is refused.
EXACT_QUBITS = 2  # the largest system whose holds a device applies without a product formula
TRACED_POPULATIONS = 9  # the largest dimension for which the trace lists populations
