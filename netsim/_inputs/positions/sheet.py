"""The headings and rows that every format of a list comes down to, and the values in their cells.

A number that could be read in two ways is refused, since a wrong position would go unnoticed.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netsim._inputs.files.tables import is_given
from netsim._inputs.schema import MAX_DEVICES

MAX_ROWS = 2 * MAX_DEVICES
KEY_COLUMN = "(key)"
"""The heading of a record's key, where JSON has the records in an object and not in an array."""

SheetRow = tuple[str, Any]
"""A row's reference, such as "line 3", and its cells by the index of their column."""

LIMITS_DEG = {"latitude": 90, "longitude": 180}
MAX_COORDINATE_M = 1e8
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234 may be 1234 or 1.234.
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
    """A list's headings and rows, whatever its format.

    Attributes:
        headings: The columns' headings. If no header was found, they are those of the likeliest
            row, and there are no `rows`.
        rows: The rows below the header. They may be read only once.
        mark: The decimal mark that is usual in such a file, or "" if none is.
        crs: The coordinate reference system that the file declares.
        has_geometry: Whether the first two columns are the east and north of a shape's point.
        is_inline: Whether the list is written in the scenario. Its 0, 0 is then meant as it stands,
            and is no server's placeholder.
        notes: What a reader of the results should know of how the file was read.
    """

    headings: Sequence[str]
    rows: Iterable[SheetRow] = ()
    mark: str = "."
    crs: str | None = None
    has_geometry: bool = False
    is_inline: bool = False
    notes: list[str] = field(default_factory=list)


def are_values(cells: Sequence[str]) -> bool:
    """Whether a row has two numbers that may be a position, and so is no header.

    Whole numbers that count up by one, such as years or the numbers of columns, may be headings.
    """
    values = [cell for cell in cells if is_coordinate(cell)]
    return not all(
        one.isdecimal() and following.isdecimal() and float(following) - float(one) == 1
        for one, following in itertools.pairwise(values)
    )


class UnplacedError(ValueError):
    """A row has no usable position, so `skip_unplaced` may leave it out.

    A position that is written in a way that cannot be read is a plain ValueError, and never
    skipped.
    """


class Unreadable(NamedTuple):
    """Stands in a cell whose value a format cannot give. It matters only if the column is used.

    In the error, `reason` follows the column's name. With `unplaced`, it speaks of the whole row.
    """

    reason: str
    unplaced: bool = False


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(str(cell)))


def is_coordinate(cell: str) -> bool:
    """Whether a text is a number or an angle, and so no heading."""
    return is_number(cell) or (len(cell) > 3 and bool(_ANGLE.fullmatch(cell)))


def decimal_mark(cells: Iterable[Any], usual: str) -> str:
    """Return the decimal mark that a file's unambiguous numbers use.

    It is "" if they use both marks, and the `usual` one if they use neither.
    """
    texts = (cell for cell in cells if isinstance(cell, str))
    plain = (cell for cell in texts if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell))
    marks = {mark for cell in plain for mark in ".," if mark in cell}
    if len(marks) > 1:
        return ""
    return marks.pop() if marks else usual


def readable(name: str, cell: Any) -> Any:
    """Return a cell of the column `name`, or raise its error if it is `Unreadable`."""
    if isinstance(cell, Unreadable):
        raise UnplacedError(cell.reason) if cell.unplaced else ValueError(f"{name} {cell.reason}")
    return cell


def parse_number(name: str, cell: Any, mark: str | None) -> float:
    """Read a number with either decimal mark, from a cell of the column `name`.

    A text such as 1,234 is refused unless its mark is the file's decimal `mark`. If `mark` is None,
    it is always read as a decimal.
    """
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
    """Read the coordinate `name` in degrees or metres, from a cell that has it times 10^`power`."""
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
    """Read degrees from 47.5°, 47.5 N or 47°30'00"N, or return None if the text is no angle."""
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


def is_named_for(title: str, kind: str) -> bool:
    """Whether a sheet, layer or list is called after the `kind` of list, as "Gateway sites" is."""
    return kind.removesuffix("s") in title.lower()
