"""CSV as people save it: any delimiter, a title above the header, decimal commas."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 100
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)

Rows = Iterator[tuple[int, list[str]]]


def find_table(
    text: str, is_header: Callable[[list[str]], bool]
) -> tuple[list[str], Rows, str] | None:
    """The header, the rows under it with their line numbers, and the delimiter."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        try:
            for _, cells in itertools.islice(rows, _HEADER_WITHIN_ROWS):
                if is_header(cells):
                    return cells, _as_wide_as(cells, rows), delimiter
        except ValueError:
            continue
    return None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that the file's plain numbers use, or else the custom for its delimiter."""
    plain = (cell for cell in cells if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell))
    marks = {mark for cell in plain for mark in ".," if mark in cell}
    if len(marks) > 1:
        return ""
    return marks.pop() if marks else "," if delimiter == ";" else "."


def parse_number(name: str, cell: str, mark: str | None) -> float:
    """With the file's decimal `mark`, a cell such as 1,234 is refused unless it has that mark."""
    text = cell.replace("−", "-")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{name} must be a plain number, got {cell!r:.60}")
    if mark is not None and _GROUPED.fullmatch(text) and text[-4] != mark:
        raise ValueError(
            f"{name} {cell} may have a decimal mark or a thousands separator; "
            "write all numbers with one decimal mark and no separators"
        )
    return float(text.replace(",", "."))


def _rows(text: str, delimiter: str) -> Rows:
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
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def _as_wide_as(header: list[str], rows: Rows) -> Rows:
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells under a header of {len(header)}; "
                "decimal commas need semicolons between the cells"
            )
        if cells != header:
            yield line, cells + [""] * (len(header) - len(cells))
