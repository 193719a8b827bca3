"""Each check's Hessian, from the even part of all jobs so far: (y₊ + y₋)/2 = y₀ + dᵀHd/2.

A job may have fewer pairs than a check has terms, so the estimate is recursive and has a prior. For each term it keeps
a Gaussian likelihood, of mean r and variance s. A job adds to that what it says about the term when the check's other
terms are integrated out, and y₀ with them, since that may drift. The prior is a mixture of a narrow and a wide Gaussian
about 0, because most pairs of inputs do not interact. The mixture's proportions are estimated from all checks together.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from qfd_qiskit.controllers.local.inverse import positive_inverse
from qfd_qiskit.controllers.local.responses import Responses
from qfd_qiskit.controllers.local.structure import Block, Kind, Structure, term_indices

NARROW = 0.03**2  # the ratio of the prior's two variances
FIRST_SHARES = (0.8, 0.5, 0.15)  # the first guess of the share of nonzero terms, for each Kind
SHARE_PRIOR_COUNT = 4  # the number of terms as which that guess counts
AGEING = 0.01**2  # the relative variance that a term gains per job
MOVING = 0.06**2  # and per squared length that its check's inputs move
TERMS_PER_JOB = 250_000  # in a larger system the blocks take turns to be refreshed, which bounds the time per job
MISFIT = 0.04  # the share of the probes' effect that a quadratic is expected to miss, even without shot noise
FALSE_ALARM = 1e-5  # of the test that a check's Hessian has changed


@dataclass(frozen=True)
class Job:
    """What one job tells about the Hessians.

    Attributes:
        responses: The results.
        offsets: (inputs, pairs) the offsets d.
        noise: (checks,) the variance of a pair.
    """

    responses: Responses
    offsets: np.ndarray
    noise: np.ndarray


class Curvatures:
    """The Hessians of all checks, as flat arrays over terms, in the law's coordinates.

    Attributes:
        measured, uncertainty: The likelihood's mean r and variance s.
        shares: For each ``Kind``, the prior probability of the wide component.
        mean, variance: The posterior, which ``infer`` computes from those.
    """

    state_fields = ("measured", "uncertainty", "shares", "mean", "variance")

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        terms = len(structure.kinds)
        self.turns = min(-(-terms // TERMS_PER_JOB), len(structure.blocks))
        self.measured = np.zeros(terms)
        self.uncertainty = np.ones(terms)
        self.shares = np.array(FIRST_SHARES)
        self.mean = np.zeros(terms)
        self.variance = np.ones(terms)

    def start(self, job: Job, length: np.ndarray) -> None:
        """Estimate from the first job. ``length`` (inputs,) is the scale in which the inputs are comparable."""
        for block in self.structure.blocks:
            regression = _Regression(block, job, length)
            kinds = block.terms_of(self.structure.kinds)
            shape = np.where(kinds == Kind.DIAGONAL, 1.0, self.shares[kinds])
            prior = shape * regression.scale_for(shape, regression.power(regression.values) + regression.noise)
            measured, uncertainty = regression.likelihood(np.zeros_like(prior), prior)
            block.terms_of(self.measured)[:] = measured / regression.units
            block.terms_of(self.uncertainty)[:] = uncertainty / regression.units**2
        self.infer(length, self.structure.blocks)

    def update(self, job: Job, length: np.ndarray, moved: np.ndarray, step: int) -> None:
        """Add a later job, before which the inputs have ``moved`` (inputs,)."""
        blocks = self.structure.blocks[step % self.turns :: self.turns]
        for block in blocks:
            regression = _Regression(block, job, length)
            units = regression.units
            mean = block.terms_of(self.mean) * units
            variance = block.terms_of(self.variance) * units**2
            square = mean**2 + variance
            distance = np.mean((moved / length)[block.inputs] ** 2, axis=1, keepdims=True)
            typical = square.mean(axis=1, keepdims=True)
            change = self.turns * (AGEING + MOVING * distance) * (mean**2 + 0.1 * typical)
            change += regression.unexplained(mean, variance + change, square + typical)
            measured, uncertainty = regression.likelihood(mean, variance + change)
            earlier = block.terms_of(self.measured) * units
            earlier_uncertainty = block.terms_of(self.uncertainty) * units**2 + change
            gain = earlier_uncertainty / (earlier_uncertainty + uncertainty)
            block.terms_of(self.measured)[:] = (earlier + gain * (measured - earlier)) / units
            block.terms_of(self.uncertainty)[:] = gain * uncertainty / units**2
        self.infer(length, blocks)

    def infer(self, length: np.ndarray, blocks: list[Block]) -> None:
        """Compute the posterior, and take one step of expectation maximisation for the prior's proportions."""
        counts = np.full(len(Kind), float(SHARE_PRIOR_COUNT))
        nonzero = counts * FIRST_SHARES
        for block in blocks:
            units = block.products(length[block.inputs])
            measured = block.terms_of(self.measured) * units
            uncertainty = block.terms_of(self.uncertainty) * units**2
            kinds = block.terms_of(self.structure.kinds)
            mean, variance, wide = _posterior(block, measured, uncertainty, self.shares[kinds])
            block.terms_of(self.mean)[:] = mean / units
            block.terms_of(self.variance)[:] = variance / units**2
            counts += np.bincount(kinds.ravel(), minlength=len(Kind))
            nonzero += np.bincount(kinds.ravel(), wide.ravel(), len(Kind))
        self.shares = nonzero / counts

    def rotate(self, block: Block, rotations: np.ndarray) -> None:
        """Express a block's likelihoods in the coordinates given by the (B, k, k) Q, as QᵀHQ."""
        rows, columns = term_indices(block.width)
        for flat, factors in ((self.measured, rotations), (self.uncertainty, rotations**2)):
            terms = block.terms_of(flat)
            terms[:] = (factors.mT @ block.matrices(terms) @ factors)[:, rows, columns]

    def levels(self, responses: Responses, probe: np.ndarray) -> np.ndarray:
        """(checks,) y₀, as the mean of the unprobed sets and of the probed ones less the probes' effect."""
        effects = np.zeros(self.structure.checks)
        for block in self.structure.blocks:
            diagonal = block.terms_of(self.mean)[:, : block.width]
            effects[block.checks] = np.sum(diagonal * probe[block.inputs] ** 2, axis=1) / 2
        return (responses.even.mean(axis=1) - effects + responses.centre) / 2

    def total(self, weights: np.ndarray, length: np.ndarray | None = None) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The (inputs, inputs) Hessian of the weighted sum of the checks, and the variance of each element.

        With ``length``, the inputs are in units of that.
        """
        factors = np.empty_like(self.mean)
        for block in self.structure.blocks:
            units = 1.0 if length is None else block.products(length[block.inputs])
            block.terms_of(factors)[:] = weights[block.checks, None] * units
        return self.structure.assemble(factors * self.mean), self.structure.assemble(factors**2 * self.variance)


def _posterior(
    block: Block, measured: np.ndarray, uncertainty: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (B, m) posterior means, variances and probabilities of the wide component.

    The wide variance is the check's typical H_ii² on the diagonal, and elsewhere |H_ii·H_jj|, as for inputs that act
    alike. It is raised to the term's own square if that is larger.
    """
    squares = measured[:, : block.width] ** 2
    noise = uncertainty[:, : block.width]
    unresolved = noise.mean(axis=1, keepdims=True) * np.sqrt(2 / block.width)
    typical = np.maximum(np.mean(squares - noise, axis=1, keepdims=True), unresolved)
    resolved = 1 / (1 + noise / np.maximum(typical, squares - 4 * noise))
    wide = block.products(np.sqrt(resolved**2 * squares + resolved * noise))
    wide[:, : block.width] = typical
    narrow = NARROW * wide
    wide = np.maximum(wide, measured**2 - uncertainty)
    wide_total = wide + uncertainty
    narrow_total = narrow + uncertainty
    evidence = measured**2 * (1 / narrow_total - 1 / wide_total) + np.log(narrow_total / wide_total)
    probability = shares / (shares + (1 - shares) * np.exp(-evidence / 2))
    wide_gain = wide / wide_total
    narrow_gain = narrow / narrow_total
    gain = narrow_gain + probability * (wide_gain - narrow_gain)
    between = probability * (1 - probability) * ((wide_gain - narrow_gain) * measured) ** 2
    return gain * measured, gain * uncertainty + between, probability


