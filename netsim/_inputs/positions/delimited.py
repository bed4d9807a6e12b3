"""CSV as people save it: any delimiter, a title above the header, empty rows."""

import csv
import io
from collections.abc import Iterator

from netsim._inputs.positions.sheet import IsHeader, Row, Sheet, under_header

_DELIMITERS = ",;\t|"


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
            return Sheet(header, _as_wide_as(header, rows), "," if delimiter == ";" else ".")
        likeliest = max(likeliest, header, key=_likelihood)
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
            # An unclosed quote swallows the rows after it, which must not pass for one name.
            if reader.line_num > line and any(
                "\n" in cell and cell.count(delimiter) >= max(len(row) - 1, 1) for cell in row
            ):
                raise ValueError(f"line {line}: a quote is not closed")
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells):
                yield f"line {line}", cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def _as_wide_as(header: list[str], rows: Iterator[Row]) -> Iterator[Row]:
    for place, cells in rows:
        if any(cells[len(header) :]):
            raise ValueError(
                f"{place} has {len(cells)} cells under a header of {len(header)}; "
                "decimal commas need semicolons between the cells"
            )
        if cells != header:
            yield place, cells + [""] * (len(header) - len(cells))
