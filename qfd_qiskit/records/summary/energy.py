"""The summary's entry on the energy at the last step. docs/reference/results.md lists its keys."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.energy import holds_text
from qfd_qiskit.experiment.units import HERTZ, best_unit
from qfd_qiskit.loop import estimation
from qfd_qiskit.loop.engine import GROUND_POPULATION
from qfd_qiskit.loop.score_interval import score_arms
from qfd_qiskit.physics.energy import Energy
from qfd_qiskit.physics.space import Space
from qfd_qiskit.records.energy_samples import EnergySamples
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.tail import MIN_COUNTS, selection_factor

_LISTED_BIT_STRINGS = 8
# The most standard errors that an arm of the 95% interval may span. At this value, the outcomes that a sample misses
# put the estimate 1, 2 or 3 standard errors off in at most 28%, 8% or 2% of runs, which is exp(−j·1.96²/3).
_LONGEST_ARM = 3.0


def _parts(log: RunLog) -> tuple[Energy, EnergySamples]:
    assert log.experiment.energy
    assert log.energy_samples
    return log.experiment.energy, log.energy_samples


def _unusual_shots(counts: np.ndarray, table: np.ndarray, resolution: float) -> float:
    """The shots, of counts (S, K), whose value differs from the commonest one in their setting."""
    usual = table[np.arange(len(table)), counts.argmax(axis=1)]
    return float(counts[np.abs(table - usual[:, None]) > resolution].sum())


def _standard_error(log: RunLog, lanes: slice, shots: int) -> float | None:
    """Of the mean of some lanes' last measured energies, or None if too few counts show the spread.

    The variance is that of whole shots, so it includes the covariance of the terms that share a setting. It is
    raised where the sample is too small to rule out rare outcomes that would matter more than those seen.
    """
    (energy, samples) = _parts(log)
    table = log.experiment.observable.values
    counts = samples.counts[lanes, None]
    variance = len(counts) * log.experiment.settings.disturbance.bounded_error**2 / 3
    if shots:
        unusual = sum(_unusual_shots(each[0], table[0], energy.resolution / energy.width) for each in counts)
        if unusual < MIN_COUNTS:
            return None
        totals = np.full(len(counts), shots)
        if samples.calibration is not None:
            rates = estimation.readout_rates(samples.calibration[lanes])
            variance += estimation.calibration_variance(counts, totals, table, rates).sum()
            table = estimation.mitigated_table(table, rates)
        sampling = estimation.estimate(counts, totals, table)[1].sum() * shots / (shots - 1)
        # The sum over lanes is like one estimate with all of their settings.
        pooled = [each.reshape(1, -1, table.shape[-1]) for each in np.broadcast_arrays(counts[:, 0], table)]
        longest_arm = np.max(score_arms(pooled[0], totals[:1], pooled[1]))
        variance += max(sampling * selection_factor(unusual) ** 2, (longest_arm / _LONGEST_ARM) ** 2)
    return energy.width * float(np.sqrt(variance)) / len(counts)


def _label(state: int, space: Space) -> str:
    """A basis state's label as an experiment file takes it, with site 0 rightmost."""
    digits = np.unravel_index(state, space.levels[::-1])
    return ("," if max(space.levels) > 10 else "").join(map(str, digits))


def _best_bit_strings(log: RunLog, lanes: slice) -> list[dict[str, Any]]:
    """The lowest in energy of those that the lanes measured, with their frequencies in the last step's history."""
    (energy, samples) = _parts(log)
    space = log.experiment.space
    counts = samples.counts[lanes, 0].sum(axis=0)
    frequencies = counts[space.indices] / counts.sum()
    energies = np.diag(energy.matrix).real
    seen = np.flatnonzero(samples.seen[lanes][:, space.indices].any(axis=0))
    levels = np.round((energies - energy.levels[0]) / energy.resolution)
    return [
        {
            "bits": _label(state, space),
            "energy": float(energies[state] + energy.offset),
            "frequency": float(frequencies[state]),
        }
        for state in seen[np.lexsort((-frequencies[seen], levels[seen]))][:_LISTED_BIT_STRINGS]
    ]


def _entry(last: pd.DataFrame, log: RunLog, lanes: slice) -> dict[str, Any]:
    """The means over some lanes, from their rows at the last step. What the backend does not know is None."""
    figures = {
        "value": last["energy_hat"],
        "true": last["energy_true"],
        "approximation_ratio": 1 - last["V_hat"],
        "approximation_ratio_true": 1 - last["V_true"],
        GROUND_POPULATION: last.get(GROUND_POPULATION, np.nan),
    } | ({"low": last["energy_low"], "high": last["energy_high"]} if len(last) == 1 else {})
    means = {name: float(np.asarray(each).mean()) for name, each in figures.items()}
    entry: dict[str, Any] = {name: None if np.isnan(mean) else mean for name, mean in means.items()}
    entry["sigma"] = _standard_error(log, lanes, int(last["shots"].iloc[0]))
    return entry | ({"bit_strings": _best_bit_strings(log, lanes)} if _parts(log)[0].is_diagonal else {})


def lane_energy(trace: pd.DataFrame, log: RunLog) -> dict[str, Any]:
    """Build the entry of one lane from its trace."""
    lane = int(trace["lane"].iloc[-1])
    return _entry(trace.iloc[-1:], log, slice(lane, lane + 1))


def run_energy(trace: pd.DataFrame, log: RunLog) -> dict[str, Any]:
    """Build the run's entry: the means over all lanes, and the facts about H."""
    experiment = log.experiment
    energy = _parts(log)[0]
    facts = {
        "ground": energy.lowest,
        "highest": energy.lowest + energy.width,
        "degeneracy": energy.ground.rank,
        "gap": energy.gap,
        "goal_above_ground": experiment.loop.goal * energy.width,
        "settings": len(experiment.observable.settings),
        "as_drift": bool(experiment.energy_problem and experiment.energy_problem.adds_drift),
        "holds": holds_text(experiment),
        "tau": experiment.loop.tau,
    }
    units = {}
    if energy.has_unit:
        unit = best_unit(energy.width / experiment.units.size("Hz"), HERTZ)
        units = {"hz_per_unit": 1 / experiment.units.size("Hz"), "frequency": unit, "frequency_hz": HERTZ[unit]}
    return _entry(trace.iloc[-experiment.loop.lanes :], log, slice(None)) | facts | units
