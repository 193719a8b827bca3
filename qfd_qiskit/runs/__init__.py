"""Starting, resuming and planning a run, and its result."""
