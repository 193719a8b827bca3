"""The [correction] table: default checks, and what is rejected."""

from pathlib import Path

import pytest

import qfd_qiskit


def with_correction(target, qubits, **table):
    system = {"qubits": qubits, "initial": "0" * qubits, "target": target}
    return qfd_qiskit.Experiment(system=system, controls={"x": "X0"}, correction=table)


@pytest.mark.parametrize(
    ("target", "qubits", "checks", "recoveries"),
    [
        ("r", 1, ["Y"], ["I", "X"]),
        ("01", 2, ["-IZ", "ZI"], ["II", "IX", "XI", "XX"]),
        ([0, 0.707, -0.7071, 0], 2, ["-ZZ", "-XX"], ["II", "IX", "IZ", "IY"]),
        ("ghz", 3, ["IZZ", "ZZI", "XXX"], ["III", "IIX", "XII", "IXI", "IIZ", "IIY", "YII", "IYI"]),
        ({"span": ["001", "110"]}, 3, ["-IZZ", "ZZI"], ["III", "IIX", "XII", "IXI"]),
        ({"span": ["+++", "---"]}, 3, ["IXX", "XXI"], ["III", "IIZ", "ZII", "IZI"]),
    ],
)
def test_default_checks_have_minimum_weight_and_the_right_sign(target, qubits, checks, recoveries):
    correction = with_correction(target, qubits).correction
    assert (list(correction.checks), correction.recoveries) == (checks, recoveries)


@pytest.mark.parametrize(
    ("example", "settings", "words"),
    [
        ("hold-excited", ["strength=0"], "correction.strength must be above 0"),
        ("hold-excited", ["strength=1.1"], "at most 1"),
        ("hold-excited", ["every=0"], "correction.every must be positive"),
        ("hold-excited", ["correction.evry=2"], "did you mean 'every'"),
        ("hold-excited", ["correction=true"], "must be a table"),
        ("hold-excited", ["horizon=3"], "needs a growing history"),
        ("hold-excited", ["law=learning"], "needs a growing history"),
        ("hold-excited", ["target=[[0.9, 0], [0, 0.1]]"], "mixed target"),
        ("hold-excited", ["checks=Z"], "write -Z"),
        ("hold-excited", ["bath_qubits=5"], "the limit with [correction] is 5"),
        ("hold-excited", ["flag_readout=[[0.1, 0.1], [0.1, 0.1]]"], "each check (1)"),
        ("hold-bell", ['checks=["ZZ", "XI"]'], "do not commute"),
        ("hold-bell", ['checks=["ZZ", "YY"]'], "write -YY"),
        ("hold-bell", ['checks=["ZI"]'], "must stabilise the target"),
        ("hold-bell", ['checks=["ZZ", "XX", "-YY"]'], "-YY follows from"),
        ("hold-bell", ['checks=["ZZ + XX"]'], "single Pauli strings"),
        ("hold-bell", ["checks=[]"], "must list 1 to"),
        ("hold-bell", ["checks=none", "target=[0.6, 0, 0, 0.8]"], "not a stabilizer state"),
        ("hold-bell", ["checks=none", 'target={span=["00", "01", "10"]}'], "not a stabilizer subspace"),
        ("hold-bell", ['target={checks=["ZZ", "XX", "YY"]}'], "contradict"),
        ("qutrit", ["every=2"], "needs qubits"),
    ],
)
def test_an_impossible_correction_is_rejected(qfd, example, settings, words):
    done = qfd("run", example, "--out", "run", *(part for each in settings for part in ("--set", each)))
    assert (done.status, Path("run").exists()) == (2, False)
    assert words in done.text
