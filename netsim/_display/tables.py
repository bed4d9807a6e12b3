"""Results in small tables of text, for the terminal and the report."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from netsim._display.leaving_out import delivery_lost
from netsim._display.numbers import (
    FACTOR,
    PERCENT,
    RATIO,
    WHOLE_NUMBER,
    cells,
    percent,
    with_interval,
    with_intervals,
)
from netsim._display.points import named_points, swept_keys
from netsim._results.contents import CapacityContents, ResultContents, RunContents, SweepContents
from netsim._results.holes import holes, target_of
from netsim._results.tables import loss_columns

LEAST_UNSENT = 0.0005
"""The least share of messages never sent that is worth a remark. A smaller one reads 0.0%."""

_MAX_GATEWAYS = 10
_LABELS = ("point", "receiver", "baseline", "group", "sf", "count", "hole", "gateway")
"""With the swept keys, these columns say what a row is about."""
_NEW_SUBJECTS = ("bit/s", "coverage", "unloaded pdr")
"""These columns begin a new subject, so a table that is too wide is best split before one."""

TextTables = dict[str, pd.DataFrame]
"""Tables of text, by title."""


def main_tables(results: ResultContents) -> TextTables:
    """The table that holds the answer, and then any that show where to act."""
    summary = results.summary
    if isinstance(results, CapacityContents):
        return {"Capacity": _capacities(results)}
    if isinstance(results, RunContents):
        where = _holes(results) if has_places(results) else _busiest_gateways(results)
        return {"Delivery": _delivery(results, summary)} | where
    assert isinstance(results, SweepContents)
    delivery = _labels(results, summary, "seeds")
    delivery["pdr (95% interval)"] = with_intervals(summary, "pdr", RATIO)
    tables = {"Delivery": delivery.assign(**_waiting(summary), **_costs(summary))}
    if len(lost := delivery_lost(results)):
        points = with_intervals(100 * lost.filter(regex="^loss"), "loss", "z.2f")
        table = _labels(results, lost).assign(**{"points lost (95% interval)": points})
        tables["Delivery lost by leaving gateways out, the least first"] = table
    return tables


def further_tables(results: ResultContents) -> TextTables:
    """The tables that break the answer down, other than that of the `losses`."""
    tables: TextTables = {}
    if isinstance(results, SweepContents):
        tables |= _downlinks(results)
        if len(pairs := results.differences):
            table = _labels(results, pairs, "baseline")
            table["difference (95% interval)"] = with_intervals(pairs, "difference", "+.4f")
            tables["Paired differences in pdr"] = table
    elif isinstance(results, RunContents):
        tables |= _downlinks(results)
        if results.groups["group"].nunique() > 1:
            tables["By group"] = _delivery(results, results.groups, "group", "devices")
        if results.sfs["sf"].nunique() > 1:
            tables["By SF"] = _delivery(results, results.sfs, "sf", "devices")
    return tables


def brief_table(results: RunContents) -> pd.DataFrame:
    """What most readers want of a run, with a row for each receiver."""
    summary = results.summary
    table = summary[["receiver"]].assign(
        **_columns(
            summary,
            ("sent", "sent", ",.0f"),
            ("delivered", "delivered", ",.0f"),
            ("pdr", "pdr", RATIO),
            ("never sent", "unsent_share", ".1%"),
            ("delay s", "delay_s", ",.2f"),
            ("J/device", "energy_per_device_j", "#.3g"),
            ("battery days", "battery_life_days", ",.0f"),
            ("downlink pdr", "down_pdr", RATIO),
        )
    )
    lost = summary[loss_columns(summary)]
    table["most lost to"] = lost.idxmax(axis=1).map(cause_name).where(lost.any(axis=1), "nothing")
    return table


def frames_by_gateway(results: RunContents) -> pd.DataFrame:
    """How many frames each gateway detected and decoded."""
    rows = results.gateways
    counts = _columns(
        rows,
        ("detected", "detected", ",.0f"),
        ("decoded", "decoded", ",.0f"),
        ("decoded only here", "decoded_only_here", ",.0f"),
    )
    return rows[["receiver", "gateway", "name", "model"]].astype(str).assign(**counts)


def losses(results: ResultContents) -> pd.DataFrame:
    """The messages lost to each cause: counts for a run, and else shares of the messages sent."""
    rows = loss_rows(results)
    table = _labels(results, rows, "count") if "count" in rows else _labels(results, rows)
    for column in loss_columns(rows):
        if column == "lost_unexplained" and not rows[column].any():
            continue  # Only a fitted network has such losses.
        if isinstance(results, RunContents):
            table[cause_name(column)] = cells(rows[column], ",.0f")
        else:
            table[cause_name(column)] = cells(rows[column] / rows["sent"], ".2%")
    return table


def loss_rows(results: ResultContents) -> pd.DataFrame:
    """The rows whose losses are shown. A search shows the count that came nearest to its target."""
    if not isinstance(results, CapacityContents):
        return results.summary
    curve = results.curve
    distances = (curve["pdr"] - results.metadata["options"]["target"]).abs()
    searches = [curve[label] for label in (*swept_keys(results), "receiver")]
    return curve.loc[distances.groupby(searches, sort=False).idxmin().to_numpy()]


def cause_name(column: str) -> str:
    """The cause that a column counts, such as "out of range" for `lost_out_of_range`."""
    return column.removeprefix("lost_").replace("_", " ")


def capacity_cell(row: Any) -> str:
    """A search's capacity with its interval, or a word for why it found none."""
    if row["status"] == "found":
        return with_interval(
            row["capacity"], row["capacity_low"], row["capacity_high"], WHOLE_NUMBER
        )
    words = {"limit": f"over {row['max_devices']:,}", "coverage": "none"}
    return words.get(row["status"], row["status"])


