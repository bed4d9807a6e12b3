"""A checked scenario as netsim's own modules see it, with the contents of the files it names."""

import copy
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

import phymodel
from netsim._inputs import keys
from netsim._inputs.consistency import check_sizes, check_values
from netsim._inputs.energy import currents_of
from netsim._inputs.lists import Lists, check_rows, without
from netsim._inputs.measured.source import MeasuredLinks
from netsim._inputs.named_files import Files, named_files, paths_of
from netsim._inputs.plan import make_plan
from netsim._inputs.positions import Positions, Roster
from netsim._inputs.rates import SF_KEYS, check_bandwidths, with_sfs
from netsim._inputs.receivers import (
    MIXED,
    POOLS,
    USUAL_POOLS,
    check_sf,
    name_of,
    own_chips,
    pools_of,
    without_records,
)
from netsim._inputs.schema import FORMAT_VERSION, MAX_PERIOD_S, Listing, Settings
from netsim._inputs.sources import FixedSnrLinks, LinkSource, PathLossLinks
from netsim._lorawan.regions import REGIONS
from netsim._types import PathLike
from phymodel.gateway import RECEIVER_NAMES, Receiver, receiver_record

MAX_POINTS = 10_000
# The keys that can change which receivers the gateways have.
_FLEET_KEYS = ("receivers", "gateways.sites", *(f"gateways.{key}" for key in Listing.model_fields))
_LINK_SOURCES: dict[str, Callable[[Settings, Files], LinkSource]] = {
    "log_distance": PathLossLinks,
    "okumura_hata": PathLossLinks,
    "fixed_snr": FixedSnrLinks,
    "measured": MeasuredLinks,
}


