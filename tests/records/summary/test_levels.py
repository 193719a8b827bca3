"""The populations of each site's levels."""

import pytest

from qfd_qiskit import run


@pytest.mark.slow
def test_the_transmons_error_shows_in_level_two(random_seed):
    result = run("transmon", "numpy", seed=random_seed)
    populations = result.summary["levels_tail"][0]["populations"]
    assert populations[0] + populations[2] == pytest.approx(result.summary["V_tail"])
    assert populations[2] > 2 * populations[0]  # level 0 has about 4% of the error, from shot noise
    assert f"|2⟩ {populations[2]:.3g}" in repr(result)
    assert "Tail leakage" not in repr(result)


@pytest.mark.parametrize("levels", [[3, 2], [3, 4]])
def test_levels_are_reported_for_each_site(levels):
    system = {"levels": levels, "initial": "12", "target": "00"}
    result = run({"system": system, "controls": {"n": "|00><00|"}}, "numpy", steps=2)
    found = [each["populations"] for each in result.summary["levels_tail"]]
    assert found == [pytest.approx(each) for each in [[0, 0, 1], [0, 1, 0, 0]][: 1 + (levels[1] > 2)]]
    lines = result.plot("populations").axes[0].lines
    full = {line.get_label() for line in lines if line.get_ydata()[-1] > 0.5}
    assert full == ({"|12⟩"} if levels == [3, 2] else {"site 0, level 2", "site 1, level 1"})
