"""Controllers as a user would write them, for the example qubit."""

import numpy as np

from qfd_qiskit import Controller

PROBES = np.array([[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])


class BestProbe(Controller):
    def __init__(self, problem, keys, size=1.0):
        super().__init__(problem, keys)
        self.probes = size * PROBES

    def ask(self):
        return np.tile(self.probes, (len(self.keys), 1, 1))

    def decide(self, values, errors):
        return self.probes[values[:, 1:].argmin(axis=1)]


class OneLoop(BestProbe):
    """The same law, for one loop only."""

    def ask(self):
        return self.probes[None]
