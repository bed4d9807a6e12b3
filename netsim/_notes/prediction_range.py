"""How unsure a fitted network's delivery is at an SF or a power that its log did not have.

A log often cannot tell a gateway that needs a higher SNR from one that loses a fixed share of its
frames. So beside the best fit, the network's file has two more of each link: one with the lowest
threshold that the log allows and more fixed loss, and one with the highest and less. All three
agree on the log. This module works out how far they disagree on a run.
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

# There is a note if the fits' delivery ratios differ by so much on average, or for one device.
_NOTABLE_ON_AVERAGE, _NOTABLE_FOR_ONE = 0.035, 0.15

_Columns = dict[str, NDArray[Any]]


def prediction_range_notes(tally: Tally) -> Iterator[Note]:
    """Yield a limit with the range of the devices' delivery ratios, if that range is wide."""
    source = tally.deployment.link_source
    if not isinstance(source, MeasuredLinks):
        return
    if f"{OTHER_FITS[0]}threshold_db" not in source.network.links:
        return  # A file of version 1 has only the best fit.
    names, differences = _differences_between_fits(tally, source.network)
    below, above = (-differences.min(axis=0)).clip(min=0), differences.max(axis=0).clip(min=0)
    widest = np.abs(differences).max(axis=0)
    if max(below.mean(), above.mean()) < _NOTABLE_ON_AVERAGE and widest.max() < _NOTABLE_FOR_ONE:
        return
    text = (
        "The log cannot tell exactly which frames its gateways lose for a low SNR, and which they "
        "lose at any SNR. So at this SF and power, a device's delivery may be "
        f"{_span(below.mean(), above.mean())}"
    )
    if len(names) > 1:
        worst = widest.argmax()
        text += f" on average, and that of {names[worst]!r:.80} {_span(below[worst], above[worst])}"
    text += ". A log with some frames at these settings would narrow that."
    # ADR ends on other SFs with each seed, and the note is to be given once.
    has_adr = any(group.sf == "adr" for group in tally.deployment.settings.device_groups().values())
    yield Note(text, Rank.LIMIT, topic="thresholds" if has_adr else "")


def _differences_between_fits(tally: Tally, network: Network) -> tuple[NDArray[Any], Floats]:
    """Return the names of the measured devices, and how far the other fits differ on each.

    Each fit predicts a change in a device's delivery ratio from the log's settings to the run's.
    The differences are by [other fit, device], between that fit's change and the best fit's. So a
    scenario with the settings of the log has no range at all.
    """
    deployment, state = tally.deployment, tally.outcome.devices
    # The first path of each link is the measured device's own, and any others are its copies'.
    link, path = np.unique(deployment.paths.links, return_index=True)
    device = np.searchsorted(deployment.paths.counts.cumsum(), path, side="right")
    as_logged = {name: values[link] for name, values in _link_columns(network).items()}
    payload_bytes = deployment.devices["payload_bytes"].to_numpy()[device]
    as_run = as_logged | {"sf": state["sf"][device], "payload_bytes": payload_bytes}
    lowered_db = deployment.devices["power_dbm"].to_numpy()[device] - state["power_dbm"][device]
    gain_db = deployment.paths.records["snr_db"][path] - as_logged["snr_db"] - lowered_db
    rate = deployment.settings.radio.coding_rate
    changes = _delivery_ratios(as_run, gain_db, rate) - _delivery_ratios(as_logged, 0.0, rate)
    return np.unique(as_logged["device"]), changes[1:] - changes[0]


def _delivery_ratios(links: _Columns, gain_db: Floats | float, coding_rate: str) -> Floats:
    """Return the delivery ratios with no interference, by [fit, device in the order of names].

    The best fit comes first. A device's ratio is (1 − q) Σ_c π_c (1 − Π(1 − p_c)), where c is a
    channel and the product is over its gateways. One of those decodes a frame with

        p_c = (1 − L) Φ((μ_c + gain − T − t) / √(σ² + w²)).

    As in `_fitting.likelihood`, q is the shared loss, π_c the channel's share, L the fixed loss,
    μ_c and σ the SNR's mean and spread, t the gateway's threshold, and T and w the middle and the
    width of the chip's `decoding_curve`.
    """
    from scipy.special import ndtr

    columns = (links[name].tolist() for name in ("sf", "payload_bytes", "bandwidth_khz"))
    packets = zip(*columns, strict=True)
    curves = [decoding_curve(sf, size, khz, coding_rate) for sf, size, khz in packets]
    middle_db, width_db = np.array(curves).T
    _, first_link, device = np.unique(links["device"], return_index=True, return_inverse=True)
    shares, ratios = links["shares"][first_link], []
    for fit in ("", *OTHER_FITS):  # The prefixes of the fits' columns.
        margin_db = links[f"{fit}snr_db"] + gain_db - middle_db - links[f"{fit}threshold_db"]
        spread_db = np.hypot(links[f"{fit}spread_db"], width_db)
        decoded = ndtr((links["channels_db"] + margin_db[:, None]) / spread_db[:, None])
        missed_by_all = np.ones(shares.shape)
        np.multiply.at(missed_by_all, device, 1 - decoded * (1 - links[f"{fit}loss"][:, None]))
        arrives = ((1 - missed_by_all) * shares).sum(axis=1)
        ratios.append(arrives * (1 - links[f"{fit}shared_loss"][first_link]))
    return np.array(ratios)


@functools.lru_cache(maxsize=4)
def _link_columns(network: Network) -> _Columns:
    """Return the columns of the network's links, and two arrays by [link, channel].

    `channels_db` has a channel's mean SNR less the link's, and `shares` has π_c. One more channel
    at the end takes all the frames of a device whose channels are unknown.
    """
    links, channels_mhz = network.links, network.shares.columns
    shares = links[[share_column(mhz) for mhz in channels_mhz]].fillna(0).to_numpy(float)
    shares = np.column_stack([shares, np.where(shares.any(axis=1), 0.0, 1.0)])
    channels_db = links[[channel_column(mhz) for mhz in channels_mhz]].fillna(0).to_numpy(float)
    return {name: links[name].to_numpy() for name in links.columns} | {
        "shares": shares / shares.sum(axis=1, keepdims=True),
        "channels_db": np.column_stack([channels_db, np.zeros(len(links))]),
    }


def _span(below: float, above: float) -> str:
    """Put a range of delivery ratios around a result into words."""
    return f"from {100 * below:.0f} percentage points lower to {100 * above:.0f} higher"
