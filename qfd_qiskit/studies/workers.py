"""Where tasks run: in this process, on local cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any

from qfd_qiskit.errors import BackendError, InputError, warn
from qfd_qiskit.studies.records import TaskRecord
from qfd_qiskit.studies.task import Task, failure_record, run_task

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
_CLUSTER_WINDOW = 512  # tasks in flight
_POLL_SECONDS = 3.0  # seconds without a result, after which a cluster is asked whether it has workers


class Cluster:
    """A connection to a Dask scheduler, which warns whenever the scheduler is left without workers."""

    def __init__(self, client: Any, address: str) -> None:
        self.executor: Executor = client.get_executor(pure=False)
        self._client = client
        self._address = address
        self._has_workers = True

    def check_workers(self) -> None:
        had_workers = self._has_workers
        with suppress(Exception):  # a lost connection is reported through the tasks
            self._has_workers = bool(self._client.nthreads())
        if had_workers and not self._has_workers:
            warn(f"the Dask scheduler has no workers, so the study waits; start one with: dask worker {self._address}")


def _init_worker(parent: int) -> None:
    """Make a worker ignore Ctrl-C, which its parent handles, and exit if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    """Loky starts fresh interpreters that do not import ``__main__``, so scripts need no guard."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_init_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def connect_cluster(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install this package with its [cluster] extra") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield Cluster(client, address)


def _as_completed(
    executor: Executor, tasks: Iterator[Task], window: int, on_idle: Callable[[], None] | None = None
) -> Iterator[TaskRecord]:
    """Yield the tasks' records as they finish, with at most ``window`` tasks in flight."""
    running: dict[Future[TaskRecord], Task] = {}
    while True:
        running |= {executor.submit(run_task, task): task for task in islice(tasks, window - len(running))}
        if not running:
            return
        done = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        if not done and on_idle:
            on_idle()
        for future in done:
            task = running.pop(future)
            if future.cancelled():
                raise BackendError("the connection to the Dask scheduler was lost; finished repeats are kept")
            error = future.exception()
            if isinstance(error, BrokenExecutor):
                raise error
            yield failure_record(task.point, error) if error else future.result()


def run_tasks(tasks: Iterator[Task], workers: int | None, remote: Cluster | None) -> Generator[TaskRecord, None, None]:
    """Each task's record, in the order in which they finish."""
    if remote:
        yield from _as_completed(remote.executor, tasks, _CLUSTER_WINDOW, remote.check_workers)
        return
    import loky

    first = list(islice(tasks, workers or loky.cpu_count()))
    if len(first) < 2:
        yield from map(run_task, chain(first, tasks))
        return
    with _local_pool(len(first)) as pool:
        try:
            yield from _as_completed(pool, chain(first, tasks), 3 * len(first))
        except BrokenExecutor:
            raise BackendError("a worker process died, perhaps for lack of memory; finished repeats are kept") from None
