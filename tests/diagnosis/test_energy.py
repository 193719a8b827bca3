"""`qfd check` on feedback on an energy."""

import numpy as np
import pytest
from support.energy import TRIANGLE, falqon

from qfd_qiskit import check, load_experiment, run


def findings(tables, **changes):
    return {finding.topic: finding for finding in check(load_experiment(tables, changes))}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["maxcut", "ising-ground"])
def test_an_example_passes_and_its_descent_is_predicted(name):
    found, values = findings(name), run(name, "numpy", shots="exact").trace["V_true"]
    assert {topic: finding.ok for topic, finding in found.items()} == {"reach": True, "tau": True, "descent": True}
    assert found["descent"].figure == pytest.approx(values[-(len(values) // 4) :].mean())


@pytest.mark.parametrize("changes", [{}, {"disturbance.hamiltonian": TRIANGLE}, {"law": "tracking"}], ids=str)
def test_a_long_hold_is_warned_of_with_the_default_as_the_remedy(changes):
    finding = findings(falqon(), tau=0.5, **changes)["tau"]
    assert not finding.ok
    assert f"Set loop.tau = {load_experiment(falqon()).loop.tau:.2g}." in finding.text


def test_only_an_unstable_gain_is_warned_of():
    default = load_experiment(falqon()).law_options("gradient")["gain"].item()
    assert "gain" not in findings(falqon(), gain=default)
    assert not findings(falqon(), gain=3 * default)["gain"].ok


@pytest.mark.parametrize(
    ("tables", "floor"),
    [
        (falqon("-Z0 Z1 - X0 - X1", 2, initial="+-"), (np.sqrt(5) - 1) / (2 * np.sqrt(5))),  # odd parity has E ≥ −1
        (falqon("X0 X1 + Y0 Y1 + Z0 Z1", 2, initial="0+"), 0.75),  # the mixer commutes with H
        (falqon("Z", 1, "X", "0.5*I + 0.4*X"), 0.1),
    ],
    ids=["symmetry", "commuting", "purity"],
)
def test_a_conserved_quantity_sets_a_floor(tables, floor):
    finding = findings(tables)["reach"]
    assert (finding.ok, finding.figure) == (False, pytest.approx(floor))
