"""Run independent tasks on local cores or on a Dask cluster."""

import functools
import math
import os
import signal
import socket
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import TYPE_CHECKING, Any, Self, TypeVar

from phymodel.runtime.digests import code_digest

if TYPE_CHECKING:
    from phymodel.runtime._cluster import Cluster

__all__ = ["Workers"]

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_MAX_WORKERS = 1024
_ATTEMPTS = 3
_PACKAGES = ("lut", "netsim")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _OtherCodeError(ValueError):
    """A worker has another version of our code than the process that sent the task."""


class Workers:
    """A pool of `count` local processes, or the workers of the Dask `scheduler` at an address.

    With neither, there is one process for each core. A count of 1 runs the tasks in this process.
    Use it as a context manager. Tasks and results travel by pickle, so no disk is shared.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and scheduler is not None:
            raise ValueError("give a number of local workers or a scheduler, not both")
        if count is not None and not 1 <= count <= _MAX_WORKERS:
            raise ValueError(f"workers must be 1 to {_MAX_WORKERS}, got {count}")
        self._count: int = count or _cores()
        self._scheduler = scheduler
        self._pool: Any = None
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_pool()
        if self._cluster is not None:
            self._cluster.close()
            self._cluster = None

    def map(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
    ) -> Iterator[tuple[int, _Result | Exception]]:
        """Yield each task's index as it ends, with its result or the exception that it raised.

        It raises if a worker's copy of our code differs from this one, or if a cluster is lost.
        """
        if not tasks:
            return
        if self._scheduler is None and self._count == 1:
            for index, task in enumerate(tasks):
                yield index, _outcome(function, task)
            return
        package = _package_of(function)
        checked = functools.partial(_on_same_code, package, code_digest(package), function)
        outcomes: Iterator[tuple[int, Any]]
        if self._scheduler is None:
            outcomes = self._map_on_cores(checked, tasks)
        else:
            from phymodel.runtime._cluster import Cluster

            self._cluster = self._cluster or Cluster(self._scheduler)
            outcomes = self._cluster.map(functools.partial(_outcome, checked), tasks)
        for index, outcome in outcomes:
            if isinstance(outcome, _OtherCodeError):
                raise outcome
            yield index, outcome

    def _map_on_cores(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
    ) -> Iterator[tuple[int, _Result | Exception]]:
        waiting = deque(range(len(tasks)))
        running: dict[Future[Any], int] = {}
        deaths: Counter[int] = Counter()
        while waiting or running:
            # A dead process takes the whole pool down. The tasks that were in it then run alone,
            # so that only the one that kills its process is given up.
            while waiting and len(running) < 2 * self._count:
                if running and any(deaths[i] for i in (waiting[0], *running.values())):
                    break
                index = waiting.popleft()
                running[self._submit(function, tasks[index])] = index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenExecutor):
                    deaths[index] += 1
                    if deaths[index] < _ATTEMPTS:
                        waiting.appendleft(index)
                    else:
                        yield index, ChildProcessError("its process died; out of memory?")
                else:
                    yield index, error if isinstance(error, Exception) else future.result()

    def _submit(self, function: Callable[[_Task], _Result], task: _Task) -> Future[Any]:
        import loky

        if self._pool is not None:
            try:
                return self._pool.submit(_outcome, function, task)
            except BrokenExecutor:
                self._stop_pool()
        self._pool = loky.ProcessPoolExecutor(
            self._count, initializer=_set_up_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._pool.submit(_outcome, function, task)

    def _stop_pool(self) -> None:
        if self._pool is not None:
            # loky does not wait for this thread. Cut off by our exit, it warns of a leaked lock.
            feeder = getattr(getattr(self._pool, "_call_queue", None), "_thread", None)
            self._pool.shutdown(kill_workers=True)
            self._pool = None
            if feeder is not None:
                feeder.join(timeout=1)


def _cores() -> int:
    """How many cores this process may use, within the limits of its container."""
    import loky

    return int(loky.cpu_count())


def _outcome(function: Callable[[_Task], _Result], task: _Task) -> _Result | Exception:
    try:
        return function(task)
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # This frees its arrays for the next task.
        return error


def _package_of(function: Callable[..., Any]) -> str:
    """Which of our packages a task's function is from, and so whose code a worker must match."""
    while isinstance(function, functools.partial):
        function = function.func
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    return package if package in _PACKAGES else "phymodel"


def _on_same_code(
    package: str, digest: str, function: Callable[[_Task], _Result], task: _Task
) -> _Result:
    if code_digest(package) != digest:
        raise _OtherCodeError(
            f"the worker on {socket.gethostname()} (process {os.getpid()}) has other code than "
            "this command, so its results are refused; install the same release everywhere, and "
            "restart the workers"
        )
    return function(task)


def _set_up_worker(parent_pid: int) -> None:
    from loky import process_executor

    # Where psutil is installed, loky restarts a worker that has grown by 300 MB since its first
    # task, and warns of a leak. Ours grow so by loading tables and kernels, which they still need.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    _follow_parent(parent_pid)


def _follow_parent(parent_pid: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even when it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
