"""Spreading factors as people write them: 7, SF7, SF7BW125, or a region's data rate DR5."""

import re
from collections.abc import Mapping
from typing import Any

from netsim._inputs import keys
from netsim._inputs.schema import Radio, Settings
from netsim._lorawan.regions import REGIONS

_SF = re.compile(r"(?:sf)?(\d{1,2})(?:bw(\d{3}))?", re.ASCII)
_DATA_RATE = re.compile(r"dr(\d{1,2})", re.ASCII)
SF_KEYS = ("sf", "initial_sf", "max_sf", "rx2_sf")


def parse_rate(key: str, written: Any, region: str) -> tuple[Any, int | None]:
    """The SF, and the bandwidth in kHz if that is implied. Any other value comes back as it is."""
    text = re.sub(r"[-_/\s]", "", written.lower()) if isinstance(written, str) else ""
    if (match := _SF.fullmatch(text)) and not written.strip().startswith("-"):
        return int(match[1]), int(match[2]) if match[2] else None
    if match := _DATA_RATE.fullmatch(text):
        rates = REGIONS[region].data_rates(rx2=keys.leaf(key) == "rx2_sf")
        if int(match[1]) not in rates:
            raise ValueError(
                f"{key} must be DR{min(rates)} to DR{max(rates)} in {region}, got {written}"
            )
        return rates[int(match[1])]
    return written, None


def with_sfs(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, int | None]]:
    """Dotted keys with each rate as its SF, and by key the bandwidth that the rate implied."""
    named = {"radio": {"region": given.get("radio.region", Radio().region)}}
    region = keys.validated(Settings, named).radio.region
    rates = {k: parse_rate(k, v, region) for k, v in given.items() if keys.leaf(k) in SF_KEYS}
    sfs = {key: sf for key, (sf, _) in rates.items()}
    return {**given, **sfs}, {key: khz for key, (_, khz) in rates.items()}


def check_bandwidths(settings: Settings, implied_khz: Mapping[str, int | None]) -> None:
    rx2_khz = REGIONS[settings.radio.region].rx2.bandwidth_khz
    check_bandwidth("radio.rx2_sf", implied_khz.get("radio.rx2_sf"), "RX2's bandwidth", rx2_khz)
    for name, group in settings.device_groups().items():
        for key in (settings.key_of(name, "sf"), settings.key_of(name, "initial_sf")):
            other = settings.key_of(name, "bandwidth_khz")
            check_bandwidth(key, implied_khz.get(key), other, group.bandwidth_khz)


def check_bandwidth(key: str, implied_khz: int | None, other: str, khz: int) -> None:
    if implied_khz not in (None, khz):
        raise ValueError(f"{key} is a rate at {implied_khz} kHz, but {other} is {khz}")
