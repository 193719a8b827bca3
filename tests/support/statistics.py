"""Assertions about random samples, each with a known false-alarm probability.

A test whose outcome depends on random draws takes the ``random_seed`` fixture, derives all draws from it, and judges
them with these functions. If the product is correct, one assertion then fails with a probability of at most
``FALSE_ALARM``, whatever the seed and however the machine rounds. Samples must be independent.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-4


def assert_rate(hits, at_least=0.0, at_most=1.0):
    """Exact binomial test that the booleans ``hits`` are true with a probability in the given range."""
    hits = np.asarray(hits, dtype=bool).ravel()
    count, size = int(hits.sum()), len(hits)
    tail = FALSE_ALARM / ((at_least > 0) + (at_most < 1))
    fewest, most = stats.binom.ppf(tail, size, at_least), stats.binom.isf(tail, size, at_most)
    assert at_least == 0 or fewest > 0, f"{size} samples are too few for a rate under {at_least} to fail"
    assert at_most == 1 or most < size, f"{size} samples are too few for a rate over {at_most} to fail"
    assert fewest <= count <= most, f"{count} of {size} is not a rate between {at_least} and {at_most}"


def assert_mean(values, expected, tolerance=0.0):
    """Student's t test that roughly normal ``values`` have a mean within ``tolerance`` of the expected one."""
    values = np.asarray(values, dtype=float).ravel()
    limit = tolerance + stats.t.isf(FALSE_ALARM / 2, len(values) - 1) * stats.sem(values)
    assert abs(values.mean() - expected) <= limit, f"the mean {values.mean():.4g} is not {expected:.4g} ± {limit:.2g}"


def assert_within_errors(values, expected, sigmas):
    """Bonferroni test that every value is a normal draw about its expected value, with the given standard error."""
    scores = np.abs((np.asarray(values, dtype=float) - expected) / sigmas)
    limit = stats.norm.isf(FALSE_ALARM / 2 / scores.size)
    assert scores.max() <= limit, f"a value is {scores.max():.2f} standard errors off; the limit is {limit:.2f}"


def assert_counts(counts, shots, probabilities):
    """Exact binomial test, with Bonferroni's correction, that each count of ``shots`` has the given probability."""
    counts, probabilities = np.broadcast_arrays(np.rint(counts), np.clip(probabilities, 1e-12, 1 - 1e-12))
    tails = np.minimum(stats.binom.cdf(counts, shots, probabilities), stats.binom.sf(counts - 1, shots, probabilities))
    worst = tails.argmin()
    assert tails.min() >= FALSE_ALARM / 2 / counts.size, (
        f"a count of {counts.flat[worst]:.0f} does not fit a probability of {probabilities.flat[worst]:.4g}"
    )
