"""The public functions that take more than one kind of job."""
