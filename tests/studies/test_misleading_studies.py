"""Studies whose grid, goal or unfinished state could give a misleading answer."""

import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from support.own_laws import BestProbe

from qfd_qiskit import InputError, QfdWarning, Steering, load_study, resume_study, study
from qfd_qiskit.studies import analysis

QUICK = {"workers": 1, "report": False}


def energy_steering():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    return Steering(circuit, "aer", observable={"Z": -1}, initial=0.3, steps=1, seed=1)


def own_law(divisor):
    class Mine(BestProbe):
        def decide(self, values, errors):
            return super().decide(values, errors) * (1 / divisor)

    return Mine


def test_caps_that_are_never_reached_show_no_floor():
    result = study(vary={"max_shots": [10**5, 10**6]}, repeats=20, steps=9, shots=100, **QUICK)
    assert result.exponents.empty
    assert result.fewest_shots(reach=1e-9)["trend"].tolist() == ["unclear"]
    assert result.fewest_shots(reach=0.99)["estimate"].tolist() == [5000]
    assert "spent only 5,000" in result.summary["notes"][0]


def test_a_cap_that_is_not_reached_is_fitted_at_the_shots_spent():
    rows = pd.DataFrame({"max_shots": [100, 1000, 10**4, 10**5, 10**6], "shots_total": [100, 1000, 4000, 4001, 4002]})
    rows["V_tail"] = 1 / rows["shots_total"]
    assert analysis.exponents(rows, ["max_shots"], "V_tail")["exponent"][0] == pytest.approx(-1)
    assert analysis.fewest_shots(rows, ["max_shots"], 1 / 2000, 0.5, "max_shots")["estimate"][0] == 2000


def test_an_unfinished_study_compares_only_the_same_chips():
    rows = pd.DataFrame({"shots": [48, 48, 48, 480], "repeat": [0, 1, 2, 0], "V": [0.008, 0.02, 0.03, 0.008]})
    assert analysis.exponents(rows, ["shots"], "V", paired=True)["exponent"][0] == pytest.approx(0)
    assert analysis.fewest_shots(rows, ["shots"], 0.01, 0.5, "shots", "V", paired=True)["shots"][0] == 48
    rows.loc[3, "repeat"] = 3
    assert analysis.fewest_shots(rows, ["shots"], 0.01, 0.5, "shots", "V", paired=True)["estimate"].isna().all()


@pytest.mark.filterwarnings("ignore:controller.law has no effect")
@pytest.mark.parametrize(
    ("key", "values", "single"),
    [("law", ["sign"], BestProbe), ("law", [BestProbe], "sign"), ("shots", [8], 16), ("backend", ["numpy"], "aer")],
)
def test_a_single_value_of_a_varied_key_gives_a_warning(key, values, single):
    with pytest.warns(QfdWarning, match=f"{key} is varied"):
        study(vary={key: values}, repeats=1, steps=1, **{key: single}, **QUICK)


@pytest.mark.slow
def test_a_goal_that_is_met_without_feedback_gives_no_number_of_shots():
    with pytest.warns(QfdWarning, match="shots_per_job is varied"):
        result = study(energy_steering(), {"shots": [512]}, 1, shots=999, overrides={"metric": "V_true"}, **QUICK)
    assert result.summary["verdict"].startswith("The median true V is -0.9")
    assert "already below study.reach" in result.summary["notes"][0]


def broken_study():
    with pytest.warns(QfdWarning, match=r"division by zero \(in decide, test_misleading_studies.py line \d+\)"):
        study(vary={"law": ["sign", own_law(0)]}, repeats=2, steps=2, out="s", **QUICK)


@pytest.mark.slow
def test_a_law_without_finished_repeats_can_be_corrected_once():
    broken_study()
    assert len(resume_study("s", law=own_law(1), **QUICK).results) == 4
    assert load_study("s").failures.empty
    assert len(resume_study("s", repeats=3, law=own_law(1), **QUICK).results) == 6
    with pytest.raises(InputError, match="another Mine"):
        resume_study("s", repeats=4, law=own_law(2), **QUICK)


@pytest.mark.slow
def test_a_broken_law_does_not_hold_up_another():
    broken_study()
    with pytest.warns(QfdWarning, match="needs Mine"):
        result = resume_study("s", {"law": [BestProbe]}, **QUICK)
    assert result.points["controller.law"].tolist() == ["sign", "BestProbe"]


@pytest.mark.slow
def test_a_wide_study_needs_no_backend():
    tables = {"system": {"qubits": 9, "initial": "all 0", "target": "all 0"}, "controls": {"x": "X{q}/2"}}
    assert study(tables, repeats=1, steps=1, shots=8, **QUICK).summary["backend"] == "aer"
