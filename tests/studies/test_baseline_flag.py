"""The baselines of a study of a steering, on the command line."""

import json

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("command", [["steer", "--plan"], ["plan"]])
def test_the_commands_take_a_baseline(qfd, command):
    plan = qfd(*command, "repetition", "--backend", "aer", "--law", "spsa(sets=10)", "--json")
    assert any("baseline" in note for note in json.loads(plan.out)["notes"])