def coherence_gains(results: CapacityContents) -> pd.DataFrame:
    """The summary's rows for coherent, in which the `gain` is that over noncoherent."""
    rows = results.summary[results.summary["receiver"] == "coherent"]
    if "coherence_gain" not in rows:  # Earlier releases have it only as a gain over the baseline.
        return rows[rows["baseline"] == "noncoherent"]
    gains = {name: rows[f"coherence_{name}"] for name in ("gain", "gain_low", "gain_high")}
    return rows.assign(baseline="noncoherent", **gains)


def gateway_shares(results: RunContents) -> pd.DataFrame:
    """The gateways, each with the `share` of all frames that it decoded."""
    frames = results.summary.set_index("receiver")["transmissions"]
    gateways = results.gateways
    return gateways.assign(share=gateways["decoded"] / gateways["receiver"].map(frames))


def shows_headroom(results: CapacityContents) -> bool:
    """Headroom judges the present count of devices, so it is shown only if the user chose that."""
    return "headroom" in results.summary and results.metadata.get("present_is_chosen", True)


def has_unexplained_loss(capacities: pd.DataFrame) -> bool:
    """Whether these searches' delivery with no load includes a fitted log's unexplained losses."""
    return "unexplained_share" in capacities and capacities["unexplained_share"].max() > 0


def has_places(results: RunContents) -> bool:
    """Whether devices and gateways have positions. Those of a fitted network have none."""
    return all(table["x_m"].notna().any() for table in (results.devices, results.gateways))


