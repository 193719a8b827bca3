"""Ways out of places where no single hold lowers V."""

from collections.abc import Callable

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry

PERIOD = 6  # steps over which a stir is judged
ANGLE = 2.0  # radians by which exploring turns the state in one hold, if the bounds allow


class Explorer:
    """Random inputs v = u/u_max, (m, B).

    A *stir* is added to every hold. It leaves the target alone and turns hidden errors into visible ones,
    which feedback then removes. A *kick* replaces one hold and uses every control.
    """

    state_fields = ("stir", "kept", "level", "total", "waited", "failures")

    def __init__(self, geometry: Geometry, rows: int) -> None:
        self._generators = geometry.generators
        flat = geometry.generators.reshape(len(geometry.generators), -1)
        gram = (flat.conj() @ flat.T).real
        # Redundant controls give unseen inputs that cancel altogether, and so stir nothing.
        sizes, vectors = np.linalg.eigh(geometry.unseen.T @ gram @ geometry.unseen)
        acting = geometry.unseen @ vectors[:, sizes > 1e-9 * gram.max()]
        self._onto_stirs = acting @ acting.T
        self.stir = np.zeros((len(flat), rows))
        self.kept = np.zeros((len(flat), rows))  # the best stir so far; any other is on trial
        self.level = np.full(rows, 1e9)  # mean V in the kept stir's last period
        self.total = np.zeros((2, rows))  # of V and of its variance in this period
        self.waited = np.zeros(rows)  # periods without progress
        self.failures = np.zeros(rows)  # trials in a row that did not help

    def _scaled(self, inputs: np.ndarray, bound: float) -> np.ndarray:
        spectra = np.linalg.eigvalsh(np.tensordot(inputs.T, self._generators, 1))
        return inputs / np.maximum(np.ptp(spectra, axis=1) / ANGLE, np.abs(inputs).max(axis=0) / bound).clip(1e-30)

    def kick(self, draws: np.ndarray) -> np.ndarray:
        return self._scaled(draws, 1.0)

    def watch(
        self, step: int, value: np.ndarray, error: np.ndarray, explained: np.ndarray, draw: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Take one step's V, and the part of it that feedback noise explains. Returns who is stuck far off.

        A stir is kept while V falls. When it stops, another is tried for a period; each trial that fails
        lengthens the wait for the next, so a floor that nothing can lower is mostly left in peace.
        """
        self.total += [value, error**2]
        if (step + 1) % PERIOD:
            return np.zeros(len(value), dtype=bool)
        mean, noise = self.total[0] / PERIOD, np.sqrt(self.total[1]) / PERIOD
        self.total[:] = 0
        on_trial = (self.stir != self.kept).any(axis=0)
        failed = on_trial & (mean > self.level + noise)
        falling = mean < np.minimum(0.8 * self.level, self.level - noise)
        self.failures = np.where(falling, 0, self.failures + failed)
        self.waited = np.where(falling | failed, 0, self.waited + 1)
        self.kept = np.where(failed, self.kept, self.stir)
        self.level = np.where(failed, self.level, mean)
        self.stir = self.kept.copy()
        due = (self.waited > self.failures) & (mean > noise + explained + 1e-14)
        if due.any():
            self.stir[:, due] = self._scaled(self._onto_stirs @ draw()[:, due], 0.8)
        stuck = (self.waited > 3 + self.failures) & (mean > 0.1 + 3 * noise)
        self.waited[stuck], self.failures[stuck] = 0, self.failures[stuck] + 1
        return stuck
