"""Headings and rows: what every format of position file comes down to."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netsim._inputs.files.tables import is_given
from netsim._inputs.schema import MAX_DEVICES

MAX_ROWS = 2 * MAX_DEVICES
KEY_COLUMN = "(key)"
"""The heading under which a record has the name that it was keyed by."""

SheetRow = tuple[str, Any]
"""Where a row stands in its file, such as "line 3", and its cells by the number of their column."""

LIMITS_DEG = {"latitude": 90, "longitude": 180}
MAX_COORDINATE_M = 1e8
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[-+NSEW]?) ?(?P<degrees>{_PART}) ?(?:[°º] ?(?:(?P<minutes>{_PART}) ?"
    r"['\u2032\u2019] ?"
    rf"(?:(?P<seconds>{_PART}) ?(?:[\"″”]|''))?)?)? ?(?P<after>[NSEW]?)",
    re.ASCII,
)
_SIDES = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}


@dataclass
class Sheet:
    """If no header was found, the `headings` are the likeliest and there are no `rows`.

    `mark` is the decimal mark that is usual in such a file, if one is, and `crs` what it declares.
    With `geometry`, the first two columns are a point's east and north. A `typed` list
    is the scenario's own, so it has no placeholders.
    """

    headings: Sequence[str]
    rows: Iterable[SheetRow] = ()
    mark: str = "."
    crs: str | None = None
    geometry: bool = False
    typed: bool = False
    notes: list[str] = field(default_factory=list)


def are_values(cells: Sequence[str]) -> bool:
    """Whether a row has the two numbers of a position. Years or column numbers in a run are not."""
    values = [cell for cell in cells if is_coordinate(cell)]
    steps = itertools.pairwise(values)
    return not all(f"{a}{b}".isdecimal() and float(b) - float(a) == 1 for a, b in steps)


class UnplacedError(ValueError):
    """A row has no usable position, as against one that is written in a way that is not read."""


class Unreadable(NamedTuple):
    """Stands in a cell whose value a format cannot give. It matters only if the column is used.

    The `reason` follows the column's name, unless the whole row is `unplaced`.
    """

    reason: str
    unplaced: bool = False


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(str(cell)))


def is_coordinate(cell: str) -> bool:
    """Whether a text is a number or an angle, and so no heading."""
    return is_number(cell) or (len(cell) > 3 and bool(_ANGLE.fullmatch(cell)))


def decimal_mark(cells: Iterable[Any], usual: str) -> str:
    """The mark that the file's plain numbers use, or else the `usual` one."""
    texts = (cell for cell in cells if isinstance(cell, str))
    plain = (cell for cell in texts if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell))
    marks = {mark for cell in plain for mark in ".," if mark in cell}
    if len(marks) > 1:
        return ""
    return marks.pop() if marks else usual


def readable(name: str, cell: Any) -> Any:
    if isinstance(cell, Unreadable):
        raise UnplacedError(cell.reason) if cell.unplaced else ValueError(f"{name} {cell.reason}")
    return cell


def parse_number(name: str, cell: Any, mark: str | None) -> float:
    """With the file's decimal `mark`, a text such as 1,234 is refused unless it has that mark."""
    text = str(readable(name, cell)).strip().replace("−", "-")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{name} must be a plain number, got {str(cell)!r:.60}")
    if mark is not None and isinstance(cell, str) and _GROUPED.fullmatch(text) and text[-4] != mark:
        raise ValueError(
            f"{name} {cell} may have a decimal mark or a thousands separator; "
            "write all numbers with one decimal mark and no separators"
        )
    return float(text.replace(",", "."))


def parse_coordinate(name: str, cell: Any, mark: str, power: int = 0) -> float:
    """The cell has it times 10 to the `power`."""
    if not is_given(readable(name, cell)):
        raise UnplacedError(f"{name} is missing")
    try:
        value = parse_number(name, cell, None if name in LIMITS_DEG else mark) / 10**power
    except ValueError as error:
        if str(cell).startswith("#") or not any(map(str.isdigit, str(cell))):  # As #DIV/0!
            raise UnplacedError(error) from None
        if name not in LIMITS_DEG or (angle := _angle(name, str(cell))) is None:
            raise
        value = angle
    limit = LIMITS_DEG.get(name, MAX_COORDINATE_M)
    if not abs(value) <= limit:
        raise UnplacedError(f"{name} must be -{limit:.0f} to {limit:.0f}, got {cell!s:.60}")
    return value


def _angle(name: str, text: str) -> float | None:
    """Degrees from 47.5°, 47.5 N or 47°30'00"N."""
    match = _ANGLE.fullmatch(text.strip().replace("−", "-").upper())
    if not match:
        return None
    sign = (_SIDES[name] | {"": 1, "+": 1, "-": -1}).get(match["before"] + match["after"])
    degrees, minutes, seconds = (
        float((match[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    if sign is None or max(minutes, seconds) >= 60:
        return None
    return sign * (degrees + minutes / 60 + seconds / 3600)
