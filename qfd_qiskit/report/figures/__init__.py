"""Matplotlib figures of runs, and the helpers that a study's figures share."""
