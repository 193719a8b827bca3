"""The values that a Python user has to hand mean what their plain forms do."""

import warnings
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qutip
from qiskit.circuit import Parameter
from qiskit.circuit.library import StatePreparation, YGate
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, StabilizerState, Statevector, SuperOp
from scipy import sparse

from qfd_qiskit import Controller, InputError, QfdWarning, load_experiment, make_controller, resume, run, study
from qfd_qiskit.controllers import LAWS

pytestmark = pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")

REALS = [np.float16, np.float32, np.float64, np.longdouble, np.complex64, np.clongdouble, np.array, Fraction, Decimal]
WHOLES = [np.int8, np.uint8, np.int32, np.uint64, np.intp, *REALS]
KET, Y = np.array([0.6, 0.8j]), np.array([[0, -1j], [1j, 0]])


@pytest.mark.parametrize("kind", REALS)
def test_any_real_number_is_stored_as_its_value(kind):
    def stored(form):
        changes = {"tau": form(0.25), "u_max": [form(1.5), 2], "target": [form(0.5), 1], "t1": form(8.5)}
        return load_experiment("qubit", changes).to_toml()

    assert stored(kind) == stored(float)


@pytest.mark.parametrize("kind", WHOLES)
def test_any_whole_number_serves_as_an_argument(kind):
    two, flag = kind(2), {"mitigate_readout": np.True_}
    run("qubit", "numpy", "run", steps=kind(1), shots=kind(64), seed=two, lanes=two, overrides=flag, report=False)
    result = resume("run", steps=two, report=False)
    assert result.trace.equals(run("qubit", "numpy", steps=2, shots=64, seed=2, lanes=2, overrides=flag).trace)
    assert result.circuits(two)[0].name.startswith("step2_")
    controller = make_controller(batch=two, seed=two)
    assert np.array_equal(controller.ask(), make_controller(batch=2, seed=2).ask())
    controller.set_state(controller.get_state() | {"step": np.int16(3)})
    assert controller.get_state()["step"] == 3


def test_a_long_seed_is_not_rounded():
    for kind in (np.uint64, Decimal, Fraction):
        assert load_experiment("qubit", {"seed": kind(2**62 + 1)}).loop.seed == 2**62 + 1


def test_a_study_takes_arrays_and_their_scalars():
    given = study(vary={"shots": 2 ** np.arange(3, 5)}, repeats=np.int16(2), steps=np.array(3), workers=1)
    assert given.results.equals(study(vary={"shots": [8, 16]}, repeats=2, steps=3, workers=1).results)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_state_in_every_form():
    column, density = KET[:, None], np.outer(KET, KET.conj())
    forms = [column, KET[None], np.matrix(KET), column.tolist(), KET.astype(np.clongdouble), pd.Series(KET)]
    forms += [sparse.csc_matrix(column), sparse.coo_array(KET), sparse.csr_array(density), StatePreparation(KET)]
    for form in [*forms, qutip.Qobj(column), qutip.Qobj(density), {"span": (qutip.Qobj(column),)}]:
        assert np.allclose(load_experiment("qubit", {"target": form}).target.density, density)
    stabilizer = load_experiment("qubit", {"target": StabilizerState.from_stabilizer_list(["-Y"])})
    assert np.allclose(stabilizer.target.density, (np.eye(2) - Y) / 2)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_an_operator_in_every_form():
    kinds = [np.matrix, sparse.csr_matrix, sparse.dia_array, sparse.dok_matrix, sparse.lil_array, qutip.Qobj]
    for form in [*(kind(Y) for kind in kinds), Y.astype(np.complex64), Pauli("Y"), SparseObservable("Y")]:
        plant = load_experiment("qubit", {"hamiltonian": form, "controls.x": form, "jumps": form}).plant
        assert np.array_equal([plant.drift.constant, plant.controls[0], *plant.jumps], [Y] * 3)


