"""Tuning a user's circuit: schedule it, run the trials, estimate the phases, correct them, and verify the result."""
