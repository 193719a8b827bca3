"""Places where circuits run. Each registers under the entry-point group ``qfd_qiskit.backends``."""
