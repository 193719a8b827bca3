"""Circuits as OpenQASM 3 and QPY, checked by reading them back."""
