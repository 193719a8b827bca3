"""The tracking law on many separate qubits, which rotations of their Bloch vectors simulate exactly."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.statistics import assert_rate

import qfd_qiskit as qfd
from qfd_qiskit.errors import InputError

QUBITS = 40
TAU = 0.5


def make_law(seed, qubits=QUBITS, controls=None, **system):
    tables = {
        "system": {"qubits": qubits, "initial": "all 0", "target": "all 0"} | system,
        "controls": controls or {"x": "X{q}/2", "y": "Y{q}/2"},
    }
    return qfd.make_controller(tables, seed=seed)


def stabilise(seed, drift, steps, start=(0, 0, 1), shots=256, strength=1.0, law=None):
    """Each step's mean infidelity, and the law. ``drift(step)`` is (qubits, 3) rates of rotation."""
    generator = np.random.default_rng(seed)
    law = law or make_law(seed)
    states = np.tile(np.array(start, float), (QUBITS, 1))

    def after(inputs, step):
        rates = np.pad(strength * inputs.reshape(2, QUBITS).T, [(0, 0), (0, 1)]) + drift(step)
        return Rotation.from_rotvec(TAU * rates).apply(states)

    values = []
    for step in range(steps):
        probes = law.ask()[0]
        assert np.abs(probes).max() <= 2 + 1e-12
        rates = ((1 - np.array([states, *(after(probe, step) for probe in probes)])[..., 2]) / 2).clip(0, 1)
        errors = 0
        if shots:
            rates = generator.binomial(shots, rates) / shots
            errors = np.sqrt(rates * (1 - rates) / shots + 1 / shots**2)
        states = after(law.tell(rates, errors), step)
        values.append((1 - states[:, 2].mean()) / 2)
    return np.array(values), law


def constant_drift(seed):
    rates = np.random.default_rng(seed).uniform(-0.4, 0.4, (QUBITS, 3))
    return lambda step: rates


def bias_scores(law, drift):
    columns = law.diagnostics()
    names = law.problem.names
    learned, sigmas = (np.array([columns[f"{kind}_{name}"][0] for name in names]) for kind in ("bias", "sigma_bias"))
    return (learned + drift[:, :2].T.ravel()) / sigmas, sigmas


@pytest.mark.statistical
@pytest.mark.parametrize("start", [(0, 0, 1), (1, 0, 0), (0, 0, -1)])
@pytest.mark.parametrize("strength", [0.7, 1.3])
def test_the_bias_is_learned_within_its_uncertainty_from_any_start_and_with_wrong_strengths(
    random_seed, start, strength
):
    drift = constant_drift(random_seed)
    values, law = stabilise(random_seed, drift, 25, start, strength=strength)
    assert values[-5:].mean() < 2e-4
    scores, sigmas = bias_scores(law, drift(0) / strength)
    assert_rate(np.abs(scores) < 2, at_least=0.95)
    assert np.median(sigmas) < 0.01


def test_exact_rates_leave_a_maximum_and_converge_to_rounding():
    values, _ = stabilise(1, lambda step: 0, 16, start=(0, 0, -1), shots=None)
    assert values[-1] < 1e-9


@pytest.mark.statistical
@pytest.mark.parametrize(
    "factor", [lambda step: np.sin(step / 4), lambda step: 1.0 if step < 20 else -1.0], ids=["sinusoid", "step"]
)
def test_a_changing_drift_is_followed(random_seed, factor):
    rates = constant_drift(random_seed)(0)
    values, _ = stabilise(random_seed, lambda step: factor(step) * rates, 30)
    assert values[-6:].mean() < 4e-4


def test_a_saved_law_continues_as_the_original(tmp_path):
    _, law = stabilise(1, constant_drift(1), 3)
    qfd.save_controller(law, tmp_path / "law.json")
    restored = qfd.restore_controller(make_law(2), tmp_path / "law.json")
    first, second = (stabilise(3, constant_drift(1), 2, law=continued)[0] for continued in (law, restored))
    assert np.array_equal(first, second)


def test_the_probes_do_not_grow_with_the_width_and_equivalent_controls_get_no_uncertainty():
    controls = {"x": "X{q}/2", "y": "Y{q}/2", "z": "Z{q}/2", "zz": "Z{i} Z{j}/2"}
    narrow, wide = (make_law(1, qubits, controls, edges="chain", target="cluster") for qubits in (9, 60))
    assert narrow.ask().shape[1] == wide.ask().shape[1] == 32
    unknown = [name for name, values in narrow.diagnostics().items() if np.isnan(values).any()]
    assert unknown == ["sigma_bias_x0", "sigma_bias_x8", "sigma_bias_z1", "sigma_bias_z7"]


def test_tell_refuses_values_of_v_in_place_of_rates():
    law = make_law(1)
    with pytest.raises(InputError, match="each check's failure rate"):
        law.tell(np.zeros(33))


def test_controls_that_change_no_check_are_refused():
    with pytest.raises(InputError, match="no control changes any check"):
        make_law(1, controls={"z": "Z{q}"})