def test_qutip_objects_evolve_as_in_qutip():
    a, z = qutip.tensor(qutip.destroy(3), qutip.qeye(2)), qutip.tensor(qutip.qeye(3), qutip.sigmaz())
    start, target = qutip.rand_ket([3, 2], seed=1), qutip.basis([3, 2], [1, 0])
    drift, control, jumps = 0.3 * a.dag() * a * z, a + a.dag(), [0.2 * a, 0.1 * z]
    tables = {
        "system": {"levels": [2, 3], "initial": start, "target": target},
        "controls": {"x": control},
        "disturbance": {"hamiltonian": drift, "jumps": jumps},
    }
    trace = run(tables, "numpy", steps=1, shots="exact", seed=1).trace
    options = {"atol": 1e-11, "rtol": 1e-10}
    end = qutip.mesolve(drift + trace["u_x"][0] * control, start, [0, 0.5], jumps, options=options).states[-1]
    assert trace["V_true"][1] == pytest.approx(1 - qutip.expect(target.proj(), end), abs=1e-7)
    for other in (start, Statevector(start.full(), dims=(2, 3))):
        with pytest.raises(InputError, match="in reverse"):
            load_experiment(
                tables | {"system": {"levels": [3, 2], "initial": other, "target": "00"}, "disturbance": {}}
            )


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("system.target", qutip.basis(2, 0).dag(), "'bra'"),
        ("disturbance.jumps", [qutip.liouvillian(qutip.sigmax())], "'super'"),
        ("disturbance.hamiltonian", qutip.basis(2, 0), "square matrix"),
        ("disturbance.hamiltonian", qutip.QobjEvo([qutip.sigmax(), lambda t: t]), "cannot use"),
        ("disturbance.hamiltonian", SuperOp(np.eye(4)), "cannot use"),
        ("disturbance.hamiltonian", SparsePauliOp(["X"], np.array([Parameter("g")])), "parameter 'g'"),
        ("disturbance.hamiltonian", sparse.eye(10**6), "limit"),
        ("system.target", np.ma.array([1, 1], mask=[0, 1]), "masked"),
        ("system.target", np.ones((3, 1)), "dimension"),
        ("loop.tau", np.timedelta64(20, "ns"), "unit"),
        ("loop.tau", Decimal("NaN"), "finite"),
        ("loop.tau", Fraction(10**400), "cannot use"),
        ("loop.steps", np.float32(2.5), "whole"),
        ("loop.steps", np.True_, "number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_be_misread_is_refused_with_its_key(key, value, words):
    with pytest.raises(InputError, match=f"{key} .*{words}"):
        load_experiment("qubit", {key: value})


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("value", "error"), [(36.0, None), (36.0, 1.5), (368, 15), (-0.9, 0.01)])
def test_tell_warns_once_of_percentages_counts_and_expectation_values(law, value, error):
    controller = make_controller(law=law)
    with pytest.warns(QfdWarning, match=f"got {value:g}, .* between 0 and 1. .* percentages or counts"):
        controller.tell([value] * (1 + controller.probe_count), error)
    controller.tell([value] * (1 + controller.probe_count), error)
    assert controller.step == 2


@pytest.mark.parametrize(
    ("changes", "value", "error"),
    [
        ({}, -0.08, None),
        ({}, 1.3, None),
        ({}, -0.8, 0.3),
        ({"mitigate_readout": True}, 1.9, None),
        ({"target": [[0.55, 0], [0, 0.45]]}, -0.45, None),
        ({"povm": ["|0><0|", "|1><1|"], "weights": [100, 0]}, -99, None),
        ({"povm": ["0.01|0><0|", "0.99|0><0| + |1><1|"], "weights": [100, 0]}, -9, None),
    ],
)
def test_tell_takes_any_real_estimate_in_silence(changes, value, error):
    controller = make_controller(load_experiment("qubit", changes))
    assert np.isfinite(controller.tell([value] * 5, error)).all()


def test_the_loops_own_estimates_are_never_doubted():
    changes = {"bounded_error": 1, "readout": 0.1}
    for controller in (None, make_controller()):
        assert run("qubit", "numpy", steps=30, overrides=changes, controller=controller).trace["V_hat"].min() < -0.5


