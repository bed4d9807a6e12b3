"""Tables as text: any delimiter or aligned columns, a title above the header, empty rows."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from netsim._inputs.files.tables import has_open_quote
from netsim._inputs.positions.cells import is_coordinate
from netsim._inputs.positions.sheet import (
    HEADER_WITHIN_ROWS,
    IsHeader,
    Row,
    Sheet,
    are_values,
    under_header,
)

_DELIMITERS = ",;\t|│"
_RULE = re.compile(r"[-=+:|\s\u2500-\u257f]{3,}|\(\d+ rows?\)")
_WORDS, _WORD = re.compile(r"\S+(?: \S+)*"), re.compile(r'"[^"]*"|\S+')


def read_delimited(text: str, is_header: IsHeader) -> Sheet:
    likeliest: list[str] = []
    failure = None
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        try:
            header, found = under_header(rows, is_header)
        except ValueError as error:
            failure = failure or error
            continue
        if found:
            return Sheet(
                header, _as_wide_as(header, rows, delimiter), "," if delimiter == ";" else "."
            )
        likeliest = max(likeliest, header, key=_likelihood)
    if (aligned := _aligned(text, is_header, guess=len(likeliest) < 2)) is not None:
        return aligned
    if failure and len(likeliest) < 2:
        raise failure
    return Sheet(likeliest)


def _likelihood(header: list[str]) -> tuple[bool, int]:
    """Decimal commas split a row too, but leave its true delimiter in the cells."""
    return len(header) > 1 and not any(";" in one or "\t" in one for one in header), len(header)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and has_open_quote(row, delimiter, len(row)):
                raise ValueError(f"line {line}: a quote is not closed")
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells) and not _is_rule(cells):
                yield f"line {line}", cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def _is_rule(cells: list[str]) -> bool:
    """Whether a row only frames a table. Single dashes are blanks, and so a row of the list."""
    return all(not cell or _RULE.fullmatch(cell) for cell in cells)


def _aligned(text: str, is_header: IsHeader, guess: bool) -> Sheet | None:
    """Columns between runs of spaces, so that a cell may hold single ones, or else between any.

    With `guess` it gives the likeliest headings if it finds no header.
    """
    likeliest: list[str] = []
    for cell in (_WORDS, _WORD):
        lines = _lines(text)
        top = list(itertools.islice(lines, HEADER_WITHIN_ROWS))
        rows = ((place, _split(cell, line)) for place, line in top)
        header, found = under_header(rows, is_header)
        below = top[len(top) - sum(1 for _ in rows) :]
        # A title may speak of latitude and longitude too, but has no values under its words.
        if found and any(sum(map(is_coordinate, line.split())) > 1 for _, line in below):
            spans = [one.span() for one in cell.finditer(top[-len(below) - 1][1])]
            body = (
                (at, _under(spans, at, line, cell)) for at, line in itertools.chain(below, lines)
            )
            return Sheet(header, (row for row in body if row[1] != header))
        if not found and len(likeliest) < 2 and any(are_values(line.split()) for _, line in top):
            likeliest = header
    return Sheet(likeliest) if guess and likeliest else None


def _lines(text: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(io.StringIO(text), 1):
        if not _is_rule([line.strip()]):
            # A header is often written as a comment.
            yield f"line {number}", re.sub(r"^#(?= ?\w)", " ", line.expandtabs())


def _split(cell: re.Pattern[str], line: str) -> list[str]:
    return [one.strip('"') for one in cell.findall(line)]


def _under(spans: list[tuple[int, int]], place: str, line: str, cell: re.Pattern[str]) -> list[str]:
    """A line's cells. If some are empty, the others go by the heading that they stand under."""
    if len(cells := _split(cell, line)) == len(spans):
        return cells
    cells = [""] * len(spans)
    for one in cell.finditer(line):
        above = [
            at for at, (start, end) in enumerate(spans) if start < one.end() and one.start() < end
        ]
        if one.end() < spans[0][0] and one[0].isdecimal():  # As pandas numbers its rows.
            continue
        if len(above) > 1 and len(line.split()) == len(spans):  # A wide cell left one space.
            return line.split()
        if len(above) != 1 or cells[above[0]]:
            raise ValueError(
                f"{place}: {one[0]!r:.60} stands under no heading of its own; align the columns, "
                "with two spaces or more between them"
            )
        cells[above[0]] = one[0].strip('"')
    return cells


def _as_wide_as(header: list[str], rows: Iterator[Row], delimiter: str) -> Iterator[Row]:
    gaps = [at for at in range(1, len(header)) if not header[at] and any(header[at:])]
    for place, cells in rows:
        if (
            delimiter == "\t"
            and len(cells) < len(header)
            and any(any(cells[at : at + 1]) for at in gaps)
        ):
            raise ValueError(f"{place} is aligned by tabs; put just one between two cells")
        if any(cells[len(header) :]):
            raise ValueError(
                f"{place} has {len(cells)} cells under a header of {len(header)}; "
                "give each column a heading, and put quotes around a cell that holds the "
                "delimiter, as a decimal comma may"
            )
        if cells != header:
            yield place, cells + [""] * (len(header) - len(cells))
