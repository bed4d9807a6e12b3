"""What a fit says of itself, and what its log cannot tell."""

from collections.abc import Iterator

import numpy as np

from netsim._fitting.counts import Counts
from netsim._fitting.devices import Habits
from netsim._fitting.estimate import Links, Load, expected
from netsim._fitting.levels import KNEE_DB
from netsim._fitting.scenario import Draft
from netsim._inputs.files.tables import some_of
from netsim._logs import Log

_FEW_FRAMES = 20
_NOTABLE_SHARE = 0.05
_ABSENT_SHARE, _ABSENT_FRAMES = 0.2, 30


def headline(log: Log, counts: Counts, links: Links) -> str:
    hours = np.ptp(log.frames["time_s"].to_numpy()) / 3600
    span = f"{hours / 24:,.0f} days" if hours >= 48 else f"{hours:.1f} hours"
    hops = counts.uses.sum(axis=1).max() > 1
    return (
        f"In {span}, {len(log.frames):,} of {counts.sent.sum():,.0f} messages arrived.\n"
        f"A link's SNR typically varies by {np.median(links.spread_db):.1f} dB from frame to frame"
        + f", and by {links.channel_spread_db:.1f} dB between channels" * bool(hops)
        + "."
    )


def load_note(counts: Counts, links: Links, load: Load) -> str:
    loaded, alone = (expected(links, counts, one)[1].sum() for one in (load, Load.none(counts)))
    return (
        f"The log's own traffic cost it about {(alone - loaded) / counts.sent.sum():.1%} of its "
        "messages. That is taken out of the links, since a run makes those collisions anew."
    )


def limits(log: Log, habits: Habits, draft: Draft, power_dbm: float) -> Iterator[str]:
    frames, table = log.frames, habits.table
    yield (
        f"No log has the transmit power. It is taken as {power_dbm:g} dBm, and devices.power_dbm "
        "changes it from there." + " ADR may have lowered it unseen." * bool(frames["adr"].any())
    )
    yield (
        "Devices and links that were never heard are not in a log, so a slower SF or more power "
        "gains at least what the scenario says. Repeats of a message count as one frame."
    )
    if changed := (frames.groupby("device")["sf"].nunique() > 1).sum():
        yield f"Devices that changed their SF ({changed:,}) have their usual one of late."
    if (confirmed := frames["confirmed"].mean()) > _NOTABLE_SHARE:
        yield (
            f"{confirmed:.0%} of uplinks asked for an ACK. The scenario sends none: their cost is "
            "in the links' losses, and does not grow with the network."
        )
    if few := (table["logged"] < _FEW_FRAMES).sum():
        yield (
            f"Devices with under {_FEW_FRAMES} logged frames ({few:,} of {len(table):,}) have "
            "rough links, which lean on the others'."
        )
    if np.isinf(log.receptions["level_db"]).mean() > _NOTABLE_SHARE:
        yield (
            f"Reported SNR saturates from {KNEE_DB:g} dB, and the log has no RSSI to go on by. So "
            "strong links may be far stronger than fitted."
        )
    if absent := _absent_gateways(log):
        yield (
            f"Some gateways were silent at the log's start or end: {some_of(absent, 5)}. That "
            "counts as loss, so fit a stretch in which they all ran if you can."
        )
    if draft.left_out:
        yield (
            f"The scenario leaves out {some_of(map(str, draft.left_out), 5)} MHz, which are not "
            f"channels of {log.region} or overlap busier ones."
        )


def _absent_gateways(log: Log) -> list[str]:
    """By the log's own order of frames, so that its holes do not count."""
    order = log.frames["time_s"].rank(pct=True).to_numpy()[log.receptions["frame"]]
    heard = log.receptions.assign(at=order).groupby("gateway")["at"].agg(["min", "max", "size"])
    absent = 1 - (heard["max"] - heard["min"])
    notable = (absent > _ABSENT_SHARE) & (heard["size"] * absent > _ABSENT_FRAMES)
    return [log.gateways[code] for code in heard.index[notable]]
