"""Each loop's plans, one for each length that a probe may have, kept in step with what is believed."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning import planner
from qfd_qiskit.controllers.learning.belief import Belief
from qfd_qiskit.controllers.learning.design import ladder
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.rows import Draws, Rows

_NEAR_ENOUGH = 1e-2  # the shortfall at which a shorter plan, which is only probed about, is left alone
_RIVALS = 4
_WORTH_A_TRY = 0.1  # a shortfall of this share of what doubt adds to V sends for rival plans
_CLEAR_GAIN = 0.7  # the share of the shortfall that a rival must stay under
_LONGEST_WAIT = 50  # steps between tries that keep failing


def doubt_of(model: Model, belief: Belief, inputs: np.ndarray) -> np.ndarray:
    """(B,): the V that is expected of whole sequences from the belief's uncertainty alone."""
    ends = model.aim(belief.mean, inputs, np.full(len(inputs), model.horizon)).by_theta
    return ((ends @ belief.covariance) * ends).sum(axis=(1, 2))


@dataclass
class Plans(Rows):
    inputs: np.ndarray  # (B, L, N, m), the whole horizon's last
    due: np.ndarray  # (B,) the step from which rivals may be tried
    wait: np.ndarray  # (B,) steps from one such try to the next

    @classmethod
    def nominal(cls, model: Model, rows: int) -> "Plans":
        """Those for no drift at all."""
        lengths, nothing = ladder(model.horizon), np.zeros(model.size)
        whole = planner.planned(model, nothing)[0]
        inputs = planner.refined(
            model, np.tile(nothing, (len(lengths), 1)), np.array([whole] * len(lengths)), lengths, 20
        )[0]
        return cls(np.array([inputs] * rows), np.zeros(rows, np.int64), np.ones(rows, np.int64))

    @property
    def whole(self) -> np.ndarray:
        return self.inputs[:, -1]

    def revise(self, model: Model, belief: Belief, settled: np.ndarray, draws: Draws) -> None:
        """Move each plan as little as will do. Where that falls short, try others, ever less often once ``settled``."""
        rows, shorter = len(self), ladder(model.horizon)[:-1]
        if len(shorter):
            thetas, inputs = belief.mean.repeat(len(shorter), axis=0), np.concatenate(self.inputs[:, :-1])
            moved = planner.refined(model, thetas, inputs, np.tile(shorter, rows), 3, _NEAR_ENOUGH)[0]
            self.inputs[:, :-1] = moved.reshape(rows, len(shorter), *moved.shape[1:])
        self.whole[:], shortfall = planner.refined(model, belief.mean, self.whole, np.full(rows, model.horizon), 30)
        if len(short := np.flatnonzero((shortfall > planner.REACHED) & (self.due <= draws.step))):
            doubt = doubt_of(model, belief[short], self.whole[short])
            if len(keen := short[worth := shortfall[short] > _WORTH_A_TRY * doubt]):
                replaced = self._replace(model, keen, belief[keen], _CLEAR_GAIN * shortfall[keen], doubt[worth], draws)
                self.due[keen] = draws.step + self.wait[keen]
                longer = np.minimum(1 + 3 * self.wait[keen] // 2, _LONGEST_WAIT)
                self.wait[keen] = np.where(settled[keen] & ~replaced, longer, self.wait[keen])

    def _replace(
        self, model: Model, rows: np.ndarray, belief: Belief, to_beat: np.ndarray, doubt: np.ndarray, draws: Draws
    ) -> np.ndarray:
        """Take the best of a few rivals if it promises more, though the end's error was learned for the old plan."""
        others, shortfalls = planner.rivals(model, belief.mean, draws[rows], _RIVALS, "rivals")
        best = others[np.arange(len(rows)), shortfalls.argmin(axis=1)]
        unlearned = _WORTH_A_TRY * np.square(belief.mean[:, model.parts["end"]]).sum(axis=1) / 4
        better = shortfalls.min(axis=1) + unlearned < to_beat + (doubt - doubt_of(model, belief, best)).clip(0)
        self.whole[rows[better]] = best[better]
        return better
