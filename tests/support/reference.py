"""Reference dynamics from QuTiP, which shares no code with the package."""

import numpy as np
import qutip

PAULIS = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
X, Y, Z = (PAULIS[axis] for axis in "XYZ")
PAPER_DRIFT = 0.35 * X + 0.20 * Y + 0.45 * Z
BELL = qutip.bell_state("00")


def pauli(word):
    return qutip.tensor([PAULIS[axis] for axis in word])


def ket(*levels, size=2):
    return qutip.tensor([qutip.basis(size, level) for level in levels])


def relaxation(t1, t2):
    return [qutip.destroy(2) / np.sqrt(t1), np.sqrt((1 / t2 - 0.5 / t1) / 2) * Z]


def inputs_of(trace):
    return trace.filter(regex="^u_").to_numpy()[:-1]


def replay(inputs, start, controls, drift, jumps=(), tau=0.5):
    """The density matrices at the sampling instants. ``drift`` is an operator, or a list as QuTiP takes it."""
    states = [start if start.isoper else start.proj()]
    options = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6}
    for step, held in enumerate(inputs):
        control = sum(float(u) * operator for u, operator in zip(held, controls, strict=True))
        hamiltonian = [control, *drift] if isinstance(drift, list) else control + drift
        times = [step * tau, (step + 1) * tau]
        states.append(qutip.mesolve(hamiltonian, states[-1], times, list(jumps), options=options).final_state)
    return states


def infidelities(states, target):
    return 1 - np.real(qutip.expect(target if target.isoper else target.proj(), states))


def on_paper_plant(trace):
    """The true V that a trace's inputs give on the paper's ideal plant."""
    return infidelities(replay(inputs_of(trace), ket(1), [X / 2, Y / 2], PAPER_DRIFT), ket(0))


BELL_CONTROLS = [pauli(word) / 2 for word in ("XI", "YI", "ZI", "IX", "IY", "IZ", "XY", "ZX", "ZY")]
BELL_DRIFT = 0.1 * pauli("ZI") + 0.15 * pauli("IX") + 0.05 * pauli("ZZ")
