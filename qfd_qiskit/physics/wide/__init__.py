"""The physics of a wide experiment, in Pauli strings instead of matrices."""
