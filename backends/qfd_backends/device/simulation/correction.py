"""A correction round on a fake device, summed exactly over the true and the measured syndromes."""

from collections.abc import Callable

import numpy as np

from qfd_backends.device.compilation.correction import Round
from qfd_backends.device.compilation.isa import Block


class RoundSimulator:
    """Simulates the rounds of one lane, whose ancillas are its highest qubits."""

    def __init__(self, confusion: np.ndarray) -> None:
        self.confusion = confusion  # the ancillas' readout confusion matrix
        self.flag_probability: float | None = None  # in the history's latest round

    def apply(
        self, state: np.ndarray, stages: Round, evolve: Callable[[np.ndarray, list[Block]], np.ndarray]
    ) -> np.ndarray:
        """Return the state after a round. ``evolve`` applies blocks to a state, with the device's noise."""
        shape = state.shape
        syndromes = len(self.confusion)
        system_size = 2 ** (state.ndim // 2) // syndromes

        def by_syndrome(joint: np.ndarray) -> np.ndarray:
            return np.einsum("fifj->fij", joint.reshape(syndromes, system_size, syndromes, system_size))

        def with_ancillas(parts: np.ndarray) -> np.ndarray:
            return np.einsum("fij,fg->figj", parts, np.eye(len(parts), syndromes)).reshape(shape)

        reset = np.zeros((syndromes, system_size, system_size), dtype=complex)
        reset[0] = by_syndrome(state).sum(axis=0)
        conditional = by_syndrome(evolve(with_ancillas(reset), stages.before_readout))
        if stages.in_history:
            syndrome_probabilities = np.einsum("fii->f", conditional).real
            self.flag_probability = float((self.confusion[1:] @ syndrome_probabilities).sum().clip(0, 1))
        branches = []  # one for each syndrome that may be read
        for probabilities, blocks in zip(self.confusion, stages.after_readout, strict=True):
            read = with_ancillas(probabilities[:, None, None] * conditional)
            branches.append(evolve(read, blocks))
        return np.sum(branches, 0)
