"""The bias of one loop: the search for the best fit, and the tests that it must pass to be given an error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtri

from qfd_qiskit.analysis.bias.balance import balanced
from qfd_qiskit.analysis.bias.bend import left_out, unwound
from qfd_qiskit.analysis.bias.frame import Frame
from qfd_qiskit.analysis.bias.model import Fit, Model
from qfd_qiskit.analysis.bias.stretch import (
    FEWEST_STEPS,
    TOO_SHORT,
    History,
    Stretch,
    WithheldError,
    after_jolt,
    settled,
)
from qfd_qiskit.analysis.bias.turn import Scan, many_turns, one_turn

MOST_DIRECTIONS = 14  # three qubits; the fit's work grows as the fourth power of this
_MOST_NUMBERS = 1e7  # in the fit's largest array. Of a stretch that needs more, the latest steps are taken
_SCAN_COPIES = 120  # of a stretch that a scan over the turn holds at once
_PINNED = 16  # steps, from which the data and not the prior say how large a qubit's turn is
_DEGREE = 3  # of the polynomial in time that a moving bias is looked for as
_CHANCE = 0.003  # with which each test fails a sound fit
_FADED = 0.75  # of the response, from the first third of a stretch to the last, which shows that purity is being lost
_LIKELY = 0.05  # the chance with which a pull is then taken for real when there is none
_CALM = 30  # steps that must follow a jolt to show that the drift is steady again
_SLIGHT = 0.1  # standard errors: a shift of the bias that is not worth a second fit
_BEND_ERROR = 0.25  # of the correction for what is not linear, which rests on the first fit and the measured response
_MODES_TURN = 1.0  # radians a hold, beyond which the best fit that is found for several modes is often a false one
_TWISTED_TURN = 2.7  # radians a hold. Near half a circle the turn's sense is open, and so is the sign of a twist
_LAGS = 4  # over which residuals are tested for a pattern

OPEN = "an unseen drift can turn errors into directions that no probe reads"
TOO_MANY = f"it is fitted for at most {MOST_DIRECTIONS} directions"
TURNED = "an unseen drift turns errors too far in a hold to be fitted with these controls (shorten loop.tau)"
STRAYED = "V shows readout error or an error that no probe reads, and a drift can make the latter look like a bias"
MISFIT = "no steady drift explains the probes"


@dataclass(frozen=True)
class Estimate:
    """Of each of the frame's r combinations."""

    values: np.ndarray  # (r,)
    sigmas: np.ndarray  # (r,), NaN for one that moved
    steps: int  # the last so many of the run, over which the values are means
    turn: float  # the most radians a hold by which unseen drift turns an error


def _widened(fit: Fit, directions: list[int], decay: bool) -> Fit:
    """The fit in a model with those directions' bias free to follow a cubic in time, and perhaps with decay."""
    model, units = fit.model, np.eye(fit.model.frame.rank)
    cubics = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(model.stretch)), _DEGREE).T[1:]
    courses = np.einsum("cn,dr->dcnr", cubics, units[directions]).reshape(-1, *model.courses.shape[1:])
    wider = replace(model, generators=np.array([*model.generators, *[-units] * decay]), courses=courses)
    return wider.at(np.append(fit.parameters[: model.turn.stop], np.zeros(decay + len(courses))))


def _damped(fit: Fit) -> Fit:
    """With errors that die away by themselves, if the data call for it.

    Growth is not tried. The law feeds its noise back, and so noise alone makes errors seem to grow.
    """
    wider = _widened(fit, [], decay=True)
    rate = (wider.covariance @ (wider.residuals @ wider.jacobian))[-1]
    called_for = rate > -ndtri(_CHANCE) * np.sqrt(wider.covariance[-1, -1] * fit.scatter)
    return wider.model.fitted(wider.parameters) if called_for else fit


def _moved(fit: Fit) -> list[int]:
    """The directions in which a moving bias lowers χ² by more than chance would, and any that are free already."""
    rank, steady = fit.model.frame.rank, fit.model.turn.stop
    wider = _widened(fit, list(range(rank)), decay=False)
    courses = wider.jacobian[:, steady:].reshape(-1, rank, _DEGREE).swapaxes(0, 1)
    explained, moved = np.linalg.qr(fit.jacobian)[0], np.flatnonzero(fit.model.courses.any(axis=(0, 1))).tolist()
    while left := [direction for direction in range(rank) if direction not in moved]:
        bases = np.linalg.qr(courses[left] - explained @ (explained.T @ courses[left]))[0]
        falls = np.square(fit.residuals @ bases).sum(axis=1)
        scatter = max(1.0, (fit.misfit - falls.max()) / max(fit.freedom - _DEGREE, 1))
        if chdtrc(_DEGREE, falls.max() / scatter) > 2 * _CHANCE / rank:
            break
        explained = np.hstack([explained, bases[falls.argmax()]])
        moved.append(left[falls.argmax()])
    return moved


def _patterned(fit: Fit) -> bool:
    """Whether residuals foretell the next ones of the same direction, by Box and Pierce's test."""
    residuals, basis = fit.residuals, np.linalg.qr(fit.jacobian)[0]
    # What a fit takes out of white noise leaves a pattern of its own, which is added back.
    products = [
        residuals[lag:] @ residuals[:-lag] / fit.misfit + np.vdot(basis[lag:], basis[:-lag]) / fit.freedom
        for lag in fit.model.frame.rank * np.arange(1, _LAGS + 1)
    ]
    return not chdtrc(_LAGS, len(residuals) * np.square(products).sum()) > _CHANCE


