"""What every kind of job shares: the session, the journal, the plan, the cap and resuming."""
