"""From validated settings to Pauli strings, for an experiment that is too wide for matrices."""
