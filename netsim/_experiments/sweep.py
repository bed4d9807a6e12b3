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
from netsim._inputs.scenario import Scenario, inputs_of
from netsim._note import Note, as_metadata, the_devices
from netsim._results.intervals import interval
from netsim._results.provenance import describe
from netsim._results.tables import LOSS_COLUMNS
from netsim._run import Plugins, plugin_names, receiver_names, synchronisation_of
from netsim._storage.folder import Formats, checked_formats
from netsim._storage.results import SweepResults
from netsim._storage.source_files import remember_inputs
from netsim._types import PathLike, Progress
from netsim._world.siting import Siting

MAX_SWEPT_UPLINKS = 1e11
_PLACEMENT_KEYS = ("placement", "radius_m")
# The _MEASURES get a mean and an interval, which for the _SHARES stays within 0 to 1. The _MEANS
# get a mean alone.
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
    """Simulate every combination of a scenario's listed values, with each receiver and seed.

    A key that is given a list of values is an axis of the sweep, and a *point* is one combination
    of all axes. Each measure at a point is a mean over n seeds, with Student's 95% interval
    mean ± t s / √n. All receivers see the same devices, traffic and random draws, so their
    differences are taken seed by seed, and are far more precise than either mean. A run that fails
    does not stop the others: it gets a note, and its `error` in the table `runs`.

    Args:
        scenario: The network, with any number of lists of values.
        seeds: The number of runs for each point and receiver, 1 to 10,000. Their seeds count up
            from the scenario's `seed`. With one, the intervals are NaN.
        out: A folder for the results. Each run is kept there as it finishes, so after an
            interruption the same call does only what is missing. It cannot be used with `plugins`.
        overwrite: Whether to replace the results of another experiment in `out`.
        formats: Any of "csv", "pdf", "svg" and "html", to write in `out` beside Parquet and PNG.
        workers: The number of local processes, 1 to 1,024. By default there is one for each core,
            unless the work takes only seconds.
        scheduler: The address of a Dask scheduler, to run on in place of local `workers`.
        plugins: A user's own traffic, path loss, receivers or ADR.
        progress: A function that is called with the runs done so far and the runs known of.

    Returns:
        The `SweepResults`, with a `summary` row for each point and receiver, all `runs`, and the
        `differences` in delivery between receivers.

    Raises:
        ValueError: If an argument or a point is invalid, the sweep has over 100,000 runs or 10¹¹
            uplinks, or every run fails.
        FileExistsError: If `out` holds other results, and `overwrite` is false.

    Source:
        docs/experiments.md describes sweeps, resuming and clusters.

    Example:
        >>> import netsim
        >>> keys = {"receivers": ["aloha"], "devices.count": [100, 1000], "devices.period_s": 60}
        >>> results = netsim.sweep(netsim.Scenario(keys | {"duration_s": 600}), seeds=3, workers=1)
        >>> results.summary[["devices.count", "seeds", "pdr"]].round(1)
           devices.count  seeds  pdr
        0            100      3  0.9
        1           1000      3  0.5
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
            results = _run_sweep(runner, inputs, points, seeds, plugins, metadata)
        remember_inputs(results, inputs.paths())
        if folder:
            folder.save(results, results.figures, wanted)
    return results


def _run_sweep(
    runner: Runner,
    inputs: Inputs,
    points: list[tuple[dict[str, Any], Inputs]],
    seeds: int,
    plugins: Plugins,
    metadata: dict[str, Any],
) -> SweepResults:
    """Run every job, and put the runs, their means and their differences into tables."""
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
    places = pd.Series([place for place, _ in labelled])
    by_point = [(points[place][0], part) for place, part in runs.groupby(places)]
    summary = pd.DataFrame(point | row for point, part in by_point for row in _means(part))
    differences = pd.DataFrame(
        [point | row for point, part in by_point for row in _differences(part)],
        columns=[*keys, *_DIFFERENCES],
    )
    placed = [(point, one) for point, one in points if one.link_source.has_places]
    sitings = [Siting(one) for _, one in placed]
    # A sweep sees whether its devices move, where a single run can only say that they might.
    superseded = {note.subject for siting in sitings for note in siting.following_notes()}
    point_rows: list[list[Row]] = [[] for _ in points]
    for (place, _), row in zip(labelled, rows, strict=True):
        point_rows[place].append(row)
    notes = [*_left_out_together_notes(inputs), *_moving_notes(keys, placed, sitings)]
    general = notes_on(points, point_rows, runs, keys)
    notes += [note for note in general if note.subject not in superseded]
    described = {"keys": keys, "synchronisations": [synchronisation_of(one) for _, one in points]}
    return SweepResults(metadata | described | as_metadata(notes), summary, runs, differences)


def _left_out_together_notes(inputs: Inputs) -> Iterator[Note]:
    """A note if nothing is swept, and a plain list of gateways may have been meant as an axis."""
    if not inputs.axes and len(inputs.settings.gateways.without or ()) > 1:
        yield Note(
            "Every run leaves out all the gateways in gateways.without. To leave out each in turn, "
            "give a list of lists, as in [[], [Hill], [Depot]]."
        )


def _moving_notes(
    keys: list[str], points: list[tuple[dict[str, Any], Inputs]], sitings: list[Siting]
) -> Iterator[Note]:
    """A note for each axis that moves a group's devices as a side effect.

    An axis does so if the places that a group lies around differ between two points that differ in
    that axis alone. A key of the group's own placement is meant to move it, and gets no note.
    """
    anchors = [siting.anchors() for siting in sitings]
    for key in keys:
        first: dict[tuple[Any, ...], Any] = {}
        moved: dict[str, None] = {}  # A set that keeps its order.
        for (point, one), own in zip(points, anchors, strict=True):
            others = [value for axis, value in point.items() if axis != key]
            for name, anchor in own.items():
                asked = key in (one.settings.key_of(name, leaf) for leaf in _PLACEMENT_KEYS)
                if first.setdefault((name, *others), anchor) != anchor and not asked:
                    moved[name] = None
        if moved:
            who = the_devices(list(moved), points[0][1].settings.groups)
            yield Note(
                f"{key} also moves {who}, which are placed around the gateways, so its values are "
                "compared on different positions. Set devices.centre to keep a disc in place."
            )


def _check_size(points: list[Inputs], seeds: int, plugins: Plugins) -> None:
    """Refuse a sweep with too many runs or uplinks, before any is simulated."""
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
    """The summary's row for each receiver, from the runs of one point."""
    for receiver, part in runs.groupby("receiver", sort=False):
        row: dict[str, Any] = {"receiver": receiver, "seeds": int(part["pdr"].count())}
        row |= interval("pdr", part["pdr"], 0, 1)
        for name in _MEASURES:
            if name in part:
                row |= interval(name, part[name], 0, 1 if name in _SHARES else float("inf"))
        yield row | {name: part[name].mean() for name in _MEANS}


def _differences(runs: pd.DataFrame) -> Iterator[Row]:
    """The difference in delivery of each pair of receivers at one point, paired by seed."""
    ratios = runs.pivot(index="seed", columns="receiver", values="pdr")
    for receiver, baseline in itertools.combinations(runs["receiver"].unique(), 2):
        paired = (ratios[receiver] - ratios[baseline]).dropna()
        names = {"receiver": receiver, "baseline": baseline, "seeds": len(paired)}
        yield names | interval("difference", paired, -1, 1)
