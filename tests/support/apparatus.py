"""A simulated apparatus that drives the learning law by ask and tell, with a different plant for each loop.

It shares no code with the product's backends, and is quick enough for tests that need hundreds of loops.
"""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy.linalg import expm

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.law import Learning

PAULIS = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
PAPER = {"X0": 0.35, "Y0": 0.2, "Z0": 0.45}
DELAY = 2e-6  # seconds in a hold of the calibration examples


def _placed(factors, qubits):
    return reduce(np.kron, [factors.get(qubit, np.eye(2)) for qubit in reversed(range(qubits))])


def _operator(term, qubits):
    """The matrix of a term such as "Z0 X1"."""
    return _placed({int(factor[1:]): PAULIS[factor[0]] for factor in term.split()}, qubits)


def _commutator(hamiltonians):
    """−i[H, ·] on density matrices flattened by rows, for H (..., d, d)."""
    unit, size = np.eye(hamiltonians.shape[-1]), hamiltonians.shape[-1] ** 2
    both = np.einsum("...ij,kl->...ikjl", hamiltonians, unit) - np.einsum("ij,...lk->...ikjl", unit, hamiltonians)
    return -1j * both.reshape(*hamiltonians.shape[:-2], size, size)


def _dissipator(jump):
    unit, square = np.eye(len(jump)), jump.T @ jump
    return np.kron(jump, jump) - (np.kron(square, unit) + np.kron(unit, square)) / 2


def _unitaries(hamiltonians):
    energies, vectors = np.linalg.eigh(hamiltonians)
    return vectors * np.exp(-1j * energies)[..., None, :] @ vectors.conj().swapaxes(-1, -2)


@dataclass
class Apparatus:
    """``drift`` maps Pauli terms to coefficients, each a number or an array that broadcasts to (jobs, loops).

    If the problem has delays, drift and decay act in them and the gates are ideal. Otherwise all act together.
    """

    problem: object
    loops: int
    drift: dict = field(default_factory=dict)
    other_drift: object = 0.0  # a matrix, for qudits
    t1: object = np.inf  # a number, or one for each loop
    t2: object = np.inf  # of pure dephasing
    readout: tuple = (0.0, 0.0)  # V is measured as up + (1 − up − down)·V; each a number, or one for each job
    distortion: object = None  # the inputs that are played, as a function of those that are sent
    start: object = None  # a state vector, or one for each loop, if it is not the nominal one
    shots: int | None = 1024
    tells_errors: bool = True
    corrupted_jobs: tuple = ()  # whose outcomes are random numbers

    def coefficients(self, job):
        rows = {term: np.atleast_2d(value) for term, value in self.drift.items()}
        return {term: np.broadcast_to(each[min(job, len(each) - 1)], self.loops) for term, each in rows.items()}

    def _decay(self):
        qubits, total = len(self.problem.levels), 0
        for jump, time in [(np.array([[0, 1], [0, 0]]), self.t1), (np.diag([1, -1]) / np.sqrt(2), self.t2)]:
            each = sum(_dissipator(_placed({qubit: jump}, qubits)) for qubit in range(qubits))
            total = total + each / np.broadcast_to(time, self.loops)[:, None, None]
        return total

    def values(self, sequences, job):
        """The true V (loops, sequences)."""
        problem, size = self.problem, len(self.problem.cost)
        drift = np.zeros((self.loops, size, size)) + self.other_drift
        for term, each in self.coefficients(job).items():
            drift = drift + each[:, None, None] * _operator(term, len(problem.levels))
        start = problem.start if self.start is None else np.einsum("...i,...j->...ij", self.start, np.conj(self.start))
        states = np.zeros((*sequences.lengths.shape, size, size), complex) + start[..., None, :, :]
        closed = np.isinf(self.t1).all() and np.isinf(self.t2).all()
        generator = None if closed and not problem.waits else _commutator(drift) + (0 if closed else self._decay())
        delay = expm(problem.tau * generator) if problem.waits else None
        for hold in range(sequences.lengths.max()):
            playing = np.nonzero(sequences.lengths > hold)
            now, loop = states[playing], playing[0]
            inputs = sequences.inputs[:, :, hold][playing]
            control = np.tensordot(self.distortion(inputs) if self.distortion else inputs, problem.operators, 1)
            if generator is not None:
                channel = delay[loop] if problem.waits else expm(problem.tau * (generator[loop] + _commutator(control)))
                now = (channel @ now.reshape(len(now), -1, 1)).reshape(now.shape)
            if closed or problem.waits:
                gates = _unitaries(problem.tau * (control + drift[loop] * (not problem.waits)))
                now = gates @ now @ gates.conj().swapaxes(1, 2)
            states[playing] = now
        return np.einsum("ij,bcji->bc", problem.cost, states).real.clip(0, 1)

    def law(self, seed, sequences=None):
        keys = np.random.default_rng([seed, 1]).integers(2**64, size=self.loops, dtype=np.uint64)
        return Learning(self.problem, keys, sequences, self.shots)

    def run(self, jobs, seed, sequences=None, law=None):
        """Run the jobs with a new law that has so many sequences in a job, or with the given one."""
        law, generator = law or self.law(seed, sequences), np.random.default_rng([seed, 2])
        true, columns = [], []
        for job, (up, down) in enumerate(np.broadcast_to(self.readout, (jobs, 2))):
            true.append(self.values(law.ask().after(law.sequence), job))
            values, errors = up + (1 - up - down) * true[-1], 0.0
            if job in self.corrupted_jobs:
                values = generator.random(values.shape)
            if self.shots:
                values = generator.binomial(self.shots, values) / self.shots
                errors = np.sqrt((values * (1 - values) + 1 / self.shots) / self.shots)
            law.tell(values, errors if self.tells_errors else None)
            columns.append(law.diagnostics())
        return Record(self, np.array(true)[..., 0], columns, law)


