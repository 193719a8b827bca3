"""Following many frequencies from job to job, each by its own fringes."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from qfd_qiskit.controllers.learning.batch import Batch
from qfd_qiskit.controllers.ramsey import design
from qfd_qiskit.controllers.ramsey.fit import PRIOR_MEAN, Hypotheses, fit
from qfd_qiskit.controllers.ramsey.model import LATEST, SHARED, Fringes, coherence, predict
from qfd_qiskit.controllers.ramsey.posterior import Spectrum, is_mismatch, misfit, spectrum_of
from qfd_qiskit.controllers.ramsey.scan import scan_latest_job, scan_window

WINDOW = 8  # the latest jobs that are fitted together
_KEPT = 4  # local optima that are carried to the next job
_MIN_ERROR = 1e-4  # of an estimate, so that exact values have finite weights
_SAME_FREQUENCY = 0.3  # radians per horizon, within which two fits are one optimum
_SCANNED_JOBS = 2  # one job seldom settles the shape of a line, so the next is scanned too


@dataclass
class TrackerState(Batch):
    fringes: Fringes  # the latest job is last
    shots: np.ndarray  # (rows, jobs, circuits) how many shots give each estimate's error
    optima: Hypotheses  # (rows, kept), with the best first
    spectrum: Spectrum


class LatestJob(TypedDict):
    """JSON values, with one list for each row."""

    values: list[list[float]]  # the estimates of V
    fitted: list[list[float]]  # the model's values for them
    parameters: list[list[float]]
    result: list[list[float | None]]  # the phase per hold, its standard error or None, and 1 if the model does not fit


def _fit_all(starts: Hypotheses, fringes: Fringes) -> tuple[Hypotheses, np.ndarray]:
    """Fit the starting points (rows, starts), and sort each row by cost."""
    rows, columns = np.indices(starts.asymmetric.shape)
    fits, costs = fit(starts[rows.ravel(), columns.ravel()], fringes[rows.ravel()])
    order = np.arange(rows.size).reshape(rows.shape)[rows, costs.reshape(rows.shape).argsort(axis=1)]
    return fits[order], costs[order]


def _distinct(fits: Hypotheses) -> Hypotheses:
    """The best few of each row's sorted fits that differ in frequency."""
    frequency = fits.parameters[..., LATEST]
    same = np.abs(frequency[..., None] - frequency[:, None]) < _SAME_FREQUENCY
    repeated = np.tril(same, -1).any(axis=2)
    kept = repeated.argsort(axis=1, kind="stable")[:, :_KEPT]
    return fits[np.arange(len(fits))[:, None], kept]


