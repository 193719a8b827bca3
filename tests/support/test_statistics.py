"""The statistical assertions accept what is true and reject what is not."""

import numpy as np
import pytest

from support.statistics import assert_counts, assert_mean, assert_rate, assert_within_errors


def test_true_claims_pass(random_seed):
    generator = np.random.default_rng(random_seed)
    normal = generator.normal(3, 2, 1000)
    assert_rate(np.abs(normal - 3) < 2, 0.6827, 0.6827)
    assert_mean(normal, 3)
    assert_within_errors(normal, 3, 2)
    assert_counts(generator.multinomial(500, [0.9, 0.1, 0]), 500, [0.9, 0.1, 0])


@pytest.mark.parametrize(
    "claim",
    [
        lambda: assert_rate(np.arange(1000) < 610, at_least=0.68),
        lambda: assert_rate(np.arange(1000) < 30, at_most=0.01),
        lambda: assert_rate([True] * 5, at_least=0.5),  # too few samples to fail
        lambda: assert_rate([], at_least=0.5),
        lambda: assert_mean(np.linspace(-1, 1, 100), 0.3),
        lambda: assert_within_errors([0, 4.2], 0, 1),
        lambda: assert_within_errors([0, np.nan], 0, 1),
        lambda: assert_counts([410, 90], 500, [0.9, 0.1]),
    ],
)
def test_false_claims_fail(claim):
    with pytest.raises(AssertionError):
        claim()
