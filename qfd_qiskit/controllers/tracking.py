"""The tracking law. Arrays inside are (r, B) or (m, B), in the coordinates of ``Geometry``."""

from typing import Any

import numpy as np

from qfd_qiskit.controllers.base import TIE, Controller, Problem, symmetric_probes
from qfd_qiskit.controllers.exploration import Explorer
from qfd_qiskit.controllers.geometry import Geometry

CENTRE_BOUND = 0.85  # the share of u_max that the probes' centre may take; the rest is room to probe in
PROBE_ANGLES = (0.01, 1.0)
SETTLING_STEPS = 25.0  # the state is corrected nearly in full for this long, while the bias is learned
TRENDS = np.array([1.0, 0.25, 0.06])[:, None, None]  # weights of the running means that watch for change
SURPRISE = 3.5  # standard errors at which a running mean starts to shorten the memory


class Tracking(Controller):
    """Probes about a learned bias b give the input w that would land on the target after one hold.

    An adaptive α–β filter averages these readings. With the innovation ν = w − b − s,

        u = clip(b + s + α·ν),    b ← b + β·ν,    s ← the part of the input that clipping cut off.

    The gains α and β fall as the filter's memory grows, and the memory is cut when running means of ν stand
    out from the noise. docs/laws.md gives the whole rule and the reasons.
    """

    state_fields = (
        "bias",
        "shortfall",
        "memory",
        "trends",
        "variance",
        "scatter",
        "previous",
        "angle",
        "gain",
        "trust",
        "lowest",
        "last_innovation",
        *(f"explorer.{name}" for name in Explorer.state_fields),
    )

    def __init__(self, problem: Problem, keys: np.ndarray, probe_pairs: int | None = None) -> None:
        super().__init__(problem, keys)
        self.geometry = Geometry(problem)
        rank, rows = self.geometry.rank, len(keys)
        self.pairs = min(probe_pairs or rank, rank)
        if self.pairs < rank:
            self.geometry = Geometry(problem, mixed=True)
        self.explorer = Explorer(self.geometry, rows)
        self.bias = np.zeros((rank, rows))
        self.shortfall = np.zeros((rank, rows))
        self.memory = np.full(rows, -1.0)  # readings averaged so far; −1 while the state is far off
        self.trends = np.zeros((len(TRENDS), rank, rows))
        self.variance = np.zeros((rank, rows))  # of one reading
        self.scatter = np.zeros((2, rows))  # of V from step to step: a running mean, and its recent peak
        self.previous = np.zeros(rows)
        self.angle = np.full(rows, PROBE_ANGLES[1])
        self.gain = np.ones(rows)
        self.trust = np.ones(rows)  # below 1 where the controls act more strongly than told
        self.lowest = np.ones(rows)  # V so far
        self.last_innovation = np.zeros((rank, rows))
        self._layout: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def probe_count(self) -> int:
        return 2 * self.pairs

    @property
    def _probed(self) -> np.ndarray | slice:
        """The directions probed at this step: all, or a few in rotation."""
        if self.pairs == self.geometry.rank:
            return slice(None)
        return (self.step * self.pairs + np.arange(self.pairs)) % self.geometry.rank

    def _blur(self) -> np.ndarray:
        """(r, B): a reading's variance over the square of what one hold can do. Short holds or few shots raise it."""
        return self.variance / np.square(self.geometry.authority)[:, None]

    def _probe_layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The probes' centre (m, B), and how far they reach along each probed direction (p, B)."""
        if self._layout is None:
            geometry, probed = self.geometry, self._probed
            trusted = self.bias / (1 + self._blur())  # a bias made of noise must not crowd the probes against a bound
            centre = geometry.bounded(geometry.directions @ trusted + self.explorer.stir, CENTRE_BOUND)
            crowding = np.abs(geometry.directions.T[probed, :, None]) / (1 - np.abs(centre))
            reach = np.minimum(self.angle / geometry.frequencies[probed, None], 1 / crowding.max(axis=1))
            self._layout = centre, reach
        return self._layout

    def ask(self) -> np.ndarray:
        centre, reach = self._probe_layout()
        bounds = self.problem.u_max[:, None]
        offsets = (bounds * self.geometry.directions).T[self._probed, :, None] * reach[:, None]
        return symmetric_probes(bounds * centre, offsets)

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        geometry, probed, value = self.geometry, self._probed, values[:, 0]
        noise = self._watch_scatter(value)
        if not self.pairs:  # no control moves V at the target, so there is nothing to feed back
            return np.zeros_like(self.explorer.stir.T)
        reading, variance, lost = self._read(values.T[1:], errors.T[1:], noise)
        innovation = reading - self.bias[probed] - self.shortfall[probed]
        self._watch_overshoot(innovation, variance)
        alpha, beta = self._gains(innovation, variance, value)

        wanted = self.bias + self.shortfall
        wanted[probed] += alpha * innovation
        inputs = geometry.bounded(geometry.directions @ wanted + self.explorer.stir)
        self.shortfall = wanted - geometry.coordinates @ inputs
        self.bias[probed] += beta * innovation
        self.bias = geometry.coordinates @ geometry.bounded(geometry.directions @ self.bias)
        self.memory[np.square(self.shortfall).sum(axis=0) > 0.3**2] = -1
        self.lowest = np.minimum(self.lowest, value)
        lost &= self.lowest > 0.6  # a loop that has been nearer is blinded by decoherence, and a kick would only harm
        error, self.gain = np.maximum(errors[:, 0], np.sqrt(noise)), alpha.max(axis=0)
        if geometry.hidden:
            explained = self.gain * self.variance.sum(axis=0) / 4
            lost |= self.explorer.watch(self.step, value, error, explained, lambda: self.uniform(len(inputs)))
        if lost.any():
            inputs[:, lost] = self.explorer.kick(self.uniform(len(inputs), lost))
            self.memory[lost] = -1

        # Probes should lift V well clear of its floor and its noise, and no further: large ones bend V's slope.
        self.angle = (2 * np.sqrt(4 * value.clip(0) + 40 * error)).clip(*PROBE_ANGLES)
        self._layout = None
        return (inputs * self.problem.u_max[:, None]).T

    def _watch_scatter(self, value: np.ndarray) -> np.ndarray:
        """The variance of an estimate as its own history shows it, which catches noise that no error bar has.

        V is flat at the target, so there its changes are noise. The peak forgets a transient quickly.
        """
        change = np.square(value - self.previous) / 2 * (self.memory >= 1)
        self.scatter[0] += 0.1 * (change - self.scatter[0])
        self.scatter[1] = np.maximum(change, 0.3 * self.scatter[1])
        self.previous = value.copy()
        return np.minimum(self.scatter[0], 10 * self.scatter[1])

    def _read(self, values: np.ndarray, errors: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
        """From the probes (2p, B): the reading w, its variance, and which loops are lost on a flat top."""
        geometry, probed = self.geometry, self._probed
        centre, reach = self._probe_layout()
        frequencies = geometry.frequencies[probed, None]
        sine = np.sin(reach * frequencies)
        per_value = frequencies / sine
        slope = (values[1::2] - values[::2]) * per_value
        spread = np.maximum(np.square(errors[::2]) + np.square(errors[1::2]), 2 * noise + TIE**2)
        variance = spread * np.square(per_value)

        # A pure state at the angle θ has the slope 2·F·tan(θ/2), where F is its fidelity at the probes' centre.
        lift = ((1 - np.sqrt(1 - sine * sine)) / (2 * frequencies**2)).mean(axis=0)
        share = min(1.0, 2 / geometry.rank)
        fidelity = ((1 - values.mean(axis=0) - share * lift) / (1 - (1 + share) * lift)).clip(1e-6, 1)
        square = np.square(slope).sum(axis=0) + 1e-30
        length = np.sqrt(square)
        stretch = 2 * self.trust * np.arctan(length / (2 * fidelity)) / length
        flat = (fidelity < 0.25) & (square < 2 * variance.sum(axis=0) + 1e-4)
        return geometry.coordinates[probed] @ centre + stretch * slope, variance * stretch**2, flat

    def _gains(self, innovation: np.ndarray, variance: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
        """Update the memory, and give α and β (p, B) for it."""
        probed, share = self._probed, self.pairs / self.geometry.rank
        near = (self.memory >= 0) & (value < 0.65)
        weight = np.maximum(0.2, 1 / np.maximum(self.memory + 1, 1))
        self.variance[probed] += weight * (variance - self.variance[probed])
        score = innovation / np.sqrt(np.maximum(self.variance[probed], variance)) * (self.memory >= 2)
        trends = self.trends[:, probed]
        trends += TRENDS * (score.clip(-20, 20) - trends)
        if share < 1:
            self.trends[:, probed] = trends
        limit = SURPRISE**2 + 2 * np.log(self.geometry.rank)  # the largest of many scores is larger by chance
        excess = (np.square(trends) * ((2 - TRENDS) / TRENDS / limit)).max(axis=(0, 1)).clip(1)
        if (cut := excess > 1).any():
            self.trends[:, :, cut] /= np.sqrt(excess[cut])  # what has been acted on is not acted on again
        kept = self.memory / excess**2 * (variance.max(axis=0) > TIE)  # exact readings need no averaging
        memory = np.where(near, np.maximum(kept, np.minimum(self.memory, 1.5)), 0)
        self.memory = memory + share * near
        alpha = np.maximum(1 / (1 + np.square(memory / SETTLING_STEPS)), 4 / (memory + 4))
        beta = near * share * alpha * 2 / (memory + 2)
        most = 1 / self._blur()[probed].clip(1e-30)  # no one reading may throw the input from bound to bound
        return np.minimum(alpha, np.sqrt(most)), np.minimum(beta, most / 4)

    def _watch_overshoot(self, innovation: np.ndarray, variance: np.ndarray) -> None:
        """Take shorter steps when large corrections reverse each other, and slowly forget having done so."""
        last = self.last_innovation[self._probed]
        size = np.square(last).sum(axis=0)
        reverses = ((last * innovation).sum(axis=0) < -0.7 * size) & (size > 25 * variance.sum(axis=0) + 1e-6)
        self.trust = np.where(reverses, np.maximum(0.8 * self.trust, 0.25), self.trust + 0.01 * (1 - self.trust))
        self.last_innovation[self._probed] = innovation

    def diagnostics(self) -> dict[str, np.ndarray]:
        """The bias that the filter works with has no error: that depends on unseen drift, which it does not learn."""
        bias = (self.geometry.directions * self.problem.u_max[:, None]) @ self.bias
        unknown = np.full_like(bias, np.nan)
        return {"gain": self.gain} | self.by_control("bias", bias) | self.by_control("sigma_bias", unknown)

    def describe(self) -> dict[str, Any]:
        unseen = self.geometry.unseen.T * self.problem.u_max
        scaled = (row / row[np.argmax(np.abs(row).round(9))] for row in unseen)
        names = self.problem.names
        return {
            "unseen": [
                {n: round(c, 4) for n, c in zip(names, row.tolist(), strict=True) if abs(c) > 1e-4} for row in scaled
            ],
            "hidden_directions": self.geometry.hidden,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._layout = None