def _weights(values: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """The inverse of the binomial variance at these values. An estimate with no shots has no weight."""
    counted = shots.clip(1e-9)
    fraction = values.clip(0, 1)
    variance = (fraction * (1 - fraction) + 1 / counted) / counted + _MIN_ERROR**2
    return np.where(shots > 0, 1 / variance, 0)


def shots_from_errors(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The number of shots at which each estimate would have its standard error."""
    fraction = values.clip(0, 1)
    variance = errors**2 + _MIN_ERROR**2
    spread = fraction * (1 - fraction)
    return np.asarray((spread + np.sqrt(spread**2 + 4 * variance)) / (2 * variance))


class Tracker:
    """Designs the probes of independent rows, and fits their fringes. Lengths and times are in holds.

    Args:
        rows: The number of frequencies.
        circuits: The number of estimates that each row gets from a job.
        horizon: The longest probe.
        beats: Whether a line may be split. An echo removes the splittings.
    """

    def __init__(self, rows: int, circuits: int, horizon: int, beats: bool) -> None:
        self.horizon = horizon
        self.beats = beats
        shape = (rows, WINDOW, circuits)
        parameters = np.tile(np.pad(PRIOR_MEAN, (WINDOW, 0)), (rows, _KEPT, 1))
        optima = Hypotheses(parameters, np.zeros((rows, _KEPT, WINDOW), bool), np.zeros((rows, _KEPT), bool))
        fringes = Fringes(*(np.zeros(shape) for _ in range(4)))
        self.state = TrackerState(fringes, np.zeros(shape), optima, Spectrum.unknown(rows))

    @property
    def spectrum(self) -> Spectrum:
        return self.state.spectrum

    @property
    def parameters(self) -> np.ndarray:
        """(rows, 7): the best fit's latest frequency and its shared parameters."""
        return self.state.optima.parameters[:, 0, LATEST:]

    def latest_job(self) -> LatestJob:
        latest = self.state.fringes[:, -1:]
        spectrum = self.spectrum
        sigmas = np.where(spectrum.resolved, spectrum.sigma / self.horizon, None)  # type: ignore[call-overload]
        result = np.column_stack([spectrum.frequency / self.horizon, sigmas, spectrum.mismatch])
        return {
            "values": latest.values[:, 0].tolist(),
            "fitted": predict(self.parameters, latest)[:, 0].round(4).tolist(),
            "parameters": self.parameters.round(4).tolist(),
            "result": result.tolist(),
        }

    def _tracked(self, step: int) -> np.ndarray:
        """(rows, 1) whether a row can do without a ladder. Each window has one, which shows the contrast and decay."""
        starts_window = step % WINDOW == 0
        return (self.spectrum.resolved & (not starts_window))[:, None]

    def lengths(self, probes: int, step: int) -> np.ndarray:
        """(rows, probes): the lengths that each row would like."""
        best = design.tracking_lengths(self.parameters, self.horizon, probes)
        ladder, _ = design.ladder(self.horizon, probes, step)
        return np.where(self._tracked(step), best, ladder)

    def expected_phases(self, lengths: np.ndarray) -> np.ndarray:
        """The phase that each row is expected to gather in these lengths (rows, any)."""
        times = lengths / self.horizon
        return np.asarray(self.parameters[:, :1] * times + np.angle(coherence(self.parameters, times)))

    def phases(self, lengths: np.ndarray, step: int) -> np.ndarray:
        """(rows, probes): the probe phases for these lengths, from −π to π."""
        _, ladder = design.ladder(self.horizon, lengths.shape[1], step)
        tracking = design.tracking_phases(self.expected_phases(lengths), step)
        phases = np.where(self._tracked(step), tracking, ladder)
        return np.asarray((phases + np.pi) % (2 * np.pi) - np.pi)

    def _append(self, job: list[np.ndarray]) -> None:
        state = self.state
        state.shots[state.spectrum.mismatch > 0, :-1] = 0  # the line may have changed its shape
        windows = (state.fringes.times, state.fringes.phases, state.fringes.values, state.shots)
        for window, latest in zip(windows, job, strict=True):
            window[:] = np.concatenate([window[:, 1:], latest[:, None]], axis=1)
        state.fringes.weights = _weights(state.fringes.values, state.shots)
        state.optima.parameters[..., : WINDOW - 1] = state.optima.parameters[..., 1:WINDOW]
        state.optima.jumps = np.pad(state.optima.jumps[..., 1:], [(0, 0), (0, 0), (0, 1)])

    def _refine(self, starts: Hypotheses, fringes: Fringes, shots: np.ndarray) -> tuple[Hypotheses, Spectrum]:
        """Fit twice. The second time, the errors are those of the fitted values, widened by any excess scatter."""
        fits, _ = _fit_all(starts, fringes)
        fringes = replace(fringes, weights=_weights(predict(fits.parameters[:, 0], fringes), shots))
        squares, freedom = misfit(fits[:, 0], fringes)
        mismatch = is_mismatch(squares, freedom, fringes)
        fringes.weights /= (squares / freedom.clip(1)).clip(1)[:, None, None]
        fits, costs = _fit_all(fits, fringes)
        spectrum = spectrum_of(fits, costs, fringes, self.horizon)
        spectrum.mismatch[mismatch] = 1
        spectrum.sigma[mismatch] = np.nan
        return _distinct(fits), spectrum

    def update(self, step: int, times: np.ndarray, phases: np.ndarray, values: np.ndarray, shots: np.ndarray) -> None:
        """Take a job's estimates of V, with the times, probe phases and shots of each. All are (rows, circuits)."""
        self._append([times / self.horizon, phases, values, shots])
        state = self.state
        jobs = min(step + 1, WINDOW)
        fringes = state.fringes[:, -jobs:]
        shots = state.shots[:, -jobs:]
        stored = state.optima
        optima = Hypotheses(stored.parameters[..., -jobs - SHARED :], stored.jumps[..., -jobs:], stored.asymmetric)
        starts = optima.joined(scan_latest_job(optima[:, 0], fringes, self.horizon))
        unsettled = ~state.spectrum.resolved | (step < _SCANNED_JOBS)
        rows = np.flatnonzero(~unsettled)
        if len(rows):
            optima[rows], state.spectrum[rows] = self._refine(starts[rows], fringes[rows], shots[rows])
        rows = np.flatnonzero(unsettled | ~state.spectrum.resolved)
        if len(rows):
            scanned = scan_window(fringes[rows], self.horizon, self.beats)
            starts = starts[rows].joined(scanned) if step else scanned
            optima[rows], state.spectrum[rows] = self._refine(starts, fringes[rows], shots[rows])
