"""Choosing a job's probes: the pairs, from a pool of all lengths, that promise to tell most.

Long sequences tell more, until decay hides them, but only once the drift is known well enough to say roughly where
they end. So pairs are chosen one at a time, and the doubt that is left of a length counts as noise on it.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning import fringes
from qfd_qiskit.controllers.learning.belief import Belief
from qfd_qiskit.controllers.learning.model import Aim, Model
from qfd_qiskit.controllers.learning.planner import ROOM
from qfd_qiskit.controllers.learning.rows import Draws, applied, diagonal, transposed

_ANGLES = (0.7, 1.4, 1.0)  # radians by which a probe's end is turned from its plan's
_STIFFNESS = 0.02  # a way of moving the end that is this much weaker than the average, squared, is half given up
_BEND = 0.3  # the share of the doubt about a length's end, in V, that a linear fit cannot account for
# A model that lacks something is to be trusted only near its plan:
_NEAR = 0.5  # the share of their angles that probes then take
_ASTRAY = 0.1**2  # and the variance that is then counted on a shorter one


@dataclass(frozen=True)
class Outlook:
    """What is expected of the next job."""

    belief: Belief
    samples: np.ndarray  # (B, M, K) likely parameters
    shot_variance: np.ndarray  # (B,) of an estimate, over V(1 − V)
    noise: np.ndarray  # (B, 2)
    lacking: np.ndarray  # (B,) whether the model is known to lack something
    curiosity: float  # the weight of learning every parameter, beside that of lowering V
    against: np.ndarray  # (B, T, G) the χ² that earlier jobs hold against other fringes


def ladder(horizon: int) -> np.ndarray:
    """The lengths that probes may have: each about two thirds of the next, and lower down half of it."""
    lengths = [horizon]
    while lengths[-1] > 1:
        lengths.append(int(lengths[-1] * (0.67 if len(lengths) < 5 else 0.5)))
    return np.array(lengths[::-1])


def _offsets(
    model: Model, plans: np.ndarray, aim: Aim, doubts: np.ndarray, draws: Draws, counts: np.ndarray
) -> np.ndarray:
    """(B, Q, N, m): for each length in turn, changes of its plan that move its end along the ways most in doubt."""
    rows, rungs, ways = doubts.shape[:3]
    most = counts.max()
    sizes, axes = np.linalg.eigh(doubts)
    picks = draws.normal("ways", rungs, ways, most) * np.sqrt(sizes.clip(0) + 1e-3 * sizes[..., -1:] + 1e-30)[..., None]
    plain = min((most + 1) // 2, ways)
    picks[..., : 2 * plain : 2] = np.eye(ways)[:, ::-1][:, :plain]
    angles = np.array(_ANGLES)[(np.resize([0, 1, 0, 2, 1, 2], most) + draws.step) % len(_ANGLES)]
    wanted = axes @ picks * (angles / 2 / np.linalg.norm(picks, axis=2, keepdims=True))

    room = (model.problem.allowed * (1.02 - np.abs(plans))).reshape(rows, rungs, 1, -1)
    slopes = aim.by_input.reshape(rows, rungs, ways, -1) * room
    gram = slopes @ transposed(slopes)
    diagonal(gram)[:] += _STIFFNESS * diagonal(gram).mean(axis=2, keepdims=True) + 1e-12
    offsets = transposed(np.linalg.solve(gram, wanted)) @ slopes * room
    offsets /= (np.abs(offsets) / room.clip(1e-9)).max(axis=3, keepdims=True).clip(1)
    return offsets[:, np.arange(most) < counts[:, None]].reshape(rows, -1, *plans.shape[2:])


def _greedy(
    slopes: np.ndarray, variances: np.ndarray, rung: np.ndarray, ends: np.ndarray, outlook: Outlook, pairs: int
) -> np.ndarray:
    """The best pairs (B, pairs), given the slopes (B, M, Q, 2, K) and variances (B, M, Q, 2) of their differences and
    sums, each pair's rung (Q,), and how the end of each rung's plan moves with the parameters (B, L, R, K).
    """
    rows, samples, pool = slopes.shape[:3]
    loops, flat = np.arange(rows), slopes.reshape(rows, samples, 2 * pool, -1)
    cross = flat @ outlook.belief.covariance[:, None]  # how each reading varies with the parameters
    doubt = ((ends @ outlook.belief.covariance[:, None]) * ends).sum(axis=(2, 3))[:, None].repeat(samples, axis=1)
    chosen = np.empty((rows, pairs), np.int64)
    for pick in range(pairs):
        bent = np.square(_BEND * doubt.mean(axis=1))[:, None, rung, None]
        noise, signal = (variances + bent).reshape(cross.shape[:3]), (cross * flat).sum(axis=3).clip(0)
        lowered = np.square(cross @ transposed(ends[:, None, -1])).sum(axis=3) / (signal + noise)
        worth = -np.log1p(-(lowered / (doubt[..., -1:] + 1e-30)).clip(0, 0.999))
        worth += outlook.curiosity / flat.shape[3] * np.log1p(signal / noise)
        worth = worth.reshape(rows, samples, pool, 2).sum(axis=(1, 3))
        chosen[:, pick] = worth.argmax(axis=1)
        for reading in (2 * chosen[:, pick], 2 * chosen[:, pick] + 1) if pick + 1 < pairs else ():
            gain, slope = cross[loops, :, reading], flat[loops, :, reading]
            total = ((gain * slope).sum(axis=2).clip(0) + noise[loops, :, reading])[..., None]
            doubt = (doubt - np.square(applied(ends[:, None], gain[:, :, None])).sum(axis=3) / total).clip(0)
            cross -= applied(cross, slope)[..., None] * (gain / total)[:, :, None]
    return chosen


def probes(
    model: Model, plans: np.ndarray, outlook: Outlook, pairs: int, draws: Draws
) -> tuple[np.ndarray, np.ndarray]:
    """Inputs (B, 2·pairs, N, m) and their lengths, about the plans (B, L, N, m) for the ladder's lengths."""
    lengths, (rows, samples, size) = ladder(model.horizon), outlook.samples.shape
    plans = plans.clip(-ROOM, ROOM)  # one at its bounds would leave no room to probe
    aim = model.aim(
        outlook.belief.mean.repeat(len(lengths), axis=0), plans.reshape(-1, *plans.shape[2:]), np.tile(lengths, rows)
    )
    ends = aim.by_theta.reshape(rows, len(lengths), -1, size)
    counts = np.full(len(lengths), min(max(pairs, 3), 3 + ends.shape[2] // 2))
    counts[-1] = min(max(2 * pairs, 4), 2 * ends.shape[2] + 2)
    rung = np.arange(len(lengths)).repeat(counts)
    offsets = _offsets(model, plans, aim, ends @ outlook.belief.covariance[:, None] @ transposed(ends), draws, counts)
    offsets *= np.where(outlook.lacking, _NEAR, 1)[:, None, None, None]
    pool = np.stack([plans[:, rung] + offsets, plans[:, rung] - offsets], axis=2).clip(-1, 1)

    inputs = pool.reshape(rows, -1, *pool.shape[3:]).repeat(samples, axis=0)
    each_length = np.tile(lengths[rung].repeat(2), (rows * samples, 1))
    values, slopes = model.slopes(outlook.samples.reshape(-1, size), inputs, each_length)
    slopes = np.array([[1, -1], [1, 1]]) / np.sqrt(2) @ slopes.reshape(rows, samples, -1, 2, size)
    share = ((values - model.lowest) / model.span).reshape(rows, samples, -1, 2).clip(0.02, 0.98)
    variances = outlook.shot_variance[:, None, None, None] * (share * (1 - share)).mean(axis=3, keepdims=True)
    variances = variances + (outlook.noise[:, :1] + [0, 2] * outlook.noise[:, 1:])[:, None, None]
    variances += _ASTRAY * np.outer(outlook.lacking, rung < len(lengths) - 1)[:, None, :, None]
    chosen = _greedy(slopes, variances, rung, ends, outlook, pairs)
    for row in range(rows if model.waiting and draws.step else 0):  # the first job climbs from short lengths anyway
        offered = pool[row], lengths[rung], variances[row, ..., 0].mean(axis=0)
        chosen[row] = fringes.guarded(model, outlook.belief.mean[row], *offered, chosen[row], outlook.against[row])
    return pool[np.arange(rows)[:, None], chosen].reshape(rows, -1, *pool.shape[3:]), lengths[rung[chosen]].repeat(
        2, axis=1
    )
