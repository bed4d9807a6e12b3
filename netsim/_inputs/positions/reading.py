"""Read a file's bytes, or a scenario's `sites`, into a list of gateways or devices."""

import difflib
import functools
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.files.tables import is_given, some_of, trimmed
from netsim._inputs.files.text import decode
from netsim._inputs.keys import validated
from netsim._inputs.positions.columns import (
    DEGREES,
    METRES,
    Headings,
    Request,
    possible_names,
    unused_notes,
)
from netsim._inputs.positions.formats.delimited import read_delimited
from netsim._inputs.positions.formats.gis import gis_files, read_gis
from netsim._inputs.positions.formats.json_records import is_json, read_json, sheet_of
from netsim._inputs.positions.formats.workbook import is_workbook, read_workbook
from netsim._inputs.positions.locating import Locator, choose_pair
from netsim._inputs.positions.sheet import (
    MAX_ROWS,
    Sheet,
    SheetRow,
    decimal_mark,
    is_number,
    parse_number,
    readable,
)
from netsim._inputs.rates import parse_rate
from netsim._inputs.schema import COLUMNS, MAX_DEVICES, MAX_GATEWAYS, Devices, Hardware, Site
from netsim._lorawan.regions import SFS
from netsim._types import Points

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_SAMPLE_ROWS = 100
_SITES = "gateways.sites"
_LIMITS = {"gateways": MAX_GATEWAYS, "devices": MAX_DEVICES}

_OFFLINE_WORDS = (
    "offline",
    "disconnected",
    "inactive",
    "disabled",
    "down",
    "neverseen",
    "decommissioned",
)


@dataclass(frozen=True, eq=False)
class Roster:
    """A list of gateways or devices, whether or not they have positions.

    Attributes:
        source: The file or the key that has the list.
        references: Where each row stands in the source, such as "line 3".
        names: Each row's name, or "" if it has none.
        own: The settings that each row has of its own, by key.
        notes: What a reader of the results should know of how the list was read.
    """

    source: str
    references: list[str]
    names: list[str]
    own: list[dict[str, Any]]
    notes: tuple[str, ...]

    def only(self, rows: list[int]) -> Self:
        """Return the list with just these rows."""
        return replace(
            self,
            references=[self.references[row] for row in rows],
            names=[self.names[row] for row in rows],
            own=[self.own[row] for row in rows],
        )

    def label(self, row: int) -> str:
        """Name a row for a message, as in "line 3 (Hill)"."""
        return _label(self.references[row], self.names[row])

    @functools.cached_property
    def distinct_rows(self) -> list[int]:
        """The few rows that stand for all when their settings are checked against a scenario.

        They are the first row with each combination of settings other than the period, and the row
        with the shortest period.
        """
        if not self.settings:
            return []
        firsts: dict[tuple[Any, ...], int] = {}
        for row, own in enumerate(self.own):
            firsts.setdefault(tuple(item for item in own.items() if item[0] != "period_s"), row)
        rows = list(firsts.values())
        if "period_s" in self.settings:
            rows.append(int(np.nanargmin(self.settings["period_s"])))
        return rows

    @functools.cached_property
    def settings(self) -> dict[str, NDArray[np.float64]]:
        """Each numeric setting that some row has of its own, with NaN for the other rows."""
        keys = {key: None for own in self.own for key in own if not isinstance(own[key], str)}
        return {key: np.array([own.get(key, np.nan) for own in self.own], float) for key in keys}


@dataclass(frozen=True, eq=False)
class Positions(Roster):
    """A list whose rows have positions.

    `points` are longitudes and latitudes if `in_degrees`, and else metres east and north.
    """

    points: Points
    in_degrees: bool

    def only(self, rows: list[int]) -> Self:
        return replace(super().only(rows), points=self.points[rows])

    def without_positions(self) -> Roster:
        return Roster(self.source, self.references, self.names, self.own, self.notes)


@functools.lru_cache(maxsize=32)
def parse_positions(
    source: str, data: bytes, request: Request, sidecars: tuple[tuple[str, bytes], ...] = ()
) -> Positions:
    """Read a list from a file's bytes, whose contents decide the format.

    `source` is the file's name for messages, and `sidecars` are the other files of a Shapefile, by
    suffix.
    """
    choice = request.is_header, request.sheet, request.kind, f"{request.table}.sheet"
    guessed = False
    try:
        if files := gis_files(source, data, dict(sidecars), request.encoding):
            guessed = any(file.guessed for file in files)
            return _positions(source, read_gis(files, *choice), request, guessed)
        if is_workbook(data):
            return _positions(source, read_workbook(data, *choice), request)
        text, guessed = decode(data, request.encoding)
        if is_json(text):
            return _positions(source, read_json(text, *choice), request, guessed)
        return _positions(source, read_delimited(text, request.is_header), request, guessed)
    except ValueError as error:
        message = f"{source}: {error}"
        # In some code pages, half of a character is a backslash, which breaks JSON.
        if guessed and (not str(error).isascii() or "JSON" in str(error)):
            message += (
                f". The file is not Unicode: {request.table}.encoding names its code page, "
                'such as "cp1250"'
            )
        raise ValueError(message) from None


