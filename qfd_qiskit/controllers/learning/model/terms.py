"""The terms of drift that the law fits, by name."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np

from qfd_qiskit.controllers.revising import HorizonProblem

_MAX_FULLY_COUPLED_SITES = 3  # up to this many sites, each may be coupled to any other
_MAX_FULLY_COUPLED_LEVELS = 4  # up to this many levels, each may be coupled to any other


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    operator: np.ndarray  # (d, d), whose coefficient in H is reported
    sites: int

    @property
    def splitting(self) -> float:
        """The gap between neighbouring levels of the operator, which converts a coefficient to an angular rate."""
        return 2.0 if set(self.name) & set("XYZ") else 1.0

    @property
    def is_diagonal(self) -> bool:
        return not (self.operator - np.diag(np.diag(self.operator))).any()


def _embed(levels: tuple[int, ...], factors: dict[int, np.ndarray]) -> np.ndarray:
    return reduce(np.kron, [factors.get(site, np.eye(levels[site])) for site in reversed(range(len(levels)))])


def site_operators(site: int, size: int) -> dict[str, np.ndarray]:
    """A qubit's Paulis. A qudit has X and Y between two levels, such as X0[1,2], and each level's energy, P0[2]."""
    terms: dict[str, np.ndarray] = {}
    for low, high in combinations(range(size), 2):
        if size <= _MAX_FULLY_COUPLED_LEVELS or high == low + 1:
            transition = np.outer(np.eye(size)[high], np.eye(size)[low])
            levels = f"[{low},{high}]" if size > 2 else ""
            terms[f"X{site}{levels}"] = transition + transition.T
            terms[f"Y{site}{levels}"] = 1j * (transition - transition.T)
    if size == 2:
        return terms | {f"Z{site}": np.diag([1.0, -1.0])}
    return terms | {f"P{site}[{level}]": np.diag(np.eye(size)[level]) for level in range(1, size)}


def _support(operator: np.ndarray, levels: tuple[int, ...]) -> tuple[int, ...]:
    tolerance = 1e-9 * np.abs(operator).max()

    def acts_on(site: int) -> bool:
        trials = (_embed(levels, {site: local}) for local in site_operators(site, levels[site]).values())
        return any(np.abs(operator @ trial - trial @ operator).max() > tolerance for trial in trials)

    return tuple(filter(acts_on, range(len(levels))))


def _coupled_pairs(problem: HorizonProblem) -> list[tuple[int, ...]]:
    """The sites that may be coupled: neighbours by number, and any two that a control joins."""
    sites = len(problem.levels)
    pairs = list(combinations(range(sites), 2))
    if sites <= _MAX_FULLY_COUPLED_SITES:
        return list(pairs)
    joined = {_support(operator, problem.levels) for operator in problem.operators}
    return [pair for pair in pairs if pair[1] == pair[0] + 1 or pair in joined]


def drift_terms(problem: HorizonProblem) -> list[Term]:
    """Every term of one site, and ZZ between sites that may be coupled. For a qudit, n takes the place of Z."""
    levels = problem.levels
    terms = [
        Term(name, _embed(levels, {site: operator}), 1)
        for site, size in enumerate(levels)
        for name, operator in site_operators(site, size).items()
    ]
    for pair in _coupled_pairs(problem):
        factors = {}
        names = []
        for site in pair:
            is_qubit = levels[site] == 2
            factors[site] = np.diag([1.0, -1.0] if is_qubit else np.arange(levels[site]))
            names.append(f"Z{site}" if is_qubit else f"n{site}")
        terms.append(Term(" ".join(names), _embed(levels, factors), 2))
    return terms


def coupling_terms(problem: HorizonProblem) -> list[Term]:
    """The other products of two Paulis, on qubits that may be coupled."""
    terms = []
    for first, second in _coupled_pairs(problem):
        if not problem.levels[first] == problem.levels[second] == 2:
            continue
        products = product(site_operators(first, 2).items(), site_operators(second, 2).items())
        for (left_name, left), (right_name, right) in products:
            if not (left_name.startswith("Z") and right_name.startswith("Z")):
                operator = _embed(problem.levels, {first: left, second: right})
                terms.append(Term(f"{left_name} {right_name}", operator, 2))
    return terms
