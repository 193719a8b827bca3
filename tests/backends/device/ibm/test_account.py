"""Accounts, instances and tokens."""

import json
import shutil
from pathlib import Path

import pytest
from qiskit_ibm_runtime.accounts import management
from support import STORED
from support.mock_server import CRN, OTHER_CRN, TOKEN
from support.paid import RESUME, RUN, notes, steps_done, summary

import qfd_qiskit


@pytest.fixture
def two_instances(ibm, monkeypatch, tmp_path_factory):
    """Two instances and no default. The account is also saved, as "work", with the second as its default."""
    ibm.instances = {CRN: "lab", OTHER_CRN: "group"}
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    saved = {"channel": "ibm_quantum_platform", "token": TOKEN, "url": f"{ibm.url}/experimental", "instance": OTHER_CRN}
    (path := tmp_path_factory.mktemp("saved") / "accounts.json").write_text(json.dumps({"work": saved}))
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(path))
    return ibm


def killed_while_submitting(qfd, *options):
    """Leave the journal as if the process was killed between submitting step 1 and receiving the response."""
    qfd(*RUN, "--steps", 1, "--yes", *options)
    lines = Path("run/journal.jsonl").read_text().splitlines(keepends=True)
    Path("run/journal.jsonl").write_text("".join(lines[: max(i for i, x in enumerate(lines) if '"intent"' in x) + 1]))


@pytest.mark.slow
def test_a_resume_stays_on_the_runs_instance(two_instances, qfd, monkeypatch):
    killed_while_submitting(qfd)
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", OTHER_CRN)
    for other in (OTHER_CRN, "group"):
        refused = qfd(*RESUME, "--instance", other)
        assert refused.status == 2
        assert f"jobs are on the instance {CRN}" in refused.err
    assert qfd(*RESUME, "--steps", 2).status == 0
    assert two_instances.paid_steps() == steps_done() == [0, 1, 2]
    assert {job["instance"] for job in two_instances.jobs.values()} == {CRN}


@pytest.mark.slow
def test_account_and_instance_choose_who_is_billed(two_instances, qfd, monkeypatch):
    for options, instance in [([], CRN), (["--instance", "group"], OTHER_CRN), (["--account", "work"], OTHER_CRN)]:
        assert instance in qfd("plan", "--backend", "ibm", *options).out
    for options, words in [(["--account", "wrok"], "did you mean 'work'"), (["--instance", "no"], "device.instance")]:
        refused = qfd("plan", "--backend", "ibm", *options)
        assert refused.status == 2
        assert words in refused.err
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    assert qfd(*RUN, "--steps", 1, "--account", "work").status == 2  # not confirmed, so it may still change instance
    assert qfd(*RESUME, "--instance", "lab").status == 0
    assert {job["instance"] for job in two_instances.jobs.values()} == {CRN}


@pytest.mark.parametrize("option", ["--account", "--instance"])
@pytest.mark.parametrize("token", [TOKEN, "aB3_-" * 8 + "xY7z"])  # the account's own, and one with an API key's shape
def test_a_token_given_as_a_name_is_neither_shown_nor_stored(ibm, qfd, option, token):
    refused = qfd(*RUN, "--yes", option, token)
    assert (refused.status, Path("run").exists()) == (2, False)
    assert "looks like a token" in refused.err
    assert token not in refused.text


@pytest.mark.slow
def test_overwrite_keeps_paid_results_until_the_new_run_is_confirmed(ibm, qfd):
    qfd(*RUN, "--yes", "--steps", 1)
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    for options in (["--yes", "--instance", "no"], ["--yes", "--set", "layout=9"], []):
        assert qfd(*RUN, "--overwrite", *options).status == 2
        assert {path: path.read_bytes() for path in Path("run").iterdir()} == before
    assert qfd(*RUN, "--overwrite", "--yes", "--steps", 2).status == 0
    assert (steps_done(), len(notes("layout")), len(notes("instance"))) == ([0, 1, 2], 1, 1)


@pytest.mark.slow
def test_a_backend_object_of_another_instance_is_refused(two_instances):
    from qiskit_ibm_runtime import QiskitRuntimeService

    service, options = QiskitRuntimeService(), {"confirm": True, "report": False}
    ours, other = (service.backend("ibm_manila", instance=each) for each in (OTHER_CRN, CRN))
    qfd_qiskit.run("qubit", ours, "run", steps=1, **options)
    with pytest.raises(qfd_qiskit.InputError, match="jobs are on the instance"):
        qfd_qiskit.resume("run", backend=other, steps=2, **options)
    assert [job["instance"] for job in two_instances.jobs.values()] == [OTHER_CRN] * 2
    assert service.active_account().get("instance") is None


@pytest.mark.slow
@pytest.mark.parametrize(("unauthorised", "fields"), [(set(), "old"), ({CRN}, "new")])
def test_a_run_of_the_first_release_finds_its_instance_and_its_job(two_instances, qfd, unauthorised, fields):
    """The stored run was killed while it sent step 1 to ibm_miami, where step 0 had cost six times its estimate."""
    two_instances.serve("miami")
    qfd(*RUN, "--backend", "ibm_miami", "--steps", 1, "--yes", "--instance", "group")
    shutil.rmtree("run")
    shutil.copytree(STORED / "ibm-format-1", "run")
    for job, note in zip(two_instances.jobs.values(), notes("estimate"), strict=True):
        job["tags"] = [note["item"].rsplit("-", 2)[0], note["item"]]
    two_instances.unauthorised, two_instances.fields = unauthorised, fields
    assert qfd(*RESUME, "--steps", 2, "--max-qpu-seconds", 80).status == 0
    assert two_instances.paid_steps() == steps_done() == [0, 1, 2]
    assert (two_instances.jobs["job2"]["instance"], two_instances.jobs["job2"]["limit"]) == (OTHER_CRN, 34)
    assert summary()["qpu_seconds"] == pytest.approx(two_instances.billed(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this controller would have chosen")
def test_a_stored_paid_run_with_a_horizon_keeps_its_bill_and_pays_only_for_new_steps(ibm, qfd):
    shutil.copytree(STORED / "ibm-format-2", "run")
    before = summary()["qpu_seconds"]
    assert qfd_qiskit.load_result("run").summary["qpu_seconds"] == pytest.approx(before)
    ibm.serve("manila")
    assert qfd(*RESUME, "--steps", 3, "--yes").status == 0
    assert (ibm.paid_steps(), steps_done()) == ([3], [0, 1, 2, 3])
    assert summary()["qpu_seconds"] == pytest.approx(before + ibm.billed(), rel=1e-3)


@pytest.mark.slow
def test_a_token_request_times_out_like_any_other(ibm):
    from qfd_backends.device.ibm.account import PriorJobs
    from qfd_backends.device.ibm.client import Client, _call_with_timeout
    from qiskit_ibm_runtime import QiskitRuntimeService

    ibm.token_lifetime = -1  # one that has expired is renewed for every request
    settings = qfd_qiskit.load_experiment("qubit", {"request_timeout": 0.5}).settings.device
    client = Client(QiskitRuntimeService().backend("ibm_manila"), 1, settings, print, PriorJobs())
    ibm.token_hangs, before = True, ibm.token_requests
    for _ in range(2):  # the client alone would wait for a minute, and sleep for the rest of it the second time
        assert (
            _call_with_timeout(30, lambda: client.call("read usage", client.service.usage))["usage_limit_seconds"]
            == 600
        )
    assert ibm.token_requests == before + 2
    client.close()
