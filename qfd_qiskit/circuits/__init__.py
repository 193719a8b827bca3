"""Circuit construction, as pure functions of the experiment."""
