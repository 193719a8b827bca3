"""The learning law for a calibration, in which each hold is a delay and a virtual Z rotation."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from qfd_qiskit.controllers.learning import saved_state
from qfd_qiskit.controllers.learning.law import Learning, LearningDescription, probe_pairs
from qfd_qiskit.controllers.ramsey import design
from qfd_qiskit.controllers.ramsey.posterior import Spectrum
from qfd_qiskit.controllers.ramsey.tracker import Tracker, shots_from_errors
from qfd_qiskit.controllers.revising import HorizonProblem, RevisingController
from qfd_qiskit.sequences import Sequences

METHOD = "ramsey"


class Estimates(NamedTuple):
    """Estimates of V with the time of free precession, in holds, and the shots of each. All have one shape."""

    times: np.ndarray
    values: np.ndarray
    shots: np.ndarray


class Echoes(NamedTuple):
    """The probes of a job's couplers. All share the lengths (probes,), but not the phases (couplers, probes)."""

    lengths: np.ndarray
    phases: np.ndarray


def is_ramsey_experiment(problem: HorizonProblem) -> bool:
    """Whether V itself is a Ramsey fringe: one qubit waits on the equator, and only its phase is controlled."""
    on_equator = len(problem.start) == 2 and abs(problem.start[0, 0] - 0.5) < 1e-3
    return problem.waits and on_equator and problem.phase_controls is not None


def _circuit_shares(sites: int) -> int:
    """A lane's circuits are shared between two colours of qubits, and one or two groups of couplers."""
    if sites == 1:
        return 1
    return 3 if sites < 4 else 4


