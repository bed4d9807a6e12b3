"""The most devices that keep a delivery ratio, for each receiver."""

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
from netsim._experiments.search import COVERAGE, Finding, Goal, Search, pooled_ratios, together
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
from netsim._storage.origins import remember_inputs
from netsim._storage.results import CapacityResults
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
    """Find where the delivery ratio falls to `target`, at each combination of the scenario's lists.

    The placed groups grow in proportion, up to `max_devices`, and listed devices stay as a
    background. If all are listed, they grow by copies of themselves.
    Seeds are added until each 95% interval is within ±`precision` of its capacity, or `max_seeds`
    is reached. Each count is then run on fresh seeds, which give its `confirmed_pdr`. If that
    misses the target by more than its noise, the search goes on, or ends with no count.
    Each `gain` is over the receiver `baseline`: by default sx1301, or else noncoherent,
    or else the last. The other arguments are those of `sweep`.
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
    chosen = {} if baseline is None else {"baseline": _known(baseline, searches)}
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


def _known(given: str | Receiver, searches: list[Search]) -> str:
    """The baseline as the results spell it, if it is compared at every point."""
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
    answers, curve, rows, telling = [], [], [], []
    baseline = metadata["options"].get("baseline")
    for (point, _), search, found in zip(points, searches, findings, strict=True):
        answers += [point | answer for answer in _answers(search, found, baseline)]
        for receiver, finding in found.items():
            own = {count: tried for (one, count), tried in search.rows.items() if one == receiver}
            for count, tried in sorted(own.items()):
                label = point | {"receiver": receiver, "count": count}
                rows += [label | row | {"confirms": False} for row in tried]
                drawn = count != COVERAGE and len(tried) >= search.curve_seeds(count)
                if drawn and not any("error" in row for row in tried):
                    curve.append(label | _curve_point(tried))
            for row in finding.confirmation:
                label = point | {"receiver": receiver, "count": int(finding.confirmed_count)}
                rows.append(label | row | {"confirms": True})
        telling.append([row for one in found.items() for row in _telling_runs(search, *one)])
    runs, keys = runs_table(rows), metadata["keys"]
    summary = pd.DataFrame(answers)
    starved = runs.loc[runs["error"] == NO_MEMORY, "count"]
    if len(starved) and (summary["status"] == "failed").all():
        raise ValueError(f"every search failed; at {starved.min():,} devices with {NO_MEMORY}")
    notes = [*notes_on(points, telling, runs, keys), *_scatter_notes(findings)]
    notes += (note for search in searches for note in search.growth.notes(search.shortened))
    if (vague := summary["precision"] > goal.precision).any():
        notes.append(
            Note(
                f"{vague.sum()} of {len(summary)} capacities are less precise than "
                f"±{100 * goal.precision:g}% after {goal.max_seeds} seeds; "
                "raise --max-seeds or duration_s."
            )
        )
    columns = [*keys, "receiver", "count", "seeds", "pdr", "pdr_low", "pdr_high", *_ON_THE_CURVE]
    tried_counts = pd.DataFrame(curve, columns=columns)
    return CapacityResults(metadata | as_metadata(notes), summary, tried_counts, runs)


def _telling_runs(search: Search, receiver: str, finding: Finding) -> Sequence[Row]:
    """The runs at the answer. What others note, such as the queues of an overload, is beside it."""
    if finding.confirmation:
        return finding.confirmation
    if finding.bracket:
        return search.rows[receiver, finding.bracket[0]]
    # The run with no load is slowed down, so the warm-up that it names fits no other.
    return [
        row | {"notes": [note for note in row.get("notes", ()) if not note.warmup_s]}
        for row in search.rows[receiver, COVERAGE]
    ]


def _scatter_notes(findings: list[dict[str, Finding]]) -> Iterator[Note]:
    """A few seeds can agree by chance, so this is Student's interval for one more run."""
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
    check_share("target", target)
    check_share("precision", precision)
    check_seeds("max_seeds", max_seeds, 2)
    if not 1 <= max_devices <= MAX_DEVICES:
        raise ValueError(f"max_devices must be 1 to {MAX_DEVICES:,}, got {max_devices}")
    return Goal(target, precision, min(_FIRST_SEEDS, max_seeds), max_seeds, int(max_devices))


def _answers(search: Search, findings: dict[str, Finding], baseline: str | None) -> Iterator[Row]:
    if baseline is None:
        likeliest = (DEFAULT_RECEIVER, "noncoherent", *reversed(findings))
        baseline = next(name for name in likeliest if name in findings)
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
            "unexplained_share": _unexplained_share(search.rows[receiver, COVERAGE]),
            "max_devices": search.most,
            **{name: _mean(tried, name) for name in _AT_CAPACITY},
        }


def _unexplained_share(rows: list[Row]) -> float:
    """Of the messages that these runs sent, those that a fitted network's fixed losses took."""
    sent, lost = (sum(row.get(name, 0) for row in rows) for name in ("sent", "lost_unexplained"))
    return lost / sent if sent else np.nan


def _confirmation(finding: Finding) -> Row:
    rows = finding.confirmation if finding.status != "failed" else ()
    ratios = pooled_ratios(rows) if rows else np.empty(0)
    return {**interval("confirmed_pdr", ratios, 0, 1), "confirmed_count": finding.confirmed_count}


def _curve_point(rows: list[Row]) -> Row:
    means = {name: _mean(rows, name) for name in _ON_THE_CURVE}
    return {"seeds": len(rows), **interval("pdr", pooled_ratios(rows), 0, 1), **means}


def _mean(rows: list[Row], name: str) -> Any:
    return pd.Series([row[name] for row in rows], dtype=float).mean()
