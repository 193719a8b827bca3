"""The files that a run or a study writes, and the summary that is computed from them."""
