"""Results in words and in small tables, for the terminal and the report."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from netsim._results.contents import CapacityContents, Contents, RunContents, SweepContents
from netsim._results.tables import loss_columns

_MAX_SENTENCES = 8
LEAST_UNSENT = 0.0005
"""A smaller share never sent is shown as 0.0%."""
LABELS = ("receiver", "baseline", "group", "sf", "count")
"""With the swept keys, the columns that say what a row is about."""


def answer(results: Contents) -> list[str]:
    if isinstance(results, CapacityContents):
        return list(_capacity_answer(results))
    if isinstance(results, SweepContents):
        return list(_sweep_answer(results))
    return list(_run_answer(results))


def shown_tables(results: Contents) -> dict[str, pd.DataFrame]:
    """Tables of text by title, the main one first."""
    summary = results.summary
    labels = [*results.metadata.get("keys", []), "receiver"]
    if isinstance(results, CapacityContents):
        table = summary[labels].astype(str)
        table["devices (95% interval)"] = [_capacity_cell(row) for _, row in summary.iterrows()]
        waiting = _waiting(summary)
        if "never sent" in waiting:
            table["never sent"] = waiting.pop("never sent")
        if summary["receiver"].nunique() > 1:
            compared = summary["receiver"] != summary["baseline"]
            table["gain (95% interval)"] = _with_intervals(summary, "gain", ".2f").where(
                compared, ""
            )
        table = table.assign(coverage=_cells(summary["coverage"], ".3f"), **waiting)
        return {"Capacity": table.assign(seeds=summary["seeds"].astype(str))}
    if isinstance(results, SweepContents):
        table = summary[[*labels, "seeds"]].astype(str)
        table["pdr (95% interval)"] = _with_intervals(summary, "pdr", ".4f")
        tables = {"Delivery": table.assign(**_waiting(summary), **_costs(summary))}
        tables |= _downlinks(summary, labels)
        if len(pairs := results.differences):
            table = pairs[[*labels, "baseline"]].astype(str)
            table["difference (95% interval)"] = _with_intervals(pairs, "difference", "+.4f")
            tables["Paired differences in pdr"] = table
        return tables
    assert isinstance(results, RunContents)
    tables = {"Delivery": _delivery(summary, labels), "Messages lost, by cause": losses(results)}
    tables |= _downlinks(summary, labels)
    for title, column, parts in (
        ("By group", "group", results.groups),
        ("By SF", "sf", results.sfs),
    ):
        if parts[column].nunique() > 1:
            tables[title] = _delivery(parts, [*labels, column, "devices"])
    return tables


def loss_rows(results: Contents) -> pd.DataFrame:
    """The rows whose losses are shown. For a capacity, the count tried nearest to it."""
    if not isinstance(results, CapacityContents):
        return results.summary
    labels = [*results.metadata["keys"], "receiver"]
    misses = (results.curve["pdr"] - results.metadata["options"]["target"]).abs()
    nearest = misses.groupby([results.curve[label] for label in labels], sort=False).idxmin()
    return results.curve.loc[nearest.to_numpy()]


def losses(results: Contents) -> pd.DataFrame:
    """Counts for a run, and shares of the messages sent for an experiment."""
    rows = loss_rows(results)
    labels = [
        *results.metadata.get("keys", []),
        "receiver",
        *(["count"] if "count" in rows else []),
    ]
    table = rows[labels].astype(str)
    for column in loss_columns(rows):
        shares = _cells(rows[column] / rows["sent"], ".2%")
        counts = _cells(rows[column], ",.0f")
        table[cause_name(column)] = counts if isinstance(results, RunContents) else shares
    return table


def cause_name(column: str) -> str:
    return column.removeprefix("lost_").replace("_", " ")


def point_name(row: Any, keys: list[str]) -> str:
    return ", ".join(f"{key} = {row[key]}" for key in keys)


def _run_answer(results: Contents) -> Iterator[str]:
    first = results.summary.iloc[0]
    ratios = ", ".join(
        f"{receiver} {_span(rows['pdr'], '.1%')}{_unsent(rows)}"
        for receiver, rows in results.summary.groupby("receiver", sort=False)
    )
    sizes = f"{_counted(first['devices'], 'device')} and {_counted(first['gateways'], 'gateway')}"
    yield f"Messages delivered with {sizes}: {ratios}."
    if range_m := results.metadata["range_m"]:
        ends = dict.fromkeys((next(iter(range_m)), next(reversed(range_m))))
        reaches = " and ".join(f"{range_m[sf] / 1e3:.3g} km at {sf}" for sf in ends)
        yield f"The range without shadowing or fading is {reaches}."


def _sweep_answer(results: SweepContents) -> Iterator[str]:
    for receiver, rows in results.summary.groupby("receiver", sort=False):
        yield f"{receiver} delivers {_span(rows['pdr'], '.1%')} of messages{_unsent(rows)}."
    if len(pairs := results.differences.dropna(subset="difference")):
        row = pairs.loc[pairs["difference"].abs().idxmax()]
        place = point_name(row, results.metadata["keys"])
        yield (
            f"The largest difference is {100 * row['difference']:+.1f} percentage points, "
            f"for {row['receiver']} over {row['baseline']}{f' at {place}' if place else ''}."
        )


def _capacity_answer(results: CapacityContents) -> Iterator[str]:
    summary, keys = results.summary, results.metadata["keys"]
    target = f"{100 * results.metadata['options']['target']:g}% delivery"
    found = summary[summary["status"] == "found"]
    for receiver, rows in found.groupby("receiver", sort=False):
        sentence = f"At {target}, {receiver} serves {_span(rows['capacity'] // 1, ',.0f')} devices"
        compared = rows[(rows["baseline"] != receiver) & rows["gain"].notna()]
        if len(compared):
            baseline = compared["baseline"].iloc[0]
            sentence += f": {_span(compared['gain'], '.2f')} times {baseline}"
            sentence += ", today's gateway" if baseline == "sx1301" else ""
        yield f"{sentence}{_unsent(rows)}."
    for place, row in summary.drop(found.index).head(_MAX_SENTENCES).iterrows():
        who = row["receiver"] + (f" at {point_name(row, keys)}" if keys else "")
        if row["status"] == "limit":
            yield (
                f"No load within the limits breaks {target} for {who}: "
                f"it holds at {row['max_devices']:,} devices{_unsent(summary.loc[[place]])}."
            )
        elif row["status"] == "failed":
            yield f"There is no answer for {who}, because a run failed."
        elif row["coverage"] < results.metadata["options"]["target"]:
            yield (
                f"Coverage alone misses {target} for {who}: "
                f"with no load, {row['coverage']:.1%} of messages arrive."
            )
        else:
            yield f"Even one placed device misses {target} for {who}."


def _unsent(rows: pd.DataFrame) -> str:
    """A delivery ratio is of the messages sent, so those that were not are stated with it."""
    if "unsent_share" not in rows or not rows["unsent_share"].max() >= LEAST_UNSENT:
        return ""
    return f" ({_span(rows['unsent_share'], '.1%')} of those due are never sent)"


def _delivery(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    counts = {name: _cells(rows[name], ",.0f") for name in ("sent", "delivered")}
    measures = {"pdr": _cells(rows["pdr"], ".4f"), **_waiting(rows), **_costs(rows)}
    return rows[labels].astype(str).assign(**counts, **measures)


def _waiting(rows: pd.DataFrame) -> dict[str, Any]:
    return _columns(
        rows,
        ("never sent", "unsent_share", ".1%"),
        ("delay s", "delay_s", ",.2f"),
        ("p95 s", "delay_p95_s", ",.2f"),
    )


def _costs(rows: pd.DataFrame) -> dict[str, Any]:
    return _columns(
        rows.assign(per_byte_mj=1e3 * rows["energy_per_byte_j"]),
        ("bit/s", "throughput_bps", ",.1f"),
        ("fairness", "fairness", ".3f"),
        ("J/device", "energy_per_device_j", "#.3g"),
        ("mJ/byte", "per_byte_mj", ",.2f"),
        ("battery days", "battery_life_days", ",.0f"),
    )


def _downlinks(rows: pd.DataFrame, labels: list[str]) -> dict[str, pd.DataFrame]:
    columns = _columns(
        rows,
        ("sent", "down_sent", ",.0f"),
        ("still queued", "down_queued", ",.0f"),
        ("pdr", "down_pdr", ".4f"),
        ("delay s", "down_delay_s", ",.2f"),
        ("p95 s", "down_delay_p95_s", ",.2f"),
    )
    return {"Application downlinks": rows[labels].astype(str).assign(**columns)} if columns else {}


def _columns(rows: pd.DataFrame, *wanted: tuple[str, str, str]) -> dict[str, Any]:
    """By title, those of the columns that these results have, each in its format."""
    return {title: _cells(rows[name], form) for title, name, form in wanted if name in rows}


def _capacity_cell(row: Any) -> str:
    if row["status"] == "found":
        value, low, high = (row[f"capacity{end}"] // 1 for end in ("", "_low", "_high"))
        return _with_interval(value, low, high, ",.0f")
    return {"limit": f"over {row['max_devices']:,}", "coverage": "none"}.get(
        row["status"], "failed"
    )


def _with_intervals(rows: pd.DataFrame, name: str, form: str) -> Any:
    values = rows[[name, f"{name}_low", f"{name}_high"]].itertuples(index=False)
    return pd.Series([_with_interval(a, b, c, form) for a, b, c in values], rows.index)


def _with_interval(value: float, low: float, high: float, form: str) -> str:
    return _cell(value, form) + ("" if math.isnan(low) else f" ({low:{form}} to {high:{form}})")


def _span(values: Any, form: str) -> str:
    return " to ".join(dict.fromkeys(_cell(end, form) for end in (values.min(), values.max())))


def _cells(values: Any, form: str) -> Any:
    return values.map(lambda value: _cell(value, form))


def _cell(value: float, form: str) -> str:
    return "n/a" if math.isnan(value) else format(value, form)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
