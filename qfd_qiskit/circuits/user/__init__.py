"""A user's own circuit: reading it, laying it out on a device, and writing it again."""
