"""How unsure a fitted network's delivery is at an SF or a power that its log did not have.

A log often cannot tell a deaf gateway from a fixed loss. So the network's file has two more fits of
each link: one with the keenest threshold that the log allows and more fixed loss, and one with the
deafest and less. All three agree on the log. This module asks how far they disagree on a run.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.measured.network import OTHER_FITS, Network, channel_column, share_column
from netsim._inputs.measured.source import MeasuredLinks
from netsim._note import Note, Rank
from netsim._results.tables import Tally
from netsim._sensitivity import decoding_curve
from netsim._types import Floats

# The note is given if the devices are so unsure on average, or one of them is so unsure.
_NOTABLE_MEAN, _NOTABLE_DEVICE = 0.035, 0.15

_Columns = dict[str, NDArray[Any]]


def prediction_range_notes(tally: Tally) -> Iterator[Note]:
    world, state = tally.deployment, tally.outcome.devices
    if not isinstance(world.link_source, MeasuredLinks):
        return
    network = world.link_source.network
    if f"{OTHER_FITS[0]}threshold_db" not in network.links:  # A file of version 1 has one fit.
        return
    # The first path of each link is the measured device's own, and any others are its copies'.
    link, path = np.unique(world.paths.links, return_index=True)
    device = np.searchsorted(world.paths.counts.cumsum(), path, side="right")
    logged = {name: values[link] for name, values in _columns(network).items()}
    payload_bytes = world.devices["payload_bytes"].to_numpy()[device]
    as_run = logged | {"sf": state["sf"][device], "payload_bytes": payload_bytes}
    lowered_db = world.devices["power_dbm"].to_numpy()[device] - state["power_dbm"][device]
    gain_db = world.paths.records["snr_db"][path] - logged["snr_db"] - lowered_db
    # A fit's change from the log counts, so that a scenario as logged has no range at all.
    coding_rate = world.settings.radio.coding_rate
    best, *others = _deliveries(as_run, gain_db, coding_rate) - _deliveries(
        logged, 0.0, coding_rate
    )
    errors = np.array(others) - best
    below, above = (-errors.min(axis=0)).clip(min=0), errors.max(axis=0).clip(min=0)
    worst = np.abs(errors).max(axis=0)
    if max(below.mean(), above.mean()) < _NOTABLE_MEAN and worst.max() < _NOTABLE_DEVICE:
        return
    text = (
        "The log cannot tell exactly what its gateways lose below their thresholds, and what they "
        "lose at any SNR. So at this SF and power, a device's delivery may be "
        f"{_span(below.mean(), above.mean())}"
    )
    if worst.size > 1:
        place = worst.argmax()
        name = np.unique(logged["device"])[place]
        text += f" on average, and that of {name!r:.80} {_span(below[place], above[place])}"
    # ADR ends on other SFs with each seed, and the note is to be given once.
    adapts = any(group.sf == "adr" for group in world.settings.device_groups().values())
    text += ". A log with some frames at these settings would narrow that."
    yield Note(text, Rank.LIMIT, topic="thresholds" if adapts else "")


def _deliveries(links: _Columns, gain_db: Floats | float, coding_rate: str) -> Floats:
    """By fit, and by device in the order of their names, the delivery with the air to itself.

    That is (1 − q) Σ_c π_c (1 − Π(1 − p_c)), with the product over the device's gateways.
    p_c = (1 − L) Φ((μ_c + gain − T − t) / √(σ² + w²)), with the symbols of `_fitting.likelihood`.
    """
    from scipy.special import ndtr

    packets = (links[name].tolist() for name in ("sf", "payload_bytes", "bandwidth_khz"))
    each = zip(*packets, strict=True)
    curves = [decoding_curve(sf, size, khz, coding_rate) for sf, size, khz in each]
    needed_db, width_db = np.array(curves).T
    _, first, device = np.unique(links["device"], return_index=True, return_inverse=True)
    shares, deliveries = links["shares"][first], []
    for fit in ("", *OTHER_FITS):
        over_db = links[f"{fit}snr_db"] + gain_db - needed_db - links[f"{fit}threshold_db"]
        spread_db = np.hypot(links[f"{fit}spread_db"], width_db)
        decoded = ndtr((links["channels_db"] + over_db[:, None]) / spread_db[:, None])
        missed = np.ones(shares.shape)
        np.multiply.at(missed, device, 1 - decoded * (1 - links[f"{fit}loss"][:, None]))
        arrives = ((1 - missed) * shares).sum(axis=1)
        deliveries.append(arrives * (1 - links[f"{fit}shared_loss"][first]))
    return np.array(deliveries)


@functools.lru_cache(maxsize=4)
def _columns(network: Network) -> _Columns:
    """Those of the links, with `channels_db` for μ_c − μ and `shares` for π_c, by link and channel.

    The last channel is for a device with no known one.
    """
    links, mhz = network.links, network.shares.columns
    shares = links[[share_column(one) for one in mhz]].fillna(0).to_numpy(float)
    shares = np.column_stack([shares, shares.sum(axis=1) == 0])
    channels_db = links[[channel_column(one) for one in mhz]].fillna(0).to_numpy(float)
    return {name: links[name].to_numpy() for name in links.columns} | {
        "shares": shares / shares.sum(axis=1, keepdims=True),
        "channels_db": np.column_stack([channels_db, np.zeros(len(links))]),
    }


def _span(below: float, above: float) -> str:
    return f"from {100 * below:.0f} points lower to {100 * above:.0f} higher"
