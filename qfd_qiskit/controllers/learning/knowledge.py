"""What each loop knows of its plant, and how a job adds to it: first by a search, and then by following."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning import following, fringes, learned, search
from qfd_qiskit.controllers.learning.belief import Belief, tidied
from qfd_qiskit.controllers.learning.fitting import Fits
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings, noise_from
from qfd_qiskit.controllers.learning.rows import Draws, Rows, applied, diagonal

RECORD = 8  # the most jobs that a search fits at once
FOLLOWING = -1
_SPARE = 7  # estimates beyond those that a fit uses up, with which a lone answer ends a search
_CHECKED = 3  # and without which a wait is not fixed, as nothing would show a wrong fringe
_POOR = 0.03**2  # the unexplained variance from which a fit may be the wrong one
_FAR = 0.1  # the share of V's range above the least at which such a fit has also failed to steer
_GLITCH = np.array([0.01**2, 0.02**2])  # the scatter and the common variance that never count as a surprise
_LEAP = 0.2  # an unforeseen shift of V, as a share of its range, that is too large to follow to first order
_FORGETTING = 0.93  # of the tally, from job to job
_OUTRUN = 1.0  # radians over the horizon by which a wait may move past its doubt, and the filters keep up
_MOVED = 16.0  # the χ² by which jobs must favour another turn of the wait, for it to count as having jumped


def _far_tail(circuits: int) -> int:
    return 20 + 3 * circuits


def _explained(job: Readings, residuals: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(B,): whether a job's residuals (B, C) lie short of the far tail of χ²."""
    misfit = np.square(job.whitened(residuals[..., None], noise + _GLITCH)).sum(axis=(1, 2))
    return np.asarray(misfit < _far_tail(residuals.shape[1]))


def _disagree(model: Model, readings: Readings, thetas: np.ndarray) -> np.ndarray:
    """(B,): whether some job asks for another turn of the wait than the one fitted to them all.

    The fit (B, K) may have hidden that in its optional parts, so it is tried without them too.
    """
    circuits, found = readings.values.shape[2], np.zeros(len(thetas), bool)
    for tried in (thetas, thetas * (model.plain_widths == model.widths)):
        misfits = fringes.scanned(model, tried, readings)
        explained = (misfits.min(axis=(2, 3)) < _far_tail(circuits)).all(axis=1) | (tried is thetas)
        found |= explained & (fringes.gains(misfits, circuits).max(axis=(1, 2, 3)) > _MOVED)
    return found


