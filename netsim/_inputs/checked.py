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
_FLEET_KEYS = ("receivers", "gateways.sites", *(f"gateways.{key}" for key in Listing.model_fields))
_LINK_SOURCES: dict[str, Callable[[Settings, Files], LinkSource]] = {
    "log_distance": PathLossLinks,
    "okumura_hata": PathLossLinks,
    "fixed_snr": FixedSnrLinks,
    "measured": MeasuredLinks,
}


class Inputs:
    """What a `Scenario` holds. `axes` has the keys that list several values, and `settings` and
    `plan` go by the first of each. It never changes: `replace` gives a new one.

    `source` is the file that it was read from, if any, and `notes` are on that file. Named files
    that are among `files` are taken from there, and not read from `folder`.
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
        other = copy.copy(self)
        with self._named_errors():
            other._adopt(keys.overridden(self.given, keys.flatten(overrides)))
        return other

    def slowed(self, factor: float, overrides: Mapping[str, Any]) -> Self:
        """As `replace`, with the periods that listed devices have of their own so much longer."""
        other = copy.copy(self)
        other._slowdown *= factor
        overrides = {key: overrides[key] for key in overrides if not self._is_supplied(key)}
        return other.replace(overrides)

    def to_dict(self) -> dict[str, Any]:
        tables = self.settings.model_dump(exclude_none=True, exclude={"groups"})
        groups = {
            name: g.model_dump(exclude_unset=True) for name, g in self.settings.groups.items()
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
        known = dict(self._files)
        given = without_records(given, known)
        self.given = {key: value for key, value in given.items() if value is not None}
        self.axes = {k: v for k, v in self.given.items() if keys.is_axis(k, v)}
        _check_axes(self.axes)
        first = self.given | {key: values[0] for key, values in self.axes.items()}
        check_version(first)
        with_rates, bandwidths_khz = with_sfs(first)
        settings = keys.validated(Settings, keys.nest(with_rates))
        check_bandwidths(settings, bandwidths_khz)
        most_dbm = REGIONS[settings.radio.region].max_power_dbm
        if "devices.power_dbm" not in first and settings.devices.power_dbm > most_dbm:
            capped = with_rates | {"devices.power_dbm": most_dbm}
            settings = keys.validated(Settings, keys.nest(capped))
        self.settings = settings
        self._files = named_files(self.given, self._folder, known)
        check_values(settings)
        self.link_source = links = _LINK_SOURCES[settings.propagation.model](settings, self._files)
        currents_of(settings)
        self.plan = make_plan(settings, links.channels_mhz(), links.supplied_keys)
        for name in settings.device_groups():
            if listed := self.device_list(name):
                check_rows(settings, self.plan, name, listed)
        at_sites = {"gateways.receiver": self._site_receivers()}
        self._files |= named_files(at_sites, self._folder, known)
        self._check_receivers()
        check_sizes(settings, self.counts(), self.uplinks())
        self.tables()
        pools = {pools_of(chip) for chip in self.chips()}
        for variant in self._gateway_variants(first, known):
            self._files |= variant._files
            pools |= {pools_of(chip) for chip in variant.chips()}
        self._has_other_pools = bool(pools - {USUAL_POOLS})

    def _check_receivers(self) -> None:
        """Each fleet that is compared must take every SF that the devices may use, and their own
        receivers every SF at which they may be answered."""
        own_chips(self._written_receivers(), self._files)  # Also those that no gateway will have.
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
        """The SFs that a group's devices may use, each with the key or the row that allows it."""
        settings, rules, rows = self.settings, self.plan.groups[name], self.device_list(name)
        is_adr, sfs = settings.device_groups()[name].sf == "adr", self.per_row(name, "sf")
        origins = {}
        if is_adr or np.isnan(sfs).any():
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
        at_devices = (group.receiver for group in self.settings.device_groups().values())
        return [*self.settings.receivers, *self._site_receivers(), *at_devices]

    def _site_receivers(self) -> list[str]:
        """As listed gateways write their own, with those that `gateways.without` leaves out."""
        listed = self._lists.get(None)
        written = (row.get("receiver") for row in (listed.own if listed else ()))
        return list(dict.fromkeys(filter(None, written)))

    def _gateway_variants(self, first: Mapping[str, Any], known: Files) -> Iterator[Self]:
        """The scenario with each further value of a key that decides the gateways' receivers.

        A bad value is left out here, and refused when its point is made.
        """
        for key in filter(self.axes.__contains__, _FLEET_KEYS):
            for value in self.axes[key][1:]:
                other = copy.copy(self)
                other._files = {**known, **self._files}
                with suppress(ValueError):
                    other._adopt({**first, key: value})
                    yield other

    def fleets(self) -> dict[str, list[str]]:
        """By its name in results, each fleet that is compared, with the receivers in it."""
        listed = self.gateway_list()
        written = dict.fromkeys(row.get("receiver", "") for row in (listed.own if listed else [{}]))
        own = list(map(name_of, written))
        compared = map(name_of, self.settings.receivers) if "" in own else [MIXED]
        return {name: list(dict.fromkeys(one or name for one in own)) for name in compared}

    def chips(self) -> list[Receiver]:
        """Those that some gateway will have."""
        names = dict.fromkeys(itertools.chain(*self.fleets().values()))
        return [record for record in map(self.receiver_record, names) if record and record.is_chip]

    def receiver_record(self, name: str) -> Receiver | None:
        """By its name in results. Threshold rules and plugins have none."""
        return receiver_record(name) if name in RECEIVER_NAMES else self._own_chips.get(name)

    def device_receiver(self, name: str) -> Receiver:
        """What receives a group's downlinks."""
        record = self.receiver_record(name_of(self.settings.device_groups()[name].receiver))
        assert record is not None
        return record

    def extra_margin_db(self) -> float:
        """What the keenest of the gateways' chips adds to `reception.detection_margin_db`."""
        return max((chip.extra_margin_db for chip in self.chips()), default=0.0)

    def with_only(self, name: str) -> Self:
        """The scenario of one fleet, which then does not depend on those compared with it."""
        written = [one for one in self.settings.receivers if name_of(one) == name]
        return self.replace({"receivers": written or None})

    def points(self) -> Iterator[tuple[dict[str, Any], Self]]:
        """Each combination of the listed values, with its scenario."""
        for values in itertools.product(*self.axes.values()):
            point = dict(zip(self.axes, values, strict=True))
            yield point, self.replace(point)

    def counts(self) -> dict[str, int]:
        """The devices of each group."""
        return self.link_source.counts(self._lists)

    def per_row(self, name: str, key: str) -> NDArray[np.float64]:
        """A setting of each device in a group, before any growth: its row's, or else the group's.
        An SF that is left to a rule is NaN."""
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
        """The messages that fall due in each group, on average."""
        duration_s, groups = self.settings.duration_s, self.settings.device_groups()
        return {
            name: count * float((duration_s / self.per_row(name, "period_s")).mean())
            if self.device_list(name)
            else count * duration_s / groups[name].period_s
            for name, count in self.counts().items()
        }

    def gateway_list(self) -> Roster | None:
        names = tuple(self.settings.gateways.without or ())
        return without(self._lists.get(None), names) if names else self._lists.get(None)

    def device_list(self, name: str) -> Roster | None:
        return self._lists.get(name)

    def gateway_positions(self) -> Positions | None:
        """Their list, if it has places."""
        return listed if isinstance(listed := self.gateway_list(), Positions) else None

    def device_positions(self, name: str) -> Positions | None:
        """A group's list, if it has places."""
        return listed if isinstance(listed := self.device_list(name), Positions) else None

    def tables(self) -> phymodel.Tables:
        path = self.settings.reception.tables
        try:
            return phymodel.load_tables() if path is None else _own_tables(self._files[path])
        except ValueError as error:
            raise ValueError(f"reception.tables: {path}: {error}") from None

    def file_hashes(self) -> dict[str, str]:
        return {path: _sha256(data) for path, data in self._files.items()}

    def paths(self) -> list[Path]:
        """Those of the scenario's file and of the files that it names. No output may take one."""
        return [*([self.source] if self.source else []), *paths_of(self._files, self._folder)]

    def as_given(self) -> dict[str, Any]:
        """All that it was made from, as plain data. `from_given` makes it again."""
        return {
            "keys": self.given,
            "name": str(self.name),
            "folder": str(self._folder),
            "files": self._files,
            "source": self.source and str(self.source),
            "notes": list(self.notes),
        }

    @classmethod
    def from_given(cls, given: Mapping[str, Any]) -> Self:
        """It is checked anew, and gains the keys of this release. No file is read."""
        inputs = cls(given["keys"], given["folder"], given["name"], given["files"])
        inputs.source = Path(given["source"]) if given["source"] else None
        inputs.notes = tuple(given["notes"])
        return inputs

    def __getstate__(self) -> dict[str, Any]:
        """For copies and workers, which have this very code and so need check nothing.

        They read the lists and chips anew from the files' bytes, which are far smaller to send.
        """
        return {k: value for k, value in vars(self).items() if k not in ("_lists", "_own_chips")}

    @functools.cached_property
    def _own_chips(self) -> dict[str, Receiver]:
        return own_chips(self._written_receivers(), self._files)

    @functools.cached_property
    def _lists(self) -> Lists:
        return self.link_source.lists(self.plan)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None


def check_version(values: Mapping[str, Any]) -> None:
    version = values.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise ValueError(
            f"format_version is {version}, and this netsim reads up to {FORMAT_VERSION}; upgrade it"
        )


def _check_axes(axes: dict[str, list[Any]]) -> None:
    points = math.prod(map(len, axes.values()))
    if points > MAX_POINTS:
        raise ValueError(f"the lists make {points:,} combinations; the limit is {MAX_POINTS:,}")
    for key, values in axes.items():
        if key in ("seed", "format_version"):
            raise ValueError(f"{key} must be one number; for several seeds pass --seeds")
        if not values or any(value is None or keys.is_axis(key, value) for value in values):
            raise ValueError(f"{key} must be a value or a list of values, got {values!r:.80}")
        if any(value in values[:place] for place, value in enumerate(values)):
            raise ValueError(f"{key} lists a value twice")


@functools.lru_cache(maxsize=4)
def _own_tables(data: bytes) -> phymodel.Tables:
    return phymodel.load_tables(data)


@functools.lru_cache(maxsize=16)
def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
