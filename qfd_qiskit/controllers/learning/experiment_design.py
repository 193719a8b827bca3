"""Bayesian experiment design: the pairs of probes, from a pool of all lengths, that are expected to tell most.

Pairs are chosen greedily. A measurement with the gradient j and the variance σ² is worth

    −ln(1 − ΔU/U) + (κ/K)·ln(1 + jᵀΣj/σ²),    U = tr(E Σ Eᵀ),

where U is the V that the posterior covariance Σ is expected to cost, and E is the derivative of the plan's final error
by θ. The first term is A-optimal for steering, and the second D-optimal for all K parameters. Worth is summed over
samples of θ, and Σ is updated after each choice.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams, diagonal, matvec, propagated_variance, transpose
from qfd_qiskit.controllers.learning.estimation import aliasing
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.model.forward import FinalError, Model

_PROBE_ANGLES = (0.7, 1.4, 1.0)  # radians between a probe's final state and its plan's
_REGULARISATION = 0.02  # Tikhonov's, so that probes avoid directions in which the inputs hardly move the final state
_MISMATCH_SCALE = 0.5  # of the probes' angles, where the model is to be trusted only near the plan
_NONLINEARITY = 0.3  # the fraction of a length's U that counts as noise on it, as a linearised fit cannot use it
_INFORMATION_WEIGHT = 1.0  # κ


@dataclass(frozen=True)
class Forecast:
    """What is expected of the next job."""

    prediction: Posterior
    samples: np.ndarray  # (B, M, K) of θ
    shot_variance: np.ndarray  # (B,) of an estimate, over V(1 − V)
    noise: ExcessNoise


def probe_lengths(horizon: int) -> np.ndarray:
    """The lengths that probes may have, ascending: each about two thirds of the next, and lower down half of it."""
    lengths = [horizon]
    while lengths[-1] > 1:
        ratio = 0.67 if len(lengths) < 5 else 0.5
        lengths.append(int(lengths[-1] * ratio))
    return np.array(lengths[::-1])


def _offsets(
    model: Model,
    plans: np.ndarray,
    error: FinalError,
    covariances: np.ndarray,
    streams: RandomStreams,
    counts: np.ndarray,
) -> np.ndarray:
    """(B, Q, N, m): for each length in turn, ``counts`` changes of its plan that rotate its final state.

    They alternate between the principal axes of that state's ``covariances`` (B, L, R, R), and random draws from them.
    """
    rows, lengths, size = covariances.shape[:3]
    most = counts.max()
    variances, axes = np.linalg.eigh(covariances)
    std = np.sqrt(variances.clip(0) + 1e-3 * variances[..., -1:] + 1e-30)
    directions = streams.normal("probe directions", lengths, size, most) * std[..., None]
    principal = min((most + 1) // 2, size)
    directions[..., : 2 * principal : 2] = np.eye(size)[:, ::-1][:, :principal]
    angle_indices = (np.resize([0, 1, 0, 2, 1, 2], most) + streams.step) % len(_PROBE_ANGLES)
    angles = np.array(_PROBE_ANGLES)[angle_indices]
    wanted = axes @ directions * (angles / 2 / np.linalg.norm(directions, axis=2, keepdims=True))

    # The least change of the inputs that does so, each weighted by its distance from its bound.
    headroom = (model.problem.allowed * (1.02 - np.abs(plans))).reshape(rows, lengths, 1, -1)
    jacobian = error.by_input.reshape(rows, lengths, size, -1) * headroom
    gram = jacobian @ transpose(jacobian)
    diagonal(gram)[:] += _REGULARISATION * diagonal(gram).mean(axis=2, keepdims=True) + 1e-12
    offsets = transpose(np.linalg.solve(gram, wanted)) @ jacobian * headroom
    headroom_use = (np.abs(offsets) / headroom.clip(1e-9)).max(axis=3, keepdims=True)
    offsets /= headroom_use.clip(1)
    offered = np.arange(most) < counts[:, None]
    return offsets[:, offered].reshape(rows, -1, *plans.shape[2:])


def choose_greedily(
    gradients: np.ndarray,
    variances: np.ndarray,
    length_index: np.ndarray,
    final_jacobians: np.ndarray,
    covariance: np.ndarray,
    pairs: int,
) -> np.ndarray:
    """The indices (B, pairs) of the best pairs in a pool of Q.

    Their differences and sums have the ``gradients`` (B, M, Q, 2, K) and ``variances`` (B, M, Q, 2). Each pair has a
    ``length_index`` (Q,) into E, the ``final_jacobians`` (B, L, R, K). Σ is the ``covariance`` (B, K, K).
    """
    rows, samples, pool = gradients.shape[:3]
    loops = np.arange(rows)
    flat = gradients.reshape(rows, samples, 2 * pool, -1)
    cross = flat @ covariance[:, None]  # Σj of every measurement
    cost = propagated_variance(final_jacobians, covariance[:, None]).sum(axis=2)[:, None].repeat(samples, axis=1)
    chosen = np.empty((rows, pairs), np.int64)
    for pick in range(pairs):
        nonlinear = np.square(_NONLINEARITY * cost.mean(axis=1))[:, None, length_index, None]
        noise = (variances + nonlinear).reshape(cross.shape[:3])
        signal = (cross * flat).sum(axis=3).clip(0)
        saving = np.square(cross @ transpose(final_jacobians[:, None, -1])).sum(axis=3) / (signal + noise)
        saved_fraction = (saving / (cost[..., -1:] + 1e-30)).clip(0, 0.999)
        worth = -np.log1p(-saved_fraction)
        worth += _INFORMATION_WEIGHT / flat.shape[3] * np.log1p(signal / noise)
        chosen[:, pick] = worth.reshape(rows, samples, pool, 2).sum(axis=(1, 3)).argmax(axis=1)
        if pick + 1 == pairs:
            break
        for index in (2 * chosen[:, pick], 2 * chosen[:, pick] + 1):  # the pair's difference, and its sum
            gain = cross[loops, :, index]
            gradient = flat[loops, :, index]
            total = ((gain * gradient).sum(axis=2).clip(0) + noise[loops, :, index])[..., None]
            reduction = np.square(matvec(final_jacobians[:, None], gain[:, :, None])).sum(axis=3) / total
            cost = (cost - reduction).clip(0)
            cross -= matvec(cross, gradient)[..., None] * (gain / total)[:, :, None]
    return chosen


def _predict_pool(
    model: Model, pool: np.ndarray, lengths: np.ndarray, forecast: Forecast
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients and variances of the differences and sums of the pairs (B, Q, 2, N, m) with the lengths (Q,)."""
    rows, samples, size = forecast.samples.shape
    noise = forecast.noise
    inputs = pool.reshape(rows, -1, *pool.shape[3:]).repeat(samples, axis=0)
    sequence_lengths = np.tile(lengths.repeat(2), (rows * samples, 1))
    values, jacobian = model.linearise(forecast.samples.reshape(-1, size), inputs, sequence_lengths)
    gradients = np.array([[1, -1], [1, 1]]) / np.sqrt(2) @ jacobian.reshape(rows, samples, -1, 2, size)
    fraction = model.normalised(values).reshape(rows, samples, -1, 2).clip(0.02, 0.98)
    shot = forecast.shot_variance[:, None, None, None] * (fraction * (1 - fraction)).mean(axis=3, keepdims=True)
    excess = noise.independent[:, None] + np.outer(noise.common, [0, 2])
    return gradients, shot + excess[:, None, None]


