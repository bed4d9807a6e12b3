"""Run the simulations of a sweep or a capacity search, and keep each one that has finished.

The steps that both experiments share are here too: checking their points, claiming their folder,
and gathering their runs and notes. A *point* is one combination of a scenario's listed values.
"""

import dataclasses
import functools
import json
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from netsim._display.points import in_words
from netsim._inputs.checked import Inputs
from netsim._inputs.files.tables import some_of
from netsim._note import Note, Rank, distinct
from netsim._notes.run import run_notes, summary_notes
from netsim._notes.scenario import scenario_notes
from netsim._notes.unused_keys import unused_in_reception, unused_keys
from netsim._results.contents import ResultContents
from netsim._results.provenance import describe
from netsim._run import Deployments, Plugins, plugin_names, tally_of
from netsim._storage.folder import Folder, locked_folder
from netsim._types import PathLike, Progress
from netsim._world.siting import MAP_CENTRE
from phymodel.runtime.digests import BLANK_SEAL, is_intact, seal
from phymodel.runtime.files import atomic_path
from phymodel.runtime.workers import Workers

MAX_RUNS = 100_000
MAX_SEEDS = 10_000
_MOST_ERRORS = 10
NO_MEMORY = "MemoryError: out of memory; use fewer devices or workers, or a larger machine"

_RECEIVER_SPECIFIC_KEYS = {
    "reception.synchronisation",
    "reception.decoding",
    "reception.sync_symbols",
    "gateways.phase_std_rad",
}
"""Keys that only some receivers read."""

_SET_UP_S, _LINK_S = 0.01, 1e-6  # The CPU time of each run, and of each frame at each gateway.
_SHORT_JOB_S = 1.0
_WORTH_WORKERS_S = 10.0  # Each worker takes about 2 s to import the libraries and load the engine.

Row = dict[str, Any]
"""A run's summary with its `notes`, or just its `error`."""


class Job(NamedTuple):
    """One simulation. Its `inputs` have no lists of values."""

    inputs: Inputs
    seed: int
    receiver: str


class _Task(NamedTuple):
    """Jobs that differ in their receiver alone. One worker runs them on a shared deployment.

    `receivers` maps the `_job_name` of each to its receiver.
    """

    inputs: Inputs
    seed: int
    receivers: dict[str, str]

    def expected_s(self) -> float:
        """A rough guess at the CPU time of all its jobs."""
        return len(self.receivers) * _expected_s(self.inputs)


class Runner:
    """A context manager that runs jobs on local `workers`, or on the cluster of a `scheduler`.

    If neither is given, it uses all cores, unless the work is too little to be worth starting them.
    No job is run twice. With a `folder`, finished runs are stored there under their `_job_name`, so
    that a later command finds them too.
    """

    def __init__(
        self,
        workers: int | None,
        scheduler: str | None,
        folder: Folder | None,
        plugins: Plugins,
        progress: Progress | None,
    ) -> None:
        self._workers = Workers(workers, scheduler)
        if folder is not None and plugin_names(plugins):
            raise ValueError(
                "runs with plugins cannot be kept, since a change to their code would go unseen; "
                "leave out `out`, and call save() on the results"
            )
        self._plugins, self._progress = plugins, progress
        self._store = None if folder is None else folder.path / "finished"
        self._rows: dict[str, Row] = {}
        # Work that is known to be short stays in this process. A user's plugins may take any time.
        self._runs_here = workers is None and scheduler is None and not plugin_names(plugins)
        self._times_here_s: list[float] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._workers.__exit__(*exception)

    def run(self, jobs: Sequence[Job]) -> list[Row]:
        """A row for each job, in order. One that fails does not stop the others."""
        names = [_job_name(job, self._plugins) for job in jobs]
        missing: dict[str, Job] = {}
        for name, job in zip(names, jobs, strict=True):
            if name not in self._rows:
                if row := self._stored_row(name):
                    self._rows[name] = row
                else:
                    missing.setdefault(name, job)
        total = len(self._rows) + len(missing)
        for task, outcome in self._outcomes(_tasks(missing)):
            for name in task.receivers:
                row = _failed(outcome) if isinstance(outcome, Exception) else outcome[name]
                self._rows[name] = row
                if "error" not in row:
                    self._store_row(name, row)
                if self._progress:
                    self._progress(len(self._rows), total)
        return [self._rows[name] for name in names]

    def _outcomes(self, tasks: list[_Task]) -> Iterator[tuple[_Task, dict[str, Row] | Exception]]:
        """Yield each task with its rows, or with its exception, as it ends.

        Tasks run in this process for as long as the work, done and foreseen, is not worth starting
        the workers.
        """
        simulate, waiting = functools.partial(_simulate, self._plugins), deque(tasks)
        foreseen_s = sum(task.expected_s() for task in tasks)
        while waiting and self._runs_here:
            # The first task has loaded or compiled the engine, which says nothing of the others.
            self._runs_here = sum(self._times_here_s[1:]) + foreseen_s < _WORTH_WORKERS_S
            if self._runs_here:
                task, start_s = waiting.popleft(), time.process_time()
                yield task, simulate(task)
                self._times_here_s.append(time.process_time() - start_s)
                foreseen_s -= task.expected_s()
        rest = list(waiting)
        for index, outcome in self._workers.map(simulate, rest):
            yield rest[index], outcome

    def _stored_row(self, name: str) -> Row | None:
        """The row that an earlier command stored for this job, if it is there and intact."""
        if self._store is None:
            return None
        path = self._store / f"{name}.json"
        data = path.read_bytes() if path.is_file() else b""
        if not is_intact(data, path.name):
            return None
        row = json.loads(data)["summary"]
        return row | {"notes": [Note.from_json(note) for note in row["notes"]]}

    def _store_row(self, name: str, row: Row) -> None:
        """Store a finished job's row, if there is a folder."""
        if self._store is not None:
            path = self._store / f"{name}.json"
            # A file that a crash leaves incomplete fails its seal, and the run is done again.
            with atomic_path(path, flush=False) as temporary:
                kept = {"summary": row, "checksum": BLANK_SEAL}
                temporary.write_text(json.dumps(kept, default=dataclasses.asdict))
                seal(temporary, path.name)


