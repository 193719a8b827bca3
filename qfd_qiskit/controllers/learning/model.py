"""What the law fits: V of any sequence as a function of parameters θ, and what is believed of them beforehand."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from qfd_qiskit.controllers.learning import kernel, qubit, ways
from qfd_qiskit.controllers.learning.fading import Fading, masks_of
from qfd_qiskit.controllers.learning.symmetry import symmetry_maps
from qfd_qiskit.controllers.learning.terms import Term, coupling_terms, drift_terms
from qfd_qiskit.controllers.revising import HorizonProblem

# The parts of θ in their order, with standard deviations before any data. Those of a drift are radians a hold.
WIDTHS = {
    "drift": 0.4,  # during a hold
    "wait": 0.8,  # during the delay before it, if there is one
    "coupling": 0.1,  # two-qubit terms other than ZZ
    "amplitude": 0.07,  # each control's relative error
    "start": 0.25,  # turns of each site's start
    "entangling": 0.2,  # any other turn of the start
    "end": 0.2,  # a turn of the end, which stands for whatever else the model lacks
    "fading": 0.5,  # further decays over the horizon, where qubits wait together
}
READOUT_WIDTHS = (0.05, 1.0, 0.9)  # of θ's last three: V's offset, and what ``contrast_of`` and ``decay_of`` take
USUAL_LOSS = 0.1  # of contrast
SHUT = 1e-3  # the share of its width that is left to a part that the data do not ask for
_PAIR = 0.6  # the width of a drift's term on two sites, as a share of that on one
_CROWDING = 0.4  # a drift's widths fall with this power of the number of sites, as they share what a plan can survive
_WIDEST_TURN = 2 * np.pi  # radians by which the law lets one control turn the state in a hold, whatever u_max allows
_NONE_GIVEN = np.empty((0, 0, 0), complex)
_LOGARITHMS = (-30.0, 1.0)  # the range of log(contrast) in which trial steps of a fit are evaluated


@dataclass(frozen=True)
class Aim:
    """Where sequences end, as residuals r (n, R) with V = lowest V + |r|², and their derivatives."""

    residuals: np.ndarray
    by_theta: np.ndarray  # (n, R, K)
    by_input: np.ndarray  # (n, R, N·m)


def contrast_of(thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The contrast's logarithm and its derivative. Most qubits lose a little, and a few nearly all."""
    return USUAL_LOSS * np.sinh(thetas[..., -2].clip(-10, 10)), USUAL_LOSS * np.cosh(thetas[..., -2].clip(-10, 10))


def decay_of(thetas: np.ndarray) -> np.ndarray:
    """The decay over the whole horizon. It is fitted as a logarithm, since it may be anything from none to all."""
    return np.expm1(thetas[..., -1].clip(max=10))


def _angles(terms: list[Term]) -> list[np.ndarray]:
    return [term.operator / term.splitting for term in terms]


def _traceless(operator: np.ndarray) -> np.ndarray:
    return operator - np.trace(operator) / len(operator) * np.eye(len(operator))


