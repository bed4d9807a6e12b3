"""The regional parameters, after LoRaMac-node and lorawan-stack, and ChirpStack's powers.

A region is one `Region` in `REGIONS`. Scenarios, notes and logs know regions from there alone.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

LongSf = Literal[7, 8, 9, 10, 11, 12]
"""The SFs that every LoRaWAN radio has. SF5 and SF6, which only newer chips have, are *short*."""
Sf = Literal[5, 6, LongSf]
LONG_SFS: tuple[int, ...] = get_args(LongSf)
SFS: tuple[int, ...] = get_args(Sf)
MIN_SF, MAX_SF = SFS[0], SFS[-1]
SF_SLOTS = MAX_SF + 1
"""The length of an array that an SF itself indexes."""

NOMINAL_SNR_DB = {sf: 10 - 2.5 * sf for sf in SFS}
"""By SF, the lowest SNR that Semtech's data sheets promise: −7.5 dB at SF7, −20 dB at SF12."""
NOMINAL_DB = np.array([NOMINAL_SNR_DB.get(sf, np.nan) for sf in range(SF_SLOTS)])
"""The same as an array, which kernels and arrays of SFs can index."""

OVERHEAD_BYTES = 13
"""What LoRaWAN adds to an application's payload: MHDR (1), FHDR (7), FPort (1) and MIC (4)."""
EMPTY_FRAME_BYTES = OVERHEAD_BYTES - 1
"""A frame with no payload, such as a bare ACK, has no FPort either."""
MAX_PHY_BYTES = 255
RX2_AFTER_RX1_S = 1.0
DWELL_S = 0.4
"""The longest frame that the dwell time allows, where that holds."""


class Rate(NamedTuple):
    """A data rate, with its largest application payloads in bytes.

    `max_dwell_payload` holds under the dwell time, and is None if that forbids the rate.
    """

    sf: int
    bandwidth_khz: int
    max_payload: int
    max_dwell_payload: int | None = None


class SubBand(NamedTuple):
    """A range of frequencies with one duty cycle, as a share of the time: 1 if it has none.

    `downlink_dbm` is given where gateways send with more EIRP than the region's devices may.
    """

    low_mhz: float
    high_mhz: float
    duty: float
    downlink_dbm: float | None = None


class Downlink(NamedTuple):
    """The frequency and the data rate of a receive window."""

    frequency_mhz: float
    sf: int
    bandwidth_khz: int


class DownlinkPlan(NamedTuple):
    """Channels and data rates that only downlinks use.

    Attributes:
        channels_mhz: An uplink on channel n of the region's grid is answered on entry n of these,
            modulo their number.
        rates: The data rates, by their numbers.
        rx1_rates: For the number of each uplink rate, that of the rate of its RX1.
    """

    channels_mhz: tuple[float, ...]
    rates: Mapping[int, Rate]
    rx1_rates: Mapping[int, int]


class PowerCap(NamedTuple):
    """An EIRP under the region's largest, to which LoRaMac-node keeps on some channels.

    It holds on channels of this bandwidth that lie `below_mhz`, for a device that has `fewer_than`
    so many channels in all.
    """

    dbm: float
    bandwidth_khz: int
    below_mhz: float = math.inf
    fewer_than: float = math.inf