class _Regression:
    """The linear model of one block in one job, z = Φᵀh + noise, with the inputs in units of their lengths.

    z is each pair's even part less the unprobed mean. The error of that mean is common to all pairs, and one linear
    map of both sides makes the noise independent again.

    Attributes:
        features: (B, m, P) Φ.
        values: (B, P) z.
        noise: (B, 1) the variance of z.
        units: (B, m) the factors from a stored term to h.
    """

    def __init__(self, block: Block, job: Job, length: np.ndarray) -> None:
        size = job.responses.size
        lengths = length[block.inputs]
        features = block.products(job.offsets[block.inputs] / lengths[:, :, None])
        features[:, : block.width] /= 2
        values = job.responses.even[block.checks] - job.responses.centre[block.checks, None]
        common = 1 - np.sqrt(size.unprobed / size.sets)
        features -= common * features.mean(axis=2, keepdims=True)
        self.features = features
        self.values = values - common * values.mean(axis=1, keepdims=True)
        self.noise = job.noise[block.checks, None] + MISFIT**2 * self.power(self.values)
        self.units = block.products(lengths)
        self.feature_power = np.einsum("bmp,bmp->bm", features, features) / size.pairs

    @staticmethod
    def power(values: np.ndarray) -> np.ndarray:
        """(B, 1) mean squares over the pairs."""
        return np.mean(values**2, axis=1, keepdims=True)

    def scale_for(self, shape: np.ndarray, power: np.ndarray) -> np.ndarray:
        """(B, 1) factors by which terms of the variances ``shape`` (B, m) would give z that mean square."""
        return power / np.sum(shape * self.feature_power, axis=1, keepdims=True)

    def residuals(self, mean: np.ndarray) -> np.ndarray:
        return self.values - (mean[:, None, :] @ self.features)[:, 0]

    def unexplained(self, mean: np.ndarray, variance: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """(B, m) variances, in proportion to ``shape``, that account for residuals too large for the estimate."""
        pairs = self.values.shape[1]
        expected = self.noise + np.sum(variance * self.feature_power, axis=1, keepdims=True)
        observed = self.power(self.residuals(mean))
        changed = observed > expected * special.chdtri(pairs, FALSE_ALARM) / pairs
        return shape * self.scale_for(shape, np.where(changed, observed - expected, 0))

    def likelihood(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (B, m) mean and variance of each term's likelihood, if the other terms have this Gaussian prior.

        With K = ΦᵀDΦ + noise, they are mean + φK⁻¹e / φK⁻¹φ and 1/φK⁻¹φ − D, for the residuals e.
        """
        terms, pairs = self.features.shape[1:]
        signal = np.sum(variance * self.feature_power, axis=1, keepdims=True)
        noise = self.noise + 1e-8 * signal  # keeps the matrix well conditioned
        scaled = self.features * np.sqrt(variance / noise)[:, :, None]
        residuals = self.residuals(mean)[:, :, None] / np.sqrt(noise)[:, :, None]
        if terms < pairs:  # the same by Woodbury's identity, with the smaller matrix
            solved = positive_inverse(scaled @ scaled.mT + np.eye(terms)) @ scaled
        else:
            solved = scaled @ positive_inverse(scaled.mT @ scaled + np.eye(pairs))
        resolved = np.clip(np.einsum("bmp,bmp->bm", solved, scaled), 1e-30, 1 - 1e-10)
        shift = np.sqrt(variance) * (solved @ residuals)[:, :, 0]
        return mean + shift / resolved, variance * (1 / resolved - 1)
