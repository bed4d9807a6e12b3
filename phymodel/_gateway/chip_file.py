"""A chip's data file: a CSV with one row for each `Figure`. docs/formats.md describes it."""

import codecs
import csv
import io
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from phymodel._checks import MAX_SF, MIN_SF
from phymodel._packet import CODING_RATES, MAX_BYTES

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
MAX_DEMODULATORS = 2**31 - 1
BANDWIDTHS_KHZ = (125, 250, 500)
SENSITIVITY, SIR = "sensitivity_dbm", "sir_db"
MEASURED, BORROWED, DERIVED = "measured", "borrowed", "derived"
BASES = (MEASURED, BORROWED, DERIVED)

_VALUES: dict[str, tuple[type, float, float]] = {
    "format_version": (int, 1, math.inf),
    "lowest_sf": (int, MIN_SF, MAX_SF),
    "highest_sf": (int, MIN_SF, MAX_SF),
    "demodulators": (int, 1, MAX_DEMODULATORS),
    "extra_demodulators": (int, 0, MAX_DEMODULATORS),
    "wide_demodulators": (int, 1, MAX_DEMODULATORS),
    "lock": (float, -math.inf, math.inf),
    SENSITIVITY: (float, -160, -80),
    SIR: (float, -45, 15),
}
"""Each quantity, with the type and the range of its value. The row of the lock needs none."""

_NUMBERS: dict[str, tuple[type, float, float]] = {
    "sf": (int, MIN_SF, MAX_SF),
    "interferer_sf": (int, MIN_SF, MAX_SF),
    "bandwidth_khz": (int, BANDWIDTHS_KHZ[0], BANDWIDTHS_KHZ[-1]),
    "loss": (float, 0.001, 0.9),
    "phy_bytes": (int, 1, MAX_BYTES),
    "ideal": (float, -200, 100),
    "offset_db": (float, -40, 40),
}
"""The other numeric columns, each with its type and its range."""

_KEY_COLUMNS = {SENSITIVITY: ("sf", "bandwidth_khz"), SIR: ("sf", "interferer_sf")}
"""The columns that tell a quantity's rows apart. Any other quantity has a single row."""

_IGNORED_COLUMNS = ("", "hand")  # Files of an earlier release have a column `hand`.
_FORMULA_STARTS = ("=", "+", "-", "@")
_EXAMPLE = "quantity,sf,value and then rows such as sensitivity_dbm,7,-124"


class Figure(NamedTuple):
    """One row. Only a sensitivity or an SIR threshold has the fields from `sf` to `offset_db`.

    Attributes:
        value: The level at which the chip loses the share `loss` of packets of `phy_bytes`.
        ideal: The level at which the paper's non-coherent receiver does, with a lock.
        offset_db: `ideal` − `value`, which the model adds to the SNR or to the SIR.
        basis: Whether it was measured on this chip, borrowed from another, or derived.
    """

    quantity: str
    sf: int | None = None
    interferer_sf: int | None = None
    bandwidth_khz: int | None = None
    value: float | None = None
    loss: float | None = None
    phy_bytes: int | None = None
    coding_rate: str | None = None
    ideal: float | None = None
    offset_db: float | None = None
    basis: str = MEASURED
    source: str = ""

    @property
    def key(self) -> tuple[Any, ...]:
        """What the row is a figure of. A file has at most one row for each key."""
        return self.quantity, self.sf, self.interferer_sf, self.bandwidth_khz

    @property
    def label(self) -> str:
        """The key in words, for errors."""
        if self.quantity == SENSITIVITY:
            return f"the sensitivity at SF{self.sf} and {self.bandwidth_khz} kHz"
        if self.quantity == SIR:
            return f"the SIR of SF{self.sf} under SF{self.interferer_sf}"
        return self.quantity


def read_figures(name: str, data: bytes) -> list[Figure]:
    """The rows of a file, as `lut chip` wrote it or as a spreadsheet saves it."""
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"{name} is over {MAX_FILE_BYTES:,} bytes, the limit for a chip's file")
    figures: dict[tuple[Any, ...], Figure] = {}
    for line, cells in _rows(name, data):
        try:
            figure = _figure(cells)
        except ValueError as error:
            raise ValueError(f"{name}, line {line}: {error}") from None
        if figure.quantity == "format_version" and figure.value != FORMAT_VERSION:
            raise ValueError(
                f"{name} has the newer format version {figure.value}, and this phymodel reads up "
                f"to {FORMAT_VERSION}: upgrade phymodel"
            )
        if figure.key in figures:
            raise ValueError(f"{name}, line {line}: {figure.label} is given twice")
        figures[figure.key] = figure
    return list(figures.values())


