"""The sentences in which a fit sums up its log, and says what the log cannot tell."""

from collections.abc import Iterator

import numpy as np

from netsim._display.terminal import printable
from netsim._fitting.counts import KNEE_DB, Counts
from netsim._fitting.devices import DeviceProfiles
from netsim._fitting.likelihood import Parameters, Survival, expected_arrivals
from netsim._fitting.scenario import Draft
from netsim._inputs.files.tables import some_of
from netsim._logs import Log
from netsim._types import Floats

_FEW_FRAMES = 20
_BARELY_HEARD = 0.1  # As a share of the frames that a device sent.
_NOTABLE_SHARE = 0.05  # As a share of the log's frames or receptions.
# A device or a gateway is absent if it is silent for this share of the log. A gateway must also
# have missed about so many frames by that.
_ABSENT_SHARE, _ABSENT_FRAMES = 0.2, 30
_MOVING_DB = 6.0  # Devices that stand still mostly show a spread of 2 to 4 dB.
_SELDOM = 0.5  # A channel is seldom used if it has under this part of an equal share.
_WEAK_DELIVERY = 0.95  # A device is weak if noise alone leaves it less than this.
# Fixed losses are notable if they take this share of what noise leaves, and so many frames.
_UNEXPLAINED_SHARE, _UNEXPLAINED_FRAMES = 0.2, 10


def headline(log: Log, counts: Counts, parameters: Parameters) -> str:
    """Two lines: how many messages arrived, and how much a link's SNR varies."""
    hours = np.ptp(log.frames["time_s"].to_numpy()) / 3600
    span = f"{hours / 24:,.0f} days" if hours >= 48 else f"{hours:.1f} hours"
    spreads = f"{np.median(parameters.spread_db):.1f} dB from frame to frame"
    if counts.uses.sum(axis=1).max() > 1:
        spreads += f", and by {parameters.channel_spread_db:.1f} dB between channels"
    return (
        f"In {span}, {len(log.frames):,} of {counts.sent.sum():,.0f} messages arrived.\n"
        f"A link's SNR typically varies by {spreads}."
    )


def collision_note(counts: Counts, parameters: Parameters, survival: Survival) -> str:
    """The note on the share of messages that collisions within the log took."""
    _, with_collisions = expected_arrivals(parameters, counts, survival)
    _, alone = expected_arrivals(parameters, counts, Survival.certain(counts))
    cost = (alone.sum() - with_collisions.sum()) / counts.sent.sum()
    return (
        f"The log's own traffic cost it about {cost:.1%} of its messages. That is taken out of "
        "the links, since a run makes those collisions anew."
    )


def limits(log: Log, profiles: DeviceProfiles, draft: Draft, power_dbm: float) -> Iterator[str]:
    """The notes on what the fit had to assume or leave out. They are shown with the fit alone."""
    frames, table = log.frames, profiles.table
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
        yield (
            f"Devices that changed their SF ({changed:,}) are given the one that they used most "
            "in their latest frames."
        )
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


