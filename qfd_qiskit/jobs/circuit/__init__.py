"""What the kinds of job share that send whole circuits to a device."""
