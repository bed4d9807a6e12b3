"""Fill in the records of the gateways, and of the channels and windows on which they work."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netsim._engine import records
from netsim._engine.gateway.schedule import LONGEST_DOWNLINK_S
from netsim._engine.records import BANDWIDTHS_KHZ, NO_SIGNAL, RX2, Record, Records
from netsim._inputs.plan import RadioPlan, downlink_dbm
from netsim._inputs.receivers import POOLS, pools_of
from netsim._inputs.schema import Settings
from netsim._lorawan.regions import LONG_SFS, RX2_AFTER_RX1_S, Downlink
from netsim._reception import GatewayModel
from netsim._world.deployment import Deployment

_EMPTY_WINDOW_SYMBOLS = 8
_SHORTEST_DOWNLINK_SYMBOLS = 30


def gateway_records(
    deployment: Deployment, fleet: Sequence[GatewayModel], receivers: Sequence[GatewayModel]
) -> Records:
    """Return an idle `GATEWAY` for each gateway. `receivers` has each of the fleet's once."""
    table, settings = deployment.gateways, deployment.settings
    gateways = np.zeros(len(table), records.GATEWAY)
    gateways["key"] = deployment.gateway_keys
    # Receivers hold arrays, and so cannot be compared by value.
    numbers = {id(receiver): number for number, receiver in enumerate(receivers)}
    gateways["receiver"] = [numbers[id(receiver)] for receiver in fleet]
    gateways["phase_std_rad"] = table["phase_std_rad"]
    gateways["threshold_db"] = deployment.traits.thresholds_db
    gateways["downlink_db"] = table["noise_figure_db"]
    if deployment.link_source.has_antennas:
        gateways["downlink_db"] -= table["antenna_gain_db"].to_numpy()
    gateways["next_booking_s"] = math.inf

    radios = gateways["radio"]
    synchronisations = np.array([receiver.synchronisation for receiver in fleet])
    radios["searches"], radios["locks"] = synchronisations != "ideal", synchronisations == "single"
    radios["takeover_symbols"] = settings.reception.takeover_symbols
    radios["detection_margin_db"] = [receiver.detection_margin_db for receiver in fleet]
    radios["lacking_sfs"] = [one.record.lacking_sfs if one.record else 0 for one in fleet]
    given = np.column_stack([table[pool].to_numpy(float) for pool in POOLS])
    pools = np.where(np.isnan(given), [pools_of(receiver.record) for receiver in fleet], given)
    wide_pools = pools[:, -1]
    wide_pools[wide_pools == 0] = -1  # This tells a radio that wide frames use the other pools.
    radios["demodulators"] = pools
    return gateways


def gateway_channel_records(far_noise: NDArray[np.float64]) -> Records:
    """Return an idle `GATEWAY_CHANNEL` for each [gateway, channel] of `Paths.far_noise`."""
    channels = np.zeros(far_noise.shape, records.GATEWAY_CHANNEL)
    channels["last_signal"], channels["latest_end_s"] = NO_SIGNAL, -math.inf
    channels["far_noise_db"] = 10 * np.log10(1 + far_noise)
    channels["locks"]["start_s"] = channels["locks"]["free_s"] = -math.inf
    return channels


def receiver_records(receivers: Sequence[GatewayModel]) -> Records:
    """Return a `RECEIVER` for each of these."""
    filled = np.zeros(len(receivers), records.RECEIVER)
    filled["least_sir_db"] = math.nan
    for index, receiver in enumerate(receivers):
        filled["kind"][index] = receiver.kind
        filled["least_sir_db"][index][np.ix_(LONG_SFS, LONG_SFS)] = receiver.least_sir_db
        if receiver.reception:
            filled["model"][index] = receiver.reception.model[0]
    return filled


def channels_and_windows(settings: Settings, plan: RadioPlan) -> tuple[Records, Records]:
    """Return a `CHANNEL` for each uplink channel, and a `WINDOW` for RX2 and for each RX1."""
    channels = np.zeros(len(plan.channels), records.CHANNEL)
    rx1_numbers: dict[Downlink, int] = {}
    for channel, (mhz, khz) in zip(channels, plan.channels, strict=True):
        channel["frequency_mhz"], channel["bandwidth_hz"] = mhz, 1e3 * khz
        channel["bandwidth"] = BANDWIDTHS_KHZ.index(khz)
        for rate in plan.region.rates.values():
            if rate.bandwidth_khz == khz:
                rx1 = plan.region.rx1(mhz, rate.sf, khz)
                channel["rx1"][rate.sf] = rx1_numbers.setdefault(rx1, RX2 + 1 + len(rx1_numbers))
    channels["cluster"] = _clusters(plan)

    windows = np.zeros(1 + len(rx1_numbers), records.WINDOW)
    _fill_window(windows[RX2], settings, plan, plan.rx2, is_rx2=True)
    for rx1, number in rx1_numbers.items():
        _fill_window(windows[number], settings, plan, rx1, is_rx2=False)
    return channels, windows


def _clusters(plan: RadioPlan) -> NDArray[np.int64]:
    """Return, for each channel, the first one that it overlaps, directly or through others."""
    overlaps = np.array([[a.overlaps(b) for b in plan.channels] for a in plan.channels])
    count = len(plan.channels)
    clusters = np.arange(count)
    for _ in range(count):  # In each pass, a channel takes the lowest number among its neighbours.
        clusters = np.where(overlaps, clusters, count).min(axis=1)
    return clusters


def _fill_window(
    window: Record, settings: Settings, plan: RadioPlan, downlink: Downlink, *, is_rx2: bool
) -> None:
    has_duty_cycle = settings.gateways.duty_cycle
    if has_duty_cycle is None:
        has_duty_cycle = settings.radio.duty_cycle
    mhz, sf, khz = downlink
    symbol_s = 2**sf / (1e3 * khz)
    band, sub_band = plan.region.band_of(downlink)
    window["frequency_mhz"], window["sf"], window["symbol_s"] = mhz, sf, symbol_s
    window["bandwidth"] = BANDWIDTHS_KHZ.index(khz)
    window["band"], window["duty"] = band, sub_band.duty if has_duty_cycle else 1.0
    window["power_dbm"] = downlink_dbm(settings, downlink, is_rx2) - 10 * math.log10(khz / 125)
    window["empty_s"] = _EMPTY_WINDOW_SYMBOLS * symbol_s
    window["largest_bytes"] = plan.region.largest_downlink(downlink)


def empty_bookings(deployment: Deployment, windows: Records) -> Records:
    """Return space for as many `BOOKING`s as each gateway can ever hold.

    That is the shortest downlinks back to back, from the start of the oldest that is kept to the
    end of one in RX2 that has just been booked.
    """
    span_s = 3 * LONGEST_DOWNLINK_S + deployment.settings.radio.rx1_delay_s + RX2_AFTER_RX1_S
    most = math.ceil(span_s / (_SHORTEST_DOWNLINK_SYMBOLS * windows["symbol_s"].min()))
    return np.zeros((len(deployment.gateways), most), records.BOOKING)
