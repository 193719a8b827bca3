"""From estimated parameters to the sequence that is played."""