def listed_positions(sites: Sequence[Mapping[str, Any]], request: Request) -> Positions:
    """Read the gateways that a scenario lists with their positions in `gateways.sites`."""
    try:
        sheet, columns = _sheet_of_sites(sites, request)
        if not columns.pairs():
            raise ValueError("site 1 needs x_m and y_m, or latitude and longitude")
        return _positions(_SITES, sheet, request)
    except ValueError as error:
        raise ValueError(f"{_SITES}: {error}") from None


def named_sites(sites: Sequence[Mapping[str, Any]], request: Request) -> Roster:
    """Read `gateways.sites` for a fitted network, in which a site has a name and needs no position.

    The name is taken just as it is written, since it must match the log's.
    """
    try:
        sheet, columns = _sheet_of_sites(sites, request)
    except ValueError as error:
        raise ValueError(f"{_SITES}: {error}") from None
    rows, settings, own = list(sheet.rows), columns.settings(), []
    numeric = list(itertools.chain(*settings.values()))
    mark = decimal_mark((cells[at] for _, cells in rows for at in numeric), sheet.mark)
    for reference, cells in rows:
        try:
            own.append(_own_settings(cells, settings, request.kind, request.region, mark))
        except ValueError as error:
            raise ValueError(f"{_SITES}: {reference}: {error}") from None
    return Roster(
        _SITES, [reference for reference, _ in rows], [site["name"] for site in sites], own, ()
    )


def _sheet_of_sites(sites: Sequence[Mapping[str, Any]], request: Request) -> tuple[Sheet, Headings]:
    """Make a sheet of `gateways.sites`. Unlike a file's unknown column, an unknown key
    is refused."""
    sheet = sheet_of((f"site {number}", site) for number, site in enumerate(sites, 1))
    sheet.is_inline = True
    columns = request.headings_of(sheet.headings)
    pairs = [side for pair in columns.pairs() for side in (pair.east, pair.north)]
    known = set(itertools.chain(columns.names(), *columns.settings().values(), *pairs))
    for reference, cells in sheet.rows:
        for key in (sheet.headings[at] for at in cells if at not in known):
            nearest = difflib.get_close_matches(
                key.lower()[:80], COLUMNS["gateways"], n=1, cutoff=0
            )[0]
            # A coordinate without its partner is no unknown key, and gets its own error later.
            if pairs or nearest not in (*DEGREES, *METRES):
                raise ValueError(f"{reference}: unknown key {key!r:.80}; did you mean {nearest}?")
    return sheet, columns


def _positions(source: str, sheet: Sheet, request: Request, guessed: bool = False) -> Positions:
    """Give each row of a sheet its name, position and settings, and note what was not used.

    `guessed` is whether the file's encoding was a guess.
    """
    columns, notes = request.headings_of(sheet.headings), list(sheet.notes)
    if not sheet.headings:
        raise ValueError(f"it lists no {request.kind}")
    pair = choose_pair(sheet, columns, request)
    settings, naming, states = columns.settings(), columns.names(), columns.states()
    numeric = [*pair.east, *pair.north, *itertools.chain(*settings.values())]
    rest = iter(sheet.rows)
    sample = list(itertools.islice(rest, _SAMPLE_ROWS))
    rows = _rows(itertools.chain(sample, rest), [*numeric, *naming, *states], request.kind)
    mark = decimal_mark((cells[at] for _, cells in rows for at in numeric), sheet.mark)
    names = [
        next((trimmed(str(cells[at])) for at in naming if is_given(cells[at])), "")
        for _, cells in rows
    ]

    found = Locator(sheet, rows, pair, mark, request)
    kept = found.kept.tolist()
    notes += found.notes + found.skipped_note(lambda row: _label(rows[row][0], names[row]))
    if len(kept) > (limit := _LIMITS[request.kind]):
        raise ValueError(
            f"it lists more than {limit:,} {request.kind}, which is the limit; "
            f"{request.table}.within keeps those in a circle"
        )
    own = []
    for row in kept:
        reference, cells = rows[row]
        try:
            if _SUMMARY.fullmatch(names[row]):
                raise ValueError(f"{names[row]!r} looks like a summary; remove or rename it")
            own.append(_own_settings(cells, settings, request.kind, request.region, mark))
        except ValueError as error:
            raise ValueError(f"{reference}: {error}") from None

    if not pair.is_plain or (not sheet.has_geometry and len(columns.pairs()) > 1):
        first = "; a row with several has the first" if pair.is_ranked else ""
        notes.append(
            f"positions are from the columns {columns.show(pair.north + pair.east)}{first}."
        )
    if offline := [row for row in kept if _is_offline(rows[row][1], states)]:
        labels = some_of((_label(rows[row][0], names[row]) for row in offline), 5)
        notes.append(
            f"{len(offline):,} of {len(kept):,} {request.kind} are marked offline, by "
            f"{columns.show(list(states))}, but run as live: {labels}. "
            "To leave them out, remove their rows."
        )
    sides = [at for one in columns.pairs() for at in one.east + one.north]
    used = {*numeric, *naming, *sides}
    is_nameless = not any(names) and not columns.asks_for_no_names()
    if is_nameless and (possible := possible_names(columns, used | set(states), sample)):
        which = "the column" if len(possible) == 1 else "one of the columns"
        notes.append(
            f"the {request.kind} have no names. If {which} {columns.show(possible)} has them, "
            f"set {request.table}.columns.name to its heading."
        )
        used.update(possible)
    notes += unused_notes(columns, used, request.kind, f"{request.table}.columns")
    notes = [f"{source}: {note}" for note in notes]
    if guessed and not "".join(names).isascii():
        notes.append(
            f"{source} is not Unicode. If its names look wrong, set its encoding, as with "
            f'{request.table}.encoding = "cp1250".'
        )
    references, names = [rows[row][0] for row in kept], [names[row] for row in kept]
    return Positions(source, references, names, own, tuple(notes), found.points, found.in_degrees)


