"""A fit's report. It is made from the network's file alone, so the log need not be at hand."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from netsim._display.fit_text import check_table, gateway_table, utc_time, what_was_fitted
from netsim._display.numbers import PERCENT, cells
from netsim._display.page import definitions, folded, heading, images, page, paragraphs, table
from netsim._display.plots.check import draw_check, draw_replay
from netsim._display.plots.panels import panel_pictures
from netsim._inputs.measured.network import Network
from netsim._logs.ghosts import GHOSTS
from netsim._lorawan.regions import NOMINAL_SNR_DB
from netsim._results.fit_findings import Findings

_SHOWN_ROWS, _SHOWN_GATEWAYS = 10, 25
"""A table folds its further rows away."""
_ON_FORMAT_1 = (
    "An earlier release made this fit, and stored its links alone. So this page lacks the log's "
    "dates, what was skipped, the replay, the check's figures, the frames that one gateway alone "
    "received, and the fit's own notes. Nothing shows that the scenario reproduces its log. Fit "
    "the log again to get all that."
)
_NEVER_TOLD = (
    "A log does not show the transmit power, the devices and links that were never heard, or the "
    "links that a gateway in a new place would have."
)
_ON_REPLAY = (
    "The fitted scenario was run with today's gateway, and the share of messages that it delivers "
    "is set beside the log's. Only the messages that a device sent at its latest spreading factor "
    "(SF) count. A gateway's row covers the devices that the gateway hears.",
    '"Off by" is the scenario minus the log, in percentage points. Chance alone keeps it within '
    '"sampling error" in 95% of cases. Among many rows some exceed that by chance, so a row counts '
    "as a miss only if it is further off than their number explains.",
)
_ON_CHECK = (
    "The earlier half of the log was fitted alone, and that fit predicts the delivery in the later "
    "half. The table gives its mean error, in percentage points. For comparison, it also gives the "
    "error of assuming that delivery does not change between the halves."
)
_ON_ONLY_HERE = (
    'The frames under "only here" reached no other gateway, so they would be lost without this one.'
)
_ON_MEDIAN_LINK = (
    "The last three columns describe the gateway's median link, as fitted: its mean "
    "signal-to-noise ratio (SNR), the standard deviation of that SNR from frame to frame, and the "
    "share of frames that are lost whatever their SNR."
)
_ON_WEAKEST = (
    "These devices delivered the least in the log, at their latest SF. A device's best gateway is "
    "the one that logged the most of its frames. The margin is by how much the fitted mean SNR "
    "there exceeds what the SF needs, and the spread is the SNR's standard deviation from frame to "
    "frame. If the margin is over three times the spread, noise is not what loses the frames."
)
_REPLAY_CAPTION = "The scenario reproduces a device or a gateway exactly if it lies on the line."
_CHECK_CAPTION = "The fit predicted a device or a link exactly if it lies on the line."


def write_fit_report(path: Path, name: str, network: Network, check_png: bytes = b"") -> None:
    """Write the page on the fitted `network`, with `name` in its title.

    A network of format 1 stores no check, so the check.png in its folder is shown as `check_png`.
    """
    links, findings = network.links, Findings.of(network)
    limits = [limit for limit in network.limits if limit not in findings.warnings]
    notes = [note for note in findings.notes if note not in (*limits, *findings.reading)]
    answer = [what_was_fitted(links, findings), *findings.summary.splitlines()]
    if findings.agrees:
        answer += findings.verdict
    parts = [
        paragraphs("warning", findings.warnings),
        paragraphs("answer", answer),
        paragraphs("note", limits if network.about else [_ON_FORMAT_1]),
        *_log(links, findings),
        *_replay(findings.replay),
        *_check(findings.check, check_png),
        *_gateways(links, findings),
        *_weakest_devices(links, findings.replay),
        heading("What the log cannot tell"),
        paragraphs("hint", ["The limits at the top of this page hold too."] if limits else []),
        paragraphs("note", notes or [_NEVER_TOLD]),
    ]
    path.write_text(page(f"Fit: {name}", parts), encoding="utf-8")


def _log(links: pd.DataFrame, findings: Findings) -> Iterator[str]:
    times_s = {"First frame": findings.first_s, "Last frame": findings.last_s}
    facts = {
        label: f"{utc_time(time_s):%Y-%m-%d %H:%M} UTC"
        for label, time_s in times_s.items()
        if time_s is not None
    }
    counts = {
        "Devices": links["device"].nunique(),
        "Gateways": links["gateway"].nunique(),
        "Messages sent": links.drop_duplicates("device")["sent"].sum(),
        "Messages arrived": findings.arrived,
        "Copies at gateways": links["logged"].sum(),
    }
    facts |= {label: f"{count:,}" for label, count in counts.items() if count is not None}
    if findings.arrived is not None:
        skipped = dict(findings.skipped)
        facts["Ghosts"] = f"{skipped.pop(GHOSTS, 0):,} (weak copies of a frame, on another channel)"
        reasons = (f"{reason}: {count:,}" for reason, count in skipped.items())
        facts["Also skipped"] = "; ".join(reasons) or "nothing"
    yield heading("The log")
    yield definitions(facts)
    yield paragraphs("hint", findings.reading)


def _replay(replay: pd.DataFrame) -> Iterator[str]:
    if replay.empty:
        return
    yield heading("Replay")
    yield paragraphs("hint", _ON_REPLAY)
    yield table(_replay_table(replay.head(1).assign(network="all devices"), "network"))
    for kind in ("device", "gateway"):
        rows = replay[replay[kind] != ""]
        rows = rows.assign(distance=(rows["replayed"] - rows["measured"]).abs())
        rows = rows.sort_values(["miss", "distance"], ascending=False)
        if len(missed := rows[rows["miss"]]):
            which = f"The {_SHOWN_ROWS} largest misses" if len(missed) > _SHOWN_ROWS else "Misses"
            yield heading(f"{which} among the {kind}s", 3)
            yield table(_replay_table(missed.head(_SHOWN_ROWS), kind))
        title = f"Each {kind} ({len(rows):,}), the furthest off first"
        yield folded(title, table(_replay_table(rows, kind)))
    yield images(panel_pictures(draw_replay(replay)), _REPLAY_CAPTION)


def _replay_table(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    columns = {
        kind: rows[kind],
        "sent": rows["sent"].map("{:,}".format),
        "log": cells(rows["measured"], PERCENT),
        "scenario": cells(rows["replayed"], PERCENT),
        "off by": cells(100 * (rows["replayed"] - rows["measured"]), "+z.1f"),
        "sampling error": cells(100 * rows["error"], ".1f"),
        "miss": rows["miss"].map({True: "yes", False: "no"}),
    }
    return pd.DataFrame(columns)


def _check(check: pd.DataFrame, stored_png: bytes) -> Iterator[str]:
    yield heading("Check")
    if len(check):
        yield paragraphs("hint", [_ON_CHECK])
        yield table(check_table(check))
        yield images(panel_pictures(draw_check(check)), _CHECK_CAPTION)
    elif stored_png:
        yield images([("The check", stored_png)], _CHECK_CAPTION)
    elif check.columns.empty:
        yield paragraphs("hint", ["The check was not stored."])
    else:
        yield paragraphs("hint", ["The log is too short to predict its later half."])


def _gateways(links: pd.DataFrame, findings: Findings) -> Iterator[str]:
    rows = gateway_table(links, findings)
    yield heading("Gateways")
    yield paragraphs(
        "hint", [_ON_ONLY_HERE, _ON_MEDIAN_LINK] if findings.alone else [_ON_MEDIAN_LINK]
    )
    yield table(rows.head(_SHOWN_GATEWAYS))
    if len(rest := rows.iloc[_SHOWN_GATEWAYS:]):
        yield folded(f"The other gateways ({len(rest):,})", table(rest))


def _weakest_devices(links: pd.DataFrame, replay: pd.DataFrame) -> Iterator[str]:
    """The devices, starting with those that delivered the least.

    Without a replay, a device's delivery is known only at each gateway, so its best one's is shown.
    """
    own = links.groupby("device")
    best = links.loc[own["logged"].idxmax()].set_index("device")
    counts = best if replay.empty else replay[replay["device"] != ""].set_index("device")
    best = best.assign(
        sent=counts["sent"],
        share=counts["logged"] / counts["sent"],
        margin_db=best["snr_db"] - best["sf"].map(NOMINAL_SNR_DB) - best.get("threshold_db", 0),
    ).sort_values(["share", "margin_db"])
    columns = {
        "device": best.index,
        "SF": best["sf"],
        "sent": best["sent"].map("{:,}".format),
        "at best gateway" if replay.empty else "delivered": cells(best["share"], PERCENT),
        "gateways": own.size()[best.index],
        "margin dB": cells(best["margin_db"], "z.1f"),
        "spread dB": cells(best["spread_db"], ".1f"),
        "best gateway": best["gateway"],
    }
    rows = pd.DataFrame(columns)
    yield heading("The weakest devices")
    yield paragraphs("hint", [_ON_WEAKEST])
    yield table(rows.head(_SHOWN_ROWS))
    if len(rest := rows.iloc[_SHOWN_ROWS:]):
        yield folded(f"The other devices ({len(rest):,})", table(rest))
