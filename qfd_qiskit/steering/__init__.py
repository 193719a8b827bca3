"""Model-free feedback on the parameters of a user's own circuit."""

MEMORIES = {"repetition": "repetition_code:memory", "surface": "surface_code:rotated_memory_z"}  # Stim's names
