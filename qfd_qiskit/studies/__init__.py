"""Many repeats of an experiment over a grid of its keys."""