@dataclass(frozen=True)
class Region:
    """One regional plan. Powers are EIRP.

    Attributes:
        rates: The LoRa data rates of uplinks, by their numbers.
        sub_bands: Its sub-bands, in the order of their frequencies.
        channels_mhz: The default channels, by bandwidth in kHz.
        rx2: The default frequency and rate of RX2.
        min_power_dbm, max_power_dbm: The range of a device's power.
        downlink_dbm: The gateways' power, in any sub-band that has none of its own.
        antenna_gain_db: What a device's stack takes off the EIRP to set its chip.
        dwell_choices: The values that `radio.dwell_time` may have, with the default first.
        grid_mhz: By bandwidth, all the channels that uplinks may use. Without it, they may use
            any frequency in a sub-band.
        downlinks: Separate channels for RX1, which need a `grid_mhz`. Without them, RX1 has the
            channel and the rate of its uplink.
        power_caps: The lower limits that hold on some channels.
        listen_before_talk: The country in which devices must listen before they send, if any.
        aliases: Its other names, as in the band ids of The Things Stack.
    """

    rates: Mapping[int, Rate]
    sub_bands: tuple[SubBand, ...]
    channels_mhz: Mapping[int, tuple[float, ...]]
    rx2: Downlink
    min_power_dbm: float
    max_power_dbm: float
    downlink_dbm: float
    antenna_gain_db: float = 2.15
    dwell_choices: tuple[bool, ...] = (False,)
    grid_mhz: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    downlinks: DownlinkPlan | None = None
    power_caps: tuple[PowerCap, ...] = ()
    listen_before_talk: str = ""
    aliases: tuple[str, ...] = ()

    @property
    def downlink_rates(self) -> Mapping[int, Rate]:
        """The data rates of downlinks, by their numbers."""
        return self.downlinks.rates if self.downlinks else self.rates

    def sub_band(self, frequency_mhz: float) -> int | None:
        """Return the index of the sub-band that holds this frequency, or None."""
        for index, band in enumerate(self.sub_bands):
            if band.low_mhz < frequency_mhz < band.high_mhz:
                return index
        return None

    def has_channel(self, frequency_mhz: float, bandwidth_khz: int) -> bool:
        """Whether uplinks may use this channel: one on the grid, or with no grid in a sub-band."""
        grid = self.grid_mhz.get(bandwidth_khz)
        return frequency_mhz in grid if grid else self.sub_band(frequency_mhz) is not None

    def is_marked_by(self, frequencies_mhz: set[float]) -> bool:
        """Whether these channels point to this region: they hold all its defaults, or no other."""
        defaults = set(self.channels_mhz[125])
        return defaults <= frequencies_mhz or frequencies_mhz <= defaults

    def rx1(self, frequency_mhz: float, sf: int, bandwidth_khz: int) -> Downlink:
        """Return the RX1 of an uplink on one of the region's channels and rates."""
        if not self.downlinks:
            return Downlink(frequency_mhz, sf, bandwidth_khz)
        channels_mhz, rates, rx1_rates = self.downlinks
        channel = self.grid_mhz[bandwidth_khz].index(frequency_mhz) % len(channels_mhz)
        rate = rates[rx1_rates[_rate_number(self.rates, sf, bandwidth_khz)]]
        return Downlink(channels_mhz[channel], rate.sf, rate.bandwidth_khz)

    def band_of(self, downlink: Downlink) -> tuple[int, SubBand]:
        """Return the index of a downlink's sub-band, and that sub-band."""
        index = self.sub_band(downlink.frequency_mhz)
        assert index is not None
        return index, self.sub_bands[index]

    def largest_downlink(self, downlink: Downlink) -> int:
        """Return the largest application payload, in bytes, at this downlink's rate."""
        rates = self.downlink_rates
        return rates[_rate_number(rates, downlink.sf, downlink.bandwidth_khz)].max_payload

    def power_cap(self, channels: Sequence[tuple[float, int]]) -> tuple[float, int]:
        """Return the lowest cap in dBm on a device's channels, and on how many of them it holds.

        Each channel is a frequency in MHz and a bandwidth in kHz.
        """
        for cap in sorted(self.power_caps):
            capped = sum(mhz < cap.below_mhz and khz == cap.bandwidth_khz for mhz, khz in channels)
            if capped and len(channels) < cap.fewer_than:
                return cap.dbm, capped
        return self.max_power_dbm, len(channels)


def region_named(written: str) -> str | None:
    """Return the key in `REGIONS` for a name, or None. Case and separators do not matter."""

    def plain(name: str) -> str:
        return re.sub(r"[-_\s]", "", name.upper())

    for name, region in REGIONS.items():
        if plain(written) in map(plain, (name, *region.aliases)):
            return name
    return None


