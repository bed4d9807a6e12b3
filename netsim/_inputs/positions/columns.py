"""What the headings of a list mean: its coordinates, its names and its rows' own settings."""

import difflib
import functools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from netsim._inputs.files.tables import is_given, some_of, squashed
from netsim._inputs.positions.crs import is_local, is_projected
from netsim._inputs.positions.sheet import KEY_COLUMN, SheetRow
from netsim._inputs.schema import COLUMNS, Devices, Gateways, Listing

DEGREES, METRES = ("longitude", "latitude"), ("x_m", "y_m")

_AXES = {
    **dict.fromkeys(("lat", "latitude"), "latitude"),
    **dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude"),
    **dict.fromkeys(("x", "easting"), "x_m"),
    **dict.fromkeys(("y", "northing"), "y_m"),
}
_UNITS = {"deg", "degree", "degrees", "decimal", "dd", "wgs", "84", "m", "metres", "meters"}
_OWN_SIDE = {"latitude": {"n", "north"}, "longitude": {"e", "east"}}
# With one of these words, a heading such as `lat_error` or `x_px` is no position.
_NOT_A_POSITION = re.compile(
    r"err(or)?|acc(uracy|el\w*)?|std|sigma|delta|diff|offset|min|max|minutes|sec|seconds|rad\w*"
    r"|km|cm|mm|ft|feet|mi|miles|px|pixels?|tile|gyro|mag|speed|vel\w*|size|scale|ref|dir"
)
# One of a record's several positions, such as `locations.user.latitude` in The Things Stack.
_SOURCE = re.compile(r"(\w+\.)?(location|position)s?\.[^.\d][^.]*\.\w+", re.IGNORECASE)
_STATE = re.compile(
    r"(is|gateway|gw|device|connection)?"
    r"((online|connected|active|enabled|status|state)(status|state)?|(?P<down>offline|disabled))"
)
# The usual headings of a row's name, the best first.
_NAME_HEADINGS = (
    *("name", "gateway", "gatewayid", "id", "eui", "euiid", "device", "deviceid"),
    *("gatewayname", "devicename", "sitename", "site", "label", "deveui", "gatewayeui"),
    *("longname", "nodename", "nodeid", "node"),
)
_SITE_HEADINGS = ("site", "sitename")
# Other headings name a row only if they speak of the listed thing, as `Meter ID` does, or of none,
# as `Serial number` does. So `Network ID`, `Customer name` and `Serial port` do not.
_THINGS = {
    "devices": "(water|gas|heat|electricity|smart|end|lora)?"
    "(meter|sensor|device|dev|node|mote|tracker|logger|endpoint|terminal|asset)",
    "gateways": "(lora)?"
    "(gateway|gw|(base)?station|hotspot|concentrator|router|mast|tower|site|device|node|asset)",
}
_IDENTIFIERS = (
    "{thing}(name|label)",
    "({thing})?(id|identifier|uid|uuid)",
    "({thing})?eui(64)?",
    "({thing})?serial(number|num|no|nr)?|{thing}(sn|number|num|no|nr|code)",
    "({thing})?mac(address)?",
)
# Other headings of a setting. Only those that leave no doubt of the meaning or the unit are here:
# `height` is not, since it may be above the sea.
_SAME_AS = {
    "sf": ("spreadingfactor",),
    "dr": ("datarate",),
    "period_s": ("periodsec", "periodseconds", "intervals", "intervalsec", "intervalseconds"),
    "payload_bytes": ("payloadsizebytes", "payloadlengthbytes"),
    "power_dbm": ("txpowerdbm", "eirpdbm"),
    "height_m": ("antennaheightm",),
    "antenna_gain_db": ("antennagaindbi", "gaindb", "gaindbi"),
    "synchronisation": ("synchronization",),
}
# A heading with one of these words is not read, but a note suggests the key.
_HINTS = {
    "sf": "sf|spreading|dr|datarate",
    "period_s": "period|periodicity|interval|cadence",
    "payload_bytes": "payload|bytes|size|length|len",
    "power_dbm": "power|txpower|pwr|eirp|erp|txp|ptx",
    "height_m": "height|altitude|alt|elevation|elev|agl|mast",
    "antenna_gain_db": "gain|dbi",
    "extra_loss_db": "loss|attenuation|penetration",
    "noise_figure_db": "noise|nf",
    "demodulators": "demodulators?|demods?",
    "phase_std_rad": "phase",
    "synchronisation": "sync",
    "channels_mhz": "channels?|frequency|freq",
    "bandwidth_khz": "bandwidth|bw",
    "device_class": "class",
    "confirmed": "confirmed|ack",
}
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")
_DESCRIPTIONS = {
    "height_m": "the antenna's height above the ground in metres",
    "antenna_gain_db": "the antenna's gain in dBi",
    "period_s": "the time between messages in seconds",
    "payload_bytes": "the size of the application's payload in bytes",
    "power_dbm": "the radiated power (EIRP) in dBm",
    "extra_loss_db": "the loss of walls or pits in dB",
    "sf": "the spreading factor",
}


