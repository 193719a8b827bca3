"""Exporting a paid run with no account and no service."""

import shutil

import pytest
from qfd_backends.device import stored_target
from qiskit import qpy
from support import STORED
from support.paid import RESUME, summary

import qfd_qiskit

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:.*against a T2")
@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("bell", {"lanes": 2, "hold_time": "1us", "mitigate_readout": True}),
        ("hold-excited", {"t1": None, "every": 1}),
        ("qubit", {"horizon": 3}),
    ],
)
def test_the_export_equals_what_was_sent_with_no_account_or_snapshot(ibm, qfd, monkeypatch, example, changes):
    from qiskit_ibm_runtime import QiskitRuntimeService

    device = QiskitRuntimeService().backend("ibm_manila") if example == "qubit" else "ibm_manila"
    qfd_qiskit.run(example, device, "run", steps=1, shots=16, overrides=changes, confirm=True, report=False)
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    monkeypatch.setattr(stored_target, "fake_devices", dict)
    requests, exported = ibm.token_requests, qfd("export", "run")
    assert (exported.status, exported.err, ibm.token_requests) == (0, "", requests)
    with open("run/circuits/step1.qpy", "rb") as file:  # noqa: PTH123
        assert qpy.load(file) == [item.circuit for item in ibm.jobs["job1"]["program"].items]


@pytest.mark.parametrize(("folder", "snapshot"), [("ibm-format-1", "fake_miami"), ("ibm-format-2", "fake_manila")])
def test_an_earlier_releases_run_is_exported_for_the_snapshot_and_says_so(qfd, monkeypatch, folder, snapshot):
    shutil.copytree(STORED / folder, "run")
    exported = qfd("export", "run")
    assert exported.status == 0
    assert f"compiled for the snapshot {snapshot}" in exported.err
    monkeypatch.setattr(stored_target, "fake_devices", dict)
    refused = qfd("export", "run")
    assert refused.status == 1
    assert "no IBM account" in refused.err
    assert "--sequence" in refused.err
    assert qfd("export", "run", "--sequence").status == 0


def test_a_stored_session_with_resource_units_exports_and_resumes(ibm, qfd):
    shutil.copytree(STORED / "ibm-units-format-2", "run")
    stored, exported = summary(), qfd("export", "run")
    assert (exported.status, exported.err, ibm.token_requests) == (0, "", 0)
    ibm.sessions = {f"session{index}": {"id": None, "mode": "batch", "state": "closed"} for index in range(2)}
    assert qfd(*RESUME, "--steps", 2).status == 0
    assert summary()["qpu_seconds"] == pytest.approx(stored["qpu_seconds"] + ibm.billed())
    assert summary()["resource_units"] == pytest.approx(stored["resource_units"] + ibm.billed_units())