def _rate_number(rates: Mapping[int, Rate], sf: int, bandwidth_khz: int) -> int:
    return next(
        number
        for number, rate in rates.items()
        if (rate.sf, rate.bandwidth_khz) == (sf, bandwidth_khz)
    )


def _steps(first_mhz: float, step_mhz: float, count: int) -> tuple[float, ...]:
    """Return so many evenly spaced channels."""
    return tuple(round(first_mhz + step_mhz * n, 1) for n in range(count))


def _narrow_rates(*payloads: int) -> dict[int, Rate]:
    """Return the 125 kHz rates from DR0 on, which have these largest payloads. The last is SF7."""
    under_dwell = {10: 11, 9: 53, 8: 125, 7: 242}
    sfs = reversed(LONG_SFS[: len(payloads)])
    return {n: Rate(sf, 125, payloads[n], under_dwell.get(sf)) for n, sf in enumerate(sfs)}


def _short_rates(first: int) -> dict[int, Rate]:
    """Return SF6 and SF5 at 125 kHz, which ChirpStack numbers `first` and `first` + 1."""
    return {first: Rate(6, 125, 242, 242), first + 1: Rate(5, 125, 242, 242)}


def _american_downlinks(rx1_rates: Mapping[int, int]) -> DownlinkPlan:
    """Return the downlinks of US915 and AU915, which share eight channels of 500 kHz."""
    payloads = {12: 53, 11: 129}
    sfs = {0: 5, 8: 12, 9: 11, 10: 10, 11: 9, 12: 8, 13: 7, 14: 6}
    rates = {number: Rate(sf, 500, payloads.get(sf, 242)) for number, sf in sfs.items()}
    return DownlinkPlan(_steps(923.3, 0.6, 8), rates, rx1_rates)


_NARROW_RATES = _narrow_rates(51, 51, 51, 115, 242, 242)
_SF7_WIDE = Rate(7, 250, 242, 242)
_SF8_WIDE = Rate(8, 500, 242, 242)
_EU_RATES = _NARROW_RATES | {6: _SF7_WIDE} | _short_rates(12)


def _as923(first_mhz: float, low_mhz: float, high_mhz: float) -> Region:
    """Return a group of AS923. The groups differ in their band and their two default channels."""
    return Region(
        rates=_narrow_rates(51, 51, 115, 115, 242, 242) | {6: _SF7_WIDE} | _short_rates(12),
        sub_bands=(SubBand(low_mhz, high_mhz, 0.01),),
        channels_mhz={125: _steps(first_mhz, 0.2, 2), 250: (first_mhz,)},
        rx2=Downlink(first_mhz, 10, 125),
        min_power_dbm=2,
        max_power_dbm=16,
        downlink_dbm=16,
        dwell_choices=(True, False),
    )


