"""Measuring frequencies from Ramsey and echo fringes, as the learning law does in a calibration."""