class Pair(NamedTuple):
    """The columns that have a position's two coordinates.

    Attributes:
        axes: `DEGREES` or `METRES`.
        east, north: The columns of each coordinate. There may be several, such as `lon` and `lng`.
        is_plain: Whether the headings have no prefix or suffix, as `gpsLat` has.
        has_no_unit: Whether they are just x and y, which could be degrees as well as metres.
        names_sides: Whether they say which is east and which is north, as x and y do not.
        is_ranked: Whether east[i] and north[i] are one source of positions for each i, the best
            first. A row then has the position of the first source that it has.
    """

    axes: tuple[str, str]
    east: list[int]
    north: list[int]
    is_plain: bool = True
    has_no_unit: bool = False
    names_sides: bool = True
    is_ranked: bool = False


class Headings:
    """The headings of one list, and what they mean. Columns go by their indices.

    Args:
        headings: As the file has them.
        kind: "gateways" or "devices".
        named: The scenario's `columns`: the user's heading for any meaning, or "" to leave it
            unread.
        crs: The scenario's `crs`.
    """

    def __init__(
        self, headings: Sequence[str], kind: str, named: Mapping[str, str], crs: str | None = None
    ) -> None:
        self._crs = crs
        self.headings, self._kind, self._named = headings, kind, named
        self._chosen = {meaning: self._find(heading) for meaning, heading in named.items()}
        taken = {at for found in self._chosen.values() for at in found}
        self._free = {at: one for at, one in enumerate(headings) if one and at not in taken}

    def missing(self) -> list[str]:
        """List the user's headings that the file does not have."""
        return [one for meaning, one in self._named.items() if one and not self._chosen[meaning]]

    def is_declined(self, at: int) -> bool:
        """Whether the user has said that a column is not the setting that it is called."""
        heading = squashed(self.headings[at])
        return any(heading in _spellings(key) for key, one in self._named.items() if not one)

    def pairs(self) -> list[Pair]:
        """List every pair of columns that may be the position."""
        # The columns of each axis, grouped by the other words of their headings, such as ("gps",).
        groups: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for at, heading in self._free.items():
            if found := _coordinate(heading):
                axis, words = found
                if axis not in self._named:
                    groups[words][axis].append(at)
        chosen = {
            axis: self._chosen[axis] for axis in (*DEGREES, *METRES) if self._chosen.get(axis)
        }
        if chosen:  # If the user named only one coordinate, any group may have the other.
            axes = DEGREES if chosen.keys() & set(DEGREES) else METRES
            east, north = axes
            candidates = [chosen] if len(chosen) == 2 else [one | chosen for one in groups.values()]
            return [
                Pair(axes, one[east], one[north]) for one in candidates if set(axes) <= set(one)
            ]
        # A map's metres come east first, but degrees come in either order.
        unnamed = [one for one in self.headings if one != KEY_COLUMN] == ["[0]", "[1]"]
        if unnamed and (is_local(self._crs) or is_projected(self._crs)):
            return [Pair(METRES, self._find("[0]"), self._find("[1]"), is_plain=False)]
        return [
            self._pair(axes, group[axes[0]], group[axes[1]], is_plain=not words)
            for axes in (DEGREES, METRES)
            for words, group in groups.items()
            if axes[0] in group and axes[1] in group
            if not any(map(_NOT_A_POSITION.fullmatch, words))
            if not (axes == DEGREES and self._has_minutes(groups, words))
        ]

    def as_sources(self, pairs: list[Pair]) -> Pair | None:
        """Join pairs such as `locations.user` and `locations.gps` into one ranked pair, with the
        position that a user entered first. Return None if they are not of that kind.
        """
        pairs = sorted(pairs, key=lambda pair: ".user." not in self.headings[pair.east[0]])
        east = [at for one in pairs for at in one.east]
        north = [at for one in pairs for at in one.north]
        if len(east) == len(north) == len(pairs) > 1 and all(
            _SOURCE.fullmatch(self.headings[at]) for at in east
        ):
            return Pair(pairs[0].axes, east, north, is_plain=False, is_ranked=True)
        return None

    def names(self) -> list[int]:
        """List the columns that may have a row's name, the best first."""
        if "name" in self._named:
            return self._chosen["name"]
        usual = self._usual_names()
        # Names decide the random draws, so a list with a usual heading is named by such headings
        # alone. A device's site is the exception, since many devices may share one.
        sites = [at for at in usual if squashed(self.headings[at]) in _SITE_HEADINGS]
        if usual and (usual != sites or self._kind == "gateways"):
            return usual
        identifiers = [
            at
            for pattern in _IDENTIFIERS
            for at, heading in self._free.items()
            if re.fullmatch(
                pattern.format(thing=_THINGS[self._kind]), squashed(heading.replace("#", "no"))
            )
        ]
        return identifiers + sites

    def asks_for_no_names(self) -> bool:
        return self._named.get("name") == ""

    def _usual_names(self) -> list[int]:
        """List the columns with one of the `_NAME_HEADINGS`, the best first and nested
        ones last."""
        ranks = {}
        for at, heading in self._free.items():
            *outer, leaf = heading.split(".")
            if self._kind == "devices" and "gateway" in squashed(heading):
                continue  # It is the gateway that serves the device.
            if heading == KEY_COLUMN:
                ranks[at] = False, len(_NAME_HEADINGS)
            elif squashed(heading) in _NAME_HEADINGS:
                ranks[at] = False, _NAME_HEADINGS.index(squashed(heading))
            elif squashed(leaf) in _NAME_HEADINGS and outer[-1] in (
                "ids",
                "gateway",
                "device",
                "tags",
            ):
                ranks[at] = True, _NAME_HEADINGS.index(squashed(leaf))
        return sorted(ranks, key=ranks.__getitem__)

    def states(self) -> dict[int, bool]:
        """Find the columns that may say if a row is in service, each with whether true means that
        it is.
        """
        found = {
            at: _STATE.fullmatch(squashed(one.split(".")[-1])) for at, one in self._free.items()
        }
        return {at: not match["down"] for at, match in found.items() if match}

    def settings(self) -> dict[str, list[int]]:
        """Find the columns of each setting that rows have of their own."""
        found = {}
        for key in settings_of(self._kind):
            columns = [at for at, one in self._free.items() if squashed(one) in _spellings(key)]
            found[key] = self._chosen.get(key, columns)
        return {key: columns for key, columns in found.items() if columns}

    def resembles(self, at: int) -> str | None:
        """Return the scenario's key that a column's heading looks like, if there is one."""
        table = Gateways if self._kind == "gateways" else Devices
        known = [key for key in table.model_fields if key not in Listing.model_fields]
        known += settings_of(self._kind)
        words = _words(re.sub(r"^(?:[\w-]+\.){2,}", "", self.headings[at]))
        hinted = [
            key for key, hint in _HINTS.items() if any(re.fullmatch(hint, word) for word in words)
        ]
        close = difflib.get_close_matches("_".join(words), known, n=1, cutoff=0.8)
        return next((key for key in (*close, *hinted) if key in known), None)

    def show(self, columns: Sequence[int]) -> str:
        """Return the headings of some columns, for a message."""
        return some_of(self.headings[at] for at in columns)

    def _find(self, heading: str) -> list[int]:
        """List the columns with just this heading, or else with another spelling of it."""
        if not heading:
            return []
        exact = [at for at, one in enumerate(self.headings) if one == heading]
        close = [at for at, one in enumerate(self.headings) if squashed(one) == squashed(heading)]
        return exact or close

    def _pair(
        self, axes: tuple[str, str], east: list[int], north: list[int], is_plain: bool
    ) -> Pair:
        if axes == DEGREES:
            return Pair(axes, east, north, is_plain)
        # Beside x_m, a plain x is something else.
        east, north = (
            [at for at in side if len(squashed(self.headings[at])) > 1] or side
            for side in (east, north)
        )
        words = set(_words(self.headings[east[0]]))
        has_no_unit = not words & {"easting", "m", "metres", "meters"}
        return Pair(axes, east, north, is_plain, has_no_unit, names_sides="easting" in words)

    @staticmethod
    def _has_minutes(groups: Mapping[tuple[str, ...], object], words: tuple[str, ...]) -> bool:
        """Whether degrees come with columns of minutes, without which they are far off.

        Beside a column `lat_max`, a column `lat_min` is a minimum and has no minutes.
        """
        minutes = any((*words, word) in groups for word in ("min", "minutes"))
        return minutes and (*words, "max") not in groups