class Ramsey(RevisingController):
    """Measures each qubit's detuning by Ramsey fringes, whose lengths and phases it adapts from job to job.

    Its sequence undoes the detunings that it has found. docs/concepts/learning.md describes the method. Jobs 0, 8,
    16, … scan the whole range of delays. The others probe where each fringe is most sensitive, at several delays, so
    that a jump of the frequency is not aliased.

    A state that was saved by the general model, ``Learning``, can only go on with that model. After one is restored,
    this class delegates to it.

    Args:
        problem: One for which ``HorizonProblem.phase_controls`` exists.
        keys: One 64-bit seed for each loop.
        max_sequences: The most sequences in a job, the current one included.
        shots: The shots per circuit of the first job.
    """

    def __init__(
        self, problem: HorizonProblem, keys: np.ndarray, max_sequences: int | None = None, shots: int | None = None
    ) -> None:
        super().__init__(problem, keys)
        self._max_sequences = max_sequences
        self._shots = shots
        self._general: Learning | None = None
        self.sites = len(problem.levels)
        self._angles = np.asarray(problem.phase_controls)  # (m, sites)
        sequences = 2 * probe_pairs(problem, max_sequences) + 1
        pairs = sequences // _circuit_shares(self.sites) // 2
        self._probe_count = 2 * max(pairs, 1)
        self.qubits = Tracker(len(keys) * self.sites, 1 + self._probe_count, problem.horizon, beats=True)
        self.couplers: Tracker | None = None
        # For each pair of sites, (B,) the index of the coupler between them in each lane, or −1 if there is none.
        self._inner_couplers: dict[tuple[int, int], np.ndarray] = {}
        self._probes: Sequences | None = None

    @property
    def probe_count(self) -> int:
        return self._general.probe_count if self._general else self._probe_count

    def _delegate(self) -> Learning | None:
        """The general model, if it is in use, brought to this controller's step and sequence."""
        if self._general:
            self._general.step = self.step
            self._general.sequence = self.sequence
        return self._general

    def _holds(self, lengths: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """(B, P, N, m): equal holds that add up to the phases (B, sites, P) over the lengths (B, P)."""
        inputs = (phases.swapaxes(1, 2) / lengths[..., None]) @ np.linalg.inv(self._angles)
        within = np.arange(self.problem.horizon) < lengths[..., None]
        return np.clip(inputs[:, :, None] * within[..., None], -self.problem.bounds, self.problem.bounds)

    def ask(self) -> Sequences:
        if general := self._delegate():
            return general.ask()
        if self._probes is None:
            wanted = self.qubits.lengths(self.probe_count, self.step).reshape(len(self.keys), self.sites, -1)
            lengths = np.array([design.common_lengths(lane) for lane in wanted])
            phases = self.qubits.phases(lengths.repeat(self.sites, axis=0), self.step).reshape(wanted.shape)
            self._probes = Sequences(self._holds(lengths, phases), lengths)
        return self._probes

    def played(self, sequences: Sequences) -> None:
        super().played(sequences)
        if general := self._delegate():
            general.played(sequences)
            return
        self._probes = Sequences(sequences.inputs[:, 1:], sequences.lengths[:, 1:])

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        if general := self._delegate():
            return general.decide(values, errors)
        lengths = self.ask().after(self.sequence).lengths
        shots = shots_from_errors(values, errors.clip(0, 1e3))
        return self._learn(Estimates(lengths, values.clip(-1, 2), shots))

    def _learn(self, estimates: Estimates) -> np.ndarray:
        played = self.ask().after(self.sequence)
        self._probes = None
        phases = self.problem.phases_after(played).reshape(-1, 1 + self.probe_count)
        self.qubits.update(self.step, estimates.times, phases, estimates.values, estimates.shots)
        rates = self.qubits.parameters[:, 0].reshape(len(self.keys), self.sites, 1)
        return self._holds(np.full((len(self.keys), 1), self.problem.horizon), -rates)[:, 0]

    def ask_echoes(self, lanes: np.ndarray, sites: np.ndarray) -> Echoes | None:
        """The probes for the couplers between these ``sites`` of these ``lanes``, both (couplers, 2)."""
        if not len(lanes):
            return None
        if self.couplers is None:
            self.couplers = Tracker(len(lanes), self.probe_count, self.problem.horizon, beats=False)
            for at in np.flatnonzero(lanes[:, 0] == lanes[:, 1]):
                pair = int(sites[at].min()), int(sites[at].max())
                index_by_lane = self._inner_couplers.setdefault(pair, np.full(len(self.keys), -1))
                index_by_lane[lanes[at, 0]] = at
        lengths = design.common_lengths(self.couplers.lengths(self.probe_count, self.step))
        return Echoes(lengths, self.couplers.phases(np.tile(lengths, (len(lanes), 1)), self.step))

    def tell_each(self, qubits: Estimates, echoes: Echoes | None, couplers: Estimates | None) -> np.ndarray:
        """Like ``tell``, with a V for each qubit (B·sites, 1 + P) and for each coupler (couplers, P)."""
        if self.couplers and echoes and couplers:
            self.couplers.update(self.step, couplers.times, echoes.phases, couplers.values, couplers.shots)
        inputs = self._apply_bounds(self._learn(qubits))
        self.step += 1
        return inputs

    def _site_columns(self, spectrum: Spectrum, suffix: str) -> dict[str, np.ndarray]:
        per_hold = 1 / self.problem.horizon
        columns = {
            "contrast": spectrum.contrast,
            "sigma_contrast": spectrum.sigma_contrast,
            "mismatch": spectrum.mismatch,
            "decay": spectrum.decay * per_hold,
            "sigma_decay": spectrum.sigma_decay * per_hold,
            "splitting": spectrum.splitting * per_hold,
            "sigma_splitting": spectrum.sigma_splitting * per_hold,
        }
        return {name + suffix: values for name, values in columns.items()}

    def _rates(self, spectra: list[Spectrum]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The angular rate (B,) of each measured term of H, and its standard error.

        With ZZ inside a lane, a qubit's term is its frequency less the echo's, which is half of the ZZ rate.
        """
        rates = {f"Z{site}": (spectrum.frequency, spectrum.sigma) for site, spectrum in enumerate(spectra)}
        if not self.couplers:
            return rates
        for (first, second), index in self._inner_couplers.items():
            echo = self.couplers.spectrum[index]
            coupled = index >= 0
            shift = np.where(coupled, echo.frequency, 0)
            shift_sigma = np.where(coupled, echo.sigma, 0)
            rates[f"Z{first} Z{second}"] = np.where(coupled, shift, np.nan), np.where(coupled, shift_sigma, np.nan)
            for name in (f"Z{first}", f"Z{second}"):
                rate, sigma = rates[name]
                rates[name] = rate - shift, np.hypot(sigma, shift_sigma)
        return rates

    def _drift_columns(self, spectra: list[Spectrum]) -> dict[str, np.ndarray]:
        rates = self._rates(spectra)
        unit = 2 * self.problem.tau * self.problem.horizon
        unknown = np.full(len(self.keys), np.nan)
        columns = {}
        for name in self.describe()["splittings"]:
            is_coupling = " " in name
            unmeasured = unknown if is_coupling else np.zeros(len(self.keys))  # no X or Y term acts in a delay
            rate, sigma = rates.get(name, (unmeasured, unknown))
            columns[f"drift_{name}"] = rate / unit
            columns[f"sigma_drift_{name}"] = np.where(np.isfinite(rate), sigma, np.nan) / unit
        return columns

    def diagnostics(self) -> dict[str, np.ndarray]:
        """The terms of H, the shape of each qubit's line, and the fastest random walk of a frequency."""
        if general := self._delegate():
            return general.diagnostics()
        spectra = [self.qubits.spectrum[site :: self.sites] for site in range(self.sites)]
        columns = self._drift_columns(spectra)
        for site, spectrum in enumerate(spectra):
            suffix = f"_{site}" if self.sites > 1 else ""
            columns |= self._site_columns(spectrum, suffix)
        columns["contrast"] = np.mean([spectrum.contrast for spectrum in spectra], axis=0)
        columns["sigma_contrast"] = np.hypot.reduce([spectrum.sigma_contrast for spectrum in spectra]) / self.sites
        columns["wander"] = np.max([spectrum.walk for spectrum in spectra], axis=0) / self.problem.horizon
        return columns

    def law_name(self) -> str:
        return self._general.law_name() if self._general else super().law_name()

    def describe(self) -> LearningDescription:
        if general := self._delegate():
            return general.describe()
        names = [f"{axis}{site}" for site in range(self.sites) for axis in "XYZ"]
        names += [f"Z{first} Z{second}" for first, second in combinations(range(self.sites), 2)]
        return {"splittings": dict.fromkeys(names, 2.0), "method": METHOD}

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | self.qubits.state.arrays("qubits.state")

    def get_state(self) -> dict[str, Any]:
        if general := self._delegate():
            return general.get_state()
        return {**super().get_state(), "method": METHOD, **saved_state.description(self.problem, self._probes)}

    def set_state(self, state: dict[str, Any]) -> None:
        if state.get("method") != METHOD:
            general = Learning(self.problem, self.keys, self._max_sequences, self._shots)
            general.set_state(state)
            self._general = general
            self.keys = general.keys
            self.step = general.step
            self.sequence = general.sequence
            return
        probes = saved_state.pending_probes(state, self.problem, (len(self.keys), self._probe_count))
        super().set_state(state)
        self._general = None
        self._probes = probes