@dataclass
class Record:
    apparatus: Apparatus
    v: np.ndarray  # (jobs, loops) the true V of the law's sequence
    columns: list  # the law's diagnostics after each job
    law: Learning

    @property
    def tail(self):
        """(loops,): the mean V over the second half of the run."""
        return self.v[(len(self.v) + 1) // 2 :].mean(axis=0)

    def column(self, name):
        """(jobs, loops)."""
        return np.array([each.get(name, np.full(self.v.shape[1], np.nan)) for each in self.columns])

    def _terms(self, prefix):
        return np.stack([self.column(prefix + term) for term in self.apparatus.drift], axis=2)

    @property
    def errors(self):
        """(jobs, loops, terms): the learned drift less the true one."""
        truth = [list(self.apparatus.coefficients(job).values()) for job in range(len(self.v))]
        return self._terms("drift_") - np.swapaxes(truth, 1, 2)

    @property
    def sigmas(self):
        """(jobs, loops, terms): standard errors, which are NaN for a term that is not identified."""
        return self._terms("sigma_drift_")

    @property
    def scores(self):
        """(jobs, loops, terms): the size of each error in standard errors, or NaN."""
        return np.abs(self.errors) / self.sigmas


def qubit(loops, drift=PAPER, changes=None, **plant):
    """The paper's qubit, with a horizon of 5 unless ``changes`` to its experiment say otherwise."""
    experiment = load_experiment("qubit", {"horizon": 5} | (changes or {}))
    return Apparatus(experiment.problem_over(experiment.horizon), loops, drift, **plant)


def random_drift(loops, seed, low=0.1, high=0.6):
    """A one-qubit drift for each loop, in a random direction."""
    generator = np.random.default_rng([seed, 3])
    axes = generator.normal(size=(3, loops))
    return dict(zip(PAPER, axes / np.linalg.norm(axes, axis=0) * generator.uniform(low, high, loops), strict=True))


def chain(qubits, target, horizon, loops, seed, more=None, controls="XYZ", layered=False, waits=False, **plant):
    """Qubits with one-qubit and ZZ controls, under random drifts of up to 0.2 on each and 0.1 in ZZ."""
    singles = [f"{axis}{qubit}" for qubit in range(qubits) for axis in "XYZ"]
    pairs = [f"Z{qubit} Z{qubit + 1}" for qubit in range(qubits - 1)]
    used = [term for term in singles + pairs if term[0] in controls]
    tables = {
        "system": {"qubits": qubits, "initial": "0" * qubits, "target": target},
        "controls": {"z" * (term in pairs) + term[:2].lower(): f"0.5*{term}" for term in used},
        "loop": {"horizon": horizon} | ({"layers": [["x*", "y*", "z?"], ["zz*"]], "u_max": 6} if layered else {}),
    }
    generator, terms = np.random.default_rng([seed, 3]), [t for t in singles + pairs if t[0] == "Z" or not waits]
    drift = {term: generator.uniform(-1, 1, loops) * (0.1 if term in pairs else 0.2) for term in terms}
    return Apparatus(load_experiment(tables).problem_over(horizon, waits), loops, drift | (more or {}), **plant)


def ramsey(hertz, example="calibration", horizon=None, changes=None, **plant):
    """A calibration of qubits with a T2* of 40 to 200 µs. ``hertz`` maps terms to arrays (loops) or (jobs, loops)."""
    experiment = load_experiment(example, changes or {})
    problem = experiment.problem_over(horizon or experiment.horizon, True)
    loops, unit = np.shape(next(iter(hertz.values())))[-1], problem.tau / DELAY
    defaults = {"t2": np.geomspace(200e-6, 40e-6, loops) * unit, "readout": (0.015, 0.015), "shots": experiment.shots}
    return Apparatus(problem, loops, {term: np.pi * each / unit for term, each in hertz.items()}, **defaults | plant)


def in_hertz(coefficients):
    """The frequencies of a calibration's drift terms."""
    return coefficients * 0.5 / DELAY / np.pi
