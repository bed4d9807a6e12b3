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
_NO_POSITION = re.compile(
    r"err(or)?|acc(uracy|el\w*)?|std|sigma|delta|diff|offset|min|max|minutes|sec|seconds|rad\w*"
    r"|km|cm|mm|ft|feet|mi|miles|px|pixels?|tile|gyro|mag|speed|vel\w*|size|scale|ref|dir"
)
_SOURCE = re.compile(r"(\w+\.)?(location|position)s?\.[^.\d][^.]*\.\w+", re.IGNORECASE)
_STATE = re.compile(
    r"(is|gateway|gw|device|connection)?"
    r"((online|connected|active|enabled|status|state)(status|state)?|(?P<down>offline|disabled))"
)
_NAMES = (
    *("name", "gateway", "gatewayid", "id", "eui", "euiid", "device", "deviceid"),
    *("gatewayname", "devicename", "sitename", "site", "label", "deveui", "gatewayeui"),
    *("longname", "nodename", "nodeid", "node"),
)
_SITES = ("site", "sitename")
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
# Only headings that leave no doubt of the meaning or the unit. `height` may be above the sea.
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
_MEANINGS = {
    "height_m": "the antenna's height above the ground in metres",
    "antenna_gain_db": "the antenna's gain in dBi",
    "period_s": "the time between messages in seconds",
    "payload_bytes": "the size of the application's payload in bytes",
    "power_dbm": "the radiated power (EIRP) in dBm",
    "extra_loss_db": "the loss of walls or pits in dB",
    "sf": "the spreading factor",
}


class Pair(NamedTuple):
    """The columns of the two coordinates. Several columns may give one, as `lon` and `lng` do.

    `plain` headings have no prefix or suffix. If they are `bare`, they are just x and y.
    `sided` is whether they say which is east and which is north. If they are `ranked`, each two
    are a source of positions, and a row has that of its first source.
    """

    axes: tuple[str, str]
    east: list[int]
    north: list[int]
    plain: bool = True
    bare: bool = False
    sided: bool = True
    ranked: bool = False


class Headings:
    """The headings of one list of `kind`. `named` has the user's heading for any meaning, and
    `crs` is the user's too."""

    def __init__(
        self, headings: Sequence[str], kind: str, named: Mapping[str, str], crs: str | None = None
    ) -> None:
        self._crs = crs
        self.headings, self._kind, self._named = headings, kind, named
        self._chosen = {meaning: self._find(heading) for meaning, heading in named.items()}
        taken = {at for found in self._chosen.values() for at in found}
        self._free = {at: one for at, one in enumerate(headings) if one and at not in taken}

    def missing(self) -> list[str]:
        """The user's headings that are not there."""
        return [one for meaning, one in self._named.items() if one and not self._chosen[meaning]]

    def is_declined(self, at: int) -> bool:
        """Whether the user has said that a column is not the setting that it is called."""
        heading = squashed(self.headings[at])
        return any(heading in _spellings(key) for key, one in self._named.items() if not one)

    def pairs(self) -> list[Pair]:
        """Every pair of columns that may be the position."""
        groups: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for at, heading in self._free.items():
            if (found := _coordinate(heading)) and found[0] not in self._named:
                groups[found[1]][found[0]].append(at)
        mine = {axis: self._chosen[axis] for axis in (*DEGREES, *METRES) if self._chosen.get(axis)}
        if mine:
            axes = DEGREES if mine.keys() & set(DEGREES) else METRES
            rests = [{}] if len(mine) == 2 else list(groups.values())
            both = [{**rest, **mine} for rest in rests]
            return [Pair(axes, one[axes[0]], one[axes[1]]) for one in both if set(axes) <= set(one)]
        # A map's metres come east first, but degrees come in either order.
        unnamed = [one for one in self.headings if one != KEY_COLUMN] == ["[0]", "[1]"]
        if unnamed and (is_local(self._crs) or is_projected(self._crs)):
            return [Pair(METRES, self._find("[0]"), self._find("[1]"), plain=False)]
        return [
            self._pair(axes, group[axes[0]], group[axes[1]], plain=not rest)
            for axes in (DEGREES, METRES)
            for rest, group in groups.items()
            if axes[0] in group and axes[1] in group
            if not any(map(_NO_POSITION.fullmatch, rest))
            if not (axes == DEGREES and self._in_parts(groups, rest))
        ]

    def as_sources(self, pairs: list[Pair]) -> Pair | None:
        """One pair for all, if they are `locations.user`, `locations.gps` and the like. What a
        user entered goes first."""
        pairs = sorted(pairs, key=lambda pair: ".user." not in self.headings[pair.east[0]])
        east, north = (
            [at for one in pairs for at in one.east],
            [at for one in pairs for at in one.north],
        )
        if len(east) == len(north) == len(pairs) > 1 and all(
            _SOURCE.fullmatch(self.headings[at]) for at in east
        ):
            return Pair(pairs[0].axes, east, north, plain=False, ranked=True)
        return None

    def names(self) -> list[int]:
        """The columns that may label a row, the best first."""
        if "name" in self._named:
            return self._chosen["name"]
        usual = self._usual_names()
        # Names key the random draws, so a list with a usual heading is named by those alone.
        # But many devices may share a site.
        sites = [at for at in usual if squashed(self.headings[at]) in _SITES]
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
        ranks = {}
        for at, heading in self._free.items():
            *outer, leaf = heading.split(".")
            if self._kind == "devices" and "gateway" in squashed(heading):
                continue  # It is the gateway that serves the device.
            if heading == KEY_COLUMN:
                ranks[at] = False, len(_NAMES)
            elif squashed(heading) in _NAMES:
                ranks[at] = False, _NAMES.index(squashed(heading))
            elif squashed(leaf) in _NAMES and outer[-1] in ("ids", "gateway", "device", "tags"):
                ranks[at] = True, _NAMES.index(squashed(leaf))
        return sorted(ranks, key=ranks.__getitem__)

    def states(self) -> dict[int, bool]:
        """The columns that may say if a row is in service, and whether true means that it is."""
        found = {
            at: _STATE.fullmatch(squashed(one.split(".")[-1])) for at, one in self._free.items()
        }
        return {at: not match["down"] for at, match in found.items() if match}

    def settings(self) -> dict[str, list[int]]:
        """The columns of each setting that rows have of their own."""
        found = {}
        for key in settings_of(self._kind):
            columns = [at for at, one in self._free.items() if squashed(one) in _spellings(key)]
            found[key] = self._chosen.get(key, columns)
        return {key: columns for key, columns in found.items() if columns}

    def resembles(self, at: int) -> str | None:
        """The key that a column looks like, if any."""
        table = Gateways if self._kind == "gateways" else Devices
        known = [key for key in table.model_fields if key not in Listing.model_fields]
        known += settings_of(self._kind)
        words = _words(re.sub(r"^(?:[\w-]+\.){2,}", "", self.headings[at]))
        hinted = [k for k, hint in _HINTS.items() if any(re.fullmatch(hint, w) for w in words)]
        close = difflib.get_close_matches("_".join(words), known, 1, 0.8)
        return next((key for key in (*close, *hinted) if key in known), None)

    def show(self, columns: Sequence[int]) -> str:
        return some_of(self.headings[at] for at in columns)

    def _find(self, heading: str) -> list[int]:
        exact = [at for at, one in enumerate(self.headings) if one == heading]
        close = [at for at, one in enumerate(self.headings) if squashed(one) == squashed(heading)]
        return exact or close if heading else []

    def _pair(self, axes: tuple[str, str], east: list[int], north: list[int], plain: bool) -> Pair:
        if axes == DEGREES:
            return Pair(axes, east, north, plain)
        # Beside x_m, a plain x is something else.
        east, north = (
            [at for at in side if len(squashed(self.headings[at])) > 1] or side
            for side in (east, north)
        )
        words = set(_words(self.headings[east[0]]))
        bare = not words & {"easting", "m", "metres", "meters"}
        return Pair(axes, east, north, plain, bare, "easting" in words)

    @staticmethod
    def _in_parts(groups: Mapping[tuple[str, ...], object], rest: tuple[str, ...]) -> bool:
        """Whether degrees come with columns of minutes, without which they are far off."""
        minutes = any((*rest, word) in groups for word in ("min", "minutes"))
        return minutes and (*rest, "max") not in groups