def label_columns(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """The swept `keys` and the other columns of a table that say what a row is about."""
    return [name for name in table.columns if name in (*keys, *_LABELS)]


def split_to_fit(
    table: pd.DataFrame, keys: list[str], width_of: Callable[[pd.DataFrame], float], most: float
) -> list[pd.DataFrame]:
    """A table as one or more narrower ones, each with a `width_of` at most `most` if it can.

    Each part repeats the `label_columns`. The table is split where a new subject begins, unless
    that would make more parts.
    """
    labels = label_columns(table, keys)

    def parts(split_before: tuple[str, ...]) -> list[list[str]]:
        made: list[list[str]] = []
        for name in table.columns.drop(labels):
            has_room = bool(made) and width_of(table[[*made[-1], name]]) <= most
            # The share never sent qualifies the delivery ratio, so it stays beside it.
            if name == "never sent" or (has_room and name not in split_before):
                made[-1].append(name)
            else:
                made.append([*labels, name])
        return made

    return [table[names] for names in min(parts(_NEW_SUBJECTS), parts(()), key=len)]


def _capacities(results: CapacityContents) -> pd.DataFrame:
    summary = results.summary
    table, waiting = _labels(results, summary), _waiting(summary)
    table["devices (95% interval)"] = [capacity_cell(row) for _, row in summary.iterrows()]
    table = table.assign(**_columns(summary, ("confirmed pdr", "confirmed_pdr", RATIO)))
    if "never sent" in waiting:
        table["never sent"] = waiting.pop("never sent")
    if shows_headroom(results):
        table["headroom (95% interval)"] = with_intervals(summary, "headroom", FACTOR)
    if summary["receiver"].nunique() > 1:
        is_baseline = summary["receiver"] == summary["baseline"]
        gains = with_intervals(summary, "gain", ".2f")
        table["gain (95% interval)"] = gains.mask(is_baseline, "baseline")
    unloaded = "unloaded pdr" if has_unexplained_loss(summary) else "coverage"
    table[unloaded] = cells(summary["coverage"], RATIO)
    return table.assign(**waiting, seeds=summary["seeds"].astype(str))


def _busiest_gateways(results: RunContents) -> TextTables:
    shares = gateway_shares(results).sort_values("share", ascending=False, kind="stable")
    by_receiver = shares.groupby("receiver")
    rows = pd.concat(
        by_receiver.get_group(name).head(_MAX_GATEWAYS) for name in results.summary["receiver"]
    )
    table = rows[["receiver", "gateway", "name"]].astype(str)
    table["share of frames"] = cells(rows["share"], PERCENT)
    is_cut = len(rows) < len(results.gateways)
    return {f"The {_MAX_GATEWAYS} busiest gateways" if is_cut else "Frames by gateway": table}


def _holes(results: RunContents) -> TextTables:
    rows = holes(results)
    if rows.empty:
        return {}
    if "latitude" in rows:
        centre = [("latitude", "latitude", ".5f"), ("longitude", "longitude", ".5f")]
    else:
        centre = [("x_m", "x_m", ".0f"), ("y_m", "y_m", ".0f")]
    columns = _columns(
        rows,
        *centre,
        ("within m", "radius_m", ",.0f"),
        ("devices under", "devices", ",.0f"),
        ("their chance", "chance", PERCENT),
    )
    title = f"Holes: where devices fall furthest under {percent(target_of(results))}"
    return {title: _labels(results, rows, "hole").assign(**columns)}


def _delivery(results: RunContents, rows: pd.DataFrame, *labels: str) -> pd.DataFrame:
    columns = _columns(
        rows, ("sent", "sent", ",.0f"), ("delivered", "delivered", ",.0f"), ("pdr", "pdr", RATIO)
    )
    return _labels(results, rows, *labels).assign(**columns, **_waiting(rows), **_costs(rows))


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


def _downlinks(results: ResultContents) -> TextTables:
    columns = _columns(
        results.summary,
        ("sent", "down_sent", ",.0f"),
        ("queue growth", "down_queued", ",.0f"),
        ("pdr", "down_pdr", RATIO),
        ("delay s", "down_delay_s", ",.2f"),
        ("p95 s", "down_delay_p95_s", ",.2f"),
    )
    if not columns:
        return {}
    return {"Application downlinks": _labels(results, results.summary).assign(**columns)}


def _labels(results: ResultContents, rows: pd.DataFrame, *others: str) -> pd.DataFrame:
    """The first columns of a table: each row's point, its receiver, and the columns `others`."""
    labels = named_points(results, rows)
    for name in ("receiver", *others):
        is_count = rows[name].dtype.kind == "i"
        labels[name] = cells(rows[name], ",.0f") if is_count else rows[name].astype(str)
    return labels


def _columns(rows: pd.DataFrame, *wanted: tuple[str, str, str]) -> dict[str, Any]:
    """Columns of text by heading. Each of `wanted` is a heading, a column of `rows` and a format.

    A column that the rows lack is left out, as when an earlier release stored them.
    """
    return {heading: cells(rows[name], form) for heading, name, form in wanted if name in rows}