class Inputs:
    """A checked scenario, which is what a `Scenario` holds. It never changes: `replace` copies it.

    A *fleet* is the gateways with the receivers that they have in one run of a comparison. Wherever
    a method takes a `name` with no other word on it, that is a group's name.

    Args:
        values: The scenario's tables or dotted keys.
        folder: Where its relative paths start.
        name: What errors and results call it.
        files: The bytes of named files that are already known, and so are not read from `folder`.

    Attributes:
        given: The dotted keys that the user gave, with their values.
        axes: Those of them that list several values, for a sweep.
        settings: The value of every key, with the first value of each axis.
        plan: The channels and data rates that follow from the settings.
        link_source: Where the links come from.
        source: The file that it was read from, if any.
        notes: What a reader of the results should know of that file.
    """

    def __init__(
        self, values: Mapping[str, Any], folder: PathLike, name: str, files: Files | None = None
    ) -> None:
        self.name = name
        self.source: Path | None = None
        self.notes: tuple[str, ...] = ()
        self._slowdown = 1.0
        self._folder = Path(folder).absolute()
        self._files = dict(files or {})
        with self._named_errors():
            check_version(values)
            self._adopt(keys.flatten(values))

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a copy with other values for some keys, checked anew."""
        other = copy.copy(self)
        with self._named_errors():
            other._adopt(keys.overridden(self.given, keys.flatten(overrides)))
        return other

    def slowed(self, factor: float, overrides: Mapping[str, Any]) -> Self:
        """Do as `replace`, and multiply the periods that listed devices have of their own by
        `factor`.

        An override of a key that the links' source supplies is left out.
        """
        other = copy.copy(self)
        other._slowdown *= factor
        overrides = {key: overrides[key] for key in overrides if not self._is_supplied(key)}
        return other.replace(overrides)

    def to_dict(self) -> dict[str, Any]:
        """Return the value of every key that has one, as nested tables that make the
        same scenario."""
        tables = self.settings.model_dump(exclude_none=True, exclude={"groups"})
        groups = {
            name: group.model_dump(exclude_unset=True)
            for name, group in self.settings.groups.items()
        }
        flat = keys.flatten(tables | {"groups": groups})
        if "radio.region" in self.axes:  # A data rate stands for another SF in each region.
            flat |= {key: self.given[key] for key in self.given if keys.leaf(key) in SF_KEYS}
        flat = {key: value for key, value in flat.items() if not self._is_supplied(key)}
        return copy.deepcopy(keys.nest(flat | self.axes))

    def _is_supplied(self, key: str) -> bool:
        """Whether a key is left to the links' source or to a chip, in place of its default."""
        section, name = key.partition(".")[0], keys.leaf(key)
        if section == "gateways" and name in POOLS:
            return self._has_other_pools and key not in self.given
        given = key in self.given or f"devices.{name}" in self.given
        of_devices = section in ("devices", "groups") and name in self.link_source.supplied_keys
        return of_devices and not given

    def _adopt(self, given: dict[str, Any]) -> None:
        """Take these dotted keys as the scenario's, read the files that they name, and
        check all."""
        known = dict(self._files)
        given = without_records(given, known)
        self.given = {key: value for key, value in given.items() if value is not None}
        self.axes = {key: value for key, value in self.given.items() if keys.is_axis(key, value)}
        _check_axes(self.axes)
        first = self.given | {key: values[0] for key, values in self.axes.items()}
        self.settings = settings = _settings_of(first)
        self._files = named_files(self.given, self._folder, known)
        check_values(settings)

        self.link_source = links = _LINK_SOURCES[settings.propagation.model](settings, self._files)
        currents_of(settings)  # This checks [energy].
        self.plan = make_plan(settings, links.channels_mhz(), links.supplied_keys)
        for name in settings.device_groups():
            if listed := self.device_list(name):
                check_rows(settings, self.plan, name, listed)
        # A list of gateways may name chips' files too, which are known only once it has been read.
        at_sites = {"gateways.receiver": self._site_receivers()}
        self._files |= named_files(at_sites, self._folder, known)
        self._check_receivers()
        check_sizes(settings, self.counts(), self.uplinks())
        self.tables()  # This checks reception.tables.

        # Other points of a sweep may have other chips, with files and demodulators of their own.
        pools = {pools_of(chip) for chip in self.chips()}
        for variant in self._gateway_variants(first, known):
            self._files |= variant._files
            pools |= {pools_of(chip) for chip in variant.chips()}
        self._has_other_pools = bool(pools - {USUAL_POOLS})

    def _check_receivers(self) -> None:
        """Refuse receivers that lack an SF which the scenario needs.

        Each fleet must take every SF that the devices may use, and each device every SF at which it
        may be answered.
        """
        own_chips(self._written_receivers(), self._files)  # This checks even the unused ones.
        fleets = [
            [self.receiver_record(name) or name for name in fleet]
            for fleet in self.fleets().values()
        ]
        for name, group in self.settings.device_groups().items():
            uplink_sfs = self._uplink_sfs(name)
            for (sf, origin), fleet in itertools.product(uplink_sfs.items(), fleets):
                check_sf(fleet, sf, origin)
            if group.has_downlinks:
                self._check_device_receiver(name, uplink_sfs)

    def _check_device_receiver(self, name: str, uplink_sfs: Iterable[int]) -> None:
        record, (mhz, khz) = self.device_receiver(name), self.plan.groups[name].channels[0]
        windows = [("RX1", self.plan.region.rx1(mhz, sf, khz)) for sf in uplink_sfs]
        for window, downlink in [*windows, ("RX2", self.plan.rx2)]:
            if downlink.sf not in record.sfs:
                raise ValueError(
                    f"{self.settings.key_of(name, 'receiver')} must take SF{downlink.sf} in "
                    f"{window}, but {record.lacks(downlink.sf)}"
                )

    def _uplink_sfs(self, name: str) -> dict[int, str]:
        """Return the SFs that a group's devices may use, each with the key or row that
        asks for it."""
        settings, rules, rows = self.settings, self.plan.groups[name], self.device_list(name)
        is_adr, sfs = settings.device_groups()[name].sf == "adr", self.per_row(name, "sf")
        origins = {}
        if is_adr or np.isnan(sfs).any():  # A rule chooses, from a whole range of SFs.
            slowest_sf = rules.slowest_sf(self.per_row(name, "payload_bytes")).max(initial=0)
            origins[int(slowest_sf or rules.fastest_sf)] = settings.key_of(name, "max_sf")
            origins[rules.fastest_sf] = settings.key_of(name, "min_sf")
            for sf in range(min(origins), max(origins)):
                origins.setdefault(sf, settings.key_of(name, "sf"))
        for sf, row in zip(*np.unique(sfs, return_index=True), strict=True):
            if rows and "sf" in rows.own[row]:
                origins.setdefault(int(sf), f"{rows.source}: {rows.label(row)}")
            elif not np.isnan(sf):
                origins.setdefault(int(sf), settings.key_of(name, "initial_sf" if is_adr else "sf"))
        return origins

    def _written_receivers(self) -> list[str]:
        """List all receivers of gateways and devices, as they are written: a chip by its path."""
        at_devices = (group.receiver for group in self.settings.device_groups().values())
        return [*self.settings.receivers, *self._site_receivers(), *at_devices]

    def _site_receivers(self) -> list[str]:
        """List the receivers that listed gateways name, even those left out by
        `gateways.without`."""
        listed = self._lists.get(None)
        written = (row.get("receiver") for row in (listed.own if listed else ()))
        return list(dict.fromkeys(filter(None, written)))

    def _gateway_variants(self, first: Mapping[str, Any], known: Files) -> Iterator[Self]:
        """Yield the scenario with each further value of an axis that decides the gateways'
        receivers.

        A bad value is left out here, and refused when its point is made.
        """
        for key in _FLEET_KEYS:
            for value in self.axes.get(key, [])[1:]:
                other = copy.copy(self)
                other._files = {**known, **self._files}
                with suppress(ValueError):
                    other._adopt({**first, key: value})
                    yield other

    def fleets(self) -> dict[str, list[str]]:
        """Return the receivers in each fleet that is compared, by the fleet's name in results.

        There is a fleet for each of `receivers`, in which the gateways that name no receiver have
        that one. If all gateways name their own, the only fleet is `MIXED`.
        """
        listed = self.gateway_list()
        written = [row.get("receiver", "") for row in listed.own] if listed else [""]
        own = list(map(name_of, dict.fromkeys(written)))
        compared = map(name_of, self.settings.receivers) if "" in own else [MIXED]
        return {name: list(dict.fromkeys(one or name for one in own)) for name in compared}

    def chips(self) -> list[Receiver]:
        """List the chips that some gateway has in some fleet."""
        names = dict.fromkeys(itertools.chain(*self.fleets().values()))
        return [record for record in map(self.receiver_record, names) if record and record.is_chip]

    def receiver_record(self, name: str) -> Receiver | None:
        """Return a receiver's record by its name in results. Threshold rules and
        plugins have none."""
        return receiver_record(name) if name in RECEIVER_NAMES else self._own_chips.get(name)

    def device_receiver(self, name: str) -> Receiver:
        """Return the record of the receiver that takes a group's downlinks."""
        record = self.receiver_record(name_of(self.settings.device_groups()[name].receiver))
        assert record is not None
        return record

    def extra_margin_db(self) -> float:
        """Return what the gateways' most sensitive chip adds to `reception.detection_margin_db`."""
        return max((chip.extra_margin_db for chip in self.chips()), default=0.0)

    def with_only(self, name: str) -> Self:
        """Return the scenario with just the fleet of this name, which then depends on no other."""
        written = [one for one in self.settings.receivers if name_of(one) == name]
        return self.replace({"receivers": written or None})

    def points(self) -> Iterator[tuple[dict[str, Any], Self]]:
        """Yield each point of a sweep: a value for each axis, and the scenario with
        those values."""
        for values in itertools.product(*self.axes.values()):
            point = dict(zip(self.axes, values, strict=True))
            yield point, self.replace(point)

    def counts(self) -> dict[str, int]:
        """Return the number of devices in each group."""
        return self.link_source.counts(self._lists)

    def per_row(self, name: str, key: str) -> NDArray[np.float64]:
        """Return the value of a key for each device of a group, before any `growth`.

        It is the value in the device's row, or else the group's. An SF that is left to a rule is
        NaN.
        """
        group, listed = self.settings.device_groups()[name], self.device_list(name)
        shared = getattr(group, "initial_sf" if key == "sf" and group.sf == "adr" else key)
        shared = math.nan if isinstance(shared, str) else float(shared)
        if listed is None or key not in listed.settings:
            return np.full(len(listed.names) if listed else group.count, shared)
        own = listed.settings[key]
        if key == "period_s":
            own = np.minimum(own * self._slowdown, MAX_PERIOD_S)
        return np.where(np.isnan(own), shared, own)

    def uplinks(self) -> dict[str, float]:
        """Return the mean number of messages that fall due in each group during a run."""
        duration_s, groups = self.settings.duration_s, self.settings.device_groups()
        return {
            name: count * float((duration_s / self.per_row(name, "period_s")).mean())
            if self.device_list(name)
            else count * duration_s / groups[name].period_s
            for name, count in self.counts().items()
        }

    def gateway_list(self) -> Roster | None:
        """Return the list of gateways less those of `gateways.without`, or None if
        there is none."""
        names = tuple(self.settings.gateways.without or ())
        return without(self._lists.get(None), names) if names else self._lists.get(None)

    def device_list(self, name: str) -> Roster | None:
        """Return a group's list of devices, or None if its devices are placed at random."""
        return self._lists.get(name)

    def gateway_positions(self) -> Positions | None:
        """Return the list of gateways if it has positions, as a fitted network's has not."""
        listed = self.gateway_list()
        return listed if isinstance(listed, Positions) else None

    def device_positions(self, name: str) -> Positions | None:
        """Return a group's list of devices if it has positions, as a fitted network's has not."""
        listed = self.device_list(name)
        return listed if isinstance(listed, Positions) else None

    def tables(self) -> phymodel.Tables:
        """Return the FER tables: those of `reception.tables`, or else the shipped ones."""
        path = self.settings.reception.tables
        try:
            return phymodel.load_tables() if path is None else _own_tables(self._files[path])
        except ValueError as error:
            raise ValueError(f"reception.tables: {path}: {error}") from None

    def file_hashes(self) -> dict[str, str]:
        """Return the SHA-256 of each named file, by its path as the scenario writes it."""
        return {path: _sha256(data) for path, data in self._files.items()}

    def paths(self) -> list[Path]:
        """List the scenario's file and the files that it names. No output may replace one."""
        named = list(paths_of(self._files, self._folder))
        return [self.source, *named] if self.source else named

    def as_given(self) -> dict[str, Any]:
        """Return all that the scenario was made from, as plain data for `from_given`."""
        return {
            "keys": self.given,
            "name": str(self.name),
            "folder": str(self._folder),
            "files": self._files,
            "source": str(self.source) if self.source else None,
            "notes": list(self.notes),
        }

    @classmethod
    def from_given(cls, given: Mapping[str, Any]) -> Self:
        """Make a scenario again from `as_given`, without reading any file.

        It is checked anew, and so gains the keys of this release.
        """
        inputs = cls(given["keys"], given["folder"], given["name"], given["files"])
        inputs.source = Path(given["source"]) if given["source"] else None
        inputs.notes = tuple(given["notes"])
        return inputs

    def __getstate__(self) -> dict[str, Any]:
        """Return the state for a copy or a worker, which has this very code and so checks nothing.

        The lists and chips are left out. They are read anew from the files' bytes, which are far
        smaller to send.
        """
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_lists", "_own_chips")
        }

    @functools.cached_property
    def _own_chips(self) -> dict[str, Receiver]:
        return own_chips(self._written_receivers(), self._files)

    @functools.cached_property
    def _lists(self) -> Lists:
        return self.link_source.lists(self.plan)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        """Put the scenario's name before any ValueError that is raised within."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None


def check_version(values: Mapping[str, Any]) -> None:
    """Refuse a scenario of a newer format, before its unknown keys give a misleading error."""
    version = values.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise ValueError(
            f"format_version is {version}, and this netsim reads up to {FORMAT_VERSION}; upgrade it"
        )


def _settings_of(given: Mapping[str, Any]) -> Settings:
    """Check dotted keys, each with a single value, against the schema, and fill in the defaults."""
    check_version(given)
    plain, implied_khz = with_sfs(given)
    settings = keys.validated(Settings, keys.nest(plain))
    check_bandwidths(settings, implied_khz)
    max_dbm = REGIONS[settings.radio.region].max_power_dbm
    if "devices.power_dbm" not in given and settings.devices.power_dbm > max_dbm:
        # The default power gives way to a region that allows less.
        return keys.validated(Settings, keys.nest(plain | {"devices.power_dbm": max_dbm}))
    return settings


def _check_axes(axes: dict[str, list[Any]]) -> None:
    points = math.prod(map(len, axes.values()))
    if points > MAX_POINTS:
        raise ValueError(f"the lists make {points:,} combinations; the limit is {MAX_POINTS:,}")
    for key, values in axes.items():
        if key in ("seed", "format_version"):
            raise ValueError(f"{key} must be one number; for several seeds pass --seeds")
        if not values or any(value is None or keys.is_axis(key, value) for value in values):
            raise ValueError(f"{key} must be a value or a list of values, got {values!r:.80}")
        if any(value in values[:index] for index, value in enumerate(values)):
            raise ValueError(f"{key} lists a value twice")


@functools.lru_cache(maxsize=4)
def _own_tables(data: bytes) -> phymodel.Tables:
    return phymodel.load_tables(data)


@functools.lru_cache(maxsize=16)
def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
