"""A log's region, and by that the SF of each data rate."""

import re
from collections import Counter
from typing import Any

import numpy as np

from netsim._inputs.files.tables import is_given
from netsim._logs.gathering import Arrays
from netsim._lorawan.regions import REGIONS

_BAND_IDS = {"EU863": "EU868", "US902": "US915"}


def choose(given: str | None, stated: Counter[Any], mhz: np.ndarray, notes: list[str]) -> str:
    named: Counter[str] = Counter()
    for text, count in stated.items():
        if is_given(text) and (match := re.match(r"([A-Z]{2})[-_ ]?(\d{3})", str(text).upper())):
            named[_BAND_IDS.get(match[1] + match[2], match[1] + match[2])] += count
    mhz = mhz[~np.isnan(mhz)]
    region = given or next((name for name, _ in named.most_common() if name in REGIONS), None)
    if region is None and (region := _inferred(mhz)):
        notes.append(f"The region is taken to be {region}, from the frequencies.")
    elif region is None:
        region = "EU868"
        notes.append("The log does not show its region, so EU868 is assumed; --region sets it.")
    if others := sorted(named.keys() - {region}):
        notes.append(f"The log names the region {' and '.join(others)}, but is read as {region}.")
    if outside := int((~_within(region, mhz)).sum()):
        notes.append(f"{outside:,} logged frequencies lie outside {region}.")
    return region


def resolve_rates(messages: Arrays, region: str) -> None:
    """Give each message its SF and bandwidth. A data rate past the region's LoRa ones is SF 0."""
    rates = np.zeros((129, 2), "i2")
    rates[-1] = -1
    for number, rate in REGIONS[region].data_rates().items():
        rates[number] = rate
    sf, khz = rates[messages.pop("dr")].T
    logged_sf, logged_khz = messages["sf"], messages["bandwidth_khz"]
    usual_khz = np.where((logged_sf < 0) | (logged_sf == sf), khz, np.int16(125))
    messages["bandwidth_khz"] = np.where(logged_khz > 0, logged_khz, usual_khz)
    messages["sf"] = np.where(logged_sf < 0, sf, logged_sf).astype("i1")


def _within(region: str, mhz: np.ndarray) -> np.ndarray:
    bands = REGIONS[region].sub_bands
    high_mhz = 915 if region == "US915" else bands[-1].high_mhz  # Above that are its downlinks.
    return (bands[0].low_mhz < mhz) & (mhz < high_mhz)


def _inferred(mhz: np.ndarray) -> str | None:
    """IN865 lies within EU868 and AS923 within AU915, so their channels tell them apart."""

    def share(channels_mhz: Any) -> float:
        return float(np.isin(mhz, np.array(channels_mhz, mhz.dtype)).mean())

    for region in ("EU868", "EU433", "US915", "AU915") if mhz.size else ():
        if _within(region, mhz).mean() > 0.5:
            if share(REGIONS["IN865"].channels_mhz[125]) > 0.1:
                return "IN865"
            if share(REGIONS["AS923"].channels_mhz[125]) > 0.1:
                return "AS923"
            return region
    return None
