"""A run's summary and the tables that are derived from its trace."""
