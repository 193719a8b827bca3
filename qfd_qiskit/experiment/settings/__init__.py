"""The tables and keys of an experiment, and their validation."""
