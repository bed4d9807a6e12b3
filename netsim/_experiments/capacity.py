"""`netsim.capacity`: check its arguments, run the searches, and put their findings in tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netsim._experiments.runner import (
    NO_MEMORY,
    Row,
    Runner,
    check_seeds,
    checked_points,
    claimed,
    notes_on,
    runs_table,
)
from netsim._experiments.search import NO_LOAD, Finding, Goal, Search, pooled_ratios, together
from netsim._inputs.checked import Inputs
from netsim._inputs.consistency import check_share
from netsim._inputs.receivers import name_of
from netsim._inputs.scenario import Scenario, inputs_of
from netsim._inputs.schema import MAX_DEVICES, plain_word
from netsim._note import Note, as_metadata
from netsim._results.intervals import half_width, interval, paired_ratio
from netsim._results.provenance import describe
from netsim._results.tables import LOSS_COLUMNS
from netsim._run import Plugins, plugin_names, receiver_names, synchronisation_of
from netsim._storage.folder import Formats, checked_formats
from netsim._storage.results import CapacityResults
from netsim._storage.source_files import remember_inputs
from netsim._types import PathLike, Progress
from phymodel.gateway import DEFAULT_RECEIVER, Receiver

MAX_SEARCHES = 1000
_FIRST_SEEDS = 5
_NOTABLE_SCATTER = 0.015
_AT_CAPACITY = ("snr_spread_db", "unsent_share", "delay_s", "delay_p95_s")
_ON_THE_CURVE = ("sent", *LOSS_COLUMNS, *_AT_CAPACITY, "load_erlang")


def capacity(
    scenario: Scenario,
    *,
    target: float = 0.9,
    precision: float = 0.05,
    max_seeds: int = 100,
    max_devices: int = 200_000,
    baseline: str | Receiver | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    formats: Formats = (),
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Plugins | None = None,
    progress: Progress | None = None,
) -> CapacityResults:
    """Find the most devices at which each receiver still delivers the share `target` of messages.

    The groups that are placed at random grow in proportion, and listed devices stay as a
    background. If all devices are listed or fitted, they grow by copies of themselves. If the
    scenario has lists of values, each combination is searched.

    The search brackets the target between two counts that are about 26% apart. Between them it
    takes ln(P₀ / P) to be a power of the count, where P is the delivery ratio and P₀ is that with
    no load. The scatter of P between seeds, divided by the curve's slope, gives the capacity's 95%
    interval. Each count is then run on fresh seeds. If those miss the target by more than chance
    explains, the search goes on, and after four misses it gives no count.

    Args:
        scenario: The network. Its count of devices is where the search starts.
        target: The delivery ratio to keep, between 0 and 1.
        precision: Seeds are added until the half-width of each interval is at most this share of
            its capacity, between 0 and 1.
        max_seeds: The number of seeds at which to stop even so, 2 to 10,000.
        max_devices: The largest count to try, 1 to 1,000,000.
        baseline: The receiver that each `gain` is over. The default is the first of sx1301 and
            noncoherent that the scenario has, or else its last receiver.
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
        The `CapacityResults`. Their `summary` has a row for each receiver and combination, with the
        `capacity` in devices, its interval and a `status`. That is "found" for a confirmed count,
        "coverage" if the target is missed even with no load, "limit" if it is still met at the
        largest count, "unconfirmed" if fresh seeds kept missing it, and "failed" if a run failed.

    Raises:
        ValueError: If an argument is out of range, `devices.count` is a list, the lists make over
            1,000 searches, or every run fails.
        FileExistsError: If `out` holds other results, and `overwrite` is false.

    Source:
        The method is this project's own. docs/experiments.md describes it under "Capacity", and
        netsim/_experiments/search.py gives its formulas.

    Example:
        In pure ALOHA, n devices that each fill a share u of one channel deliver exp(−2 n u). With
        frames of 56.6 ms once a minute, 90% of them arrive at 56 devices.

        >>> import netsim
        >>> keys = {"receivers": ["aloha"], "radio.channels_mhz": [868.1], "duration_s": 6000}
        >>> scenario = netsim.Scenario(keys | {"devices": {"count": 50, "sf": 7, "period_s": 60}})
        >>> answer = netsim.capacity(scenario, target=0.9, precision=0.1, workers=1).summary.iloc[0]
        >>> print(answer["status"], round(answer["capacity"], -1))
        found 60.0
    """
    inputs, plugins = inputs_of(scenario), plugins or Plugins()
    receiver_names(inputs, plugins)
    goal = _goal(target, precision, max_seeds, max_devices)
    if "devices.count" in inputs.axes:
        raise ValueError(
            f"{inputs.name}: capacity finds devices.count; give one value to start from"
        )
    points = checked_points(inputs)
    if len(points) > MAX_SEARCHES:
        raise ValueError(f"the lists make {len(points):,} searches; the limit is {MAX_SEARCHES:,}")
    searches = [
        Search(one, receiver_names(one, plugins), goal, bool(plugins.processes))
        for _, one in points
    ]
    chosen = {} if baseline is None else {"baseline": _checked_baseline(baseline, searches)}
    metadata = describe(
        "capacity", inputs, **goal._asdict(), **chosen, plugins=plugin_names(plugins)
    )
    metadata["keys"] = list(inputs.axes)
    metadata["present_is_chosen"] = all(search.growth.is_chosen for search in searches)
    metadata["synchronisations"] = [synchronisation_of(one) for _, one in points]
    wanted = checked_formats(formats)
    with claimed(out, inputs, CapacityResults, metadata, wanted, overwrite) as folder:
        with Runner(workers, scheduler, folder, plugins, progress) as runner:
            findings = _findings(searches, runner)
        results = _results(points, searches, findings, goal, metadata)
        remember_inputs(results, inputs.paths())
        if folder:
            folder.save(results, results.figures, wanted)
    return results


def _checked_baseline(given: str | Receiver, searches: list[Search]) -> str:
    """The baseline's name as the results spell it. It must be a receiver of every search."""
    spelt = baseline = given.name if isinstance(given, Receiver) else given
    for search in searches:
        spellings = (baseline, name_of(baseline), plain_word(baseline))
        spelt = next((one for one in spellings if one in search.receivers), baseline)
        if spelt not in search.receivers:
            raise ValueError(
                f"baseline must be one of the receivers compared, {', '.join(search.receivers)}, "
                f"got {baseline!r:.80}"
            )
    return spelt


