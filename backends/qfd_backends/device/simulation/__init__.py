"""Simulating IBM's devices from their calibration snapshots."""
