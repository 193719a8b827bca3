"""Truncated and damaged journals, a full disk, and rebuilding a folder from its journal."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qfd_qiskit import load_result, resume, run

JOURNAL = Path("run/journal.jsonl")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished run, whose folder the tests copy."""
    return run("qubit", "numpy", tmp_path_factory.mktemp("finished"), steps=12, report=False)


@pytest.mark.slow
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 12), st.sampled_from([-40, -3, -1, 0, 1, 200]))
def test_a_journal_truncated_anywhere_resumes_to_the_same_trace(finished, line, offset):
    shutil.copytree(finished.folder, "run", dirs_exist_ok=True)
    whole = finished.trace
    lines = JOURNAL.read_bytes().splitlines(keepends=True)
    JOURNAL.write_bytes(b"".join(lines)[: max(len(lines[0]), sum(map(len, lines[: line + 1])) + offset)])
    assert resume("run", report=False).trace.equals(whole)
    assert load_result("run").trace.equals(whole)


@pytest.mark.slow
def test_every_file_is_rebuilt_from_the_journal_alone(qfd):
    run(out="run", steps=5)
    Path("copy").mkdir()
    shutil.copy(JOURNAL, "copy")
    assert qfd("report", "copy").status == 0
    assert {p.name: p.read_bytes() for p in Path("copy").iterdir()} == {
        p.name: p.read_bytes() for p in Path("run").iterdir()
    }


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (
            lambda lines: [*lines[:3], lines[3].replace(b'"shots":1024', b'"shots":1025'), *lines[4:]],
            "damaged at line 4",
        ),
        (lambda lines: [*lines[:3], lines[3].replace(b"[", b"(", 1)], "damaged at line 4"),
        (lambda lines: [*lines[:3], b"\0\0\0\n", *lines[3:]], "damaged at line 4"),
        (lambda lines: lines[:2] + lines[3:], "step 2 where step 1"),
        (lambda lines: lines[1:], "damaged at line 1"),
        (lambda lines: [], "damaged at line 1"),
        (lambda lines: [lines[0].replace(b'"format":2', b'"format":3'), *lines[1:]], "newer"),
    ],
)
def test_damage_is_reported_and_the_journal_is_left_unchanged(qfd, damage, words):
    run("qubit", "numpy", "run", steps=5, report=False)
    JOURNAL.write_bytes(damaged := b"".join(damage(JOURNAL.read_bytes().splitlines(keepends=True))))
    for command in ("resume", "report"):
        ended = qfd(command, "run")
        assert ended.status == 2
        assert words in ended.err
    assert JOURNAL.read_bytes() == damaged


@pytest.mark.slow
def test_a_full_disk_loses_no_journaled_step(qfd, monkeypatch):
    write = os.write

    def write_until_full(descriptor, data):
        room = 5000 - os.fstat(descriptor).st_size
        if room <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", write_until_full)
        ended = qfd("run", "--backend", "numpy", "--steps", 30, "--out", "run")
    assert ended.status == 1
    assert "No space left" in ended.err
    assert 2 < len(load_result("run").trace) < 30
    assert resume("run", report=False).trace.equals(run("qubit", "numpy", steps=30).trace)
