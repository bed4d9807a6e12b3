"""The regional parameters, after LoRaMac-node and lorawan-stack, and ChirpStack's powers."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

NOMINAL_SNR_DB = {7: -7.5, 8: -10.0, 9: -12.5, 10: -15.0, 11: -17.5, 12: -20.0}
NOMINAL_DB = np.array([NOMINAL_SNR_DB.get(sf, np.nan) for sf in range(13)])
"""The same, for arrays of SFs to index."""
OVERHEAD_BYTES = 13
DWELL_S = 0.4


class Rate(NamedTuple):
    """An uplink data rate. Payloads are application bytes; None: not allowed under dwell time."""

    sf: int
    bandwidth_khz: int
    max_payload: int
    max_dwell_payload: int | None


class SubBand(NamedTuple):
    low_mhz: float
    high_mhz: float
    duty: float
    downlink_dbm: float | None = None
    """Where gateways send with more EIRP than the region's `downlink_dbm`."""


class Downlink(NamedTuple):
    frequency_mhz: float
    sf: int
    bandwidth_khz: int


@dataclass(frozen=True)
class Region:
    """`channels_mhz` has the defaults by bandwidth, and `grid_mhz` all that a fixed plan allows.

    Powers are EIRP. A device's stack takes `antenna_gain_db` off that to set its chip.
    """

    rates: tuple[Rate, ...]
    sub_bands: tuple[SubBand, ...]
    channels_mhz: dict[int, tuple[float, ...]]
    rx2: Downlink
    min_power_dbm: float
    max_power_dbm: float
    downlink_dbm: float
    antenna_gain_db: float = 2.15
    dwell_choices: tuple[bool, ...] = (False,)
    grid_mhz: dict[int, tuple[float, ...]] = field(default_factory=dict)

    def sub_band(self, frequency_mhz: float) -> int | None:
        bands = enumerate(self.sub_bands)
        return next((i for i, b in bands if b.low_mhz < frequency_mhz < b.high_mhz), None)

    def has_channel(self, frequency_mhz: float, bandwidth_khz: int) -> bool:
        """For uplinks: on its grid if it has one, and else in a sub-band."""
        grid = self.grid_mhz.get(bandwidth_khz)
        return frequency_mhz in grid if grid else self.sub_band(frequency_mhz) is not None

    def rx1(self, frequency_mhz: float, sf: int, bandwidth_khz: int) -> Downlink:
        """Where the answer to an uplink is sent in the first window."""
        if not self.grid_mhz:
            return Downlink(frequency_mhz, sf, bandwidth_khz)
        number = self.grid_mhz[bandwidth_khz].index(frequency_mhz)
        return Downlink(DOWNLINK_GRID_MHZ[number % 8], 7 if bandwidth_khz == 500 else sf, 500)

    def data_rates(self, *, rx2: bool = False) -> dict[int, tuple[int, int]]:
        """The SF and the bandwidth in kHz of each data rate, by its number."""
        if rx2 and self.grid_mhz:
            return {8 + step: (12 - step, 500) for step in range(6)}
        return {number: (rate.sf, rate.bandwidth_khz) for number, rate in enumerate(self.rates)}

    def band_of(self, downlink: Downlink) -> tuple[int, SubBand]:
        index = self.sub_band(downlink.frequency_mhz)
        assert index is not None
        return index, self.sub_bands[index]

    def largest_downlink(self, downlink: Downlink) -> int:
        """In application bytes."""
        if self.grid_mhz:
            return {12: 53, 11: 129}.get(downlink.sf, 242)
        return next(rate.max_payload for rate in self.rates if rate.sf == downlink.sf)


def _steps(first_mhz: float, step_mhz: float, count: int) -> tuple[float, ...]:
    return tuple(round(first_mhz + step_mhz * n, 1) for n in range(count))


def _rates(payloads: tuple[int, ...], wide: Rate | None = None) -> tuple[Rate, ...]:
    """From DR0: the rates at 125 kHz, which end at SF7, and then a wider one."""
    under_dwell = {10: 11, 9: 53, 8: 125, 7: 242}
    sfs = range(6 + len(payloads), 6, -1)
    narrow = [Rate(sf, 125, n, under_dwell.get(sf)) for sf, n in zip(sfs, payloads, strict=True)]
    return (*narrow, wide) if wide else tuple(narrow)


DOWNLINK_GRID_MHZ = _steps(923.3, 0.6, 8)
_EU_PAYLOADS = (51, 51, 51, 115, 242, 242)
_SF7_WIDE = Rate(7, 250, 242, 242)
_SF8_WIDE = Rate(8, 500, 242, 242)

REGIONS = {
    "EU868": Region(
        rates=_rates(_EU_PAYLOADS, _SF7_WIDE),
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
    ),
    "EU433": Region(
        rates=_rates(_EU_PAYLOADS, _SF7_WIDE),
        sub_bands=(SubBand(433.05, 434.79, 0.01),),
        channels_mhz={125: (433.175, 433.375, 433.575), 250: (433.375,)},
        rx2=Downlink(434.665, 12, 125),
        min_power_dbm=2,
        max_power_dbm=12.15,
        downlink_dbm=12,
    ),
    "US915": Region(
        rates=_rates((11, 53, 125, 242), _SF8_WIDE),
        sub_bands=(SubBand(902.0, 928.0, 1.0),),
        channels_mhz={125: _steps(903.9, 0.2, 8), 500: (904.6,)},
        rx2=Downlink(923.3, 12, 500),
        min_power_dbm=2,
        max_power_dbm=30,
        downlink_dbm=21,
        antenna_gain_db=0,
        dwell_choices=(True,),
        grid_mhz={125: _steps(902.3, 0.2, 64), 500: _steps(903.0, 1.6, 8)},
    ),
    "AU915": Region(
        rates=_rates(_EU_PAYLOADS, _SF8_WIDE),
        sub_bands=(SubBand(915.0, 928.0, 1.0),),
        channels_mhz={125: _steps(916.8, 0.2, 8), 500: (917.5,)},
        rx2=Downlink(923.3, 12, 500),
        min_power_dbm=2,
        max_power_dbm=30,
        downlink_dbm=30,
        dwell_choices=(True, False),
        grid_mhz={125: _steps(915.2, 0.2, 64), 500: _steps(915.9, 1.6, 8)},
    ),
    "AS923": Region(
        rates=_rates((51, 51, 115, 115, 242, 242), _SF7_WIDE),
        sub_bands=(SubBand(915.0, 928.0, 0.01),),
        channels_mhz={125: (923.2, 923.4), 250: (923.2,)},
        rx2=Downlink(923.2, 10, 125),
        min_power_dbm=2,
        max_power_dbm=16,
        downlink_dbm=16,
        dwell_choices=(True, False),
    ),
    "IN865": Region(
        rates=_rates(_EU_PAYLOADS),
        sub_bands=(SubBand(865.0, 867.0, 1.0),),
        channels_mhz={125: (865.0625, 865.4025, 865.985)},
        rx2=Downlink(866.55, 10, 125),
        min_power_dbm=10,
        max_power_dbm=30,
        downlink_dbm=30,
    ),
}
