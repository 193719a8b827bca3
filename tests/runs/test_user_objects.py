"""A resume needs the run's noise model and backend object again, unchanged."""

from pathlib import Path

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    PauliLindbladError,
    depolarizing_error,
    kraus_error,
    thermal_relaxation_error,
)
from support.noise_model import PAIR, RELAXING, noise

from qfd_qiskit import InputError, QfdWarning, resume, run

pytestmark = pytest.mark.slow


def test_a_noise_model_must_be_passed_again():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), ["sx"])
    run(out="run", steps=3, noise_model=model, report=False)
    with pytest.raises(InputError, match="noise_model"):
        resume("run", steps=6)
    assert resume("run", steps=6, noise_model=model, report=False).trace.equals(run(steps=6, noise_model=model).trace)


@pytest.mark.filterwarnings("ignore:the noise model has no noise")
def test_a_resume_accepts_the_same_noise_in_any_representation_and_refuses_other_noise():
    run("bell", out="run", steps=1, noise_model=noise(), report=False, overrides={"probe_pairs": 1})
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    for change, name in [
        ({"single": thermal_relaxation_error(50, 40.001, 1)}, "sx"),
        ({"pair": depolarizing_error(0.01, 1).tensor(RELAXING)}, "cx"),
        ({"pair": PauliLindbladError(["XI", "ZZ"], [0.1, 0.01])}, "cx"),
        ({"qubits": (1, 0)}, "cx"),
        ({"misread": 0.021}, "readout"),
        ({"basis": ["u", "cz"]}, "basis gates"),
    ]:
        with pytest.raises(InputError, match=f"another noise model, which differs in: {name}. "):
            resume("run", steps=2, noise_model=noise(**change))
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before
    rewritten = noise(*(kraus_error(Kraus(each.to_quantumchannel()).data) for each in (RELAXING, PAIR)))
    assert resume("run", steps=2, noise_model=rewritten, report=False).summary["steps"] == 2


def test_different_noise_in_a_backend_of_the_same_name_is_detected():
    run("qubit", AerSimulator(noise_model=noise()), "aer", steps=1, report=False)
    with pytest.raises(InputError, match="another noise model"):
        resume("aer", steps=2, backend=AerSimulator(noise_model=noise(misread=0.3)))
    run("qubit", GenericBackendV2(2, seed=1), "generic", steps=1, report=False)
    with pytest.warns(QfdWarning, match="reports different noise"):
        resume("generic", backend=GenericBackendV2(2, seed=2), report=False)


def test_a_run_without_a_noise_signature_resumes_with_a_warning(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("qfd_qiskit.jobs.noise_signature.signatures", lambda *_: {})
        run(out="run", steps=1, noise_model=noise(), report=False)
    with pytest.warns(QfdWarning, match="kept no record of the noise model"):
        assert resume("run", steps=2, noise_model=noise(), report=False).summary["steps"] == 2