@dataclass
class Knowledge(Rows):
    record: Readings  # the latest jobs, the newest first
    searched: np.ndarray  # (B,) the jobs in the present search, or FOLLOWING
    fits: Fits  # the search's answers
    bank: following.Bank
    belief: Belief  # of the plant during the last job
    expected: Belief  # of it during the next
    tally: np.ndarray  # (B, 2, 3) of the residuals
    ambiguity: np.ndarray  # (B, K) that the last search left
    surprised: np.ndarray  # (B,) whether the last job was set aside
    former: Belief  # as it was before a search that surprises began, or else NaN
    former_ambiguity: np.ndarray
    retry_at: np.ndarray  # (B,) the step from which a poor fit is searched again
    against: np.ndarray  # (B, T, G) the χ² that recent jobs hold against each shift of the wait
    suspicion: np.ndarray  # (B, T, G) the χ² by which the latest run of jobs favours it
    lopsided: np.ndarray  # (B, T) the variance that a search on the last job must add for the shape of its fringe

    @classmethod
    def before_any_job(cls, model: Model, rows: int, circuits: int) -> "Knowledge":
        fits, everyone = search.prior_fits(model, rows), np.arange(rows)
        return cls(
            Readings.empty(rows, RECORD, circuits, model.problem.allowed.shape),
            np.zeros(rows, np.int64),
            fits,
            following.bank_of(model, fits.best.mean, fits.best.covariance),
            fits.best[everyone],
            fits.best[everyone],
            np.zeros((rows, 2, 3)),
            np.zeros((rows, model.size)),
            np.zeros(rows, bool),
            Belief(*(np.nan * each for each in vars(fits.best).values())),
            np.zeros((rows, model.size)),
            np.zeros(rows, np.int64),
            fringes.blank(model, rows),
            fringes.blank(model, rows),
            np.zeros((rows, len(model.waiting))),
        )

    @property
    def noise(self) -> np.ndarray:
        return noise_from(self.tally)

    @property
    def is_following(self) -> np.ndarray:
        """(B,): whether the drift is known, and explains the last job."""
        return (self.searched == FOLLOWING) & ~self.surprised

    def take(self, model: Model, job: Readings, draws: Draws) -> None:
        self.record.push(job)
        self.lopsided[:] = 0
        self._take_back_searches(model, job)
        if len(rows := np.flatnonzero(self.searched == FOLLOWING)):
            self._follow(model, rows, job[rows], draws.step)
        self.searched = np.minimum(self.searched + (self.searched != FOLLOWING), RECORD)
        for jobs in np.unique(self.searched[self.searched != FOLLOWING]):
            self._search(model, np.flatnonzero(self.searched == jobs), jobs, draws)
        if len(rows := np.flatnonzero(self.searched == FOLLOWING)):
            self.bank[rows] = bank = following.advanced(model, self.bank[rows], self.belief.widths[rows])
            self.expected[rows] = following.belief_of(model, bank)
        self.expected = tidied(model, self.expected)

    def _take_back_searches(self, model: Model, job: Readings) -> None:
        """Where the former belief explains a job again, what surprised was a passing fault. The bank is as it was."""
        if len(rows := np.flatnonzero((self.searched != FOLLOWING) & ~np.isnan(self.former.mean[:, 0]))):
            residuals = job.values[rows, 0] - model.values(self.former.mean[rows], *job[rows].flat)
            back = rows[_explained(job[rows], residuals, np.zeros((len(rows), 2)))]
            self.searched[back], self.expected[back], self.tally[back] = FOLLOWING, self.former[back], 0
            self.ambiguity[back] = self.former_ambiguity[back]

    def _follow(self, model: Model, rows: np.ndarray, job: Readings, step: int) -> None:
        """A job that no small change of the drift explains is set aside. A second, or long failure, starts a search."""
        noise, expected = self.noise[rows], self.expected[rows]
        bank, belief = following.followed(model, self.bank[rows], expected.mean, job, noise)
        values, slopes = model.slopes(belief.mean, *job.flat)
        residuals = job.values[:, 0] - values
        fine = _explained(job, residuals, noise)
        shifts = np.abs(applied(slopes, belief.mean - expected.mean))
        foreseen = 4 * np.sqrt(((slopes @ expected.covariance) * slopes).sum(axis=2).clip(0))
        fine &= (shifts < _LEAP * model.span + foreseen).all(axis=1)
        jumped = np.zeros(len(rows), bool)
        if model.waiting:
            jumped = self._jumped(model, rows, job, belief, fine)
            fine &= ~jumped
        tally = _FORGETTING * self.tally[rows] + job.tally(residuals, slopes, belief.covariance, noise)
        self.bank[rows[fine]], self.belief[rows[fine]], self.tally[rows[fine]] = bank[fine], belief[fine], tally[fine]
        lost, self.surprised[rows] = ~fine & self.surprised[rows], ~fine
        failing = self.record.values[rows, :, 0].min(axis=1) > model.least + _FAR * model.span
        stuck = (failing & (noise.sum(axis=1) > _POOR) | self._in_doubt(model, rows)) & (self.retry_at[rows] <= step)
        self.former.mean[rows] = np.nan
        self.former[rows[lost]], self.former_ambiguity[rows] = expected[lost], self.ambiguity[rows]
        self._search_again(model, rows[stuck], RECORD - 2)
        self._search_again(model, rows[lost], 0)
        self._search_again(model, rows[jumped], 0)
        self.former.mean[rows[jumped]] = np.nan

    def _jumped(self, model: Model, rows: np.ndarray, job: Readings, belief: Belief, fine: np.ndarray) -> np.ndarray:
        """Whether another turn of the wait explains a job that the filters do not, or suits the latest far better."""
        thetas, wait, circuits = self.expected.mean[rows], model.parts["wait"], job.values.shape[2]
        thetas[:, wait] = belief.mean[:, wait]
        misfits = fringes.scanned(model, thetas, job)[:, 0]
        gains, explained = fringes.gains(misfits, circuits), misfits.min(axis=(1, 2)) < _far_tail(circuits)
        self.against[rows] = (self.against[rows] - gains) / 2
        self.suspicion[rows] = suspicion = (self.suspicion[rows] + gains * fine[:, None, None]).clip(0)
        doubt = np.sqrt(diagonal(self.expected.covariance)[rows, wait].clip(0))
        outrun = np.abs(thetas - self.expected.mean[rows])[:, wait] > _OUTRUN / model.horizon + 2 * doubt
        return np.where(fine, (suspicion.max(axis=(1, 2)) > _MOVED) | outrun.any(axis=1), explained)

    def _in_doubt(self, model: Model, rows: np.ndarray) -> np.ndarray:
        """Whether a search left more doubt of the wait than its fit shows, which following would never lessen."""
        wait = model.parts["wait"]
        return np.asarray((self.ambiguity[rows, wait] > diagonal(self.belief.covariance)[rows, wait]).any(axis=1))

    def _search_again(self, model: Model, rows: np.ndarray, jobs: int) -> None:
        """From the present belief and from anywhere else, with that many of the earlier jobs."""
        if len(rows):
            fits = search.prior_fits(model, len(rows))
            fits.mean[:, 0] = self.belief.mean[rows]
            self.fits[rows], self.searched[rows], self.surprised[rows] = fits, jobs, False
            self.suspicion[rows] = 0

    def _search(self, model: Model, rows: np.ndarray, jobs: int, draws: Draws) -> None:
        readings = self.record[rows, :jobs]
        fits, tally = search.searched(model, readings, self.noise[rows], self.fits[rows], draws[rows])
        if jobs > 1 and model.waiting and (moved := _disagree(model, readings, fits.mean[:, 0])).any():
            self._search_again(model, rows[moved], 1)
            self.tally[rows[moved]] = 0
            self._search(model, rows[moved], 1, draws)
            if moved.all():
                return
            rows, readings, fits, tally = rows[~moved], readings[~moved], fits[~moved], tally[~moved]
        noise, spare = noise_from(tally), tally[..., 2].sum(axis=1)
        self.fits[rows], self.tally[rows] = fits, tally
        self.belief[rows] = self.expected[rows] = fits.best
        self.ambiguity[rows] = learned.ambiguity(model, readings, noise, fits, draws[rows])
        sure = np.isinf(fits.score[:, 1]) & (spare > np.maximum(_SPARE, readings.count / 2))
        if model.waiting:
            self.ambiguity[rows[spare < _CHECKED], model.parts["wait"]] += 1
            sure &= self._weigh_fringes(model, rows, readings)
        spent = (jobs == RECORD) & ~learned.torn(model, fits).any(axis=1)
        if (done := (sure & (noise.sum(axis=1) < _POOR)) | spent).any():
            widest = search.widened(model, readings[done], noise[done], fits.mean[done, 0])
            self.bank[rows[done]], self.searched[rows[done]] = following.bank_of(model, *widest), FOLLOWING
            self.retry_at[rows[done]] = draws.step + min(RECORD + draws.step // 2, 100)

    def _weigh_fringes(self, model: Model, rows: np.ndarray, readings: Readings) -> np.ndarray:
        """Scan about a search's answer, and say whether its fit's own errors of the wait are the whole doubt.

        Jobs that fit poorly together may have had different turns, so the error must then cover the last one's.
        """
        belief = self.belief[rows]
        against = -fringes.gains(fringes.scanned(model, belief.mean, readings), readings.values.shape[2])
        self.against[rows] = against.sum(axis=1)
        last = fringes.breadth(model, against[:, 0]) * (self.noise[rows].sum(axis=1, keepdims=True) > _POOR)
        shown = diagonal(belief.covariance)[:, model.parts["wait"]]
        self.lopsided[rows] = (np.maximum(fringes.breadth(model, self.against[rows]), last) - shown).clip(0)
        return np.asarray(~self._in_doubt(model, rows) & (self.lopsided[rows] < shown).all(axis=1))
