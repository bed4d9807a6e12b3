"""Run independent tasks on local cores or on a Dask cluster."""

import itertools
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Self, TypeVar

import loky

__all__ = ["Workers"]

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_MAX_WORKERS = 1024
_ATTEMPTS = 3
_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers:
    """`count` local processes (None: one per core), or the workers of a Dask `scheduler`.

    Use it as a context manager. Tasks and results travel by pickle, so no disk is shared.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and scheduler is not None:
            raise ValueError("give a number of local workers or a scheduler, not both")
        if count is not None and not 1 <= count <= _MAX_WORKERS:
            raise ValueError(f"workers must be 1 to {_MAX_WORKERS}, got {count}")
        self._count: int = count or loky.cpu_count()
        self._scheduler = scheduler
        self._pool: Any = None
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_pool()
        if self._client is not None:
            self._client.close()
            self._client = None

    def map(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
    ) -> Iterator[tuple[int, _Result | Exception]]:
        """Yield each task's index as it ends, with its result or the exception that it raised."""
        if not tasks:
            return
        if self._scheduler is not None:
            yield from self._map_on_cluster(function, tasks)
        elif self._count == 1:
            for index, task in enumerate(tasks):
                yield index, _outcome(function, task)
        else:
            yield from self._map_on_cores(function, tasks)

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
        if self._pool is not None:
            try:
                return self._pool.submit(_outcome, function, task)
            except BrokenExecutor:
                self._stop_pool()
        self._pool = loky.ProcessPoolExecutor(
            self._count, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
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

    def _map_on_cluster(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
    ) -> Iterator[tuple[int, _Result | Exception]]:
        client = self._client = self._client or _connect(str(self._scheduler))
        from distributed import as_completed

        waiting = enumerate(tasks)
        indices: dict[str, int] = {}
        running = as_completed(loop=client.loop)
        while True:
            # A few tasks ahead per thread keep workers busy without flooding the scheduler.
            room = 4 * max(sum(client.nthreads().values()), 1) - len(indices)
            for index, task in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_outcome, function, task, pure=False)
                indices[future.key] = index
                running.add(future)
            if not indices:
                return
            for future in running.next_batch():
                yield indices.pop(future.key), _outcome(type(future).result, future)


def _outcome(function: Callable[[_Task], _Result], task: _Task) -> _Result | Exception:
    try:
        return function(task)
    except Exception as error:
        return error


def _follow_parent(parent_pid: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even when it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs the dask extra: pip install '.[dask]'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
    except TimeoutError:
        client.close()
        raise ConnectionError(f"the Dask scheduler at {scheduler} has no workers") from None
    return client
