"""The real runtime client against the mock server on loopback."""

import json
import os
import pty
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import processes, reference
from support.mock_server import DEVICE
from support.paid import RESUME, RUN, summary

import qfd_qiskit


def test_guard_refuses_and_records_any_other_host(guard_log):
    for event, arguments in [
        ("socket.connect", (None, ("192.0.2.1", 443))),
        ("socket.getaddrinfo", ("a.invalid", 443)),
    ]:
        with pytest.raises(PermissionError):
            sys.audit(event, *arguments)  # the event alone; no socket is opened
    assert guard_log.read_text().split() == ["192.0.2.1", "a.invalid"]
    guard_log.unlink()


@pytest.mark.slow
def test_whole_loop_reaches_the_target_in_few_jobs(ibm, qfd, random_seed):
    ibm.seed = random_seed
    assert qfd(*RUN, "--steps", "6", "--seed", random_seed, "--yes").status == 0
    assert ibm.paid_steps() == list(range(7))
    assert reference.on_paper_plant(pd.read_csv("run/trace.csv"))[3:].max() < 0.01
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    job = ibm.jobs["job0"]
    assert "session_id" not in job
    assert len(job["tags"]) <= 8
    assert max(map(len, job["tags"])) <= 86
    assert all(f'"job_id":"job{step}"' in Path("run/journal.jsonl").read_text() for step in range(7))


@pytest.mark.slow
def test_bit_order_and_lanes_survive_the_service(ibm):
    changes = {"qubits": 2, "initial": "01", "target": "00", "controls": {"x": "XI"}, "hamiltonian": None}
    qfd_qiskit.run("qubit", "ibm", "run", steps=1, lanes=2, law="sign", overrides=changes, confirm=True, report=False)
    first = next(r for r in map(json.loads, Path("run/journal.jsonl").read_text().splitlines()) if r["type"] == "step")
    assert first["counts"] == [[[[0, 1024, 0, 0]]]] * 2


@pytest.mark.slow
def test_a_backend_object_submits_once_and_has_its_adapters_restored(ibm):
    from qiskit_ibm_runtime import QiskitRuntimeService

    device = QiskitRuntimeService().backend(DEVICE)
    before = dict(device.service._get_api_client()._session.adapters)
    with pytest.raises(qfd_qiskit.InputError, match="not confirmed"):
        qfd_qiskit.run("qubit", device, "run", steps=1)
    ibm.faults = {0: "502 after"}
    qfd_qiskit.resume("run", backend=device, confirm=True, report=False)
    assert ibm.paid_steps() == [0, 1]
    assert device.service._get_api_client()._session.adapters == before


def test_nothing_is_sent_by_plan_or_without_confirmation(ibm, qfd):
    plan = json.loads(qfd("plan", "--backend", DEVICE, "--steps", "9", "--json").out)
    assert (plan["jobs"], plan["shots_total"], plan["least_wall_seconds"]) == (10, 51200, 60)
    assert plan["qpu_seconds"] == pytest.approx(10 * (2 + 0.000266 * 5120), rel=0.005)
    refused = qfd(*RUN)
    assert refused.status == 2
    assert "--yes" in refused.err
    assert "QPU seconds" in refused.err
    assert not ibm.post_times


@pytest.mark.slow
def test_confirmation_is_requested_on_a_terminal(ibm):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"y\n")
    process = processes.start(*RUN, "--steps", "1", stdin=terminal)
    assert "Send these jobs?" in process.communicate()[1]
    os.close(keyboard)
    os.close(terminal)
    assert (process.returncode, ibm.paid_steps()) == (0, [0, 1])


@pytest.mark.slow
def test_all_zero_results_give_a_warning(ibm, qfd):
    changes = ["--set", "initial=0", "--set", 'controls={z="Z"}', "--set", "hamiltonian=none", "--law", "gradient"]
    assert "0 in every shot" in qfd(*RUN, "--yes", *changes).err


@pytest.mark.slow
@pytest.mark.parametrize(("token", "words"), [("", "no IBM account"), ("wrong-token-9876", "check its token")])
def test_a_missing_or_bad_account_leaves_a_resumable_folder(ibm, qfd, token, words):
    process = processes.start(*RUN, "--yes", env=os.environ | {"QISKIT_IBM_TOKEN": token})
    errors = process.communicate()[1]
    assert process.returncode == 1
    assert words in errors
    assert "Traceback" not in errors
    assert "wrong-token" not in errors
    assert qfd(*RESUME).status == 0


def test_an_unknown_device_gets_a_suggestion(ibm, qfd):
    ended = qfd("plan", "--backend", "ibm_manilla")
    assert ended.status == 2
    assert f"did you mean '{DEVICE}'" in ended.err
