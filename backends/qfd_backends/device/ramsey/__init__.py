"""Calibrating a chip: Ramsey circuits for the detunings, and echo circuits for the static ZZ."""
