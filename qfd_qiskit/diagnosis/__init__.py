"""What the whole experiment, its hidden parts included, allows. None of it reaches a controller."""
