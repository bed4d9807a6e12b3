"""A connection to a Dask scheduler that notices when the cluster is gone."""

import asyncio
import itertools
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from typing import Any

_CONNECT_TIMEOUT_S = 10
_ANSWER_TIMEOUT_S = 60
_FIRST_WORKER_S = 60
_NEXT_WORKER_S = 30  # Long enough for Dask to restart a worker that died.
_POLL_S = 0.5
_LOGGERS = ("distributed.batched", "distributed.client", "distributed.core", "tornado.application")


class Cluster:
    """A client of the Dask scheduler at an address. Where Dask would wait for ever, it raises."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ValueError("a scheduler needs the dask extra: pip install '.[dask]'") from None
        self._address, self._had_workers, self._closing = address, False, False
        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(self._worth_logging)
        # The loop is this client's own, and would print a traceback for each abandoned fetch.
        self._client.loop.asyncio_loop.set_exception_handler(lambda loop, context: None)

    def close(self) -> None:
        self._closing = True
        try:
            self._client.close(timeout=_CONNECT_TIMEOUT_S)
        except OSError:
            pass  # The scheduler is gone, and an earlier error has said so.
        finally:
            for name in _LOGGERS:
                logging.getLogger(name).removeFilter(self._worth_logging)

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """As `Workers.map`, for a `function` that returns its errors and raises none."""
        waiting = enumerate(tasks)
        running: dict[Future[Any], int] = {}
        try:
            for _ in tasks:
                while not (done := next(filter(Future.done, running), None)):
                    # A few tasks ahead per thread keep workers busy without flooding the scheduler.
                    free = max(4 * self._threads() - len(running), 0)
                    for index, task in itertools.islice(waiting, free):
                        running[self._submit(function, task)] = index
                    wait(running, _POLL_S, FIRST_COMPLETED)
                if done.cancelled() or isinstance(done.exception(), CancelledError | OSError):
                    raise self._lost()
                yield running.pop(done), done.exception() or done.result()
        finally:
            for future in running:
                with suppress(RuntimeError):  # Dask has closed its event loop already.
                    future.cancel()

    def _submit(self, function: Callable[[Any], Any], task: Any) -> Future[Any]:
        """Start a task. Dask's own thread fetches the result, as that can hang on a lost worker."""

        async def fetch(future: Any) -> Any:
            return await self._client.gather(future, asynchronous=True)

        try:
            future = self._client.submit(function, task, pure=False)
            return asyncio.run_coroutine_threadsafe(fetch(future), self._client.loop.asyncio_loop)
        except Exception:
            self._ask_threads()  # The task is to blame only if the scheduler still stands.
            raise

    def _threads(self) -> int:
        """How many threads the workers have. With no worker, say so and wait a while for one."""
        patience_s = _NEXT_WORKER_S if self._had_workers else _FIRST_WORKER_S
        deadline = time.monotonic() + patience_s
        state = "has lost its last worker" if self._had_workers else "has no workers"
        message = f"the Dask scheduler at {self._address} {state}"
        for attempt in itertools.count():
            if threads := self._ask_threads():
                break
            if time.monotonic() >= deadline:
                raise ConnectionError(message)
            if attempt == 0:
                print(f"Waiting up to {patience_s} s: {message}", file=sys.stderr, flush=True)
            time.sleep(_POLL_S)
        self._had_workers = True
        return threads

    def _ask_threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            return sum(self._client.nthreads(callback_timeout=_ANSWER_TIMEOUT_S).values())
        except Exception as error:  # Its type depends on how far Dask has got in closing.
            raise self._lost() from error

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"the Dask scheduler at {self._address} has stopped answering")

    def _worth_logging(self, record: logging.LogRecord) -> bool:
        """Dask logs tracebacks for a dead scheduler or work cut short; we say that in a line."""
        return self._client.status == "running" and not self._closing