def as_text(figures: Iterable[Figure]) -> str:
    """The text of a chip's file with these figures."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Figure._fields)
    for figure in figures:
        source = " ".join(figure.source.split())
        if source.startswith(_FORMULA_STARTS):
            source = f"'{source}"  # A spreadsheet would otherwise take it for a formula.
        cells = figure._replace(source=source)
        writer.writerow(f"{cell:.10g}" if isinstance(cell, float) else cell for cell in cells)
    return text.getvalue()


def _rows(name: str, data: bytes) -> Iterator[tuple[int, dict[str, str]]]:
    """Give each row under the header as its line number and its filled cells, by column."""
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines()
    header_line, delimiter, header = _find_header(name, lines)
    reader = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cell.strip() for cell in row[len(header) :]):
                raise csv.Error("it has more cells than the header")
            cells = {column: cell.strip() for column, cell in zip(header, row, strict=False)}
            filled = {column: cell for column, cell in cells.items() if cell}
            if filled:
                yield header_line + reader.line_num, filled
    except csv.Error as error:
        raise ValueError(f"{name}, line {header_line + reader.line_num}: {error}") from None


def _find_header(name: str, lines: list[str]) -> tuple[int, str, list[str]]:
    """The number, delimiter and columns of the first line that has a column `quantity`."""
    for number, line in enumerate(lines, start=1):
        delimiter = max(",;\t", key=line.count)
        header = [cell.strip(' "\xa0').lower() for cell in line.split(delimiter)]
        if "quantity" not in header:
            continue
        # In files of an earlier release, the column `value` is called `measured`.
        header = ["value" if column == "measured" else column for column in header]
        for column in header:
            if column not in (*_IGNORED_COLUMNS, *Figure._fields):
                known = ", ".join(Figure._fields)
                raise ValueError(f"{name} has the column {column!r:.40}; a chip's are {known}")
        return number, delimiter, header
    raise ValueError(f"{name} is not a chip's file, which needs the header {_EXAMPLE}")


def _figure(cells: dict[str, str]) -> Figure:
    """Check one row's cells, and make its `Figure`."""
    quantity = _word(cells, "quantity", tuple(_VALUES), "")
    fields: dict[str, Any] = {
        column: _number(column, cells[column], *rule)
        for column, rule in (_NUMBERS | {"value": _VALUES[quantity]}).items()
        if column in cells
    }
    fields["basis"] = _word(cells, "basis", BASES, MEASURED)
    if "coding_rate" in cells:
        fields["coding_rate"] = _word(cells, "coding_rate", CODING_RATES, "")
    if quantity == SENSITIVITY:
        khz = fields.setdefault("bandwidth_khz", BANDWIDTHS_KHZ[0])
        if khz not in BANDWIDTHS_KHZ:
            raise ValueError(f"bandwidth_khz must be 125, 250 or 500, got {khz}")
    keys = _KEY_COLUMNS.get(quantity, ())
    for column in ("sf", "interferer_sf", "bandwidth_khz"):
        if column in keys and column not in fields:
            raise ValueError(f"{quantity} needs an {column}")
        if column in fields and column not in keys:
            raise ValueError(f"{quantity} takes no {column}")
    has_own_offset = quantity in _KEY_COLUMNS and "offset_db" in fields
    if "value" not in fields and quantity != "lock" and not has_own_offset:
        raise ValueError(f"{quantity} needs a value")
    return Figure(quantity, **fields, source=cells.get("source", "").removeprefix("'"))


def _word(cells: dict[str, str], column: str, words: tuple[str, ...], default: str) -> str:
    word = cells.get(column, default).lower()
    if word not in words:
        raise ValueError(f"{column} must be one of {', '.join(words)}, got {word!r:.40}")
    return word


def _number(column: str, text: str, kind: type, low: float, high: float) -> float:
    """Read a number as a spreadsheet may write it, with a decimal comma or a true minus sign."""
    try:
        number = float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        number = math.nan
    if not low <= number <= high or (kind is int and not number.is_integer()):
        what = "a whole number" if kind is int else "a number"
        raise ValueError(f"{column} must be {what} from {low:g} to {high:g}, got {text!r:.40}")
    return kind(number)