def _strayed(fit: Fit) -> bool:
    """Whether V is, in the stretch's second half, clearly over twice what the errors that the probes read explain."""
    model, parameters = fit.model, fit.parameters[None]
    levels = model.stretch.levels[len(model.stretch) // 2 :]
    errors = model.path(parameters, model.hold(parameters[:, model.turn]))[1][0, -len(levels) - 1 : -1]
    excess = levels - 2 * (errors @ model.frame.stiffness * errors).sum(axis=1) / 4
    return bool(excess.mean() > -ndtri(_CHANCE) * excess.std() / np.sqrt(len(excess)))


def _best(model: Model, start: np.ndarray) -> tuple[Fit, Scan | None]:
    scan = one_turn(model, start) if model.frame.rank == 2 else None
    fit = model.fitted(scan.parameters[scan.costs.argmin()]) if scan else many_turns(model, start)
    if not np.isfinite(fit.jacobian).all():
        raise WithheldError(MISFIT)
    return fit, scan


def _steady(frame: Frame, stretch: Stretch) -> tuple[Fit, Scan | None]:
    start = np.append(stretch.inputs.mean(axis=0), np.zeros(frame.rank + len(frame.turns)))
    fit, scan = _best(Model(frame, stretch, frame.turns, np.empty((0, len(stretch), frame.rank))), start)
    damped = _damped(fit)
    return _best(damped.model, damped.parameters) if scan and damped is not fit else (damped, scan)


def _freed(fit: Fit, directions: list[int]) -> tuple[Fit, Scan | None]:
    wider = _widened(fit, directions, decay=False)
    return _best(wider.model, wider.parameters)


def _pulled(fit: Fit) -> list[int]:
    """The direction of a qubit that relaxation pulls in, ever harder as the Bloch vector shrinks, if there is one.

    A false turn can mimic that pull, so the turn is searched for anew; and as a pull is likely, less evidence will do.
    """
    early, *_, late = np.array_split(fit.model.stretch.response, 3)
    if fit.model.frame.rank != 2 or late.mean() > _FADED * early.mean():
        return []
    fits = [_freed(fit, [direction])[0] for direction in range(2)]
    best = int(np.argmin([each.misfit for each in fits]))
    if chdtrc(_DEGREE, max(0.0, fit.misfit - fits[best].misfit) / fits[best].scatter) > _LIKELY:
        return []
    return _moved(fits[best])


def _usable(history: History, frame: Frame) -> Stretch:
    if not (frame.rank and frame.closed):
        raise WithheldError(OPEN)
    if frame.rank > MOST_DIRECTIONS:
        raise WithheldError(TOO_MANY)
    parameters = 2 * frame.rank + len(frame.turns)
    copies = max(parameters + _DEGREE * frame.rank, _SCAN_COPIES)
    stretch = settled(history, frame)[-int(_MOST_NUMBERS / (copies * frame.rank)) :]
    if stretch.noise.size < max(FEWEST_STEPS * frame.rank, 2 * parameters):
        raise WithheldError(TOO_SHORT)
    return stretch


def _explained(frame: Frame, stretch: Stretch) -> tuple[Fit, Scan | None, list[int]]:
    """The best fit, and the directions whose bias had to move in it."""
    fit, scan = _steady(frame, stretch)
    if moved := _pulled(fit) or _moved(fit):
        fit, scan = _freed(fit, moved)
    return fit, scan, moved


def _straightened(frame: Frame, stretch: Stretch) -> tuple[Fit, Scan | None, list[int], np.ndarray]:
    """On one qubit, fitted anew without what is not linear. The last part is how far that shifts the bias."""
    fit, scan, moved = _explained(frame, stretch)
    if frame.qubit:
        bend = left_out(unwound(fit))
        shift = fit.covariance[:2] @ (bend.ravel() @ fit.jacobian)
        if (np.square(shift) > _SLIGHT**2 * np.diag(fit.covariance)[:2]).any():
            return *_explained(frame, replace(stretch, differences=stretch.differences - bend * stretch.noise)), shift
    return fit, scan, moved, np.zeros(frame.rank)


def _turn(fit: Fit) -> float:
    if (frame := fit.model.frame).qubit:
        return float(abs(unwound(fit).parameters[fit.model.turn.start]))
    generator = np.tensordot(fit.parameters[fit.model.turn][: len(frame.turns)], frame.turns, 1)
    return float(np.abs(np.angle(np.exp(np.linalg.eigvals(generator)))).max())


def estimate_bias(history: History, frame: Frame) -> Estimate:
    """Raises ``WithheldError`` if no part of the bias can be given an error."""
    stretch = _usable(history, frame)
    calm = after_jolt(stretch)
    jolted = len(calm) <= len(stretch) - FEWEST_STEPS and calm.noise.size >= _CALM * frame.rank
    fit, scan, moved, shift = _straightened(frame, stretch := calm if jolted else stretch)
    if frame.blind and _strayed(fit):
        raise WithheldError(STRAYED)
    if _patterned(fit):
        raise WithheldError(MISFIT)
    turn = _turn(fit)
    if (frame.rank > 2 and turn > _MODES_TURN) or (frame.twist.any() and turn > _TWISTED_TURN):
        raise WithheldError(TURNED)
    values, sigmas = scan.averaged() if scan and len(stretch) >= _PINNED else balanced(fit)
    sigmas[moved] = np.nan
    return Estimate(values, np.hypot(sigmas, _BEND_ERROR * shift), len(stretch), turn)