def settings_of(kind: str) -> list[str]:
    return [key for key in COLUMNS[kind] if key not in (*DEGREES, *METRES, "name")]


def _spellings(key: str) -> tuple[str, ...]:
    return squashed(key), *_SAME_AS.get(key, ())


@functools.lru_cache(maxsize=4096)
def _words(heading: str) -> tuple[str, ...]:
    """`gpsLat`, `GPS_LAT` and `gps.lat (°)` are all gps and lat."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading[:200]).lower()
    spaced = re.sub(r"^(gps|geo|gw|pos)(lat|lon|lng|long|x|y)$", r"\1 \2", spaced)
    spaced = re.sub(r"(latitude|longitude|easting|northing|coord(?:inate)?s?)", r" \1 ", spaced)
    return tuple(re.findall(r"e[5-7]\b|[^\W\d_]+|\d+", spaced))


@functools.lru_cache(maxsize=4096)
def _coordinate(heading: str) -> tuple[str, tuple[str, ...]] | None:
    """The axis that a heading names, and its other words, which its partner must share."""
    words = (squashed(heading),) if squashed(heading) in _AXES else _words(heading)
    axes = {_AXES[word] for word in words if word in _AXES}
    axes = axes & set(DEGREES) or axes  # As in "Latitude (Y)".
    if len(axes) != 1:
        return None
    axis = axes.pop()
    neutral = _UNITS | _OWN_SIDE.get(axis, set())
    return axis, tuple(word for word in words if word not in _AXES and word not in neutral)


def possible_names(columns: Headings, used: set[int], sample: Sequence[SheetRow]) -> list[int]:
    """The unused columns that could name the rows: in the `sample`, nearly every row has text or
    a whole number there that no other has."""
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
            meaning = _MEANINGS.get(key, f"each row's {key}")
            yield f"{start} If it is {meaning}, call it {key}, or name it in {columns_key}."
        else:
            whole = "all gateways" if kind == "gateways" else "a whole group of devices"
            yield f"{start} The scenario's key {key} sets that for {whole}."
    if others:
        yield f"these columns are not used: {columns.show(others)}."


class Request(NamedTuple):
    """The keys of the scenario's `table`, such as "groups.meters".

    `flat` is whether the scenario's other lists are in plain metres.
    """

    table: str
    region: str
    encoding: str | None = None
    crs: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    skip_unplaced: bool = False
    flat: bool = False
    within: tuple[tuple[str, float], ...] | None = None

    @property
    def kind(self) -> str:
        return "gateways" if self.table == "gateways" else "devices"

    def columns_of(self, headings: Sequence[str]) -> Headings:
        return Headings(headings, self.kind, dict(self.columns), self.crs)

    def is_header(self, headings: Sequence[str]) -> bool:
        return bool(self.columns_of(headings).pairs())
