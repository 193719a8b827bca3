"""Aer's simulator, with a quicker way for shallow circuits. It has its own module, as importing Aer takes long."""

from collections.abc import Sequence

import numpy as np
from qiskit_aer import AerSimulator

from qfd_qiskit.execution import Pub, PubSimulator
from qfd_qiskit.steering.shallow_circuits import sample_shallow


class SteeringSimulator(AerSimulator, PubSimulator):
    def sample_pubs(self, pubs: Sequence[Pub], shots: int, seed: int) -> list[np.ndarray] | None:
        if self.options.noise_model is not None:
            return None
        random = np.random.default_rng(seed)
        found = []
        for circuit, values in pubs:
            bits = sample_shallow(circuit, values, shots, random)
            if bits is None:
                return None
            found.append(bits)
        return found
