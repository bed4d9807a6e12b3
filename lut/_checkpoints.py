"""Keep each finished task of a build on disk, so that a killed build resumes."""

import hashlib
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import phymodel
from phymodel.runtime.commands import progress
from phymodel.runtime.files import atomic_path
from phymodel.runtime.workers import Workers

_Task = TypeVar("_Task")
_Arrays = dict[str, Any]


class Checkpoints:
    """Results beside the table at `path`, named by their task and by the code that ran it."""

    def __init__(self, path: Path, workers: Workers) -> None:
        self._folder = path.with_name(path.name + ".partial")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._workers = workers

    def run(
        self,
        label: str,
        function: Callable[[_Task], _Arrays],
        tasks: Sequence[_Task],
        *sources: Path,
    ) -> list[_Arrays]:
        """Each task's result. Only those not on disk from the code in `sources` are computed."""
        code = "".join(map(_code_digest, sources))
        paths = [self._folder / f"{_digest(repr(task) + code)}.npz" for task in tasks]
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
                with atomic_path(paths[missing[place]]) as temporary:
                    np.savez(temporary, **result)
                results[missing[place]] = result
                done += 1
                report(done, len(tasks))
        return results

    def clear(self) -> None:
        for path in self._folder.glob("*.npz"):
            path.unlink()
        if not any(self._folder.iterdir()):
            self._folder.rmdir()


def _load(path: Path) -> _Arrays:
    try:
        with np.load(path) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}


def _code_digest(folder: Path) -> str:
    sources = (path.read_text("utf-8") for path in sorted(folder.glob("*.py")))
    return _digest(phymodel.__version__ + "".join(sources))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
