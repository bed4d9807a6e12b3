"""The uplinks in a CSV log, which has a row for each frame at each gateway."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from netsim._inputs.files.tables import has_open_quote
from netsim._logs import headings
from netsim._logs.gathering import BATCH_ROWS, Batch
from netsim._logs.stream import MAX_LINE_CHARACTERS, too_long

_HEADER_WITHIN_LINES = 100
_JSON_KEY = re.compile(r'"\s*:')
_NOT_UPLINKS = {
    "direction": re.compile(r"down|^dl$|^dn$|^tx$|^out", re.I),
    "type": re.compile(r"down|join|proprietary|^(dl|(tx)?ack|status|error|log|location)$", re.I),
    "crc": re.compile(r"bad|fail|err|^-1$", re.I),
}


class Header(NamedTuple):
    """`line` counts from 0, and `columns` is by meaning."""

    line: int
    delimiter: str
    cells: list[str]
    columns: dict[str, int]


def likeliest_header(head: str, named: Mapping[str, str]) -> Header:
    best = Header(0, ",", [], {})
    lines = head.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]
    for (number, line), delimiter in itertools.product(enumerate(lines), ",;\t| "):
        if _JSON_KEY.search(line):
            continue
        row = next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in row]
        found = headings.find(cells, named)
        if len(found) > len(best.columns) or (any(cells) and not best.cells):
            best = Header(number, delimiter, cells, found)
        if delimiter == "|" and not headings.lacking(best.columns):
            break
    return best


def batches(blocks: Iterator[str], header: Header, skipped: Counter[str]) -> Iterator[Batch]:
    rows = _rows(blocks, header, skipped)
    while some := list(itertools.islice(rows, BATCH_ROWS // 4)):
        for meaning, pattern in _NOT_UPLINKS.items():
            if (at := header.columns.get(meaning)) is not None:
                others = {one for one in {row[at] for row in some} if pattern.search(one.strip())}
                kept = [row for row in some if row[at] not in others]
                skipped["rows that are not uplinks, or failed their CRC"] += len(some) - len(kept)
                some = kept
        if some:
            cells = list(zip(*some, strict=False))
            yield _completed({meaning: cells[at] for meaning, at in header.columns.items()})


def _completed(batch: Batch) -> Batch:
    if "date" in batch:
        clocks = batch.get("time", batch["date"])
        batch["time"] = [
            date if ":" in date else f"{date} {clock}" if ":" in clock[:4] else clock
            for date, clock in zip(batch["date"], clocks, strict=True)
        ]
    if "type" in batch and "confirmed" not in batch:
        batch["confirmed"] = batch["type"]
    batch.setdefault("gateway", ["gateway"] * len(batch["time"]))
    return batch


def _rows(blocks: Iterator[str], header: Header, skipped: Counter[str]) -> Iterator[list[str]]:
    lines = itertools.islice(_lines(blocks), header.line + 1, None)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width, line = len(header.cells), 0
    counter = header.columns["counter"]
    short: list[str] = []
    try:
        for row in reader:
            if reader.line_num > line + 1 and has_open_quote(row, header.delimiter, width):
                raise csv.Error("a quote is not closed")
            if len(row) > width and "".join(row[width:]).strip():
                raise csv.Error(
                    f"it has {len(row)} cells under a header of {width}; "
                    "decimal commas need semicolons between the cells"
                )
            line = reader.line_num
            if short:  # It was not the last, so its empty cells were only left out.
                yield short + [""] * (width - len(short))
                short = []
            if len(row) > counter and row[counter] == header.cells[counter]:
                skipped["repeated headers"] += 1
            elif len(row) < width:
                short = row if "".join(row).strip() else []
            elif row[counter] or any(row):
                yield row
    except csv.Error as error:
        raise ValueError(f"line {header.line + line + 2}: {error}") from None
    skipped["last lines that are cut short"] += bool(short)


def _lines(blocks: Iterator[str]) -> Iterator[str]:
    rest = ""
    for block in blocks:
        *lines, rest = (rest + block).split("\n")
        if max(map(len, (*lines, rest))) > MAX_LINE_CHARACTERS:
            raise too_long()
        yield from [line + "\n" for line in lines]
    yield rest
