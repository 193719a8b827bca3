"""IBM's service: accounts, sessions, and submitting each job exactly once."""
