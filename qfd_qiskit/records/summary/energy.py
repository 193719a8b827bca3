"""The summary's entry on the energy at the last step. docs/reference/results.md lists its keys."""

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.energy import holds_text
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.units import HERTZ, best_unit
from qfd_qiskit.loop import estimation
from qfd_qiskit.loop.bit_strings import LISTED, BitString
from qfd_qiskit.loop.engine import GROUND_POPULATION
from qfd_qiskit.loop.score_interval import score_arms
from qfd_qiskit.physics.energy import Energy
from qfd_qiskit.physics.space import Space
from qfd_qiskit.records.energy_samples import EnergySamples
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.schema import EnergySummary
from qfd_qiskit.records.summary.tail import MIN_COUNTS, selection_factor

# The most standard errors that an arm of the 95% interval may span. At this value, the outcomes that a sample misses
# put the estimate 1, 2 or 3 standard errors off in at most 28%, 8% or 2% of runs, which is exp(−j·1.96²/3).
_LONGEST_ARM = 3.0


def _parts(log: RunLog) -> tuple[Energy, EnergySamples]:
    assert log.experiment.energy_problem
    assert log.energy_samples
    return log.experiment.energy_problem.energy, log.energy_samples


def _unusual_shots(counts: np.ndarray, table: np.ndarray, resolution: float) -> float:
    """The shots, of counts (S, K), whose value differs from the commonest one in their setting."""
    usual = table[np.arange(len(table)), counts.argmax(axis=1)]
    return float(counts[np.abs(table - usual[:, None]) > resolution].sum())


def _standard_error(log: RunLog, lanes: slice, shots: int) -> float | None:
    """Of the mean of some lanes' last measured energies, or None if too few counts show the spread.

    The variance is that of whole shots, so it includes the covariance of the terms that share a setting. It is
    raised where the sample is too small to rule out rare outcomes that would matter more than those seen.
    """
    energy, samples = _parts(log)
    table = log.experiment.observable.values
    counts = samples.counts[lanes, None]
    variance = len(counts) * log.experiment.settings.disturbance.bounded_error**2 / 3
    if shots:
        resolution = energy.resolution / energy.width
        unusual = sum(_unusual_shots(lane_counts[0], table[0], resolution) for lane_counts in counts)
        if unusual < MIN_COUNTS:
            return None
        totals = np.full(len(counts), shots)
        if samples.calibration is not None:
            rates = estimation.readout_rates(samples.calibration[lanes])
            variance += estimation.calibration_variance(counts, totals, table, rates).sum()
            table = estimation.mitigated_table(table, rates)
        sampling = estimation.estimate(counts, totals, table)[1].sum() * shots / (shots - 1)
        # The sum over lanes is like one estimate with all of their settings.
        lane_counts, lane_tables = np.broadcast_arrays(counts[:, 0], table)
        pooled_shape = (1, -1, table.shape[-1])
        longest_arm = np.max(
            score_arms(lane_counts.reshape(pooled_shape), totals[:1], lane_tables.reshape(pooled_shape))
        )
        variance += max(sampling * selection_factor(unusual) ** 2, (longest_arm / _LONGEST_ARM) ** 2)
    return energy.width * float(np.sqrt(variance)) / len(counts)


def _label(state: int, space: Space) -> str:
    """A basis state's label as an experiment file takes it, with site 0 rightmost."""
    digits = np.unravel_index(state, space.levels[::-1])
    separator = "," if max(space.levels) > 10 else ""
    return separator.join(map(str, digits))


def _best_bit_strings(log: RunLog, lanes: slice) -> list[BitString]:
    """The lowest in energy of those that the lanes measured, with their frequencies in the last step's history."""
    energy, samples = _parts(log)
    space = log.experiment.space
    counts = samples.counts[lanes, 0].sum(axis=0)
    frequencies = counts[space.indices] / counts.sum()
    energies = np.diag(energy.matrix).real
    seen = np.flatnonzero(samples.seen[lanes][:, space.indices].any(axis=0))
    levels = np.round((energies - energy.levels[0]) / energy.resolution)
    best_first = seen[np.lexsort((-frequencies[seen], levels[seen]))]
    return [
        {
            "bits": _label(state, space),
            "energy": float(energies[state] + energy.offset),
            "frequency": float(frequencies[state]),
        }
        for state in best_first[:LISTED]
    ]


def _mean(values: pd.Series | float) -> float:
    return float(np.asarray(values).mean())


def mean_if_known(values: pd.Series | float) -> float | None:
    mean = _mean(values)
    return None if np.isnan(mean) else mean


def mean_energy(last: pd.DataFrame, has_ratio: bool = True) -> EnergySummary:
    """The means over some lanes, from their rows at the last step. One lane also has its interval."""
    entry: EnergySummary = {
        "value": _mean(last["energy_hat"]),
        "true": mean_if_known(last["energy_true"]),
        "approximation_ratio": mean_if_known(1 - last["V_hat"]) if has_ratio else None,
        "approximation_ratio_true": mean_if_known(1 - last["V_true"]) if has_ratio else None,
        "ground_population": mean_if_known(last.get(GROUND_POPULATION, np.nan)),
    }
    if len(last) == 1:
        entry["low"] = _mean(last["energy_low"])
        entry["high"] = _mean(last["energy_high"])
    return entry


def _entry(last: pd.DataFrame, log: RunLog, lanes: slice) -> EnergySummary:
    energy, _ = _parts(log)
    entry = mean_energy(last)
    entry["sigma"] = _standard_error(log, lanes, int(last["shots"].iloc[0]))
    if energy.is_diagonal:
        entry["bit_strings"] = _best_bit_strings(log, lanes)
    return entry


def lane_energy(trace: pd.DataFrame, log: RunLog) -> EnergySummary:
    """Build the entry of one lane from its trace."""
    lane = int(trace["lane"].iloc[-1])
    return _entry(trace.iloc[-1:], log, slice(lane, lane + 1))


def run_energy(trace: pd.DataFrame, log: RunLog) -> EnergySummary:
    """Build the run's entry: the means over all lanes, and the facts about H."""
    experiment = log.experiment
    energy, _ = _parts(log)
    entry: EnergySummary = {
        **_entry(trace.iloc[-experiment.loop.lanes :], log, slice(None)),
        "ground": energy.lowest,
        "highest": energy.lowest + energy.width,
        "degeneracy": energy.ground.rank,
        "gap": energy.gap,
        "goal_above_ground": experiment.loop.goal * energy.width,
        "settings": len(experiment.observable.settings),
    }
    add_holds_and_unit(entry, experiment)
    return entry


def add_holds_and_unit(entry: EnergySummary, experiment: Experiment) -> None:
    """Add how H acts in the holds, and its unit if it has one."""
    entry["as_drift"] = bool(experiment.energy_defaults and experiment.energy_defaults.adds_drift)
    entry["holds"] = holds_text(experiment)
    entry["tau"] = experiment.loop.tau
    energy = experiment.energy
    if energy and energy.has_unit:
        unit = best_unit(energy.width / experiment.units.size("Hz"), HERTZ)
        entry["hz_per_unit"] = 1 / experiment.units.size("Hz")
        entry["frequency"] = unit
        entry["frequency_hz"] = HERTZ[unit]
