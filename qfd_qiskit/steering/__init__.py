"""Model-free feedback on the parameters of a user's own circuit."""
