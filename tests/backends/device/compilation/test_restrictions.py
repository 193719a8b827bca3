"""Settings that a device cannot realise are rejected."""

import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning, run


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"t1": 100}, "disturbance.t1"),
        ({"jumps": ["0.1*Z"]}, "disturbance.jumps"),
        ({"readout": 0.01}, "disturbance.readout"),
        ({"shots": "exact"}, "loop.shots"),
        ({"detuning": "1 kHz"}, "hold_time"),
        ({"hold_time": "1 ns"}, "at least"),
        ({"hold_time": "1us", "history": "fused"}, "replay"),
        ({"layout": [7]}, "device.layout"),
        ({"lanes": 6}, "loop.lanes"),
        ({"shots": 5_000_000}, "executions"),
    ],
)
def test_what_a_device_cannot_do_is_refused_before_anything_is_written(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run("qubit", "fake_manila", "run", overrides=changes)
    assert not list(tmp_path.iterdir())


def test_plans_and_studies_enforce_the_limit_on_executions():
    with pytest.raises(InputError, match="executions"):
        qfd_qiskit.plan("qubit", "fake_manila", overrides={"shots": 5_000_000})
    with pytest.warns(QfdWarning, match="executions"):
        result = qfd_qiskit.study(vary={"shots": [64, 5_000_000]}, repeats=1, backend="fake_manila", steps=1, workers=1)
    assert list(result.failures["loop.shots"]) == [5_000_000]


def test_detuning_is_refused_where_it_would_be_ignored():
    for backend in ("aer", "ibm_fez", GenericBackendV2(20, noise_info=False, seed=1)):
        with pytest.raises(InputError, match="fake devices"):
            run("detuning", backend)
