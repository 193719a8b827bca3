"""Building circuits, as pure functions of the experiment."""