def _findings(searches: list[Search], runner: Runner) -> list[dict[str, Finding]]:
    """Run all searches to their ends. Return each one's findings by receiver."""
    steps = together(search.steps() for search in searches)
    try:
        jobs = next(steps)
        while True:
            jobs = steps.send(runner.run(jobs))
    except StopIteration as end:
        return end.value


def _results(
    points: list[tuple[dict[str, Any], Inputs]],
    searches: list[Search],
    findings: list[dict[str, Finding]],
    goal: Goal,
    metadata: dict[str, Any],
) -> CapacityResults:
    """Put the searches' answers, curves and runs into tables, with their notes."""
    answers, curve, rows, at_answers = [], [], [], []
    baseline = metadata["options"].get("baseline")
    for (point, _), search, found in zip(points, searches, findings, strict=True):
        answers += [point | answer for answer in _answers(search, found, baseline)]
        for receiver, finding in found.items():
            own = {count: tried for (one, count), tried in search.rows.items() if one == receiver}
            for count, tried in sorted(own.items()):
                label = point | {"receiver": receiver, "count": count}
                rows += [label | row | {"confirms": False} for row in tried]
                drawn = count != NO_LOAD and len(tried) >= search.curve_seeds(count)
                if drawn and not any("error" in row for row in tried):
                    curve.append(label | _curve_point(tried))
            for row in finding.confirmation:
                label = point | {"receiver": receiver, "count": int(finding.confirmed_count)}
                rows.append(label | row | {"confirms": True})
        at_answers.append(
            [row for name in found for row in _runs_at_answer(search, name, found[name])]
        )
    runs, keys = runs_table(rows), metadata["keys"]
    summary = pd.DataFrame(answers)
    out_of_memory = runs.loc[runs["error"] == NO_MEMORY, "count"]
    if len(out_of_memory) and (summary["status"] == "failed").all():
        raise ValueError(
            f"every search failed; at {out_of_memory.min():,} devices with {NO_MEMORY}"
        )
    notes = [*notes_on(points, at_answers, runs, keys), *_scatter_notes(findings)]
    notes += (note for search in searches for note in search.growth.notes(search.shortened))
    imprecise = summary["precision"] > goal.precision
    if imprecise.any():
        notes.append(
            Note(
                f"{imprecise.sum()} of {len(summary)} capacities are less precise than "
                f"±{100 * goal.precision:g}% after {goal.max_seeds} seeds; "
                "raise --max-seeds or duration_s."
            )
        )
    columns = [*keys, "receiver", "count", "seeds", "pdr", "pdr_low", "pdr_high", *_ON_THE_CURVE]
    tried_counts = pd.DataFrame(curve, columns=columns)
    return CapacityResults(metadata | as_metadata(notes), summary, tried_counts, runs)


