"""The tracking law for a wide system, which is told each check's failure rate."""