@contextmanager
def claimed(
    out: PathLike | None,
    inputs: Inputs,
    kind: type[ResultContents],
    metadata: dict[str, Any],
    formats: set[str],
    overwrite: bool,
) -> Iterator[Folder | None]:
    """Lock the folder `out` for this experiment, and refuse it if it holds another's results.

    `overwrite` lifts that refusal. The same experiment may always be taken up again.
    """
    if out is None:
        if formats:
            raise ValueError("formats need a folder to be written to; give `out`")
        yield None
        return
    with locked_folder(Path(out), inputs.paths()) as folder:
        folder.check(kind, formats, overwrite or folder.holds_only(metadata["fingerprint"]))
        yield folder


def checked_points(inputs: Inputs) -> list[tuple[dict[str, Any], Inputs]]:
    """Each point's values and its checked inputs, so that a bad one is refused before any is run.

    The values have the form in which they will stand in the tables of results.
    """
    if "receivers" in inputs.axes:
        raise ValueError(f"{inputs.name}: receivers must be one list; all in it are compared")
    columns = {key: _column(values) for key, values in inputs.axes.items()}
    return [
        ({key: columns[key][inputs.axes[key].index(v)] for key, v in point.items()}, one)
        for point, one in inputs.points()
    ]


def check_seeds(name: str, seeds: int, least: int) -> None:
    """Check that the argument `name` is a whole number from `least` to `MAX_SEEDS`."""
    if not (isinstance(seeds, int) and least <= seeds <= MAX_SEEDS):
        raise ValueError(f"{name} must be {least} to {MAX_SEEDS}, got {seeds}")


def runs_table(rows: Iterable[Row]) -> pd.DataFrame:
    """The table of runs, whose `error` is empty where one succeeded. It raises if none did."""
    runs = pd.DataFrame(rows).drop(columns="notes", errors="ignore")
    errors = runs.pop("error").fillna("") if "error" in runs else ""
    runs["error"] = errors
    if (runs["error"] != "").all():
        raise ValueError(f"every run failed; the first with {runs['error'].iloc[0]}")
    return runs


def notes_on(
    points: Sequence[tuple[dict[str, Any], Inputs]],
    rows: Sequence[Sequence[Row]],
    runs: pd.DataFrame,
    keys: list[str],
) -> Iterator[Note]:
    """The notes of a whole experiment.

    `rows` has, for each point, the runs whose notes bear on its answer. `runs` is the table of all
    runs, which gives the failures, and `keys` are the scenario's axes.
    """
    yield from unused_keys([inputs for _, inputs in points])
    by_point = [
        [*scenario_notes(inputs), *(note for row in own for note in row.get("notes", ()))]
        for (_, inputs), own in zip(points, rows, strict=True)
    ]
    yield from _where_they_apply([point for point, _ in points], _with_one_map_note(by_point))
    if finished := [row for own in rows for row in own if "error" not in row]:
        yield from summary_notes(pd.DataFrame(finished))
    failed = runs[runs["error"] != ""]
    errors = list(failed.groupby("error", sort=False))
    for error, alike in errors[:_MOST_ERRORS]:
        run = alike.iloc[0]
        first = ", ".join(f"{key} = {in_words(run[key])}" for key in (*keys, "receiver", "seed"))
        yield Note(f"{len(alike)} of {len(runs)} runs failed, first at {first}, with {error}")
    if rest := sum(len(alike) for _, alike in errors[_MOST_ERRORS:]):
        yield Note(f"{rest} more failed in other ways: see the column error of runs.")


