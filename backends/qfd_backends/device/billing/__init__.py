"""The size and cost of jobs, and the caps on QPU seconds and resource units."""
