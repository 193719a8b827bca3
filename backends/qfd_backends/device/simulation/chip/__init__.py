"""A whole chip on one schedule, with crosstalk and coherent errors: ``SimulatedDevice`` and its engines."""
