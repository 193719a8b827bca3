"""NumPy, SciPy, QuTiP and Qiskit values mean the same as their plain forms."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import qutip
from qiskit.circuit import Parameter
from qiskit.circuit.library import StatePreparation, YGate
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, StabilizerState, Statevector, SuperOp
from scipy import sparse

from qfd_qiskit import InputError, QfdWarning, load_experiment, make_controller, resume, run, study

pytestmark = pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")

REALS = [np.float16, np.float32, np.float64, np.longdouble, np.complex64, np.clongdouble, np.array, Fraction, Decimal]
INTEGERS = [np.int8, np.uint8, np.int32, np.uint64, np.intp, *REALS]
KET, Y = np.array([0.6, 0.8j]), np.array([[0, -1j], [1j, 0]])


@pytest.mark.parametrize("kind", REALS)
def test_any_real_number_is_stored_as_its_value(kind):
    def stored(form):
        changes = {"tau": form(0.25), "u_max": [form(1.5), 2], "target": [form(0.5), 1], "t1": form(8.5)}
        return load_experiment("qubit", changes).to_toml()

    assert stored(kind) == stored(float)


@pytest.mark.slow
@pytest.mark.parametrize("kind", INTEGERS)
def test_any_integral_number_is_accepted_as_an_argument(kind):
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
def test_a_value_that_would_be_misread_is_rejected_with_its_key(key, value, words):
    with pytest.raises(InputError, match=f"{key} .*{words}"):
        load_experiment("qubit", {key: value})


def test_a_gate_with_no_angle_is_its_matrix():
    assert np.array_equal(load_experiment("qubit", {"hamiltonian": YGate()}).plant.drift.constant, Y)


def test_ignored_labels_of_a_series_raise_a_warning():
    with pytest.warns(QfdWarning, match="labels .'y', 'x'. are not read"):
        assert list(load_experiment("qubit", {"u_max": pd.Series({"y": 1, "x": 2})}).u_max) == [1, 2]


@pytest.mark.parametrize("terms", [SparsePauliOp(["XX", "ZZ"]), [("XX", 1), ("ZZ", 1)]])
def test_a_sum_given_as_terms_is_rejected_with_the_correct_form(terms):
    with pytest.raises(InputError, match="one by one"):
        load_experiment("bell", {"terms": terms})
