"""Bringing the qubits of each two-qubit gate together with swaps.

A lane has as many *sites* as qubits: its physical qubits, numbered from 0. Qubit k starts on site k, and an
*arrangement* gives each qubit's site at a later time.
"""
