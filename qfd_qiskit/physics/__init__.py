"""Spaces, states, observables and the plant, in plain NumPy."""
