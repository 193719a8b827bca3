"""A round of correction on a fake device, summed exactly over what the ancillas show and what is read."""

from collections.abc import Callable

import numpy as np

from qfd_backends.device.compilation.correction import Round
from qfd_backends.device.compilation.isa import Block


class FakeRounds:
    """For one lane, whose ancillas are its highest qubits."""

    def __init__(self, confusion: np.ndarray) -> None:
        self.confusion = confusion  # of the ancillas
        self.flag_chance: float | None = None  # in the history's latest round

    def after(
        self, state: np.ndarray, stages: Round, play: Callable[[np.ndarray, list[Block]], np.ndarray]
    ) -> np.ndarray:
        """The state after a round. ``play`` applies blocks to a state, with the device's noise."""
        shape, syndromes = state.shape, len(self.confusion)
        rest = 2 ** (state.ndim // 2) // syndromes

        def by_syndrome(whole: np.ndarray) -> np.ndarray:
            return np.einsum("fifj->fij", whole.reshape(syndromes, rest, syndromes, rest))

        def with_ancillas(parts: np.ndarray) -> np.ndarray:
            return np.einsum("fij,fg->figj", parts, np.eye(len(parts), syndromes)).reshape(shape)

        reset = np.zeros((syndromes, rest, rest), dtype=complex)
        reset[0] = by_syndrome(state).sum(axis=0)
        shown = by_syndrome(play(with_ancillas(reset), stages.before))
        if stages.in_history:
            self.flag_chance = float((self.confusion[1:] @ np.einsum("fii->f", shown).real).sum().clip(0, 1))
        branches = zip(self.confusion, stages.after, strict=True)
        return np.sum([play(with_ancillas(chances[:, None, None] * shown), blocks) for chances, blocks in branches], 0)
