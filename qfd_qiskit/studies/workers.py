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
from qfd_qiskit.studies.task import Task, failure, perform

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
_CLUSTER_WINDOW = 512
_PATIENCE = 3.0  # seconds without a result, after which a cluster is asked whether it has workers


class Cluster:
    """A Dask scheduler, which says so whenever it comes to have no workers."""

    def __init__(self, client: Any, address: str) -> None:
        self.executor: Executor = client.get_executor(pure=False)
        self._client, self._address, self._staffed = client, address, True

    def check(self) -> None:
        before = self._staffed
        with suppress(Exception):  # a lost connection is reported through the tasks
            self._staffed = bool(self._client.nthreads())
        if before and not self._staffed:
            warn(f"the Dask scheduler has no workers, so the study waits; start one with: dask worker {self._address}")


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[Executor]:
    """Loky starts fresh interpreters that do not import ``__main__``, so scripts need no guard."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str) -> Iterator[Cluster]:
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


def _gathered(
    executor: Executor, tasks: Iterator[Task], window: int, idle: Callable[[], None] | None = None
) -> Iterator[dict[str, Any]]:
    """Records as they finish, with a bounded number of tasks in flight."""
    running: dict[Future[dict[str, Any]], Task] = {}
    while True:
        running |= {executor.submit(perform, task): task for task in islice(tasks, window - len(running))}
        if not running:
            return
        if not (done := wait(running, _PATIENCE, FIRST_COMPLETED).done) and idle:
            idle()
        for future in done:
            task = running.pop(future)
            if future.cancelled():
                raise BackendError("the connection to the Dask scheduler was lost; finished repeats are kept")
            if isinstance(error := future.exception(), BrokenExecutor):
                raise error
            yield failure(task.point, error) if error else future.result()


def results(
    tasks: Iterator[Task], workers: int | None, remote: Cluster | None
) -> Generator[dict[str, Any], None, None]:
    """Each task's record, in the order in which they finish."""
    if remote:
        yield from _gathered(remote.executor, tasks, _CLUSTER_WINDOW, remote.check)
        return
    import loky

    first = list(islice(tasks, workers or loky.cpu_count()))
    if len(first) < 2:
        yield from map(perform, chain(first, tasks))
        return
    with _local(len(first)) as pool:
        try:
            yield from _gathered(pool, chain(first, tasks), 3 * len(first))
        except BrokenExecutor:
            raise BackendError("a worker process died, perhaps for lack of memory; finished repeats are kept") from None
