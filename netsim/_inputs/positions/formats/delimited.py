"""Lists as text: cells between delimiters, or in columns that are aligned by spaces."""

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

# The two kinds of cell in aligned columns: words with single spaces between them, and one word.
_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r'"[^"]*"|\S+')


def read_delimited(text: str, is_header: IsHeader) -> Sheet:
    """Read a list from text. If no header is found, the sheet has only the likeliest headings."""
    header, fault = find_header(text, is_header, is_coordinate)
    if header.found:
        return Sheet(header.cells, _body(header, text), "," if header.delimiter == ";" else ".")
    if (aligned := _aligned(text, is_header, guess=len(header.cells) < 2)) is not None:
        return aligned
    if fault and len(header.cells) < 2:
        raise fault
    return Sheet(header.cells)


def _body(header: Header, text: str) -> Iterator[SheetRow]:
    """Yield the rows under the header, each at least as wide as that. A repeated header is left
    out.
    """
    headings = header.cells
    # Where tabs align the columns, the header has empty cells between its headings.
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
    """Read columns that are aligned by spaces, or return None if the text has none.

    Cells are first taken to end at two spaces, so that they may hold single ones, and then at any.
    With `guess`, a text that has values but no header gives its likeliest headings.
    """
    likeliest: list[str] = []
    for cell in (_PHRASE, _WORD):
        lines = _lines(text)
        top = list(itertools.islice(lines, HEADER_WITHIN_ROWS))
        rows = ((index, _split(cell, line)) for index, (_, line) in enumerate(top))
        header, header_index = under_header(rows, is_header, is_coordinate)
        if header_index is None:
            if len(likeliest) < 2 and any(are_values(line.split()) for _, line in top):
                likeliest = header
            continue
        (_, header_line), *below = top[header_index:]
        # A title may speak of latitude and longitude too, but has no values under its words.
        if any(sum(map(is_coordinate, line.split())) > 1 for _, line in below):
            spans = [heading.span() for heading in cell.finditer(header_line)]
            body = (
                (reference, _cells_under(spans, reference, line, cell))
                for reference, line in itertools.chain(below, lines)
            )
            return Sheet(header, ((reference, row) for reference, row in body if row != header))
    return Sheet(likeliest) if guess and likeliest else None


def _lines(text: str) -> Iterator[tuple[str, str]]:
    """Yield each line that is neither empty nor a rule, with its reference."""
    for number, line in enumerate(io.StringIO(text), 1):
        if not is_rule([line]):
            # A header is often written as a comment.
            yield f"line {number}", re.sub(r"^#(?= ?\w)", " ", line.expandtabs())


def _split(cell: re.Pattern[str], line: str) -> list[str]:
    return [one.strip('"') for one in cell.findall(line)]


def _cells_under(
    spans: list[tuple[int, int]], reference: str, line: str, cell: re.Pattern[str]
) -> list[str]:
    """Split a line into cells. If some are empty, each of the others goes by the heading that it
    stands under. `spans` has the first and last character of each heading.
    """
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
                f"{reference}: {one[0]!r:.60} stands under no heading of its own; align the "
                "columns, with two spaces or more between them"
            )
        cells[above[0]] = one[0].strip('"')
    return cells