REGIONS = {
    "EU868": Region(
        rates=_EU_RATES,
        sub_bands=(
            SubBand(863.0, 865.0, 0.001),
            SubBand(865.0, 868.0, 0.01),
            SubBand(868.0, 868.6, 0.01),
            SubBand(868.7, 869.2, 0.001),
            SubBand(869.4, 869.65, 0.1, downlink_dbm=29),
            SubBand(869.7, 870.0, 0.01),
        ),
        channels_mhz={125: (868.1, 868.3, 868.5), 250: (868.3,)},
        rx2=Downlink(869.525, 12, 125),
        min_power_dbm=2,
        max_power_dbm=16,
        downlink_dbm=16,
        aliases=("EU863",),
    ),
    "EU433": Region(
        rates=_EU_RATES,
        sub_bands=(SubBand(433.05, 434.79, 0.01),),
        channels_mhz={125: (433.175, 433.375, 433.575), 250: (433.375,)},
        rx2=Downlink(434.665, 12, 125),
        min_power_dbm=2,
        max_power_dbm=12.15,
        downlink_dbm=12,
    ),
    "US915": Region(
        rates=_narrow_rates(11, 53, 125, 242) | {4: _SF8_WIDE} | _short_rates(7),
        sub_bands=(SubBand(902.0, 928.0, 1.0),),
        channels_mhz={125: _steps(903.9, 0.2, 8), 500: (904.6,)},
        rx2=Downlink(923.3, 12, 500),
        min_power_dbm=2,
        max_power_dbm=30,
        downlink_dbm=21,
        antenna_gain_db=0,
        dwell_choices=(True,),
        grid_mhz={125: _steps(902.3, 0.2, 64), 500: _steps(903.0, 1.6, 8)},
        downlinks=_american_downlinks({0: 10, 1: 11, 2: 12, 3: 13, 4: 13, 7: 14, 8: 0}),
        power_caps=(PowerCap(20, 125, fewer_than=50), PowerCap(26, 500)),
        aliases=("US902",),
    ),
    "AU915": Region(
        rates=_NARROW_RATES | {6: _SF8_WIDE} | _short_rates(9),
        sub_bands=(SubBand(915.0, 928.0, 1.0),),
        channels_mhz={125: _steps(916.8, 0.2, 8), 500: (917.5,)},
        rx2=Downlink(923.3, 12, 500),
        min_power_dbm=2,
        max_power_dbm=30,
        downlink_dbm=30,
        dwell_choices=(True, False),
        grid_mhz={125: _steps(915.2, 0.2, 64), 500: _steps(915.9, 1.6, 8)},
        downlinks=_american_downlinks(
            {0: 8, 1: 9, 2: 10, 3: 11, 4: 12, 5: 13, 6: 13, 9: 14, 10: 0}
        ),
    ),
    "AS923": replace(_as923(923.2, 915.0, 928.0), listen_before_talk="Japan", aliases=("AS923-1",)),
    "AS923-2": _as923(921.4, 920.0, 923.0),
    "AS923-3": _as923(916.6, 915.0, 921.0),
    "AS923-4": _as923(917.3, 917.0, 920.0),
    "IN865": Region(
        rates=_NARROW_RATES | _short_rates(12),
        sub_bands=(SubBand(865.0, 867.0, 1.0),),
        channels_mhz={125: (865.0625, 865.4025, 865.985)},
        rx2=Downlink(866.55, 10, 125),
        min_power_dbm=10,
        max_power_dbm=30,
        downlink_dbm=30,
    ),
    "KR920": Region(
        rates=_NARROW_RATES | _short_rates(12),
        sub_bands=(SubBand(920.8, 923.4, 1.0, downlink_dbm=23),),
        channels_mhz={125: (922.1, 922.3, 922.5)},
        rx2=Downlink(921.9, 12, 125),
        min_power_dbm=0,
        max_power_dbm=14,
        downlink_dbm=23,
        grid_mhz={125: _steps(920.9, 0.2, 13)},
        power_caps=(PowerCap(10, 125, below_mhz=922.0),),
        listen_before_talk="Korea",
    ),
    "RU864": Region(
        rates=_EU_RATES,
        sub_bands=(SubBand(864.0, 870.0, 0.01),),
        channels_mhz={125: (868.9, 869.1), 250: (868.9,)},
        rx2=Downlink(869.1, 12, 125),
        min_power_dbm=2,
        max_power_dbm=16,
        downlink_dbm=16,
    ),
    # The plan of LoRaWAN 1.0.3, with 96 channels up and 48 down. The defaults are its sub-band 11.
    "CN470": Region(
        rates=_NARROW_RATES,
        sub_bands=(SubBand(470.0, 510.0, 1.0),),
        channels_mhz={125: _steps(486.3, 0.2, 8)},
        rx2=Downlink(505.3, 12, 125),
        min_power_dbm=5.15,
        max_power_dbm=19.15,
        downlink_dbm=19,
        grid_mhz={125: _steps(470.3, 0.2, 96)},
        downlinks=DownlinkPlan(_steps(500.3, 0.2, 48), _NARROW_RATES, {n: n for n in range(6)}),
        listen_before_talk="China",
    ),
}
