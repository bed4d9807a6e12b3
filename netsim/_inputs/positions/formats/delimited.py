"""Tables as text: any delimiter or aligned columns, a title above the header, empty rows."""

import io
import itertools
import re
from collections.abc import Iterator

from netsim._inputs.files.delimited import (
    HEADER_WITHIN_ROWS,
    Header,
    IsHeader,
    find_header,
    is_rule,
    rows_under,
    under_header,
)
from netsim._inputs.files.tables import trimmed
from netsim._inputs.positions.sheet import Sheet, SheetRow, are_values, is_coordinate

_WORDS, _WORD = re.compile(r"\S+(?: \S+)*"), re.compile(r'"[^"]*"|\S+')


def read_delimited(text: str, is_header: IsHeader) -> Sheet:
    header, fault = find_header(text, is_header, is_coordinate)
    if header.found:
        return Sheet(header.cells, _body(header, text), "," if header.delimiter == ";" else ".")
    if (aligned := _aligned(text, is_header, guess=len(header.cells) < 2)) is not None:
        return aligned
    if fault and len(header.cells) < 2:
        raise fault
    return Sheet(header.cells)


def _body(header: Header, text: str) -> Iterator[SheetRow]:
    """The rows, each as wide as the header."""
    headings = header.cells
    gaps = [at for at in range(1, len(headings)) if not headings[at] and any(headings[at:])]
    for line, written in rows_under(header, io.StringIO(text)):
        cells = list(map(trimmed, written))
        if (
            header.delimiter == "\t"
            and len(cells) < len(headings)
            and any(any(cells[at : at + 1]) for at in gaps)
        ):
            raise ValueError(f"line {line} is aligned by tabs; put just one between two cells")
        if cells != headings:
            yield f"line {line}", cells + [""] * (len(headings) - len(cells))


def _aligned(text: str, is_header: IsHeader, guess: bool) -> Sheet | None:
    """Columns between runs of spaces, so that a cell may hold single ones, or else between any.

    With `guess` it gives the likeliest headings if it finds no header.
    """
    likeliest: list[str] = []
    for cell in (_WORDS, _WORD):
        lines = _lines(text)
        top = list(itertools.islice(lines, HEADER_WITHIN_ROWS))
        rows = ((place, _split(cell, line)) for place, line in top)
        header, found = under_header(rows, is_header, is_coordinate)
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
        if not is_rule([line]):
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