def lasting_limits(
    log: Log, profiles: DeviceProfiles, counts: Counts, parameters: Parameters
) -> Iterator[str]:
    """The notes that bear on every later answer, and so are stored with the network."""
    sent, no_collisions = counts.sent.sum(), Survival.certain(counts)
    if moving := _moving_devices(log, counts, parameters):
        yield (
            f"The SNR of {_devices(moving, log)} varies by over {_MOVING_DB:g} dB, as when a "
            "device moves or its surroundings change. The scenario draws each frame from that "
            "whole range, so it gives an average over the log, and not the delivery at any one "
            "place or time."
        )
    if absent := _absent_devices(log, profiles):
        yield (
            f"For part of the log, {_devices(absent, log)} sent nothing that is known. In the "
            "scenario every device sends throughout, so it has more traffic than the log had on "
            "average."
        )
    table = profiles.table
    barely = table["logged"] < np.minimum(_FEW_FRAMES, _BARELY_HEARD * table["sent"])
    if barely.any():
        yield (
            f"Hardly any frames arrived from {_devices(table['device'][barely].tolist(), log)}. "
            "The log cannot tell how far out of range that is, so what a slower SF or more power "
            "gains there is a guess."
        )
    above_noise = expected_arrivals(parameters.without_fixed_losses(), counts, no_collisions)[1]
    unexplained = above_noise - expected_arrivals(parameters, counts, no_collisions)[1]
    if hidden := _behind_weak_channels(log, counts, parameters, above_noise, unexplained):
        yield (
            f"Some channels seldom or never brought a frame from {_devices(hidden, log)}, on weak "
            "links. The fixed loss there may really be frames that were too weak on those "
            "channels, and a slower SF or more power would then gain more than the scenario says."
        )
    if unexplained.sum() > max(_UNEXPLAINED_SHARE * above_noise.sum(), _UNEXPLAINED_FRAMES):
        yield (
            f"By the fit, {unexplained.sum() / sent:.0%} of the log's messages were lost whatever "
            "their SNR, so that strong links lose as much as weak ones. That points to a sampled "
            "export, to missing channels in the gateways or the log, or to outages. The scenario "
            "keeps this loss as unexplained, and no SF, power or receiver changes it."
        )


def _devices(names: list[str], log: Log) -> str:
    """Name some of the log's devices within a sentence, as in "2 of 9 devices (a, b)"."""
    if len(log.devices) == 1:
        return "the device"
    return f"{len(names):,} of {len(log.devices):,} devices ({some_of(map(printable, names), 5)})"


def _moving_devices(log: Log, counts: Counts, parameters: Parameters) -> list[str]:
    """The devices whose links have a wide spread σ, on average over their logged frames."""
    logged = np.bincount(counts.link_device, counts.link_logged)
    spread_db = np.bincount(counts.link_device, counts.link_logged * parameters.spread_db) / logged
    return [log.devices[code] for code in np.flatnonzero(spread_db > _MOVING_DB)]


def _behind_weak_channels(
    log: Log, counts: Counts, parameters: Parameters, above_noise: Floats, unexplained: Floats
) -> list[str]:
    """The devices that lose frames both to noise and to fixed losses, and seldom use a channel.

    `above_noise` is the number of each device's frames that noise lets through, and `unexplained`
    is the number of those that fixed losses take. Both have the shape (devices,).
    """
    sent = counts.by_device(counts.sent)
    shuns = parameters.shares.min(axis=1) < _SELDOM * parameters.shares.mean(axis=1)
    is_weak = above_noise < _WEAK_DELIVERY * sent
    loses = unexplained > np.maximum(_UNEXPLAINED_SHARE * above_noise, _UNEXPLAINED_FRAMES)
    return [log.devices[code] for code in np.flatnonzero(shuns & is_weak & loses)]


def _absent_devices(log: Log, profiles: DeviceProfiles) -> list[str]:
    """The devices whose counters cover much less time than the longest-lived device's.

    A device counts only if over 20 of its frames would have arrived in the time that it lacks.
    """
    active_s, table = log.frames.groupby("device")["elapsed_s"].sum().to_numpy(), profiles.table
    absent_s = active_s.max() - active_s
    would_arrive = absent_s / table["period_s"] * table["logged"] / table["sent"]
    notable = (absent_s > _ABSENT_SHARE * active_s.max()) & (would_arrive > _FEW_FRAMES)
    return [log.devices[code] for code in np.flatnonzero(notable)]


def _absent_gateways(log: Log) -> list[str]:
    """The gateways that were first heard late in the log, or last heard early.

    Time is counted in frames, so that a hole in the whole log counts against no gateway.
    """
    order = log.frames["time_s"].rank(pct=True).to_numpy()[log.receptions["frame"]]
    heard = log.receptions.assign(at=order).groupby("gateway")["at"].agg(["min", "max", "size"])
    absent = 1 - (heard["max"] - heard["min"])
    notable = (absent > _ABSENT_SHARE) & (heard["size"] * absent > _ABSENT_FRAMES)
    return [log.gateways[code] for code in heard.index[notable]]
