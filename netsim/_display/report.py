"""The report on a run, a sweep or a capacity search."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from netsim._display.answers import answer
from netsim._display.page import (
    WINDOW_TABLES_REM,
    definitions,
    folded,
    heading,
    images,
    page,
    paragraphs,
    preformatted,
    table,
    width_rem,
)
from netsim._display.plots.panels import panel_pictures
from netsim._display.points import swept_keys
from netsim._display.tables import (
    frames_by_gateway,
    further_tables,
    label_columns,
    losses,
    main_tables,
    split_to_fit,
)
from netsim._display.terms import explained
from netsim._inputs.keys import leaves
from netsim._note import Rank, texts
from netsim._results.contents import ResultContents, RunContents
from netsim._results.provenance import chip_names

_TITLES = {"run": "Simulation", "sweep": "Sweep", "capacity": "Capacity"}
_CAPTIONS = {
    "map": "Each dot is a device. Its colour is its chance of delivery, which is estimated from "
    "its own messages and from those of devices with similar links. In a large network, a hexagon "
    "shows the mean of its devices.",
    "gateway_shares": "The share of all frames sent that each gateway decoded.",
    "delivery": "Each marker is a mean over the seeds, and its whiskers span the 95% interval. "
    "Delivery is a share of the messages that were sent.",
    "differences": "The delivery ratio of one receiver minus that of another, on the same seeds, "
    "with 95% intervals. Where it is more than 0, the first of the pair is the better.",
    "capacity": "The bars are the capacities. The curves show how delivery falls as devices are "
    "added, and each capacity lies where its curve crosses the target. Whiskers are 95% intervals.",
    "gain": "The capacity of one receiver divided by that of another, with 95% intervals.",
    "losses": "Each lost message has one cause: that of its last attempt, at the strongest "
    "gateway that detected it.",
}
_ON_TERMS = "Every receiver, column and cause of loss is explained under Terms, below."
_ON_SCENARIO = (
    "These are all the scenario's settings, defaults included. Some have no effect beside others, "
    "such as gateways.count beside a list of gateways."
)
_ON_ORIGIN = (
    "This is what it takes to repeat these numbers: the release; fingerprints of its code, of the "
    "error-rate tables and of each input file; the first random seed; and the options."
)
_MAX_PARTS = 3


def write_report(path: Path, results: ResultContents, figures: Mapping[str, Figure]) -> None:
    """Write the page, with the `figures` that `Results.figures` gives."""
    metadata, keys = results.metadata, swept_keys(results)
    plots = {name: images(panel_pictures(one), _CAPTIONS[name]) for name, one in figures.items()}
    loss_plot = plots.pop("losses", "")
    main, further, causes = main_tables(results), further_tables(results), losses(results)
    if isinstance(results, RunContents):
        further["By gateway"] = frames_by_gateway(results)
    terms = _terms(results, main | further | {"Loss causes": causes})
    (_, first), *others = main.items()  # The answer serves as the first table's title.
    parts = [
        paragraphs("answer", answer(results)),
        paragraphs("note", texts(metadata, Rank.LIMIT)),
        _in_parts(first, keys),
        *(heading(title, 3) + _in_parts(rows, keys) for title, rows in others),
        paragraphs("hint", [_ON_TERMS]),
        paragraphs("note", texts(metadata, Rank.CAUTION)),
        paragraphs("hint", texts(metadata, Rank.DETAIL)),
        *(folded(title, _in_parts(rows, keys)) for title, rows in further.items()),
        heading("Plots"),
        "".join(plots.values()) or paragraphs("hint", ["There is nothing to plot."]),
        heading("Loss causes"),
        loss_plot,
        _in_parts(causes, keys) if len(causes) else paragraphs("hint", ["No load was simulated."]),
        heading("Terms"),
        *(heading(title, 3) + definitions(meanings) for title, meanings in terms.items()),
        heading("Scenario"),
        paragraphs("hint", [_ON_SCENARIO]),
        _assignments(leaves(metadata["scenario"])),
        heading("Origin"),
        paragraphs("hint", [_ON_ORIGIN]),
        _assignments(_origin(results).items()),
    ]
    title = f"{_TITLES[metadata['kind']]}: {metadata['name']}"
    path.write_text(page(title, parts), encoding="utf-8")


def _in_parts(rows: pd.DataFrame, keys: list[str]) -> str:
    """A table, split in a few parts if a laptop's window can then show it in columns.

    A table that needs more parts than that stays whole.
    """
    labels = len(label_columns(rows, keys))
    for most_rem in WINDOW_TABLES_REM:
        parts = split_to_fit(rows, keys, width_rem, most_rem)
        if len(parts) <= _MAX_PARTS and max(map(width_rem, parts)) <= most_rem:
            return "".join(table(part, labels) for part in parts)
    return table(rows, labels)


def _terms(
    results: ResultContents, tables: Mapping[str, pd.DataFrame]
) -> dict[str, dict[str, str]]:
    """The meanings of the terms in these tables, and of each receiver that a gateway had."""
    receivers = list(results.summary["receiver"].unique())
    if isinstance(results, RunContents):
        receivers += list(results.gateways["model"].unique())
    headings = [*tables, *(name for rows in tables.values() for name in rows.columns)]
    return explained(receivers, chip_names(results.metadata), headings, swept_keys(results))


def _origin(results: ResultContents) -> dict[str, object]:
    metadata = results.metadata
    identity = {name: metadata[name] for name in ("version", "code", "tables", "seed")}
    files = {f"SHA-256 of {name}": digest for name, digest in metadata["files"].items()}
    return identity | metadata["options"] | files


def _assignments(pairs: Iterable[tuple[str, object]]) -> str:
    """A line such as `devices.count = 1000` for each key and value."""
    return preformatted(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in pairs)
