"""Run every combination of a scenario's listed values, with several seeds."""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from netsim._experiments.runner import (
    MAX_RUNS,
    Job,
    Row,
    Runner,
    check_seeds,
    checked_points,
    claimed,
    notes_on,
    runs_table,
)
from netsim._inputs.checked import Inputs
from netsim._inputs.files.tables import some_of
from netsim._inputs.scenario import Scenario, inputs_of
from netsim._note import Note, as_metadata
from netsim._results.intervals import interval
from netsim._results.provenance import describe
from netsim._results.tables import LOSS_COLUMNS
from netsim._run import Plugins, plugin_names, receiver_names, synchronisation_of
from netsim._storage.folder import Formats, checked_formats
from netsim._storage.origins import remember_inputs
from netsim._storage.results import SweepResults
from netsim._types import PathLike, Progress
from netsim._world.siting import Siting

MAX_SWEPT_UPLINKS = 1e11
_PLACING = ("placement", "radius_m")
_SHARES = ("fairness", "unsent_share", "down_pdr")
_MEASURES = (
    "unsent_share",
    "delay_s",
    "delay_p95_s",
    "throughput_bps",
    "fairness",
    "energy_per_device_j",
    "energy_per_byte_j",
    "battery_life_days",
    "down_pdr",
    "down_delay_s",
    "down_delay_p95_s",
)
_MEANS = (
    "devices",
    "generated",
    "sent",
    "delivered",
    *LOSS_COLUMNS,
    "transmissions",
    "downlinks_sent",
    "snr_spread_db",
    "load_erlang",
)
_DIFFERENCES = ("receiver", "baseline", "seeds", "difference", "difference_low", "difference_high")


def sweep(
    scenario: Scenario,
    *,
    seeds: int = 5,
    out: PathLike | None = None,
    overwrite: bool = False,
    formats: Formats = (),
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Plugins | None = None,
    progress: Progress | None = None,
) -> SweepResults:
    """Simulate each combination of the scenario's lists, with `seeds` seeds from its own upwards.

    Runs are kept in the folder `out` as they finish, so the same call resumes; the results are
    saved there too, in the `formats` of `Results.save`, and replace those of another experiment
    only with `overwrite`. The work goes to `workers` local processes or to the Dask
    `scheduler` at that address. With neither, it goes to all cores, unless it takes only seconds.
    A run that fails has its `error` in `runs` and a note, and the others go on.
    """
    inputs, plugins = inputs_of(scenario), plugins or Plugins()
    receiver_names(inputs, plugins)
    check_seeds("seeds", seeds, 1)
    points = checked_points(inputs)
    _check_size([one for _, one in points], seeds, plugins)
    metadata = describe("sweep", inputs, seeds=seeds, plugins=plugin_names(plugins))
    wanted = checked_formats(formats)
    with claimed(out, inputs, SweepResults, metadata, wanted, overwrite) as folder:
        with Runner(workers, scheduler, folder, plugins, progress) as runner:
            results = _swept(runner, inputs, points, seeds, plugins, metadata)
        remember_inputs(results, inputs.paths())
        if folder:
            folder.save(results, results.figures, wanted)
    return results


def _swept(
    runner: Runner,
    inputs: Inputs,
    points: list[tuple[dict[str, Any], Inputs]],
    seeds: int,
    plugins: Plugins,
    metadata: dict[str, Any],
) -> SweepResults:
    first_seed = inputs.settings.seed
    labelled = [
        (place, Job(one, seed, receiver))
        for place, (_, one) in enumerate(points)
        for receiver in receiver_names(one, plugins)
        for seed in range(first_seed, first_seed + seeds)
    ]
    rows = runner.run([job for _, job in labelled])
    runs = runs_table(
        {**points[place][0], "receiver": job.receiver, "seed": job.seed, **row}
        for (place, job), row in zip(labelled, rows, strict=True)
    )

    keys = list(inputs.axes)
    by_point = [
        (points[i][0], part) for i, part in runs.groupby(pd.Series([i for i, _ in labelled]))
    ]
    summary = pd.DataFrame(point | row for point, part in by_point for row in _means(part))
    differences = pd.DataFrame(
        [point | row for point, part in by_point for row in _differences(part)],
        columns=[*keys, *_DIFFERENCES],
    )
    placed = [(point, one) for point, one in points if one.link_source.has_places]
    sitings = [Siting(one) for _, one in placed]
    # A sweep sees whether its devices move, where a single run can only say that they might.
    guesses = {note.subject for siting in sitings for note in siting.following_notes()}
    point_rows: list[list[Row]] = [[] for _ in points]
    for (place, _), row in zip(labelled, rows, strict=True):
        point_rows[place].append(row)
    notes = [*_moving_notes(keys, placed, sitings)]
    notes += [n for n in notes_on(points, point_rows, runs, keys) if n.subject not in guesses]
    described = {"keys": keys, "synchronisations": [synchronisation_of(one) for _, one in points]}
    return SweepResults(metadata | described | as_metadata(notes), summary, runs, differences)


def _moving_notes(
    keys: list[str], points: list[tuple[dict[str, Any], Inputs]], sitings: list[Siting]
) -> Iterator[Note]:
    """A note for each axis that moves a group, unless it is that group's own placement."""
    anchors = [siting.anchors() for siting in sitings]
    for key in keys:
        first: dict[tuple[Any, ...], Any] = {}
        moved: dict[str, None] = {}
        for (point, one), own in zip(points, anchors, strict=True):
            others = [value for axis, value in point.items() if axis != key]
            for name, anchor in own.items():
                asked = key in (one.settings.key_of(name, leaf) for leaf in _PLACING)
                if first.setdefault((name, *others), anchor) != anchor and not asked:
                    moved[name] = None
        if moved:
            yield Note(
                f"{key} also moves {some_of(moved, 5)}, which are placed by the gateways, so its "
                "values are compared on different positions. A disc with a centre stays in place."
            )


def _check_size(points: list[Inputs], seeds: int, plugins: Plugins) -> None:
    repeats = [seeds * len(receiver_names(one, plugins)) for one in points]
    if sum(repeats) > MAX_RUNS:
        raise ValueError(
            f"{len(points):,} points with {seeds:,} seeds make {sum(repeats):,} runs; "
            f"the limit is {MAX_RUNS:,}"
        )
    each = (sum(one.uplinks().values()) for one in points)
    uplinks = sum(count * times for count, times in zip(each, repeats, strict=True))
    if uplinks > MAX_SWEPT_UPLINKS:
        raise ValueError(f"the sweep has {uplinks:.2g} uplinks; the limit is {MAX_SWEPT_UPLINKS:g}")


def _means(runs: pd.DataFrame) -> Iterator[Row]:
    for receiver, part in runs.groupby("receiver", sort=False):
        row: dict[str, Any] = {"receiver": receiver, "seeds": int(part["pdr"].count())}
        row |= interval("pdr", part["pdr"], 0, 1)
        for name in filter(part.__contains__, _MEASURES):
            row |= interval(name, part[name], 0, 1 if name in _SHARES else float("inf"))
        yield row | {name: part[name].mean() for name in _MEANS}


def _differences(runs: pd.DataFrame) -> Iterator[Row]:
    ratios = runs.pivot(index="seed", columns="receiver", values="pdr")
    for receiver, baseline in itertools.combinations(runs["receiver"].unique(), 2):
        paired = (ratios[receiver] - ratios[baseline]).dropna()
        names = {"receiver": receiver, "baseline": baseline, "seeds": len(paired)}
        yield names | interval("difference", paired, -1, 1)
