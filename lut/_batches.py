"""Run a batch of independent tasks on the workers, and show its progress.

`run_batch` holds the results in memory. `Checkpoints` also keeps each one on disk as it arrives, so
that a killed build resumes.
"""

import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from phymodel.runtime.commands import progress
from phymodel.runtime.digests import BLANK_SEAL, code_digest, is_intact, seal
from phymodel.runtime.files import atomic_path, sole_writer
from phymodel.runtime.workers import Workers

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_Arrays = dict[str, Any]


def run_batch(
    workers: Workers, label: str, simulate: Callable[[_Task], _Result], tasks: Sequence[_Task]
) -> list[_Result]:
    """Return the results in the order of the tasks. The first failure ends the batch."""
    results: dict[int, _Result] = {}
    with progress(label) as report:
        for place, result in workers.map(simulate, tasks):
            if isinstance(result, Exception):
                raise ChildProcessError(f"a simulation failed: {result!r}") from result
            results[place] = result
            report(len(results), len(tasks))
    return [results[place] for place in range(len(tasks))]


class Checkpoints:
    """A folder with a file for the result of each finished task.

    A file is named by a hash of its task and of the code, so an edit to either leaves it unused.
    """

    def __init__(self, folder: Path, workers: Workers) -> None:
        self._folder, self._workers = folder, workers

    def run(
        self, label: str, function: Callable[[_Task], _Arrays], tasks: Sequence[_Task]
    ) -> list[_Arrays]:
        """Return each task's result. Only those that are not intact on disk are computed."""
        paths = [self._path(task) for task in tasks]
        results = [_load(path) for path in paths]
        missing = [i for i, result in enumerate(results) if not result]
        done = len(tasks) - len(missing)
        with progress(f"{label} ({done} kept from before)" if done else label) as report:
            report(done, len(tasks))
            for place, result in self._workers.map(function, [tasks[i] for i in missing]):
                if isinstance(result, Exception):
                    raise ChildProcessError(
                        f"a task failed: {result!r}. The finished ones are kept in {self._folder}"
                    ) from result
                _keep(paths[missing[place]], result)
                results[missing[place]] = result
                done += 1
                report(done, len(tasks))
        return results

    def _path(self, task: object) -> Path:
        digest = hashlib.sha256((repr(task) + code_digest("lut")).encode())
        return self._folder / f"{digest.hexdigest()[:24]}.npz"


@contextmanager
def checkpoints_beside(path: Path, workers: Workers) -> Iterator[Checkpoints]:
    """Keep checkpoints in the folder `path`.partial, and delete them if the block succeeds.

    The folder is locked, so that only one command at a time builds the file at `path`.
    """
    folder = path.with_name(path.name + ".partial")
    with sole_writer(folder):
        yield Checkpoints(folder, workers)
        for kept in folder.glob("*.npz"):
            kept.unlink()
    with suppress(OSError):  # Something else is in it.
        folder.rmdir()


def _keep(path: Path, arrays: _Arrays) -> None:
    """Write arrays as an .npz file, with a checksum of all its bytes at the end."""
    with atomic_path(path) as temporary:
        np.savez(temporary, **arrays)
        with temporary.open("ab") as file:
            file.write(BLANK_SEAL.encode())
        seal(temporary, path.name)


def _load(path: Path) -> _Arrays:
    """Read a checkpoint. One that is missing or damaged gives no arrays."""
    data = path.read_bytes() if path.is_file() else b""
    if not is_intact(data, path.name):
        return {}
    with np.load(io.BytesIO(data[: -len(BLANK_SEAL)])) as arrays:
        return dict(arrays)
