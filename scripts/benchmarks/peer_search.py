"""The search for a peer's best setting. It has no bounds, and ends at a setting that beats all its neighbours."""

import itertools
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from qfd_qiskit.controllers.local.peers import MaskedPeer, MaskedPolicyGradient, MaskedSPSA

PEERS = {"masked SPSA": MaskedSPSA, "masked policy gradient": MaskedPolicyGradient}
FACTOR = 2**0.5  # between neighbouring rates, probes, and values of 1 − momentum
MOVES = [move for move in itertools.product((0, -1, 1), repeat=3) if 0 in move]
Peer = partial[MaskedPeer]


def best_setting(
    peer: Callable[..., MaskedPeer], loss: Callable[[Peer], float], rate: float, probe: float, sets: int
) -> Peer:
    """Descend on a grid of rates, probes and momenta, from this rate and probe without momentum."""

    def setting(point: tuple[int, ...]) -> Peer:
        rate_factor, probe_factor, friction = FACTOR ** np.array(point)
        return partial(peer, rate=rate * rate_factor, probe=probe * probe_factor, momentum=1 - friction, sets=sets)

    @cache
    def loss_at(point: tuple[int, ...]) -> float:
        return loss(setting(point))

    point = (0, 0, 0)
    while True:
        neighbours = [tuple(np.add(point, move).tolist()) for move in MOVES]
        best = min(neighbours, key=loss_at)
        if best == point:
            return setting(point)
        point = best


def setting_text(peer: Peer) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in peer.keywords.items())
