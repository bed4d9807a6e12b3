"""Run a batch of simulations on the workers, and show its progress."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from phymodel.runtime.commands import progress
from phymodel.runtime.workers import Workers

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def run_batch(
    workers: Workers, label: str, simulate: Callable[[_Task], _Result], tasks: Sequence[_Task]
) -> list[_Result]:
    """The results in the order of the tasks. The first failure ends the batch."""
    results: dict[int, _Result] = {}
    with progress(label) as report:
        for place, result in workers.map(simulate, tasks):
            if isinstance(result, Exception):
                raise ChildProcessError(f"a simulation failed: {result!r}") from result
            results[place] = result
            report(len(results), len(tasks))
    return [results[place] for place in range(len(tasks))]
