"""Compiling a run's circuits to a device's instruction set."""
