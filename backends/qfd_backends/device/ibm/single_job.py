"""Sending a primitive's program to IBM once, and handing the job to the user without waiting for it."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from qfd_backends.device.client_internals import outside_enclosing_session
from qfd_backends.device.ibm.runner import IbmRunner
from qfd_backends.device.ibm.submission import run_tag
from qfd_qiskit.errors import BackendError

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QuantumProgram, RuntimeJobV2
    from qiskit_ibm_runtime.options_models import ExecutorOptions


def send_program(runner: IbmRunner, program: QuantumProgram, options: ExecutorOptions, dry_run: bool) -> RuntimeJobV2:
    """If IBM's answer is lost, the job is looked for by its tag. It is never sent again."""
    from qiskit_ibm_runtime import Executor

    submitter = runner.submitter
    client = submitter.client
    session = None if dry_run else submitter.mode.shared
    tag = run_tag(runner.context)
    options.environment.job_tags = [*options.environment.job_tags, tag]
    if not dry_run:
        submitter.check_quota()
    client.transport.exchanges.clear()
    try:
        with outside_enclosing_session(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(usage limit|no more time available)")
            return Executor(session or client.device, options).run(program, dry_run=dry_run)
    except Exception as error:
        message = client.explain(error)
    if not client.transport.may_have_posted():
        raise BackendError(f"the job was refused, so nothing is billed: {message}")
    job = submitter.retriever.search(tag, 2 * runner.settings.request_timeout)
    if job is None:
        raise BackendError(
            f"IBM did not confirm the job, and it was not sent again. It may yet appear with the tag {tag}: {message}"
        )
    return job