class Model:
    """V = mixed + offset + exp(log contrast − decay·length/N)·(⟨φ|cost|φ⟩ − mixed), where ``mixed`` is V of pure noise.

    Inputs are shares of ``bounds`` (m,). ``parts`` has each part's slice of the ``size`` parameters, and ``widths``
    (K,) a prior that allows for everything. In ``plain_widths`` the ``optional`` parts are shut.
    """

    def __init__(self, problem: HorizonProblem, known: np.ndarray | None = None) -> None:
        """With a ``known`` Hamiltonian (d, d) as its only drift, whose parameter is then τ, it serves only to plan."""
        self.problem, self.horizon = problem, problem.horizon
        self.terms = drift_terms(problem) if known is None else [Term("known", known, 1)]
        self.couplings = coupling_terms(problem) if known is None else []
        self.waiting = [term for term in self.terms if term.is_diagonal and problem.waits and known is None]
        gaps = np.ptp(np.linalg.eigvalsh(problem.operators), axis=1)
        self.bounds = np.minimum(problem.u_max, _WIDEST_TURN / (problem.tau * gaps).clip(1e-300))

        spectrum, basis = ways.eigenbasis(problem.cost)
        weights, vectors = ways.eigenbasis(problem.start)
        self.mixed, self.lowest, self.span = float(spectrum.mean()), float(spectrum[0]), float(np.ptp(spectrum))
        self.least = float(spectrum @ weights[::-1])  # the least V that the start's purity allows
        best, rank = int((spectrum < spectrum[0] + 1e-9).sum()), int((weights > 1e-12).sum())
        turns = ways.moving(_angles([term for term in self.terms if term.sites == 1]), problem.start)
        generators = {
            "drift": _angles(self.terms),
            "wait": _angles(self.waiting),
            "coupling": _angles(self.couplings),
            "amplitude": list(problem.operators * (problem.tau * self.bounds)[:, None, None]),
            "start": turns,
            "entangling": ways.other_ways(turns, vectors[:, -1]) if rank == 1 and known is None else [],
            "end": ways.ways_off(len(spectrum), best),
        }
        if known is not None:
            generators |= {"wait": [], "start": [], "entangling": [], "end": []}
        self.fading = Fading(masks_of(problem, rank == 1 and known is None), problem.cost, basis)
        self._lay_out({name: len(each) for name, each in generators.items()} | {"fading": len(self.fading.masks)})

        def family(*names: str) -> list[tuple[int, np.ndarray]]:
            """A mixed start is one pure state of a larger system, on which the generators are widened."""
            numbered = (each for name in names for each in enumerate(generators[name], self.parts[name].start))
            return [(number, np.kron(_traceless(generator), np.eye(rank))) for number, generator in numbered]

        self._chain = self._kernel.chain_of(
            [family("start", "entangling"), family("wait"), family("drift", "coupling", "amplitude"), family("end")],
            self.parts["amplitude"].start,
            (vectors[:, -rank:] * np.sqrt(weights[-rank:])).ravel(),
            np.kron(basis.conj().T, np.eye(rank)),
            np.repeat(spectrum - self.lowest, rank),
        )
        self._off = (len(spectrum) - best) * rank

    @property
    def _kernel(self) -> ModuleType:
        return qubit if len(self.problem.cost) == 2 else kernel

    def _lay_out(self, counts: dict[str, int]) -> None:
        ends = np.cumsum([0, *counts.values()]).tolist()
        self.parts = {name: slice(*ends[index : index + 2]) for index, name in enumerate(counts)}
        self.size, self.drifting = ends[-1] + len(READOUT_WIDTHS), slice(0, self.parts["wait"].stop)
        self.widths = np.append(np.repeat([WIDTHS[name] for name in counts], list(counts.values())), READOUT_WIDTHS)
        crowding = len(self.problem.levels) ** _CROWDING
        self.widths[self.drifting] *= [_PAIR ** (term.sites - 1) / crowding for term in self.terms + self.waiting]
        # Where a hold is a delay and calibrated gates, the drift is expected in the delay.
        optional = ["end", "entangling", "start", "coupling", *(["drift", "amplitude"] if self.waiting else [])]
        self.optional = [self.parts[name] for name in optional if counts[name]]
        self.plain_widths = self.widths.copy()
        for part in self.optional:
            self.plain_widths[part] *= SHUT

    @cached_property
    def mirrors(self) -> np.ndarray:
        return symmetry_maps(self.problem, self.terms + self.couplings)

    def is_open(self, widths: np.ndarray, part: slice) -> np.ndarray:
        """Whether priors of the given widths (..., K) leave room for a part."""
        return np.asarray((widths[..., part] > 2 * SHUT * self.widths[part]).any(axis=-1))

    def _propagate(
        self,
        thetas: np.ndarray,
        inputs: np.ndarray,
        lengths: np.ndarray,
        outputs: int,
        by_input: bool = False,
        given: np.ndarray = _NONE_GIVEN,
    ) -> tuple[np.ndarray, ...]:
        kinds = [(thetas, float), (inputs, float), (lengths, np.int64), (given, complex)]
        arrays: list[np.ndarray] = [np.array(each, kind, order="C") for each, kind in kinds]
        return tuple(self._kernel.propagate(self._chain, *arrays, outputs, by_input))

    def _coherent(self, finals: np.ndarray) -> np.ndarray:
        return (finals.real**2 + finals.imag**2) @ self._chain.cost + self.lowest

    def _contrast(self, thetas: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return np.exp(
            (contrast_of(thetas)[0][:, None] - decay_of(thetas)[:, None] * lengths / self.horizon).clip(*_LOGARITHMS)
        )

    def _faded(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
        finals = self._propagate(thetas, inputs, lengths, 0)[0]
        return self.fading.seen(thetas[:, self.parts["fading"]], lengths / self.horizon, finals)

    def values(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """V (n, C) for parameters (n, K), each with its sequences (n, C, N, m) of the given lengths (n, C)."""
        if len(self.fading.masks):
            inner = self._faded(thetas, inputs, lengths)[0]
        else:
            inner = self._coherent(self._propagate(thetas, inputs, lengths, 0)[0])
        return self.mixed + thetas[:, -3, None] + self._contrast(thetas, lengths) * (inner - self.mixed)

    def slopes(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V as from ``values``, and its derivatives by the parameters (n, C, K)."""
        if len(self.fading.masks):
            inner, by_rates, pulled = self._faded(thetas, inputs, lengths)
            slopes = 2 * self._propagate(thetas, inputs, lengths, -1, given=pulled)[1][:, :, 0].real
            slopes[..., self.parts["fading"]] = by_rates
        else:
            finals, by_theta, _ = self._propagate(thetas, inputs, lengths, -1)
            inner, slopes = self._coherent(finals), 2 * by_theta[:, :, 0].real
        contrast = self._contrast(thetas, lengths)
        swing = contrast * (inner - self.mixed)
        slopes *= contrast[..., None]
        slopes[..., -3], slopes[..., -2] = 1, swing * contrast_of(thetas)[1][:, None]
        slopes[..., -1] = -swing * (1 + decay_of(thetas)[:, None]) * lengths / self.horizon
        return self.mixed + thetas[:, -3, None] + swing, slopes

    def shortfall(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """(n, C): how far the coherent V stands above the least possible, with arguments as for ``values``."""
        return self._coherent(self._propagate(thetas, inputs, lengths, 0)[0]) - self.least

    def aim(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> Aim:
        """For parameters (n, K), each with one sequence (n, N, m) of the given length (n,)."""
        finals, *derivatives = self._propagate(thetas, inputs[:, None], lengths[:, None], self._off, True)
        roots = np.sqrt(self._chain.cost[-self._off :])

        def real(each: np.ndarray) -> np.ndarray:
            weighted = each.reshape(len(thetas), self._off, -1) * roots[:, None]
            return np.concatenate([weighted.real, weighted.imag], axis=1)

        return Aim(real(finals[:, 0, -self._off :])[..., 0], *map(real, derivatives))
