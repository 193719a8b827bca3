"""Estimates that are made after a run, from its recorded probes and inputs."""
