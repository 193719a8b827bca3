"""A whole chip on one clock, with crosstalk and coherent errors: ``SimulatedDevice`` and its engines."""
