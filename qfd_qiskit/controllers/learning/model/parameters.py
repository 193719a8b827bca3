"""The layout of the parameter vector θ, and its prior θ ~ N(0, diag(σ²))."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# The blocks of θ in their order, with their prior standard deviations. Angles are in radians, and drifts per hold.
_PRIOR_STD = {
    "drift": 0.4,
    "delay": 0.8,
    "coupling": 0.1,
    "amplitude": 0.07,
    "preparation": 0.25,
    "entangling": 0.2,
    "final_state": 0.2,
    "decoherence": 0.5,
}
# The last three parameters, which describe the measurement.
OFFSET = -3
CONTRAST = -2
DECAY = -1
_MEASUREMENT_PRIOR_STD = (0.05, 1.0, 0.9)
TYPICAL_CONTRAST_LOSS = 0.1
EXCLUDED_SCALE = 1e-3  # the factor on the prior standard deviation of a block that the model leaves out
_SITE_EXPONENT = 0.4  # the prior standard deviation of a drift term falls with this power of the number of sites


@dataclass(frozen=True)
class Layout:
    """Each block's slice of θ, and the two priors."""

    drift: slice  # the coefficients of the drift terms during a hold
    delay: slice  # those of the diagonal terms during the delay before it, if there is one
    coupling: slice  # two-qubit terms other than ZZ
    amplitude: slice  # each control's relative error
    preparation: slice  # rotations of each site's initial state
    entangling: slice  # all other rotations of the initial state
    final_state: slice  # a rotation of the final state, which absorbs any other model mismatch
    decoherence: slice  # further decay rates, where qubits idle together
    optional: tuple[slice, ...]  # the blocks that model selection may leave out, ``final_state`` first
    full_std: np.ndarray  # (K,) the prior that includes every block
    base_std: np.ndarray  # (K,) the prior that leaves out the optional ones

    @classmethod
    def build(cls, counts: dict[str, int], sites: int) -> Self:
        """From the size of each block and the number of sites."""
        sizes = [counts[name] for name in _PRIOR_STD]
        ends = np.cumsum([0, *sizes]).tolist()
        blocks = {name: slice(*ends[index : index + 2]) for index, name in enumerate(_PRIOR_STD)}
        full = np.append(np.repeat(list(_PRIOR_STD.values()), sizes), _MEASUREMENT_PRIOR_STD)
        full[: blocks["delay"].stop] /= sites**_SITE_EXPONENT
        names = ["final_state", "entangling", "preparation", "coupling"]
        if counts["delay"]:  # a hold is a delay and then calibrated gates, so the drift is expected in the delay
            names += ["drift", "amplitude"]
        optional = tuple(blocks[name] for name in names if counts[name])
        base = full.copy()
        for block in optional:
            base[block] *= EXCLUDED_SCALE
        return cls(**blocks, optional=optional, full_std=full, base_std=base)

    @property
    def size(self) -> int:
        return len(self.full_std)

    @property
    def time_varying(self) -> slice:
        """``drift`` and ``delay``, which may change from job to job."""
        return slice(0, self.delay.stop)

    def includes(self, prior_std: np.ndarray, block: slice) -> np.ndarray:
        """Whether priors with the standard deviations (..., K) include a block."""
        return np.asarray((prior_std[..., block] > 2 * EXCLUDED_SCALE * self.full_std[block]).any(axis=-1))


def log_contrast(thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln c = 0.1·sinh θ, and its derivative. The prior is heavy-tailed: most qubits lose little, a few nearly all."""
    parameter = thetas[..., CONTRAST].clip(-10, 10)
    return TYPICAL_CONTRAST_LOSS * np.sinh(parameter), TYPICAL_CONTRAST_LOSS * np.cosh(parameter)


def total_decay(thetas: np.ndarray) -> np.ndarray:
    """Γ = exp θ − 1, the decay exponent over the whole horizon, which may be anything from zero to several."""
    return np.expm1(thetas[..., DECAY].clip(max=10))
