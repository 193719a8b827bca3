"""Choosing the physical qubits of a run, and recording where it has run."""
