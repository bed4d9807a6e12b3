"""Spreading factors as people write them: 7, SF7, SF7BW125, or a region's data rate DR5."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from netsim._inputs import keys
from netsim._inputs.files.tables import trimmed
from netsim._inputs.schema import Radio, Settings
from netsim._lorawan.regions import LONG_SFS, REGIONS

SF_KEYS = ("sf", "initial_sf", "min_sf", "max_sf", "rx2_sf")

_RATE = re.compile(
    r"(?:lora)?(?:sf)?(?P<sf>\d{1,2})(?:bw(?P<khz>\d{3,4})(?:k.*)?)?|dr(?P<dr>\d{1,2})", re.ASCII
)
_SEPARATORS = re.compile(r"[_/\s]|(?<=[a-z])-|-(?=[a-z])")


class WrittenRate(NamedTuple):
    """What a text says of a rate: an SF, perhaps with its bandwidth, or else a data
    rate's number."""

    sf: int | None
    bandwidth_khz: int | None
    data_rate: int | None


def read_rate(text: str, bare: str = "sf") -> WrittenRate | None:
    """Read a rate, or return None if the text is none. `bare` says what a plain number is: "sf" or
    "dr".
    """
    text = _SEPARATORS.sub("", trimmed(text).lower())
    match = _RATE.fullmatch(bare + text if text.isdecimal() else text)
    return WrittenRate(*(int(part) if part else None for part in match.groups())) if match else None


def parse_rate(key: str, written: Any, region: str) -> tuple[Any, int | None]:
    """Return the SF that a key's value stands for in a region, and any bandwidth in kHz it implies.

    A plain number is an SF, unless the `key` is "dr". A value that is no rate, such as "adr", comes
    back as it is.
    """
    rate = read_rate(written, "dr" if key == "dr" else "sf") if isinstance(written, str) else None
    if rate is None:
        return written, None
    if rate.data_rate is None:
        return rate.sf, rate.bandwidth_khz
    rates = REGIONS[region].rates
    if keys.leaf(key) == "rx2_sf":
        rates = {n: one for n, one in REGIONS[region].downlink_rates.items() if one.sf in LONG_SFS}
    if rate.data_rate not in rates:
        raise ValueError(f"{key} must be {_in_runs(rates)} in {region}, got DR{rate.data_rate}")
    return rates[rate.data_rate].sf, rates[rate.data_rate].bandwidth_khz


def _in_runs(data_rates: Iterable[int]) -> str:
    """List data rates for an error, as in "DR0 to DR6 or DR12 to DR13"."""
    numbers = sorted(data_rates)
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    runs = zip(firsts, lasts, strict=True)
    return " or ".join(
        f"DR{first}" if first == last else f"DR{first} to DR{last}" for first, last in runs
    )


def with_sfs(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, int | None]]:
    """Return the dotted keys with each rate as its SF, and the bandwidth that each such key
    implied.
    """
    named = {"radio": {"region": given.get("radio.region", Radio().region)}}
    region = keys.validated(Settings, named).radio.region
    rates = {
        key: parse_rate(key, value, region)
        for key, value in given.items()
        if keys.leaf(key) in SF_KEYS
    }
    sfs = {key: sf for key, (sf, _) in rates.items()}
    return {**given, **sfs}, {key: khz for key, (_, khz) in rates.items()}


def check_bandwidths(settings: Settings, implied_khz: Mapping[str, int | None]) -> None:
    """Refuse a rate, such as DR6, that implies another bandwidth than its group or RX2 has."""
    rx2_khz = REGIONS[settings.radio.region].rx2.bandwidth_khz
    check_bandwidth("radio.rx2_sf", implied_khz.get("radio.rx2_sf"), "RX2's bandwidth", rx2_khz)
    for name, group in settings.device_groups().items():
        for key in (settings.key_of(name, "sf"), settings.key_of(name, "initial_sf")):
            other = settings.key_of(name, "bandwidth_khz")
            check_bandwidth(key, implied_khz.get(key), other, group.bandwidth_khz)


def check_bandwidth(key: str, implied_khz: int | None, other: str, khz: int) -> None:
    """Refuse the rate of `key` if it implies another bandwidth than the `khz` of the
    key `other`."""
    if implied_khz not in (None, khz):
        raise ValueError(f"{key} is a rate at {implied_khz} kHz, but {other} is {khz}")