def _rows(whole: Iterable[SheetRow], used: list[int], kind: str) -> list[SheetRow]:
    """Read all rows, and keep only their cells in the `used` columns."""
    some = itertools.islice(whole, MAX_ROWS + 1)
    rows = [(reference, {at: cells[at] for at in used}) for reference, cells in some]
    if len(rows) > MAX_ROWS:
        raise ValueError(f"it has more than {MAX_ROWS:,} rows, which is the limit")
    if not rows:
        raise ValueError(f"it lists no {kind}")
    return rows


def _label(reference: str, name: str) -> str:
    """Add a row's name to its reference, unless that quotes it already, as "entry 'Hill'" does."""
    return f"{reference} ({name:.30})" if name and name not in reference.split("'") else reference


def _own_settings(
    cells: Any, settings: Mapping[str, Sequence[int]], kind: str, region: str, mark: str
) -> dict[str, Any]:
    """Read the settings that one row has of its own. `settings` has the columns of each key.

    A data rate such as DR5 gives `sf`, and the `bandwidth_khz` that it implies.
    """
    own: dict[str, Any] = {}
    for key, columns in settings.items():
        for cell in (cells[at] for at in columns if is_given(cells[at])):
            plain = str(cell) if isinstance(cell, list | dict) else cell
            for name, value in _parse_setting(key, plain, kind, region, mark).items():
                if own.setdefault(name, value) != value:
                    raise ValueError(f"two columns give {name}, as {own[name]} and {value}")
    return own


@functools.lru_cache(maxsize=4096, typed=True)
def _parse_setting(key: str, cell: Any, kind: str, region: str, mark: str) -> dict[str, Any]:
    """Read one cell, and check it as the scenario's `key` would be. Return the keys
    that it sets."""
    if kind == "gateways":
        value = (
            parse_number(key, cell, mark) if key in Hardware.model_fields else readable(key, cell)
        )
        return {key: getattr(validated(Site, {key: value}), key)}
    if key not in ("sf", "dr"):
        return {key: getattr(validated(Devices, {key: parse_number(key, cell, mark)}), key)}
    text = str(readable(key, cell)).strip()
    if is_number(text):  # A spreadsheet may write 7 as 7.0 or 7,00.
        text = f"{parse_number(key, cell, mark):g}"
    sf, khz = parse_rate(key, text, region)
    if sf not in SFS:
        rule = f"{SFS[0]} to {SFS[-1]}" if key == "sf" else "a data rate such as 5 or DR5"
        raise ValueError(f"{key} must be {rule}, or empty for the scenario's, got {cell!r:.60}")
    return {"sf": sf} if khz is None else {"sf": sf, "bandwidth_khz": khz}


def _is_offline(cells: Any, states: Mapping[int, bool]) -> bool:
    """Whether a row is marked as out of service. `states` comes from `Headings.states`."""
    for at, true_is_online in states.items():
        word = re.sub(r"[\W_]+", "", str(cells[at]).lower())
        offline_flags = ("false", "no", "0") if true_is_online else ("true", "yes", "1")
        if word in _OFFLINE_WORDS or word in offline_flags:
            return True
    return False
