"""The records of the gateways, and of the channels and windows on which they work."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

import phymodel
from netsim._engine import records
from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.gateway.schedule import LONGEST_DOWNLINK_S
from netsim._engine.records import MAX_SUB_BANDS, RX2, Records
from netsim._engine.setup import devices as setup_devices
from netsim._inputs.plan import Plan, downlink_dbm
from netsim._inputs.receivers import POOLS, pools_of
from netsim._inputs.schema import Settings
from netsim._lorawan.regions import LONG_SFS, OVERHEAD_BYTES, Downlink
from netsim._reception import GatewayModel
from netsim._world.deployment import Deployment

BANDWIDTHS_KHZ = (125, 250, 500)
_EMPTY_WINDOW_SYMBOLS = 8
_SHORTEST_DOWNLINK_SYMBOLS = 30


def gateways(
    deployment: Deployment, fleet: Sequence[GatewayModel], kinds: Sequence[GatewayModel]
) -> Records:
    table, settings = deployment.gateways, deployment.settings
    own = np.zeros(len(table), records.GATEWAY)
    own["key"] = deployment.gateway_keys
    own["receiver"] = [list(map(id, kinds)).index(id(one)) for one in fleet]
    radios, synchronisations = own["radio"], np.array([one.synchronisation for one in fleet])
    radios["searches"], radios["locks"] = synchronisations != "ideal", synchronisations == "single"
    radios["takeover_symbols"] = settings.reception.takeover_symbols
    radios["detection_margin_db"] = [one.detection_margin_db for one in fleet]
    own["phase_std_rad"] = table["phase_std_rad"]
    own["threshold_db"] = deployment.traits.thresholds_db
    gain_db = table["antenna_gain_db"].to_numpy() * deployment.link_source.has_antennas
    own["downlink_db"] = table["noise_figure_db"].to_numpy() - gain_db
    given = np.column_stack([table[pool].to_numpy(float) for pool in POOLS])
    pools = np.where(np.isnan(given), [pools_of(one.record) for one in fleet], given)
    pools[pools[:, -1] == 0, -1] = -1  # A radio's sign that wide frames use the other pools.
    radios["demodulators"], own["next_booking_s"] = pools, math.inf
    radios["lacking_sfs"] = [one.record.lacking_sfs if one.record else 0 for one in fleet]
    return own


def gateway_channels(far_noise: NDArray[np.float64]) -> Records:
    own = np.zeros(far_noise.shape, records.GATEWAY_CHANNEL)
    own["last_signal"], own["latest_end_s"] = -1, -math.inf
    own["far_noise_db"] = 10 * np.log10(1 + far_noise)
    own["locks"]["start_s"] = own["locks"]["free_s"] = -math.inf
    return own


def receivers(kinds: Sequence[GatewayModel]) -> Records:
    own = np.zeros(len(kinds), records.RECEIVER)
    own["least_sir_db"] = math.nan
    for index, receiver in enumerate(kinds):
        own["kind"][index] = receiver.kind
        own["least_sir_db"][index][np.ix_(LONG_SFS, LONG_SFS)] = receiver.least_sir_db
        if receiver.reception:
            own["model"][index] = receiver.reception.model[0]
    return own


def channels_and_windows(settings: Settings, plan: Plan) -> tuple[Records, Records]:
    channels = np.zeros(len(plan.channels), records.CHANNEL)
    places = {(plan.rx2, True): RX2}
    for own, (mhz, khz) in zip(channels, plan.channels, strict=True):
        own["frequency_mhz"], own["bandwidth_hz"] = mhz, 1e3 * khz
        own["bandwidth"] = BANDWIDTHS_KHZ.index(khz)
        for sf in (rate.sf for rate in plan.region.rates.values() if rate.bandwidth_khz == khz):
            own["rx1"][sf] = places.setdefault((plan.region.rx1(mhz, sf, khz), False), len(places))
    overlaps = np.array([[a.overlaps(b) for b in plan.channels] for a in plan.channels])
    cluster = np.arange(channels.size)
    for _ in range(channels.size):
        cluster = np.where(overlaps, cluster, channels.size).min(axis=1)
    channels["cluster"] = cluster
    return channels, np.array([_window(settings, plan, *one) for one in places], records.WINDOW)


def _window(settings: Settings, plan: Plan, downlink: Downlink, is_rx2: bool) -> tuple[float, ...]:
    own_choice = settings.gateways.duty_cycle
    limited = settings.radio.duty_cycle if own_choice is None else own_choice
    (mhz, sf, khz), (index, band) = downlink, plan.region.band_of(downlink)
    symbol_s = 2**sf / (1e3 * khz)
    fields = {
        "frequency_mhz": mhz,
        "sf": sf,
        "bandwidth": BANDWIDTHS_KHZ.index(khz),
        "symbol_s": symbol_s,
        "band": index,
        "duty": band.duty if limited else 1.0,
        "power_dbm": downlink_dbm(settings, downlink, is_rx2) - 10 * math.log10(khz / 125),
        "empty_s": _EMPTY_WINDOW_SYMBOLS * symbol_s,
        "largest_bytes": plan.region.largest_downlink(downlink),
    }
    return tuple(fields[name] for name in records.WINDOW.names or ())


def bookings(deployment: Deployment, windows: Records) -> Records:
    """Space for the shortest downlinks back to back, from the oldest kept to the furthest ahead."""
    span_s = 3 * LONGEST_DOWNLINK_S + deployment.settings.radio.rx1_delay_s + 1
    most = math.ceil(span_s / (_SHORTEST_DOWNLINK_SYMBOLS * windows["symbol_s"].min()))
    return np.zeros((len(deployment.gateways), most), records.BOOKING)


def budgets(
    deployment: Deployment,
    built_in: Collection[str],
    in_range: NDArray[np.bool_],
    channels: Records,
    windows: Records,
) -> Records:
    """Each gateway has spent the last hour on what its devices will ask of it, as far as it may.

    With a full budget, a run shorter than an hour would get more than its share of downlinks.
    """
    budgeted = deployment.settings.radio.duty_cycle_rule == "budget"
    own = setup_devices.budgets(len(deployment.gateways), MAX_SUB_BANDS * budgeted)
    if budgeted:
        duty = np.ones(MAX_SUB_BANDS)
        duty[windows["band"]] = windows["duty"]
        shares = _demand(deployment, built_in, in_range, channels, windows, duty)
        spent_s = np.minimum(shares, duty * HOUR_S / (HOUR_S + SLOT_S)) * SLOT_S
        own["slot"], own["spent_s"][:, :, -round(HOUR_S / SLOT_S) :] = -1, spent_s[:, :, None]
    return own


def _demand(
    deployment: Deployment,
    built_in: Collection[str],
    in_range: NDArray[np.bool_],
    channels: Records,
    windows: Records,
    duty: NDArray[np.float64],
) -> NDArray[np.float64]:
    """By gateway and sub-band, the share of the time that ACKs and messages would take."""
    in_rx1, in_rx2 = np.zeros((2, len(deployment.gateways), MAX_SUB_BANDS))
    unprompted, plan = np.zeros(len(deployment.gateways)), deployment.plan
    for name, group in deployment.settings.device_groups().items():
        if not group.has_downlinks:
            continue
        members = deployment.members[name]
        table, best = deployment.devices[members], deployment.paths.best[members]
        phy_bytes = OVERHEAD_BYTES + (group.downlink_bytes if group.downlink_period_s else -1)
        bandwidths_hz = 1e3 * np.take(BANDWIDTHS_KHZ, windows["bandwidth"])
        airtimes_s = phymodel.airtime(
            sf=windows["sf"], phy_bytes=phy_bytes, bandwidth_hz=bandwidths_hz, crc=False
        )
        asked = 1 / (group.downlink_period_s or math.inf)
        if group.device_class == "C":
            np.add.at(unprompted, best, asked * airtimes_s[RX2] * in_range[members])
            asked = 0.0
        uplinks = (name in built_in) * in_range[members] / table["period_s"].to_numpy()
        replies = uplinks if group.confirmed else np.minimum(uplinks, asked)
        if not replies.any():
            continue
        own = zip(plan.groups[name].channels, deployment.channel_shares(name).T, strict=True)
        for channel, shares in own:
            rx1 = channels[plan.channels.index(channel)]["rx1"][table["sf"]]
            np.add.at(in_rx1, (best, windows["band"][rx1]), replies * airtimes_s[rx1] * shares)
            np.add.at(in_rx2, (best, windows["band"][rx1]), replies * airtimes_s[RX2] * shares)
    refused = 1 - duty / np.maximum(in_rx1, duty)
    in_rx1[:, windows[RX2]["band"]] += (refused * in_rx2).sum(axis=1) + unprompted
    return in_rx1