def test_an_own_law_warns_too():
    class Idle(Controller):
        def ask(self):
            return np.zeros((1, 0, 2))

        def decide(self, values, errors):
            return np.zeros((1, 2))

    with pytest.warns(QfdWarning, match="cannot be an estimate"):
        Idle(load_experiment().problem, np.zeros(1, np.uint64)).tell([50])


def test_tell_takes_a_column_and_complex_expectation_values():
    values = np.array([0.5, 0.6, 0.4, 0.3, 0.7])
    expected = make_controller().tell(values, values / 50)
    for form in (values[:, None], values + 1e-17j, values.astype(np.longdouble), [Fraction(v) for v in values]):
        with warnings.catch_warnings(action="error"):
            assert np.array_equal(make_controller().tell(form, (values / 50)[:, None]), expected)
    with pytest.raises(InputError, match="tell needs numbers"):
        make_controller().tell(values + 0.1j)


@pytest.fixture
def quadratures():
    Path("iq.toml").write_text(
        'system = {initial = "1", target = "0"}\ncontrols = {I = "X/2", Q = "Y/2", "Drive 2" = "Z", gain = "Z/2"}\n'
        "loop = {steps = 1, seed = 1}"
    )
    return "iq.toml"


@pytest.mark.parametrize("name", ["controls.I", "Controls.I", "I", "i", " I "])
def test_set_reaches_a_control_by_its_name(qfd, quadratures, name):
    options = ["--set", f"{name}=Y", "--set", "drive 2=none", "--set", "gain=3", "--backend", "numpy"]
    options += ["--law", "gradient"]
    assert qfd("run", quadratures, *options, "--out", "run", "--no-report").status == 0
    settings = load_experiment("run/experiment.toml").settings
    assert (settings.controls, settings.controller.gain) == ({"I": "Y", "Q": "Y/2", "gain": "Z/2"}, 3)


def test_overrides_and_grids_reach_a_control_too(qfd, quadratures):
    assert load_experiment(quadratures, {"I": Y}).controls[0].tolist() == Y.tolist()
    assert qfd("study", quadratures, "--vary", "I=X,X/2", "--workers", 1, "--out", "s", "--no-report").status == 0
    assert set(pd.read_csv("s/results.csv")["controls.I"]) == {"X", "X/2"}
    with pytest.warns(QfdWarning, match="not the control 'I'"):
        assert len(load_experiment(quadratures, {"controls.i": "X"}).controls) == 5
    for command in (["run", "--set", "J=X"], ["study", "--vary", "J=X,Y"]):
        refusal = qfd(command[0], quadratures, *command[1:])
        assert (refusal.status, "unknown key" in refusal.text) == (2, True)


@pytest.mark.parametrize(("name", "value"), [("I", "X/4"), ("i", "X/4"), ("I", None), ("controls.I", None)])
def test_an_override_pins_a_control_that_the_file_varies(name, value):
    tables = {
        "system": {"initial": "1", "target": "0"},
        "controls": {"I": "X/2", "Q": "Y/2"},
        "study": {"vary": {"I": ["X", "Z"], "tau": [0.25, 0.5]}},
    }
    result = study(tables, repeats=2, steps=2, workers=np.int64(1), overrides={name: value})
    assert "controls.I" not in result.points
    assert list(result.points["loop.tau"]) == [0.25, 0.5]
    assert result.experiment.settings.controls.get("I") == value


def test_a_gate_with_no_angle_is_its_matrix():
    assert np.array_equal(load_experiment("qubit", {"hamiltonian": YGate()}).plant.drift.constant, Y)


def test_the_labels_of_a_series_are_not_passed_over_in_silence():
    with pytest.warns(QfdWarning, match="labels .'y', 'x'. are not read"):
        assert list(load_experiment("qubit", {"u_max": pd.Series({"y": 1, "x": 2})}).u_max) == [1, 2]


@pytest.mark.parametrize("terms", [SparsePauliOp(["XX", "ZZ"]), [("XX", 1), ("ZZ", 1)]])
def test_a_sum_given_as_terms_is_refused_with_the_right_form(terms):
    with pytest.raises(InputError, match="one by one"):
        load_experiment("bell", {"terms": terms})
