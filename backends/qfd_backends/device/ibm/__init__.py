"""IBM's service: the account, sessions, and sending each job once."""
