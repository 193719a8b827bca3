"""The examples with a correction, modelled independently in QuTiP, and helpers that compare runs with them."""

from dataclasses import dataclass
from itertools import product, repeat

import numpy as np
import qutip
from qiskit_aer import AerSimulator

import qfd_qiskit
from support import reference as ref
from support.reference import X, Y, ket, pauli

CLOSED = {"t1": None, "t2": None, "jumps": None}
WEAK_FEEDBACK = {"law": "gradient", "gain": 0.05}  # does not cancel the drift, so that there are errors to flag
ON_DEVICE = CLOSED | {"hold_time": "2us"}


@dataclass
class Model:
    start: qutip.Qobj
    target: qutip.Qobj  # a projector
    controls: list
    drift: qutip.Qobj
    jumps: list
    checks: list
    recoveries: dict  # by the flags, in the order of the checks
    every: int
    strength: float = 1.0
    misread: tuple = (0.0, 0.0)

    def branches(self, state):
        """Yield (measured flags, unnormalised state) for each branch of one round."""
        for raised, read in product(product((0, 1), repeat=len(self.checks)), repeat=2):
            kraus, probability = self.recoveries[read], 1.0
            for check, flag, seen in zip(self.checks, raised, read, strict=True):
                good, bad = (1 + check) / 2, (1 - check) / 2
                kraus = kraus * (np.sqrt(self.strength) * bad if flag else good + np.sqrt(1 - self.strength) * bad)
                probability *= 1 - self.misread[flag] if flag == seen else self.misread[flag]
            yield read, probability * kraus * state * kraus.dag()

    def replay(self, inputs):
        """The states at the sampling instants, and for each the probability that the latest round raised a flag."""
        states, flagged = [self.start if self.start.isoper else self.start.proj()], [np.nan]
        for step, held in enumerate(inputs):
            state, probability = states[-1], flagged[-1]
            if step and step % self.every == 0:
                branches = list(self.branches(state))
                state, probability = (
                    sum(part for _, part in branches),
                    sum(part.tr().real for read, part in branches if any(read)),
                )
            states.append(ref.replay([held], state, self.controls, self.drift, self.jumps)[-1])
            flagged.append(probability)
        return states, np.array(flagged)

    def values(self, trace):
        return ref.infidelities(self.replay(ref.inputs_of(trace))[0], self.target)


def _table(*words):
    count = len(words).bit_length() - 1
    return dict(zip(product((0, 1), repeat=count), map(pauli, words), strict=True))


_LOWER, _ONE = qutip.destroy(2), qutip.qeye(2)
_FLIPS = [pauli(word) for word in ("IIX", "IXI", "XII")]
MODELS = {
    "hold-excited": Model(
        ket(1), ket(1).proj(), [X / 2, Y / 2], ref.PAPER_DRIFT, [_LOWER / np.sqrt(200)], [-ref.Z], _table("I", "X"), 4
    ),
    "hold-bell": Model(
        ref.BELL,
        ref.BELL.proj(),
        ref.BELL_CONTROLS,
        ref.BELL_DRIFT,
        [qutip.tensor(*pair) for jump in ref.relaxation(400, 300) for pair in [(jump, _ONE), (_ONE, jump)]],
        [pauli("ZZ"), pauli("XX")],
        _table("II", "IZ", "IX", "IY"),
        2,
    ),
    "repetition-code": Model(
        0.6 * ket(0, 0, 0) + 0.8j * ket(1, 1, 1),
        ket(0, 0, 0).proj() + ket(1, 1, 1).proj(),
        [flip / 2 for flip in _FLIPS],
        0.08 * _FLIPS[0] - 0.06 * _FLIPS[1] + 0.07 * _FLIPS[2],
        [np.sqrt(0.0005) * flip for flip in _FLIPS],
        [pauli("IZZ"), pauli("ZZI")],
        _table("III", "XII", "IIX", "IXI"),
        4,
    ),
}


class NoLoop:
    """A law that always applies zero, so that only the correction acts against the drift."""

    def __init__(self, problem, keys):
        self.shape = len(keys), len(problem.u_max)

    def ask(self):
        return np.empty((self.shape[0], 0, self.shape[1]))

    def tell(self, values, errors):
        return np.zeros(self.shape)


def sampled(circuit, shots, seed=1, **options):
    """The frequencies of the final outcomes, and the fraction of shots in which a flag was raised."""
    counts = AerSimulator(**options).run(circuit, shots=shots, seed_simulator=seed).result().get_counts()
    frequencies, flagged = np.zeros(2 ** len(circuit.cregs[0])), 0.0
    for key, count in counts.items():
        *flags, final = key.split()
        frequencies[int(final, 2)] += count / shots
        flagged += ("1" in "".join(flags)) * count / shots
    return frequencies, flagged


def sigmas(frequencies, probabilities, shots):
    """The largest deviation, in standard errors."""
    return float(
        np.max(np.abs(frequencies - probabilities) / np.sqrt((probabilities * (1 - probabilities) + 1 / shots) / shots))
    )


def exact_run(example, changes, backend="numpy", **options):
    """A run with exact V, and the outcome probabilities (circuits, K) of its last job."""
    run = qfd_qiskit.iterate(example, backend, shots="exact", overrides=changes, **options)
    measure, outcomes = run._driver.backend.measure, []
    run._driver.backend.measure = lambda job: outcomes.append(measure(job)) or outcomes[-1]
    list(run)
    return run.result(), outcomes[-1].counts.reshape(-1, outcomes[-1].counts.shape[-1])


def aer_seeds(seed, count):
    """Seeds for Aer, whose streams would overlap if the seeds were adjacent."""
    return np.random.default_rng(seed).integers(2**62, size=count).tolist()


def sampled_exports(example, changes, shots, seed=1):
    """Frequencies from the last job's circuits on Aer, and the channel's probabilities: all outcomes, then the flag."""
    result, probabilities = exact_run(example, CLOSED | changes)
    circuits = result.circuits(len(result.trace) - 1)
    frequencies, flagged = zip(*map(sampled, circuits, repeat(shots), aer_seeds(seed, len(circuits))), strict=True)
    return np.append(frequencies, flagged[0]), np.append(probabilities, result.trace["flagged"].iloc[-1])


def export_gap(example, changes, shots):
    """The largest deviation of the last job's circuits on Aer from the channel, in standard errors."""
    return sigmas(*sampled_exports(example, changes, shots), shots)


def code_losses(steps, seed=1):
    """1 − the encoded state's fidelity at the end, before and after a perfect correction."""
    variants = {
        "both": {},
        "loop alone": {"overrides": {"every": steps + 1}},
        "correction alone": {"controller": NoLoop},
    }
    runs = {
        name: qfd_qiskit.run("repetition-code", "numpy", steps=steps, seed=seed, **way)
        for name, way in variants.items()
    }
    names = ["encoded_fidelity", "recoverable_fidelity"]
    return {name: 1 - run.trace[names].iloc[-1].to_numpy() for name, run in runs.items()}
