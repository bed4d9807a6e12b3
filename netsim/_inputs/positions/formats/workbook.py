"""Lists in Excel workbooks (.xlsx), read through openpyxl."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from netsim._inputs.files.delimited import IsHeader, under_header
from netsim._inputs.files.tables import some_of
from netsim._inputs.positions.sheet import Sheet, SheetRow, Unreadable, is_coordinate, is_named_for

MAX_UNPACKED_MB = 200
_MAX_ROWS = 2**20  # Excel's own.
_MAX_CELLS = 50_000_000
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[ >/]")
_MERGED = re.compile(rb"<(?:\w{1,20}:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_NO_VALUE = Unreadable("is a formula with no stored value; open and save the file in a spreadsheet")
_SAVE_AS = "save it as .xlsx or CSV"


def is_workbook(data: bytes) -> bool:
    """Whether a file may be a workbook. Other archives pass too, to get an error that
    names them."""
    return data.startswith((_ZIP, _OLD_OFFICE))


def read_workbook(
    data: bytes, is_header: IsHeader, name: str | None, kind: str, sheet_key: str
) -> Sheet:
    """Read the sheet called `name`, or else the likeliest of those with positions."""
    _check_archive(data)
    with plain_errors():
        book = _Book(data)
        titles = book.titles(kind)
    chosen = [title for title in titles if name is None or _same(title, name)]
    if not chosen:
        raise ValueError(f"it has no sheet {name!r}; {sheet_key} may be {some_of(titles)}")
    likeliest: list[str] = []
    for title in chosen:
        rows = book.rows(title)
        header, header_reference = under_header(rows, is_header, is_coordinate)
        if header_reference:
            width = len(header)
            body = ((at, (row + [None] * width)[:width]) for at, row in rows if row != header)
            sheet = Sheet(header, body, mark="")
            if name is None and (others := [other for other in titles if other != title]):
                sheet.notes.append(
                    f"the sheet {title!r} was read, and not {some_of(others)}. "
                    f"{sheet_key} chooses another."
                )
            return sheet
        likeliest = likeliest or header
    return Sheet(likeliest)


class _Book:
    """An open workbook, which streams its sheets' rows."""

    def __init__(self, data: bytes) -> None:
        self._data, self._cells = data, 0
        self._values = self._opened(data_only=True)
        self._paths = {sheet.name: at.target for sheet, at in self._values.parser.find_sheets()}

    def titles(self, kind: str) -> list[str]:
        """List the sheets' titles, with hidden sheets last and one named for the `kind` of list
        first.
        """
        sheets = sorted(
            self._values.wb.worksheets,
            key=lambda sheet: (
                sheet.sheet_state != "visible",
                not is_named_for(sheet.title, kind),
            ),
        )
        return [sheet.title for sheet in sheets]

    def rows(self, title: str) -> Iterator[SheetRow]:
        """Yield a sheet's rows that hold anything."""
        rows = enumerate(self._grid(title), 1)
        while True:
            with plain_errors():
                some = list(itertools.islice(rows, 100))
            if not some:
                return
            self._cells += sum(len(cells) for _, cells in some)
            if some[-1][0] > _MAX_ROWS or self._cells > _MAX_CELLS:
                raise ValueError(
                    f"it spans more than {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells, "
                    "which is the limit"
                )
            for number, cells in some:
                if any(cell is not None and str(cell).strip() for cell in cells):
                    yield f"row {number}", cells

    def _grid(self, title: str) -> Iterator[list[Any]]:
        """Yield the values of all of a sheet's rows. A formula gives the value that was saved with
        it.
        """
        xml = self._values.archive.read(self._paths[title])
        merged = _merged_downwards(xml)
        formulas = _cells(self._opened(data_only=False), title) if _FORMULA.search(xml) else None
        spans: dict[int, tuple[int, Any]] = {}  # By column, a merged cell's last row and its value.
        for number, row in enumerate(_cells(self._values, title), 1):
            cells = [cell.value for cell in row]
            for at, cell in enumerate(next(formulas) if formulas else ()):
                # A formula that gave an empty text has the type of a text.
                if cell.data_type == "f" and cells[at] is None and row[at].data_type == "n":
                    cells[at] = _NO_VALUE
            # A cell that is merged over several rows holds for them all.
            for at, last in merged.get(number, ()):
                spans[at] = last, cells[at] if at < len(cells) else None
            spans = {at: span for at, span in spans.items() if span[0] >= number}
            if any(cell is not None for cell in cells):
                for at, (_, value) in spans.items():
                    cells += [None] * (at + 1 - len(cells))
                    cells[at] = value
            yield cells

    def _opened(self, *, data_only: bool) -> Any:
        from openpyxl.reader.excel import ExcelReader

        file = io.BytesIO(self._data)
        reader = ExcelReader(file, read_only=True, data_only=data_only, keep_links=False)
        reader.read()
        return reader


def _cells(reader: Any, title: str) -> Iterator[Any]:
    sheet = reader.wb[title]
    sheet.reset_dimensions()  # Some programs declare too few rows, and the rest would be lost.
    return iter(sheet.iter_rows())


def _merged_downwards(xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """Find a sheet's merged cells, which openpyxl leaves out when it streams.

    Returns:
        For each row in which some start, the column and the last row of each.
    """
    from openpyxl.utils.cell import range_boundaries

    merged: dict[int, list[tuple[int, int]]] = {}
    for match in _MERGED.finditer(xml):
        left, top, _, bottom = range_boundaries(match[1].decode())
        merged.setdefault(top, []).append((left - 1, bottom))
    return merged


def _check_archive(data: bytes) -> None:
    """Refuse a file that is no .xlsx workbook, with an error that says what it is."""
    if data.startswith(_OLD_OFFICE):
        raise ValueError(f"it is an old .xls workbook, or has a password; {_SAVE_AS}, with none")
    with plain_errors():
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    names = {member.filename for member in members}
    if "content.xml" in names:
        raise ValueError(f"it is an OpenDocument file, such as .ods; {_SAVE_AS}")
    if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
        raise ValueError(
            f"it is a zip archive, but no .xlsx, KMZ or Shapefile; unpack it, or {_SAVE_AS}"
        )
    check_unpacked(members)


def check_unpacked(members: list[zipfile.ZipInfo]) -> None:
    if (size_mb := sum(member.file_size for member in members) / 1e6) > MAX_UNPACKED_MB:
        raise ValueError(f"it unpacks to {size_mb:,.0f} MB; the limit is {MAX_UNPACKED_MB} MB")


@contextmanager
def plain_errors(kind: str = ".xlsx workbook") -> Iterator[None]:
    """Turn any error that is raised within into a ValueError, and silence any warning.

    A damaged file makes openpyxl raise errors of every type, and its warnings are about styles.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise ValueError(f"it is not a readable {kind}: {cause:.120}") from None


def _same(one: str, other: str) -> bool:
    return one.strip().casefold() == other.strip().casefold()
