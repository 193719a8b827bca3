"""An option that is set but has no effect raises a warning, and no other option does."""

import warnings

import pytest
from support.corrected import NoLoop

from qfd_qiskit import QfdWarning, check, iterate, load_experiment, make_controller, plan, resume, run
from qfd_qiskit.examples import bundled
from qfd_qiskit.loop.unused_options import warn_of_unused_options

pytestmark = pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")

# The settings that leave a key unused, the key, and its value.
CASES = [
    ({}, "disturbance.flag_readout", 0.1),
    ({}, "disturbance.bath_initial", "1"),
    ({"hamiltonian": None}, "disturbance.scale", 2),
    ({"shots": "exact"}, "loop.min_shots", 8),
    ({"shots": "exact"}, "loop.max_shots", 8),
    ({}, "loop.stop_after", 1),
    ({}, "controller.gain", 3),
    ({}, "controller.circuits", 9),
    ({"law": "sign"}, "controller.channels", "best"),
    ({"law": "double-probe"}, "controller.probe_pairs", 1),
    ({"law": "gradient"}, "controller.kappa", 0.3),
    ({"terms": ["Z"]}, "observable.weights", [3]),
    ({"terms": ["Z"]}, "observable.adaptive", True),
    ({"backend": "fake_manila"}, "device.product_error", 0.5),
]


@pytest.mark.parametrize(("setting", "key", "value"), CASES, ids=[case[1] for case in CASES])
def test_an_option_reported_as_unused_changes_nothing(setting, key, value):
    base = {"backend": "numpy", "steps": 2} | setting
    with pytest.warns(QfdWarning, match=f"^{key} has no effect") as caught:
        trace = run("qubit", overrides=base | {key: value}).trace
    assert len(caught) == 1
    without = run("qubit", overrides=base).trace
    assert trace[list(without)].equals(without)


def test_a_custom_controller_uses_no_option_of_a_law():
    with pytest.warns(QfdWarning, match="^controller.law and controller.gain have no effect with a controller of"):
        iterate("paper", "numpy", controller=NoLoop, overrides={"probe": None})
    with pytest.warns(QfdWarning, match="^controller.circuits has no effect"):
        warn_of_unused_options(load_experiment("calibration"), "fake_fez", own_law=True)


@pytest.mark.slow
def test_every_entry_point_warns():
    run("qubit", "numpy", "run", steps=1, shots="exact", report=False)
    with pytest.warns(QfdWarning, match="loop.max_shots has no effect"):
        resume("run", max_shots=5, report=False)
    for call in (check, plan, make_controller):
        with pytest.warns(QfdWarning, match="controller.gain has no effect with the law tracking"):
            call(load_experiment("qubit", {"gain": 3}))


@pytest.mark.parametrize(
    ("changes", "unused"),
    [
        ({"gain": 3, "study.vary": {"law": ["tracking", "gradient"]}}, []),
        ({"gain": 3, "study.vary": {"law": ["tracking", "sign"]}}, ["controller.gain"]),
        ({"study.vary": {"gain": [1, 2]}}, ["controller.gain"]),
        ({"flag_readout": 0.1, "study.vary": {"every": [1, 2]}}, []),
        ({"lanes": 2, "probability": 0.5, "study.vary": {"t1": [9]}}, ["loop.lanes", "study.probability"]),
    ],
)
def test_in_a_study_an_option_is_unused_only_if_no_point_uses_it(changes, unused):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_unused_options(load_experiment("qubit", changes), "numpy", study=True)
    assert [str(each.message).split()[0] for each in caught] == unused


@pytest.mark.slow
def test_examples_their_stored_forms_and_a_device_table_on_a_simulator_do_not_warn():
    for name in bundled():
        experiment = load_experiment(name)
        for each in (experiment, load_experiment(experiment.settings.as_tables())):
            for study in {False, name.startswith("study")}:
                warn_of_unused_options(each, each.loop.backend, study=study)
    iterate("qubit", "numpy", overrides={"layout": [3], "mode": "batch", "product_error": 0.1, "repeats": 5})
    iterate("transmon", "numpy", law="gradient")
