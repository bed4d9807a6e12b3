"""One seed's devices of a group: scattered, listed, or copied from a list that grows."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.plan import GroupPlan
from netsim._inputs.schema import Devices
from netsim._lorawan.regions import NOMINAL_SNR_DB
from netsim._types import Floats
from netsim._world.identity import COPY, CRYSTAL, bits_for, identities, random_bits

_RECEIVE_WINDOWS_S = 2  # From the end of an uplink to its second receive window.


class DeviceSettings(NamedTuple):
    """The settings that may differ within a group, each of shape (devices,).

    `sf` is NaN where it is left to a rule, such as the link budget or ADR.
    """

    sf: NDArray[Any]
    power_dbm: Floats
    period_s: Floats
    payload_bytes: NDArray[Any]
    extra_loss_db: Floats

    @classmethod
    def of(cls, inputs: Inputs, name: str, rows: NDArray[np.intp]) -> "DeviceSettings":
        """The settings of these `rows` of the group `name`."""
        own = cls(*(inputs.per_row(name, key)[rows] for key in cls._fields))
        return own._replace(payload_bytes=own.payload_bytes.astype(np.int64))

    def first_sf(self, group: Devices, rules: GroupPlan, best_db: Floats) -> NDArray[Any]:
        """The SF that each device starts with, if its best path has the SNR `best_db`."""
        rule = group.initial_sf if group.sf == "adr" else group.sf
        if rule == "link_budget":
            by_rule = self.sf_by_link_budget(group, rules, best_db)
        else:
            by_rule = rules.slowest_sf(self.payload_bytes)
        return np.where(np.isnan(self.sf), by_rule, self.sf).astype(np.int64)

    def sf_by_link_budget(self, group: Devices, rules: GroupPlan, best_db: Floats) -> NDArray[Any]:
        """The fastest SF that leaves the group's margin, or else the slowest that is allowed."""
        chosen = rules.slowest_sf(self.payload_bytes)
        for sf in (sf for sf in rules.airtimes_s if sf >= rules.fastest_sf):
            chosen[(best_db >= NOMINAL_SNR_DB[sf] + group.link_margin_db) & (sf < chosen)] = sf
        return chosen

    def duty(self, rules: GroupPlan, sf: NDArray[Any]) -> Floats:
        """The share of the time for which each device is on the air at this SF.

        A device cannot send more often than its receive windows allow, however short its period.
        """
        airtime_s = rules.each_airtime_s(sf, self.payload_bytes)
        return airtime_s / np.maximum(self.period_s, airtime_s + _RECEIVE_WINDOWS_S)


class Individuals(NamedTuple):
    """The devices of one group, before they have places or paths.

    Attributes:
        rows: Each device's row in the group's list. Copies share their original's row, and devices
            that are in no list are simply numbered.
        names: Each device's name, or a single empty string if they are in no list.
        keys: The key of each device's random draws.
        crystals: Each crystal's error from −1 to 1, in units of the group's `crystal_ppm`.
        settings: Each device's SF, power, period, payload and extra loss.
        placing: The generator that scatters devices that are in no list.
    """

    rows: NDArray[np.intp]
    names: list[str] | str
    keys: NDArray[np.int64]
    crystals: Floats
    settings: DeviceSettings
    placing: np.random.Generator


def individuals(inputs: Inputs, name: str) -> Individuals:
    """The devices of the group `name`.

    If the group is to have more or fewer devices than its list, the whole list is repeated as often
    as it fits, and a random sample of its rows makes up the rest. Copies get keys of their own.
    """
    # Each group's generators are seeded by its name, so that changing one group moves no other.
    entropy = np.random.SeedSequence([inputs.settings.seed, zlib.crc32(name.encode())])
    placing, listing, crystals, keying = map(np.random.default_rng, entropy.spawn(4))
    count, listed = inputs.counts()[name], inputs.device_list(name)
    if not listed:
        rows, keys = np.arange(count), keying.integers(2**63, size=count)
        errors = crystals.uniform(-1, 1, count)
        return Individuals(rows, "", keys, errors, DeviceSettings.of(inputs, name, rows), placing)

    keys = _as_keys(random_bits(listing.integers(2**63), identities(listed)))
    whole, rest = divmod(count, keys.size)
    sample = np.sort(bits_for(keys, COPY).argsort()[:rest])
    rows = np.concatenate([np.tile(np.arange(keys.size), whole), sample])
    copies = np.arange(count) // keys.size  # 0 for an original, 1 for its first copy, and so on.
    keys = np.where(copies > 0, _as_keys(bits_for(keys[rows], COPY, copies)), keys[rows])
    names = [
        f"{listed.names[row]} (copy {copy})".lstrip() if copy else listed.names[row]
        for row, copy in zip(rows.tolist(), copies.tolist(), strict=True)
    ]
    errors = bits_for(keys, CRYSTAL) / 2.0**63 - 1
    return Individuals(rows, names, keys, errors, DeviceSettings.of(inputs, name, rows), placing)


def _as_keys(random: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Drop one of 64 random bits, so that the keys are not negative."""
    return (random >> np.uint64(1)).astype(np.int64)
