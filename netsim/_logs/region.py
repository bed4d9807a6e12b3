"""Find a log's region, and from that the SF of each data rate."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim._inputs.files.tables import is_given
from netsim._logs.values import LogArrays
from netsim._lorawan.regions import REGIONS, Region, region_named

_ID = re.compile(r"([A-Z]{2})[-_ ]?(\d{3})(?:[-_ ]?(\d)(?!\d))?")
_EDGE_MHZ = 0.15  # A grid's band reaches so far beyond its outer channels.
_STRAY_SHARE = 0.05  # So small a share of the frames may be another network's, or ghosts.
_MARKING_SHARE = 0.1  # Two default channels among 16 carry more than this share of the frames.


def choose(given: str | None, stated: Counter[Any], mhz: np.ndarray, notes: list[str]) -> str:
    """Return the name of a log's region, and add to `notes` whatever casts doubt on it.

    It is the `given` one, or else the one that most messages have `stated`, or else the one that
    their frequencies `mhz` suggest, or else EU868.
    """
    named: Counter[str] = Counter()
    for text, count in stated.items():
        if is_given(text) and (name := _stated_name(str(text))):
            named[name] += count
    mhz = mhz[~np.isnan(mhz)]
    region = given or next((name for name, _ in named.most_common() if name in REGIONS), None)
    if region is None and (likely := _inferred(mhz)):
        region, *rivals = likely
        doubt = f" They suit {' and '.join(rivals)} too; --region sets it." if rivals else ""
        notes.append(f"The region is taken to be {region}, from the frequencies.{doubt}")
    elif region is None:
        region = "EU868"
        notes.append("The log does not show its region, so EU868 is assumed; --region sets it.")
    if others := sorted(named.keys() - {region}):
        notes.append(f"The log names the region {' and '.join(others)}, but is read as {region}.")
    if outside := int((~_within(REGIONS[region], mhz)).sum()):
        notes.append(f"{outside:,} logged frequencies lie outside {region}.")
    return region


def resolve_rates(messages: LogArrays, region: str) -> None:
    """Fill in each message's SF and bandwidth from its data rate, and remove "dr" from `messages`.

    A data rate that is not LoRa in this region gives SF 0.
    """
    # There is a row for each data rate that 8 bits can hold, and a last one for -1: not logged.
    rates = np.zeros((129, 2), "i2")
    rates[-1] = -1
    for number, rate in REGIONS[region].rates.items():
        rates[number] = rate.sf, rate.bandwidth_khz
    sf, khz = rates[messages.pop("dr")].T
    logged_sf, logged_khz = messages["sf"], messages["bandwidth_khz"]
    usual_khz = np.where((logged_sf < 0) | (logged_sf == sf), khz, np.int16(125))
    messages["bandwidth_khz"] = np.where(logged_khz > 0, logged_khz, usual_khz)
    messages["sf"] = np.where(logged_sf < 0, sf, logged_sf).astype("i1")


def _stated_name(text: str) -> str | None:
    """Return the region in an id such as `us915_1`, `AS_923_2` or `EU_863_870`, even if netsim does
    not know that region.
    """
    match = _ID.match(text.upper())
    if not match:
        return region_named(text)
    plan, group = match[1] + match[2], match[3] or ""
    return region_named(plan + group) or region_named(plan) or plan


def _within(region: Region, mhz: np.ndarray) -> np.ndarray:
    """Tell which frequencies lie in the part of the region's band that uplinks use."""
    if grid_mhz := _all_channels_mhz(region.grid_mhz):
        return (min(grid_mhz) - _EDGE_MHZ < mhz) & (mhz < max(grid_mhz) + _EDGE_MHZ)
    return (region.sub_bands[0].low_mhz < mhz) & (mhz < region.sub_bands[-1].high_mhz)


def _all_channels_mhz(by_bandwidth: Mapping[int, tuple[float, ...]]) -> list[float]:
    return [mhz for channels_mhz in by_bandwidth.values() for mhz in channels_mhz]


def _inferred(logged_mhz: np.ndarray) -> list[str]:
    """List the likeliest region, followed by any that the frequencies suit as well.

    Bands overlap: IN865 and RU864 lie within EU868, and AS923 and KR920 within AU915. Every
    network has its region's default channels, so those tell them apart. Where a log shows none,
    a region whose grid it keeps to goes before one that allows any frequency.
    """
    mhz, counts = np.unique(logged_mhz, return_counts=True)
    mhz, shares = mhz.astype(float).round(4), counts / max(counts.sum(), 1)
    in_band = {name: shares[_within(region, mhz)].sum() for name, region in REGIONS.items()}
    least_share = max(0.5, max(in_band.values()) - _STRAY_SHARE)
    regions = {name: REGIONS[name] for name, share in in_band.items() if share > least_share}
    used_mhz = set(mhz[shares > _STRAY_SHARE * shares.max(initial=0)].tolist())

    def share_on(channels_mhz: Sequence[float]) -> float:
        return float(shares[np.isin(mhz, channels_mhz)].sum())

    on_defaults = {
        name: share_on(region.channels_mhz[125])
        for name, region in regions.items()
        if region.is_marked_by(used_mhz)
    }
    if on_defaults and max(on_defaults.values()) > _MARKING_SHARE:
        return [max(on_defaults, key=on_defaults.__getitem__)]
    gridded = [
        name
        for name, one in regions.items()
        if share_on(_all_channels_mhz(one.grid_mhz)) > least_share
    ]
    gridless = [name for name, one in regions.items() if not one.grid_mhz]
    return (gridded + gridless) or list(regions)
