"""The feedback loop, and the code that connects a controller and a backend to it."""
