"""Sizes past which input is refused. docs/experiment-file.md lists them for users."""

FILE_BYTES = 2_000_000
EXPRESSION_CHARACTERS = 10_000
NESTING = 32
OPERATOR_POWER = 256
LISTED_PAULIS = 4_096  # in an operator given as (label, coefficient) pairs
VARYING_TERMS = 32  # terms of the drift that depend on t or job
CLOSED_QUBITS = 8  # system and bath together, counted as the qubits that embed them
OPEN_QUBITS = 5  # the same, with T1, T2 or jumps
MEASURED_QUBITS = 8  # a POVM's ancillas included
CHANNEL_QUBITS = 3  # the largest open system whose holds are written out as Kraus operators
FUSED_QUBITS = 4
PRODUCT_TERMS = 300  # Pauli terms in a hold that a device runs as a product formula
CONTROLS = 128
JUMPS = 64
OBSERVABLE_TERMS = 64
PREPARATION_GATES = 10_000
HOLD_ANGLE = 1_000.0  # tau times the norm of any generator
HOLD_PIECES = 2_000  # constant pieces into which a varying drift may cut one hold
TRACED_POPULATIONS = 9  # the most basis states of a system whose populations the trace has
WALK_LENGTH = 10_000_000
STEPS = 1_000_000
SHOTS = 10_000_000
LANES = 256
GRID_POINTS = 10_000
STUDY_ROWS = 5_000_000  # grid points times repeats
