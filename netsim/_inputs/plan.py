"""A scenario's channels and data rates, checked against its region."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import phymodel
from netsim._inputs.schema import MAX_CHANNELS, Devices, Settings
from netsim._lorawan.regions import DWELL_S, OVERHEAD_BYTES, REGIONS, SF_SLOTS, Downlink, Region


class Channel(NamedTuple):
    """An uplink channel, by its centre frequency and its width."""

    frequency_mhz: float
    bandwidth_khz: int

    def overlaps(self, other: "Channel") -> bool:
        apart_khz = round(1e3 * abs(other.frequency_mhz - self.frequency_mhz), 3)
        return apart_khz < (self.bandwidth_khz + other.bandwidth_khz) / 2

    def __str__(self) -> str:
        return f"{self.frequency_mhz:g} MHz ({self.bandwidth_khz} kHz)"


@dataclass(frozen=True)
class GroupPlan:
    """The channels and the frames that one group of devices may use.

    Attributes:
        channels: Its uplink channels.
        airtimes_s: `airtimes_s[sf][payload_bytes]` is a frame's airtime. It has just the SFs and
            payloads that the region and `max_sf` allow.
        sfs: The SFs that carry the group's payload, the fastest first.
        fastest_sf: The fastest SF that `link_budget` and ADR may choose.
        description: These rules in words for a message, such as "EU868 at 125 kHz".
    """

    channels: tuple[Channel, ...]
    airtimes_s: dict[int, tuple[float, ...]]
    sfs: tuple[int, ...]
    fastest_sf: int
    description: str

    def airtime_s(self, sf: int, payload_bytes: int, keys: tuple[str, str] | None = None) -> float:
        """Return a frame's airtime, or refuse a frame that is not allowed.

        `keys` are what the error calls the SF and the payload.
        """
        sf_key, payload_key = keys or ("sf", "payload_bytes")
        if sf not in self.airtimes_s:
            allowed = ", ".join(map(str, sorted(self.airtimes_s)))
            raise ValueError(f"{sf_key} must be one of {allowed} in {self.description}, got {sf}")
        airtimes_s = self.airtimes_s[sf]
        if payload_bytes not in range(len(airtimes_s)):
            raise ValueError(
                f"{payload_key} must be 0 to {len(airtimes_s) - 1} at SF{sf} in "
                f"{self.description}, got {payload_bytes}"
            )
        return airtimes_s[int(payload_bytes)]

    def slowest_sf(self, payload_bytes: NDArray[Any]) -> NDArray[np.int64]:
        """Return the slowest SF that carries each payload, or 0 where none does."""
        slowest = np.zeros(len(payload_bytes), np.int64)
        for sf, airtimes_s in sorted(self.airtimes_s.items()):
            slowest[payload_bytes < len(airtimes_s)] = sf
        return slowest

    def each_airtime_s(self, sf: NDArray[Any], payload_bytes: NDArray[Any]) -> NDArray[np.float64]:
        """Return the airtime for each SF and payload, or NaN where that frame is not allowed."""
        table = np.full((SF_SLOTS, max(map(len, self.airtimes_s.values()))), np.nan)
        for one, airtimes_s in self.airtimes_s.items():
            table[one, : len(airtimes_s)] = airtimes_s
        return table[sf, payload_bytes]


@dataclass(frozen=True)
class RadioPlan:
    """The channels and data rates of a whole scenario.

    Attributes:
        region: Its regional parameters.
        channels: The uplink channels of all groups, sorted.
        groups: Each group's own plan, by name.
        rx2: The frequency and rate of the second receive window.
        supplied_keys: The keys of [devices] for which the links' source has each device's own
            value.
    """

    region: Region
    channels: tuple[Channel, ...]
    groups: dict[str, GroupPlan]
    rx2: Downlink
    supplied_keys: tuple[str, ...]


def make_plan(
    settings: Settings, logged_mhz: Mapping[str, Sequence[float]], supplied_keys: tuple[str, ...]
) -> RadioPlan:
    """Work out a scenario's channels and data rates, and refuse what its region does not allow.

    `logged_mhz` has the channels of those groups that take them from a fitted network.
    """
    radio = settings.radio
    region = REGIONS[radio.region]
    dwell = region.dwell_choices[0] if radio.dwell_time is None else radio.dwell_time
    if dwell not in region.dwell_choices:
        raise ValueError(f"radio.dwell_time must be {str(not dwell).lower()} in {radio.region}")
    groups = {
        name: _plan_group(settings, name, group, dwell, logged_mhz.get(name, ()))
        for name, group in settings.device_groups().items()
    }
    channels = sorted({channel for group in groups.values() for channel in group.channels})
    for one, other in itertools.combinations(channels, 2):
        if one.bandwidth_khz == other.bandwidth_khz and one.overlaps(other):
            raise ValueError(
                f"channels_mhz: {one} and {other} overlap; channels of one bandwidth must be the "
                "same, or apart"
            )
    plan = RadioPlan(region, tuple(channels), groups, _rx2(settings), supplied_keys)
    for name in groups:
        check_device(settings, plan, name, {})
    return plan


def check_device(settings: Settings, plan: RadioPlan, name: str, own: Mapping[str, Any]) -> None:
    """Refuse a device of the group `name` that the region does not allow.

    `own` has the settings that the device has of its own, if any.
    """
    group, rules = settings.device_groups()[name], plan.groups[name]
    sf_key = "initial_sf" if group.sf == "adr" and "sf" not in own else "sf"
    device = group.model_copy(update=own)

    def key(field: str) -> str:
        return field if field in own else settings.key_of(name, field)

    if device.power_dbm > plan.region.max_power_dbm:
        raise ValueError(
            f"{key('power_dbm')} must be at most {plan.region.max_power_dbm} in "
            f"{settings.radio.region}, got {device.power_dbm:g}"
        )
    sf = getattr(device, sf_key)
    # If each device has its SF from a rule or a log, the payload must fit at least the fastest.
    by_row = "sf" in plan.supplied_keys and sf_key not in device.model_fields_set
    first_sf = sf if isinstance(sf, int) and not by_row else rules.fastest_sf
    rules.airtime_s(first_sf, device.payload_bytes, (key(sf_key), key("payload_bytes")))
    if group.downlink_period_s:
        _check_downlink_bytes(
            key("downlink_bytes"), group if group.sf == "adr" else device, rules, plan
        )


def downlink_dbm(settings: Settings, downlink: Downlink, is_rx2: bool) -> float:
    """Return a downlink's EIRP.

    It is `gateways.rx2_power_dbm` in RX2, or else `gateways.power_dbm`, or else what ChirpStack
    uses on that frequency.
    """
    region, keys = REGIONS[settings.radio.region], settings.gateways
    if is_rx2 and keys.rx2_power_dbm is not None:
        return keys.rx2_power_dbm
    if keys.power_dbm is not None:
        return keys.power_dbm
    _, sub_band = region.band_of(downlink)
    return sub_band.downlink_dbm or region.downlink_dbm


def _rx2(settings: Settings) -> Downlink:
    radio, region = settings.radio, REGIONS[settings.radio.region]
    mhz = region.rx2.frequency_mhz if radio.rx2_mhz is None else round(radio.rx2_mhz, 6)
    if not region.downlinks:
        _check_channels("radio.rx2_mhz", (Channel(mhz, region.rx2.bandwidth_khz),), radio.region)
    elif mhz not in region.downlinks.channels_mhz:
        allowed = _grid_text(region.downlinks.channels_mhz)
        raise ValueError(f"radio.rx2_mhz must be one of {allowed} in {radio.region}, got {mhz:g}")
    return region.rx2._replace(frequency_mhz=mhz, sf=radio.rx2_sf or region.rx2.sf)


def _grid_text(grid_mhz: Sequence[float]) -> str:
    if len(grid_mhz) <= 8:
        return ", ".join(f"{mhz:g}" for mhz in grid_mhz)
    return f"{grid_mhz[0]:g}, {grid_mhz[1]:g} and so on to {grid_mhz[-1]:g}"


def _check_downlink_bytes(key: str, group: Devices, own: GroupPlan, plan: RadioPlan) -> None:
    """Refuse a downlink's payload that no receive window carries. Class C has only RX2's rate."""
    mhz, khz = own.channels[0]
    sf = group.sf if isinstance(group.sf, int) and group.sf in own.airtimes_s else own.fastest_sf
    windows = [plan.rx2]
    if group.device_class == "A":
        windows.append(plan.region.rx1(mhz, sf, khz))
    widest = max(windows, key=plan.region.largest_downlink)
    if group.downlink_bytes > (most := plan.region.largest_downlink(widest)):
        raise ValueError(
            f"{key} must be 0 to {most} in a downlink at SF{widest.sf}, got {group.downlink_bytes}"
        )


def _plan_group(
    settings: Settings, name: str, group: Devices, dwell: bool, logged_mhz: Sequence[float]
) -> GroupPlan:
    key = functools.partial(settings.key_of, name)
    radio, bandwidth_khz = settings.radio, group.bandwidth_khz
    region = REGIONS[radio.region]
    if bandwidth_khz not in region.channels_mhz:
        allowed = " or ".join(map(str, region.channels_mhz))
        raise ValueError(
            f"{key('bandwidth_khz')} must be {allowed} in {radio.region}, got {bandwidth_khz}"
        )
    given_mhz = group.channels_mhz or radio.channels_mhz
    frequencies = given_mhz or logged_mhz or region.channels_mhz[bandwidth_khz]
    channels = tuple(Channel(round(frequency, 6), bandwidth_khz) for frequency in frequencies)
    origin = key("channels_mhz") if group.channels_mhz else "radio.channels_mhz"
    if not given_mhz and logged_mhz:
        origin += f", which is not set and so comes from {settings.propagation.file}"
    advice = f". The defaults of {radio.region} are {list(region.channels_mhz[bandwidth_khz])}"
    _check_channels(origin, channels, radio.region, advice)

    regional = _airtimes_s(radio.region, bandwidth_khz, radio.coding_rate, dwell)
    rules = f"{radio.region} at {bandwidth_khz} kHz" + (" with its dwell time" if dwell else "")
    airtimes_s = {sf: own for sf, own in regional.items() if sf <= group.max_sf}
    if not airtimes_s:
        raise ValueError(
            f"{key('max_sf')} must be at least {min(regional)} in {rules}, got {group.max_sf}"
        )
    if airtimes_s != regional:
        rules += f" and {key('max_sf')} {group.max_sf}"
    slowest_sf = max(airtimes_s)
    if isinstance(group.sf, str) and group.min_sf > slowest_sf:
        raise ValueError(
            f"{key('min_sf')} must be at most {slowest_sf} in {rules}, got {group.min_sf}"
        )
    fastest_sf = min((sf for sf in airtimes_s if sf >= group.min_sf), default=slowest_sf)
    sfs = tuple(sf for sf in sorted(airtimes_s) if group.payload_bytes < len(airtimes_s[sf]))
    return GroupPlan(channels, airtimes_s, sfs, fastest_sf, rules)


def _check_channels(
    key: str, channels: tuple[Channel, ...], region_name: str, advice: str = ""
) -> None:
    """Refuse channels that the region lacks, in an error that ends with the `advice`."""
    region = REGIONS[region_name]
    if len(channels) > MAX_CHANNELS:
        raise ValueError(f"{key}: the limit is {MAX_CHANNELS} channels, got {len(channels)}")
    for channel in channels:
        if channels.count(channel) > 1:
            raise ValueError(f"{key} lists {channel.frequency_mhz:g} twice")
        if region.has_channel(*channel):
            continue
        if grid := region.grid_mhz.get(channel.bandwidth_khz):
            allowed = _grid_text(grid)
        else:
            allowed = ", ".join(f"{low:g}–{high:g}" for low, high, *_ in region.sub_bands)
        raise ValueError(
            f"{key}: {channel} is no channel of {region_name}, which has {allowed} MHz"
            + _defaults_elsewhere(channel)
            + advice
        )


def _defaults_elsewhere(channel: Channel) -> str:
    """Return the end of an error that names the regions which have this channel by default."""
    mhz, khz = channel
    names = [name for name, region in REGIONS.items() if mhz in region.channels_mhz.get(khz, ())]
    return f"; it is a default channel of {' and '.join(names)}" if names else ""


@functools.cache
def _airtimes_s(
    region: str, bandwidth_khz: int, coding_rate: str, dwell: bool
) -> dict[int, tuple[float, ...]]:
    """Compute the airtime of every uplink that a region allows, as
    `GroupPlan.airtimes_s` has it."""
    airtimes_s = {}
    for rate in REGIONS[region].rates.values():
        largest = rate.max_dwell_payload if dwell else rate.max_payload
        if rate.bandwidth_khz != bandwidth_khz or largest is None:
            continue
        seconds = phymodel.airtime(
            sf=rate.sf,
            phy_bytes=np.arange(largest + 1) + OVERHEAD_BYTES,
            bandwidth_hz=1e3 * bandwidth_khz,
            coding_rate=coding_rate,
        )
        if allowed := tuple((seconds[seconds <= DWELL_S] if dwell else seconds).tolist()):
            airtimes_s[rate.sf] = allowed
    return airtimes_s
