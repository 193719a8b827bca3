"""Small plants for laws on local checks, and a loop that runs one."""

import numpy as np

SHOTS = 8192 * 6  # as for detectors pooled over six rounds
FLOOR = 0.04


def ring_mask(inputs, reach=3):
    """Each check depends on ``reach`` neighbouring inputs."""
    return sum(np.roll(np.eye(inputs), shift, axis=1) for shift in range(reach))


def detection_rates(flips, angles):
    """(sets, checks) rates, if each of the (sets, errors) angles φ flips its checks with the probability sin²(φ/2)."""
    contrasts = np.prod(np.cos(np.atleast_2d(angles))[:, None, :] ** flips.astype(int), axis=2)
    return (1 - (1 - 2 * FLOOR) * contrasts) / 2


def sampled(exact, generator, shots=SHOTS):
    per_set = shots // len(exact)
    rates = generator.binomial(per_set, exact) / per_set
    return rates, np.sqrt(rates * (1 - rates) / per_set)


def steer(law, plant, jobs, seed, shots=SHOTS):
    """Run ``plant(rows, job)``. Returns the values after each job, and the exact mean rate over each job's sets."""
    generator = np.random.default_rng(seed)
    values = []
    played = []
    for job in range(jobs):
        exact = plant(law.ask(), job)
        law.tell(*sampled(exact, generator, shots))
        values.append(law.values)
        played.append(exact.mean())
    return np.array(values), np.array(played)
