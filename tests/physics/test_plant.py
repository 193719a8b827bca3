"""The plant's dynamics against QuTiP and closed forms, on both exact simulators."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reference import (
    BELL,
    BELL_CONTROLS,
    BELL_DRIFT,
    PAPER_DRIFT,
    X,
    Y,
    Z,
    infidelities,
    inputs_of,
    ket,
    pauli,
    relaxation,
    replay,
)

from qfd_qiskit import run

on_both_simulators = pytest.mark.parametrize("backend", ["aer", "numpy"])
QUBIT = [X / 2, Y / 2]
IDLE = {"law": "sign", "kappa": 1e-50, "alpha": 0, "shots": "exact"}


def assert_matches(trace, states, target, column="V_true"):
    assert np.abs(trace[column] - infidelities(states, target)).max() < 1e-6


@pytest.mark.slow
@on_both_simulators
@pytest.mark.parametrize(
    ("given", "target"),
    [("0", ket(0)), ("l", (ket(0) - 1j * ket(1)).unit()), ([0.6, "0.8j"], 0.6 * ket(0) + 0.8j * ket(1))],
)
def test_drift_relaxation_and_jumps_together(backend, given, target):
    changes = {"target": given, "t1": 40, "t2": 30, "jumps": ["0.05*Z", "0.1*(X + 0.5j*Z)"], "readout": 0.05}
    trace = run("qubit", backend, steps=15, overrides=changes).trace
    states = replay(inputs_of(trace), ket(1), QUBIT, PAPER_DRIFT, [*relaxation(40, 30), 0.05 * Z, 0.1 * (X + 0.5j * Z)])
    assert_matches(trace, states, target)
    for axis, operator in zip("xyz", (X, Y, Z), strict=True):
        assert np.abs(trace[f"bloch_{axis}"] - qutip.expect(operator, states)).max() < 1e-6


@pytest.mark.slow
@on_both_simulators
@pytest.mark.parametrize("t1", [None, 25])
def test_a_drift_that_varies_within_holds(backend, t1):
    changes = {"hamiltonian": "0.45*Z + 0.4*sin(3*t)*X + 0.3*step(t - 2.2)*Y + 0.1*abs(t - 4.1)*Z", "t1": t1}
    trace = run("qubit", backend, steps=12, law="double-probe", overrides=changes).trace
    drift = [
        0.45 * Z,
        [X, lambda t: 0.4 * np.sin(3 * t)],
        [Y, lambda t: 0.3 * (t >= 2.2)],
        [Z, lambda t: 0.1 * abs(t - 4.1)],
    ]
    assert_matches(trace, replay(inputs_of(trace), ket(1), QUBIT, drift, relaxation(t1, 2 * t1) if t1 else []), ket(0))


@on_both_simulators
def test_a_drift_that_depends_on_the_job_changes_the_whole_history(backend):
    trace = run("qubit", backend, steps=8, overrides={"hamiltonian": "0.45*Z + 0.05*job*X"}).trace
    ends = [replay(inputs_of(trace)[:job], ket(1), QUBIT, 0.45 * Z + 0.05 * job * X)[-1] for job in range(9)]
    assert_matches(trace, ends, ket(0))


@on_both_simulators
def test_amplitude_error_scales_the_controls(backend):
    trace = run("qubit", backend, steps=10, overrides={"amplitude_error": [0.15, -0.1]}).trace
    assert_matches(trace, replay(inputs_of(trace), ket(1), [1.15 * X / 2, 0.9 * Y / 2], PAPER_DRIFT), ket(0))


@on_both_simulators
def test_t1_and_t2_are_the_decay_times_of_population_and_coherence(backend):
    times, changes = 0.5 * np.arange(21), IDLE | {"hamiltonian": None, "t1": 7, "t2": 5, "steps": 20}
    assert np.allclose(run("qubit", backend, overrides=changes).trace["V_true"], np.exp(-times / 7), atol=1e-12)
    assert np.allclose(run("qubit", backend, overrides=changes | {"initial": "+"}).trace["bloch_x"], np.exp(-times / 5))


@on_both_simulators
def test_a_very_weak_channel_is_kept(backend):
    trace = run("qubit", backend, steps=10, overrides=IDLE | {"hamiltonian": None, "t1": 1e10, "target": "1"}).trace
    assert trace["V_true"].iloc[-1] == pytest.approx(5e-10, rel=1e-3)


@pytest.mark.slow
@on_both_simulators
def test_bell_with_noise_on_one_qubit(backend):
    trace = run("bell", backend, steps=12, overrides={"t1": [30, "inf"], "t2": [20, "inf"]}).trace
    jumps = [qutip.tensor(qutip.qeye(2), jump) for jump in relaxation(30, 20)]  # qubit 0 is rightmost
    assert_matches(trace, replay(inputs_of(trace), ket(0, 0), BELL_CONTROLS, BELL_DRIFT, jumps), BELL)


@pytest.mark.slow
@on_both_simulators
def test_ghz(backend):
    trace = run("ghz", backend, steps=10).trace
    words = "IIX IIY IIZ IXI IYI IZI XII YII ZII IZX IZY ZXI ZYI XZI YZI XXY"
    drift = 0.1 * pauli("ZII") + 0.15 * pauli("IIX") + 0.05 * (pauli("IZZ") + pauli("ZZI"))
    states = replay(inputs_of(trace), ket(0, 0, 0), [pauli(word) / 2 for word in words.split()], drift)
    assert_matches(trace, states, qutip.ghz_state(3))


@pytest.mark.slow
@on_both_simulators
@pytest.mark.parametrize("t1", [None, 30])
def test_qutrit(backend, t1):
    trace = run("qutrit", backend, steps=15, overrides={"t1": t1}).trace
    lowering = [ket(a, size=3) * ket(b, size=3).dag() for a, b in [(0, 1), (1, 2), (0, 2)]]
    controls = [operator for low in lowering for operator in ((low + low.dag()) / 2, 0.5j * (low.dag() - low))]
    drift = qutip.qdiags([0, 0.2, 0.1], 0) + 0.3 * controls[0]
    states = replay(inputs_of(trace), ket(2, size=3), controls, drift, [qutip.destroy(3) / np.sqrt(t1)] if t1 else [])
    assert_matches(trace, states, ket(0, size=3))
    assert (trace["leakage"] == 0).all()


@on_both_simulators
def test_a_qutrit_and_a_qubit(backend):
    changes = {
        "system": {"levels": [3, 2], "initial": "1,2", "target": "00"},
        "controls": {"q": "X1/2", "t": "(|00><02| + |02><00| + |10><12| + |12><10|)/2"},
        "hamiltonian": "0.1*Y1",
    }
    trace = run("qubit", backend, steps=8, overrides=changes).trace
    swap = ket(0, size=3) * ket(2, size=3).dag()
    controls = [qutip.tensor(X / 2, qutip.qeye(3)), qutip.tensor(qutip.qeye(2), (swap + swap.dag()) / 2)]
    states = replay(inputs_of(trace), qutip.basis([2, 3], [1, 2]), controls, 0.1 * qutip.tensor(Y, qutip.qeye(3)))
    assert_matches(trace, states, qutip.basis([2, 3], [0, 0]))


@on_both_simulators
def test_bath(backend):
    trace = run("bath", backend, steps=30).trace
    drift = qutip.tensor(qutip.qeye(2), PAPER_DRIFT) + 0.3 * pauli("ZI") + 0.01 * (pauli("XX") + pauli("YY"))
    states = replay(inputs_of(trace), (ket(0, 1) + ket(1, 1)).unit(), [pauli("IX") / 2, pauli("IY") / 2], drift)
    assert_matches(trace, [state.ptrace(1) for state in states], ket(0))


@on_both_simulators
def test_subspace(backend):
    trace = run("subspace", backend, steps=12).trace
    drift = 0.1 * pauli("XI") + 0.15 * pauli("IY") + 0.05 * pauli("ZZ")
    states = replay(inputs_of(trace), ket(0, 1), [pauli(word) / 2 for word in ("XI", "YI", "IX", "IY")], drift)
    assert_matches(trace, states, ket(0, 0).proj() + ket(1, 1).proj())


@on_both_simulators
def test_mixed_initial_state_and_mixed_target(backend):
    start, target = [[0.2, "0.1j"], ["-0.1j", 0.8]], [[0.7, 0.1], [0.1, 0.3]]
    trace = run("qubit", backend, steps=12, overrides={"initial": start, "target": target}).trace
    sigma = qutip.Qobj(target)
    states = replay(inputs_of(trace), qutip.Qobj([[0.2, 0.1j], [-0.1j, 0.8]]), QUBIT, PAPER_DRIFT)
    assert np.allclose(trace["infidelity"], [1 - qutip.fidelity(state, sigma) ** 2 for state in states], atol=1e-6)
    assert np.allclose(
        trace["V_true"], (sigma.purity() - qutip.expect(sigma, states)) / np.ptp(sigma.eigenenergies()), atol=1e-6
    )


@on_both_simulators
def test_stabilizer_terms_keep_the_true_infidelity_in_the_trace(backend):
    trace = run(
        "bell", backend, steps=8, shots="exact", overrides={"terms": ["XX", "-YY", "ZZ"], "weights": [1, 1, 2]}
    ).trace
    states = replay(inputs_of(trace), ket(0, 0), BELL_CONTROLS, BELL_DRIFT)
    score = pauli("II") / 2 + (pauli("XX") - pauli("YY") + 2 * pauli("ZZ")) / 8
    assert_matches(trace, states, score, "V_hat")
    assert_matches(trace, states, BELL, "infidelity")


@on_both_simulators
def test_a_povm_with_weights(backend):
    trine = [(qutip.qeye(2) + np.sin(angle) * X + np.cos(angle) * Z) / 3 for angle in 2 * np.pi * np.arange(3) / 3]
    changes = {"povm": [effect.full() for effect in trine], "weights": [1, 0.2, 0.2]}
    trace = run("qubit", backend, steps=20, shots="exact", overrides=changes).trace
    states = replay(inputs_of(trace), ket(1), QUBIT, PAPER_DRIFT)
    assert_matches(trace, states, trine[0] + 0.2 * (trine[1] + trine[2]), "V_hat")
    assert trace["infidelity"].iloc[-1] < 1e-6


@on_both_simulators
@pytest.mark.parametrize(("qubits", "t1"), [(8, None), (5, 20)])
def test_the_largest_systems_match_independent_qubits(backend, qubits, t1, random_seed):
    changes = {
        "system": {"qubits": qubits, "initial": "+" * qubits, "target": "0" * qubits},
        "controls": {"y": " + ".join(f"Y{qubit}/2" for qubit in range(qubits))},
        "disturbance": {"hamiltonian": " + ".join(f"0.2*Z{qubit}" for qubit in range(qubits)), "t1": t1},
    }
    trace = run("qubit", backend, steps=3, seed=random_seed, overrides=changes).trace
    one = replay(inputs_of(trace), (ket(0) + ket(1)).unit(), [Y / 2], 0.2 * Z, relaxation(t1, 2 * t1) if t1 else [])
    assert np.abs(trace["V_true"] - (1 - (1 - infidelities(one, ket(0))) ** qubits)).max() < 1e-6
    assert trace["V_true"].iloc[-1] < 0.5


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.floats(0.05, 3), st.floats(0, 2))
def test_any_qubit_hold_matches_qutip(seed, tau, damping):
    generator = np.random.default_rng(seed)
    drift, jump = (qutip.rand_herm(2, density=1, seed=generator), damping * generator.normal(size=(2, 2, 2)) @ [1, 1j])
    start = qutip.rand_dm(2, density=1, seed=generator)
    changes = {"hamiltonian": drift.full(), "jumps": [jump], "initial": start.full(), "tau": tau, "seed": seed}
    trace = run("qubit", "numpy", steps=3, overrides=changes).trace
    assert_matches(trace, replay(inputs_of(trace), start, QUBIT, drift, [qutip.Qobj(jump)], tau), ket(0))
