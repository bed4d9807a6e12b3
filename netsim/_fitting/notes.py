"""What a fit says of itself, and what its log cannot tell."""

from collections.abc import Iterator

import numpy as np

from netsim._display.terminal import printable
from netsim._fitting.counts import KNEE_DB, Counts
from netsim._fitting.devices import Habits
from netsim._fitting.likelihood import Links, Load, expected
from netsim._fitting.scenario import Draft
from netsim._inputs.files.tables import some_of
from netsim._logs import Log
from netsim._types import Floats

_FEW_FRAMES, _BARELY_HEARD = 20, 0.1
_NOTABLE_SHARE = 0.05
_ABSENT_SHARE, _ABSENT_FRAMES = 0.2, 30
_MOVING_DB = 6.0  # Devices that stand still mostly show 2 to 4 dB.
_SELDOM, _WEAK_DELIVERY = 0.5, 0.95  # Of an equal share, and of the frames that were sent.
_UNEXPLAINED_SHARE, _UNEXPLAINED_FRAMES = 0.2, 10


def headline(log: Log, counts: Counts, links: Links) -> str:
    hours = np.ptp(log.frames["time_s"].to_numpy()) / 3600
    span = f"{hours / 24:,.0f} days" if hours >= 48 else f"{hours:.1f} hours"
    spreads = f"{np.median(links.spread_db):.1f} dB from frame to frame"
    if counts.uses.sum(axis=1).max() > 1:
        spreads += f", and by {links.channel_spread_db:.1f} dB between channels"
    return (
        f"In {span}, {len(log.frames):,} of {counts.sent.sum():,.0f} messages arrived.\n"
        f"A link's SNR typically varies by {spreads}."
    )


def load_note(counts: Counts, links: Links, load: Load) -> str:
    loaded, alone = (expected(links, counts, one)[1].sum() for one in (load, Load.none(counts)))
    return (
        f"The log's own traffic cost it about {(alone - loaded) / counts.sent.sum():.1%} of its "
        "messages. That is taken out of the links, since a run makes those collisions anew."
    )


def limits(log: Log, habits: Habits, draft: Draft, power_dbm: float) -> Iterator[str]:
    frames, table = log.frames, habits.table
    lowered = " ADR may have lowered it unseen." if frames["adr"].any() else ""
    yield (
        f"No log has the transmit power. It is taken as {power_dbm:g} dBm, and devices.power_dbm "
        f"changes it from there.{lowered}"
    )
    yield (
        "Devices, links and channels that were never heard are not in a log, so a slower SF or "
        "more power may gain more than the scenario says. Repeats of a message count as one frame."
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


def lasting_limits(log: Log, habits: Habits, counts: Counts, links: Links) -> Iterator[str]:
    """What bears on every later answer, and so is stored with the network."""
    sent, none = counts.sent.sum(), Load.none(counts)
    if moving := _moving_devices(log, counts, links):
        yield (
            f"The SNR of {_devices(moving, log)} varies by over {_MOVING_DB:g} dB, as when a "
            "device moves or its surroundings change. The scenario draws each frame from that "
            "whole range, so it gives an average over the log, and not the delivery at any one "
            "place or time."
        )
    if absent := _absent_devices(log, habits):
        yield (
            f"For part of the log, {_devices(absent, log)} sent nothing that is known. In the "
            "scenario every device sends throughout, so it has more traffic than the log had on "
            "average."
        )
    table = habits.table
    barely = table["logged"] < np.minimum(_FEW_FRAMES, _BARELY_HEARD * table["sent"])
    if barely.any():
        yield (
            f"Hardly any frames arrived from {_devices(table['device'][barely].tolist(), log)}. "
            "The log cannot tell how far out of range that is, so what a slower SF or more power "
            "gains there is a guess."
        )
    clean = expected(links.without_fixed_losses(), counts, none)[1]
    unexplained = clean - expected(links, counts, none)[1]
    if hidden := _behind_weak_channels(log, counts, links, clean, unexplained):
        yield (
            f"Some channels seldom or never brought a frame from {_devices(hidden, log)}, on weak "
            "links. The fixed loss there may really be frames that were too weak on those "
            "channels, and a slower SF or more power would then gain more than the scenario says."
        )
    if unexplained.sum() > max(_UNEXPLAINED_SHARE * clean.sum(), _UNEXPLAINED_FRAMES):
        yield (
            f"By the fit, {unexplained.sum() / sent:.0%} of the log's messages were lost whatever "
            "their SNR, so that strong links lose as much as weak ones. That points to a sampled "
            "export, to missing channels in the gateways or the log, or to outages. The scenario "
            "keeps this loss as unexplained, and no SF, power or receiver changes it."
        )


def _devices(names: list[str], log: Log) -> str:
    if len(log.devices) == 1:
        return "the device"
    return f"{len(names):,} of {len(log.devices):,} devices ({some_of(map(printable, names), 5)})"


def _moving_devices(log: Log, counts: Counts, links: Links) -> list[str]:
    """Those whose links have a wide spread, on average over their logged frames."""
    logged = np.bincount(counts.link_device, counts.link_logged)
    spread_db = np.bincount(counts.link_device, counts.link_logged * links.spread_db) / logged
    return [log.devices[code] for code in np.flatnonzero(spread_db > _MOVING_DB)]


def _behind_weak_channels(
    log: Log, counts: Counts, links: Links, clean: Floats, unexplained: Floats
) -> list[str]:
    """The devices that lose frames to noise and to fixed losses, and seem to shun some channel.

    `clean` has the frames of each that noise lets through, and `unexplained` those lost of them.
    """
    sent = counts.by_device(counts.sent)
    shuns = links.shares.min(axis=1) < _SELDOM * links.shares.mean(axis=1)
    is_weak = clean < _WEAK_DELIVERY * sent
    loses = unexplained > np.maximum(_UNEXPLAINED_SHARE * clean, _UNEXPLAINED_FRAMES)
    return [log.devices[code] for code in np.flatnonzero(shuns & is_weak & loses)]


def _absent_devices(log: Log, habits: Habits) -> list[str]:
    """Those whose counters cover much less time than the longest, and more so than by chance."""
    active_s, table = log.frames.groupby("device")["elapsed_s"].sum().to_numpy(), habits.table
    absent_s = active_s.max() - active_s
    would_arrive = absent_s / table["period_s"] * table["logged"] / table["sent"]
    notable = (absent_s > _ABSENT_SHARE * active_s.max()) & (would_arrive > _FEW_FRAMES)
    return [log.devices[code] for code in np.flatnonzero(notable)]


def _absent_gateways(log: Log) -> list[str]:
    """By the log's own order of frames, so that its holes do not count."""
    order = log.frames["time_s"].rank(pct=True).to_numpy()[log.receptions["frame"]]
    heard = log.receptions.assign(at=order).groupby("gateway")["at"].agg(["min", "max", "size"])
    absent = 1 - (heard["max"] - heard["min"])
    notable = (absent > _ABSENT_SHARE) & (heard["size"] * absent > _ABSENT_FRAMES)
    return [log.gateways[code] for code in heard.index[notable]]
