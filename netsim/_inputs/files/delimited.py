"""Find a table's header, and read its rows from delimited text. Lists and logs both use this."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from netsim._inputs.files.tables import is_given, trimmed

DELIMITERS = ",;\t|│"
HEADER_WITHIN_ROWS = 100
MAX_COLUMNS = 20_000
# A line that only frames a table, such as +----+, or the count of rows that a database prints.
_RULE = re.compile(r"[-=+:|\s\u2500-\u257f]{3,}|\(\d+ rows?\)")

IsHeader = Callable[[Sequence[str]], bool]
"""Tells whether a row's cells are the header that the caller looks for."""
IsValue = Callable[[str], bool]
"""Tells whether a cell is a value, such as a number, and so cannot be a heading."""


class Header(NamedTuple):
    """A table's headings, which start on `line`, counted from 1.

    If no header was `found`, the cells are those of the likeliest row, to be shown in an error.
    """

    cells: list[str]
    delimiter: str = ","
    line: int = 0
    found: bool = False


def under_header(
    rows: Iterator[tuple[Any, Sequence[Any]]], is_header: IsHeader, is_value: IsValue
) -> tuple[list[str], Any]:
    """Advance `rows` past any title and the header, and return the headings and their row's label.

    Each row is a label, such as its line's number, and its cells. If no header comes, the label is
    None and the headings are the likeliest: the widest row above the values, or else the widest of
    all.
    """
    widest: list[str] = []
    has_seen_values = False
    for label, cells in itertools.islice(rows, HEADER_WITHIN_ROWS):
        if len(cells) > MAX_COLUMNS:
            raise ValueError(f"it has more than {MAX_COLUMNS:,} columns, which is the limit")
        headings = ["" if cell is None else trimmed(str(cell)) for cell in cells]
        if is_header(headings):
            return headings, label
        above_values = [one for one, cell in zip(widest, headings, strict=False) if is_value(cell)]
        has_seen_values |= sum(is_given(one) and not is_value(one) for one in above_values) > 1
        if not has_seen_values:
            widest = max(widest, headings, key=lambda row: sum(map(is_given, row)))
    return list(filter(None, widest)), None


def find_header(
    text: str, is_header: IsHeader, is_value: IsValue, delimiters: str = DELIMITERS
) -> tuple[Header, ValueError | None]:
    """Find the header under the first delimiter that gives one.

    Returns:
        The header and None. If there is no header, the likeliest row and the first error that
            stopped a search, which may be the cause.
    """
    likeliest, fault = Header([]), None
    for delimiter in delimiters:
        try:
            cells, line = under_header(_rows(io.StringIO(text), delimiter), is_header, is_value)
        except ValueError as error:
            fault = fault or error
            continue
        if line is not None:
            return Header(cells, delimiter, line, found=True), None
        likeliest = max(likeliest, Header(cells, delimiter), key=_likelihood)
    return likeliest, fault


def rows_under(header: Header, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each row below the header, with its line's number.

    `lines` are all of the file's, with their ends. Cells are as they were written. A row may have
    fewer than the header, but one with more filled cells is refused.
    """
    width = len(header.cells)
    rows = _rows(lines, header.delimiter, width, header.line)
    for line, cells in itertools.islice(rows, 1, None):
        if len(cells) > width and any(map(trimmed, cells[width:])):
            raise ValueError(
                f"line {line} has {len(cells)} cells under a header of {width}; give each column "
                "a heading, and put quotes around a cell that holds the delimiter, as decimal "
                "commas may"
            )
        yield line, cells


def is_rule(cells: Iterable[str]) -> bool:
    """Whether a row is empty or only frames a table. A single dash is an empty value,
    and no rule."""
    return all(not cell or _RULE.fullmatch(cell) for cell in map(trimmed, filter(None, cells)))


def _rows(
    lines: Iterable[str], delimiter: str, width: int = 0, first_line: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows from `first_line` on, less the rules. `width` is the header's, once known."""
    rest = itertools.islice(lines, first_line - 1, None)
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            next_line = first_line + reader.line_num
            if next_line > line + 1 and _has_open_quote(cells, delimiter, width or len(cells)):
                raise ValueError(f"line {line}: a quote is not closed")
            if cells and (cells[0][:1].isalnum() or not is_rule(cells)):
                yield line, cells
            line = next_line
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def _has_open_quote(cells: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether a quote that is not closed has swallowed later rows, which have `width`
    cells each."""
    return any("\n" in cell and cell.count(delimiter) >= max(width - 1, 1) for cell in cells)


def _likelihood(header: Header) -> tuple[bool, bool, int]:
    """Rank a row that was split by one delimiter: the higher, the likelier that is the right one.

    Decimal commas split a row too, but leave its true delimiter in the cells. Spaces split headings
    and dates, and so come last.
    """
    cells = header.cells
    is_split = len(cells) > 1 and not any(";" in one or "\t" in one for one in cells)
    return is_split, is_split and header.delimiter != " ", len(cells)
