"""Reading a user's circuit, from an object or from OpenQASM."""