def settings_of(kind: str) -> list[str]:
    """List the settings that a row of this kind of list may have of its own."""
    return [key for key in COLUMNS[kind] if key not in (*DEGREES, *METRES, "name")]


def _spellings(key: str) -> tuple[str, ...]:
    return squashed(key), *_SAME_AS.get(key, ())


@functools.lru_cache(maxsize=4096)
def _words(heading: str) -> tuple[str, ...]:
    """Split a heading into words: `gpsLat`, `GPS_LAT` and `gps.lat (°)` all give gps and lat."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading[:200]).lower()
    spaced = re.sub(r"^(gps|geo|gw|pos)(lat|lon|lng|long|x|y)$", r"\1 \2", spaced)
    spaced = re.sub(r"(latitude|longitude|easting|northing|coord(?:inate)?s?)", r" \1 ", spaced)
    return tuple(re.findall(r"e[5-7]\b|[^\W\d_]+|\d+", spaced))


@functools.lru_cache(maxsize=4096)
def _coordinate(heading: str) -> tuple[str, tuple[str, ...]] | None:
    """Return the axis that a heading names and its other words, or None if it names no one axis.

    The heading of the other coordinate must have the same other words.
    """
    words = (squashed(heading),) if squashed(heading) in _AXES else _words(heading)
    axes = {_AXES[word] for word in words if word in _AXES}
    axes = axes & set(DEGREES) or axes  # As in "Latitude (Y)".
    if len(axes) != 1:
        return None
    axis = axes.pop()
    neutral = _UNITS | _OWN_SIDE.get(axis, set())
    return axis, tuple(word for word in words if word not in _AXES and word not in neutral)


def possible_names(columns: Headings, used: set[int], sample: Sequence[SheetRow]) -> list[int]:
    """List the unused columns that could name the rows.

    In such a column, nine in ten rows of the `sample` have a text or a whole number that no other
    row has.
    """
    found = []
    for at, heading in enumerate(columns.headings):
        if heading and at not in used:
            cells = (row[at] for _, row in sample if not isinstance(row[at], list | dict | bool))
            labels = {str(cell).strip() for cell in cells if is_given(cell)}
            distinct = sum(not _FRACTION.fullmatch(label) for label in labels)
            if distinct >= 0.9 * len(sample) and not columns.resembles(at):
                found.append(at)
    return found


def unused_notes(columns: Headings, used: set[int], kind: str, columns_key: str) -> Iterator[str]:
    """Name each column that was not read, with the right spelling if it looks like a setting."""
    by_key: dict[str | None, list[int]] = {}
    for at, heading in enumerate(columns.headings):
        if heading and at not in used and not columns.is_declined(at):
            by_key.setdefault(columns.resembles(at), []).append(at)
    others = by_key.pop(None, [])
    for key, found in by_key.items():
        start = f"the column {columns.show(found)} is not used."
        if key in settings_of(kind):
            meaning = _DESCRIPTIONS.get(key, f"each row's {key}")
            yield f"{start} If it is {meaning}, call it {key}, or name it in {columns_key}."
        else:
            whole = "all gateways" if kind == "gateways" else "a whole group of devices"
            yield f"{start} The scenario's key {key} sets that for {whole}."
    if others:
        yield f"these columns are not used: {columns.show(others)}."


class Request(NamedTuple):
    """What a scenario says of how to read one of its lists.

    Attributes:
        table: The scenario's table that names the list, such as "gateways" or "groups.meters".
        region: The region whose data rates the rows may have.
        encoding, crs, sheet, columns, skip_unplaced, within: The keys of that table. A key that
            holds a table is a tuple of its items here, so that a request can be hashed.
        prefers_metres: Whether the scenario's other lists are in plain metres. A list with both
            degrees and metres then gives its metres.
    """

    table: str
    region: str
    encoding: str | None = None
    crs: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    skip_unplaced: bool = False
    prefers_metres: bool = False
    within: tuple[tuple[str, float], ...] | None = None

    @property
    def kind(self) -> str:
        return "gateways" if self.table == "gateways" else "devices"

    def headings_of(self, headings: Sequence[str]) -> Headings:
        return Headings(headings, self.kind, dict(self.columns), self.crs)

    def is_header(self, headings: Sequence[str]) -> bool:
        return bool(self.headings_of(headings).pairs())