def _with_one_map_note(by_point: list[list[Note]]) -> list[list[Note]]:
    """If the map's centre differs between the points, one note says so in place of one for each."""
    centres = {note.text for notes in by_point for note in notes if note.topic == MAP_CENTRE}
    if len(centres) <= 1:
        return by_point
    text = (
        "The map's centre, from which x_m and y_m are measured, differs between the runs. That "
        "moves nothing that is placed by latitude and longitude."
    )
    moving = Note(text, Rank.DETAIL)
    return [[moving if note.topic == MAP_CENTRE else note for note in notes] for notes in by_point]


def _where_they_apply(points: list[dict[str, Any]], by_point: list[list[Note]]) -> Iterator[Note]:
    """Yield each note once. One that holds at only some points begins by naming them."""
    places: dict[str, set[int]] = {}
    for place, notes in enumerate(by_point):
        for note in notes:
            places.setdefault(note.subject, set()).add(place)
    for note in distinct(note for notes in by_point for note in notes):
        if len(places[note.subject]) < len(points):
            text = f"{_place_name(points, places[note.subject])}: {note.text}"
            note = dataclasses.replace(note, text=text, topic=note.subject)
        yield note


def _place_name(points: list[dict[str, Any]], places: set[int]) -> str:
    """Name some of the points, given their indices as `places`.

    If the values of one key tell them from the other points, the name is "With key = values".
    """
    for key in points[0]:
        values = dict.fromkeys(points[place][key] for place in sorted(places))
        if {place for place, point in enumerate(points) if point[key] in values} == places:
            return f"With {key} = {some_of(map(in_words, values), 4)}"
    first = ", ".join(f"{key} = {in_words(value)}" for key, value in points[min(places)].items())
    return f"At {len(places)} of {len(points)} points, first at {first}"


def _failed(error: Exception) -> Row:
    """The row of a run that raised this error."""
    is_memory = isinstance(error, MemoryError)
    return {"error": NO_MEMORY if is_memory else f"{type(error).__name__}: {error}"}


def _column(values: list[Any]) -> list[Any]:
    """An axis's values as a column of one type. Numbers stay so, and a mixture becomes text."""
    kinds = set(map(type, values))
    if kinds <= {int, float} or kinds == {bool}:
        return values
    return [value if isinstance(value, str) else json.dumps(value) for value in values]


def _job_name(job: Job, plugins: Plugins) -> str:
    """The name under which a job's row is kept. Jobs of one name give the same row."""
    fingerprint = _fingerprint(job.inputs, job.receiver, bool(plugins.receivers))
    return f"{fingerprint}-{job.seed}-{job.receiver}"


@functools.lru_cache(maxsize=1024)
def _fingerprint(inputs: Inputs, receiver: str, has_plugins: bool) -> str:
    """A digest of the scenario as one receiver sees it, without other receivers or their keys.

    So adding a receiver keeps the runs of the rest, and a sweep over the synchronisation runs a
    chip only once. A user's receiver may read any key, so with one of those no key is left out.
    """
    alone = inputs.with_only(receiver)
    idle = () if has_plugins else unused_in_reception(alone).keys() & _RECEIVER_SPECIFIC_KEYS
    return describe("job", alone.replace({"seed": 0} | dict.fromkeys(idle)))["fingerprint"]


def _tasks(jobs: dict[str, Job]) -> list[_Task]:
    """Group the jobs into tasks.

    Short jobs of one scenario and seed share a task, which saves deploying the network again. A
    long job gains little by that, and gets a task, and so a core, of its own.
    """
    tasks: dict[object, _Task] = {}
    for name, (inputs, seed, receiver) in jobs.items():
        key = (inputs, seed) if _expected_s(inputs) < _SHORT_JOB_S else name
        tasks.setdefault(key, _Task(inputs, seed, {})).receivers[name] = receiver
    return list(tasks.values())


@functools.lru_cache(maxsize=1024)
def _expected_s(inputs: Inputs) -> float:
    """A rough guess at one run's CPU time. It decides where the run is done, never its result."""
    settings, listed = inputs.settings, inputs.gateway_list()
    if settings.reception.method == "waveform":
        return math.inf
    gateways = len(listed.names) if listed else settings.gateways.count
    size = sum(inputs.uplinks().values()) + sum(inputs.counts().values())
    return _SET_UP_S + _LINK_S * size * (1 + gateways)


def _simulate(plugins: Plugins, task: _Task) -> dict[str, Row]:
    """Run a task, on a worker or in this process. Return each job's row by its name."""
    name, receiver = next(iter(task.receivers.items()))
    if _job_name(Job(task.inputs, task.seed, receiver), plugins) != name:
        raise ValueError("the worker has other code or tables; install the same release everywhere")

    @functools.cache
    def seeded() -> Deployments:
        return Deployments(task.inputs.replace({"seed": task.seed}), plugins)

    def row(receiver: str) -> Row:
        try:
            deployments = seeded()
            tally = tally_of(deployments.inputs, deployments.of(receiver), receiver, plugins)
            return tally.summary() | {"notes": list(run_notes(tally))}
        except Exception as error:
            return _failed(error)

    return {name: row(receiver) for name, receiver in task.receivers.items()}
