"""Certifying a stabilizer state: its fidelity from random stabilizers, and whether that shows entanglement."""