def _runs_at_answer(search: Search, receiver: str, finding: Finding) -> Sequence[Row]:
    """The runs whose notes bear on the answer.

    Runs at other counts note things that do not hold at the capacity, such as an overload's queues.
    """
    if finding.confirmation:
        return finding.confirmation
    if finding.bracket:
        return search.rows[receiver, finding.bracket[0]]
    # The run with no load is slowed down, so a warm-up that it asks for would suit no other run.
    return [
        row | {"notes": [note for note in row.get("notes", ()) if not note.warmup_s]}
        for row in search.rows[receiver, NO_LOAD]
    ]


def _scatter_notes(findings: list[dict[str, Finding]]) -> Iterator[Note]:
    """A note if one run at a capacity can miss the target by over 1.5 percentage points.

    That figure is Student's 95% prediction interval for one more run, t s √(1 + 1 / n), from the
    standard deviation s of n runs. It allows for a few seeds agreeing by chance.
    """
    found = [one for point in findings for one in point.values() if one.status == "found"]
    samples = [np.concatenate([one.ratios, pooled_ratios(one.confirmation)]) for one in found]
    scatter = max((half_width(runs) * np.sqrt(runs.size + 1) for runs in samples), default=0.0)
    if scatter > _NOTABLE_SCATTER:
        yield Note(
            "A capacity meets the target on average over seeds. A single run of that many devices "
            f"can miss it by {100 * scatter:.1f} percentage points, by the luck of its links and "
            "its traffic."
        )


def _goal(target: float, precision: float, max_seeds: int, max_devices: int) -> Goal:
    """Check the arguments that steer a search."""
    check_share("target", target)
    check_share("precision", precision)
    check_seeds("max_seeds", max_seeds, 2)
    if not 1 <= max_devices <= MAX_DEVICES:
        raise ValueError(f"max_devices must be 1 to {MAX_DEVICES:,}, got {max_devices}")
    return Goal(target, precision, min(_FIRST_SEEDS, max_seeds), max_seeds, int(max_devices))


def _answers(search: Search, findings: dict[str, Finding], baseline: str | None) -> Iterator[Row]:
    """The summary's row for each receiver of one search."""
    if baseline is None:
        preferred = (DEFAULT_RECEIVER, "noncoherent", *reversed(findings))
        baseline = next(name for name in preferred if name in findings)
    absent = Finding("failed")
    coherent, noncoherent = (findings.get(name, absent) for name in ("coherent", "noncoherent"))
    for receiver, finding in findings.items():
        estimates = finding.estimates
        tried = [row for count in finding.bracket for row in search.rows[receiver, count]]
        yield {
            "receiver": receiver,
            "status": finding.status,
            **interval("capacity", estimates, 0),
            "present": search.growth.present,
            **interval("headroom", estimates / search.growth.present, 0),
            **paired_ratio("gain", estimates, findings[baseline].estimates),
            "baseline": baseline,
            **paired_ratio("coherence_gain", coherent.estimates, noncoherent.estimates),
            "precision": half_width(estimates) / estimates.mean(),
            "seeds": search.seeds,
            **_confirmation(finding),
            "coverage": finding.coverage,
            "unexplained_share": _unexplained_share(search.rows[receiver, NO_LOAD]),
            "max_devices": search.max_count,
            **{name: _mean(tried, name) for name in _AT_CAPACITY},
        }


def _unexplained_share(rows: list[Row]) -> float:
    """The share of these runs' messages that a fitted network's fixed losses took."""
    sent, lost = (sum(row.get(name, 0) for row in rows) for name in ("sent", "lost_unexplained"))
    return lost / sent if sent else np.nan


def _confirmation(finding: Finding) -> Row:
    """The summary's columns on the fresh runs that confirmed or refuted a count."""
    rows = finding.confirmation if finding.status != "failed" else ()
    ratios = pooled_ratios(rows) if rows else np.empty(0)
    return {**interval("confirmed_pdr", ratios, 0, 1), "confirmed_count": finding.confirmed_count}


def _curve_point(rows: list[Row]) -> Row:
    """The curve's columns for the runs at one count."""
    means = {name: _mean(rows, name) for name in _ON_THE_CURVE}
    return {"seeds": len(rows), **interval("pdr", pooled_ratios(rows), 0, 1), **means}


def _mean(rows: list[Row], name: str) -> Any:
    """The mean of a column of these runs, without its NaNs."""
    return pd.Series([row[name] for row in rows], dtype=float).mean()
