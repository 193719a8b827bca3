"""Runs on a BackendV2 that is neither an IBM device nor a fake one."""

import numpy as np
import pytest
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from scipy import stats
from support import reference
from support.corrected import NoLoop
from support.statistics import FALSE_ALARM, assert_counts, assert_within_errors

from qfd_qiskit import BackendError, run

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:.*has no QubitProperties")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("qutrit", {}),
        ("subspace", {}),
        ("bath", {"bath_initial": "mixed"}),
        ("bell", {"terms": ["XX", "ZZ"], "initial": "0.8*|01><01| + 0.2*|+0><+0|"}),
        ("qutrit", {"initial": "0.3*|0><0| + 0.7*|2><2|"}),
        ("qubit", {"povm": ["0.9*|0><0|", "0.1*|0><0| + |1><1|"], "weights": [1, 0]}),
        ("qubit", {"hamiltonian": "0.3*sin(t)*X + 0.1*job*Y", "amplitude_error": 0.1}),
    ],
)
def test_a_perfect_device_measures_what_the_plant_does(example, changes, random_seed):
    class RandomInput(NoLoop):
        def __init__(self, problem, keys):
            super().__init__(problem, keys)
            self.generator = np.random.default_rng(random_seed)

        def tell(self, values, errors):
            return self.generator.uniform(-0.7, 0.7, self.shape)

    shots, options = 20_000, {"steps": 3, "seed": random_seed, "controller": RandomInput, "overrides": changes}
    measured = run(example, AerSimulator(), shots=shots, **options).trace["V_hat"]
    exact = run(example, "numpy", shots="exact", **options).trace["V_true"]
    assert_within_errors(measured, exact, 0.5 / np.sqrt(shots))


def test_a_simulators_fixed_seed_does_not_repeat_samples(random_seed):
    changes = {"initial": "+", "hamiltonian": None}  # V stays ½
    device = AerSimulator(seed_simulator=1)
    trace = run("qubit", device, steps=12, seed=random_seed, controller=NoLoop, overrides=changes).trace
    assert trace["V_hat"].var() > 0.25 / 1024 * stats.chi2.ppf(FALSE_ALARM, 12) / 12


@pytest.mark.slow
def test_basic_simulator_is_a_backend(random_seed):
    trace = run("qubit", BasicSimulator(), steps=4, lanes=2, seed=random_seed, overrides={"hold_time": "1us"}).trace
    first = trace[trace["lane"] == 0]
    assert_counts(first["V_hat"].to_numpy() * 1024, 1024, reference.on_paper_plant(first))


@pytest.mark.slow
def test_a_device_without_a_size_takes_any_layout():
    assert run("ghz", BasicSimulator(), steps=1, overrides={"layout": [4, 0, 2], "probe_pairs": 1}).summary["jobs"] == 2


def test_any_failure_of_another_backend_is_reported(monkeypatch):
    monkeypatch.setattr(BasicSimulator, "run", lambda *_, **__: {}["the cable"])
    with pytest.raises(BackendError, match=r"step 0 failed on basic_simulator.*the cable"):
        run("qubit", BasicSimulator(), steps=1)