def choose_probes(
    model: Model, plans: np.ndarray, forecast: Forecast, pairs: int, streams: RandomStreams
) -> tuple[np.ndarray, np.ndarray]:
    """Inputs (B, 2·pairs, N, m) and their lengths, about the plans (B, L, N, m) for the ``probe_lengths``."""
    lengths = probe_lengths(model.horizon)
    prediction = forecast.prediction
    rows = len(plans)
    thetas = prediction.mean.repeat(len(lengths), axis=0)
    error = model.final_error(thetas, plans.reshape(-1, *plans.shape[2:]), np.tile(lengths, rows))
    final_jacobians = error.by_theta.reshape(rows, len(lengths), -1, model.layout.size)
    counts = np.full(len(lengths), min(max(pairs, 3), 3 + final_jacobians.shape[2] // 2))
    counts[-1] = min(max(2 * pairs, 4), 2 * final_jacobians.shape[2] + 2)
    index = np.arange(len(lengths)).repeat(counts)
    covariances = final_jacobians @ prediction.covariance[:, None] @ transpose(final_jacobians)
    offsets = _offsets(model, plans, error, covariances, streams, counts)
    mismatched = model.layout.includes(prediction.prior_std, model.layout.final_state) | (forecast.noise.common > 0)
    offsets[mismatched] *= _MISMATCH_SCALE
    pool = np.stack([plans[:, index] + offsets, plans[:, index] - offsets], axis=2).clip(-1, 1)

    gradients, variances = _predict_pool(model, pool, lengths[index], forecast)
    chosen = choose_greedily(gradients, variances, index, final_jacobians, prediction.covariance, pairs)
    if model.has_delays:
        for row in range(rows):
            difference_variances = variances[row, ..., 0].mean(axis=0)
            chosen[row] = aliasing.separate_aliases(
                model, prediction.mean[row], pool[row], lengths[index], difference_variances, chosen[row]
            )
    inputs = pool[np.arange(rows)[:, None], chosen].reshape(rows, -1, *pool.shape[3:])
    return inputs, lengths[index[chosen]].repeat(2, axis=1)
