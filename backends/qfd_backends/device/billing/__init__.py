"""The size and cost of jobs, and the cap on QPU seconds."""
