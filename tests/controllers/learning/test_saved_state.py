"""Saving and restoring the law, also from the files of earlier releases."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import STORED
from support.apparatus import qubit
from support.statistics import assert_rate

import qfd_qiskit as qfd

SITUATIONS = ["searching", "filtering", "after-one-outlier", "after-two-outliers"]


def new_law(**changes):
    return qfd.make_controller(qfd.load_experiment("qubit", {"horizon": 5} | changes))


@pytest.mark.slow
def test_a_restored_law_makes_the_same_choices():
    apparatus, law, twin = qubit(1), new_law(), new_law()
    for job in range(14):
        apparatus.corrupted_jobs = (0,) * (job in (9, 10))
        apparatus.run(1, job, law=law)
        apparatus.run(1, job, law=twin)
        assert np.array_equal(law.sequence, twin.sequence)
        qfd.save_controller(law, "saved.json")
        law = qfd.restore_controller(new_law(), "saved.json")
    json.loads(Path("saved.json").read_text(), parse_constant=pytest.fail)


def test_probes_that_were_asked_for_are_restored_and_not_chosen_again(monkeypatch):
    asked = (law := new_law()).ask()
    qfd.save_controller(law, "saved.json")
    monkeypatch.setattr("qfd_qiskit.controllers.learning.experiment_design._PROBE_ANGLES", (0.1, 0.2))
    assert not np.array_equal(new_law().ask().inputs, asked.inputs)
    assert np.array_equal(qfd.restore_controller(new_law(), "saved.json").ask().inputs, asked.inputs)


@pytest.mark.parametrize("situation", SITUATIONS)
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_law_keeps_its_sequence_and_what_it_had_learned(version, situation):
    folder = STORED / f"controllers-format-{version}"
    law = qfd.restore_controller(new_law(), path := folder / f"learning-{situation}.json")
    saved, then = json.loads(path.read_text())["state"], json.loads((folder / "learning-diagnostics.json").read_text())
    assert (law.step, law.sequence.tolist()) == (saved["step"], saved["sequence"])
    for name, value in then[situation].items():
        if version == 2 or name != "wander":  # the filters' step sizes, and the allowance for decay, have changed
            tolerance = 0.5 if version == 1 and name.startswith("sigma_drift") else 1e-9
            assert law.diagnostics()[name][0] == pytest.approx(value or np.nan, rel=tolerance, nan_ok=True), name


@pytest.mark.slow
@pytest.mark.parametrize("situation", SITUATIONS)
def test_a_law_saved_in_format_1_goes_on(situation, random_seed):
    path, good = STORED / "controllers-format-1" / f"learning-{situation}.json", []
    for repeat in range(4):
        record = qubit(1).run(6, 4 * random_seed + repeat, law=qfd.restore_controller(new_law(), path))
        good.append(record.v[3:].max() < 5e-3 and record.scores[-1].max() < 4)
    assert_rate(good, at_least=0.97)


def test_a_state_of_another_problem_or_with_a_missing_part_is_refused():
    saved = json.loads((path := STORED / "controllers-format-1" / "learning-filtering.json").read_text())
    for changes, words in [({"target": "+"}, "target"), ({"tau": 0.4}, "tau"), ({"horizon": 4}, "layers")]:
        with pytest.raises(qfd.InputError, match=words):
            qfd.restore_controller(new_law(**changes), path)
    del saved["state"]["knowledge.tally"]
    with pytest.raises(qfd.InputError, match="does not fit"):
        new_law().set_state(saved["state"])
