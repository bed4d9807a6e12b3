"""The uplinks in a CSV log, which has a row for each frame at each gateway.

Each column has a *meaning*, such as "snr", which is found from its heading. Wherever an argument is
called `named`, it holds the headings that the user gave with --column, by their meanings.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from netsim._inputs.files import delimited
from netsim._inputs.files.tables import some_of, squashed, trimmed
from netsim._inputs.rates import read_rate
from netsim._logs import values
from netsim._logs.gathering import BATCH_ROWS, Batch
from netsim._logs.stream import MAX_LINE_CHARACTERS, line_too_long

ALL_GATEWAYS = "gateway"
"""The name of the one gateway that stands for all in a file that has no column of gateways."""

_HEADER_WITHIN_CHARACTERS = 100_000
_JSON_KEY = re.compile(r'"\s*:')
_CLOCK = re.compile(r"\d:\d\d")
_NOT_UPLINKS = {
    "direction": re.compile(r"down|^dl$|^dn$|^tx$|^out", re.I),
    "type": re.compile(r"down|join|proprietary|^(dl|(tx)?ack|status|error|log|location)$", re.I),
    "crc": re.compile(r"bad|fail|err|^-1$", re.I),
}

# The best spelling comes first: beside a date and time, "timestamp" is a gateway's own counter.
_SPELLINGS = {
    "time": "datetime receivedat time reportedat publishedat createdat rxtime timestamp utc "
    "epoch unixtime ts",
    "date": "date day",
    "device": "deveui deviceeui enddeviceeui eui deviceid devid enddeviceid device devicename "
    "devname nodeeui nodeid node sensorid sensor",
    "address": "devaddr deviceaddress deviceaddr devaddress nodeaddr address",
    "counter": "fcnt fcntup framecounter framecount uplinkcounter counter sequence seq seqno "
    "sequencenumber cnt",
    "gateway": "gatewayid gwid gatewayeui gweui gateway gw gatewayname gwname gatewaymac",
    "sf": "sf spreadingfactor spreadfactor spreading",
    "dr": "dr datarate datr datarateindex",
    "bandwidth": "bandwidth bw",
    "frequency": "frequency freq",
    "snr": "snr lorasnr lsnr",
    "rssi": "rssi channelrssi rssic",
    "payload_bytes": "payloadbytes payloadsize payloadlength payloadlen datalength datasize",
    "payload": "frmpayload payload payloadhex payloadraw payloadbase64 data",
    "confirmed": "confirmed confirmeduplink",
    "adr": "adr",
    "coding_rate": "codingrate coderate codr cr",
    "region": "region",
    "direction": "direction dir",
    "type": "mtype messagetype msgtype frametype type event",
    "crc": "crc crcstatus",
}
MEANINGS = tuple(_SPELLINGS)
# A log needs a column for one meaning of each of these groups.
_NEEDED = (("time", "date"), ("device", "address"), ("counter",), ("sf", "dr"))
_UNIT = re.compile(r"(?<=[a-z])[\W_]+(?:dbm?|[km]?hz|m?s|utc|gmt|bytes|hex)\W*$|(?:dbm?|[km]?hz)$")


class CsvLayout(NamedTuple):
    """A CSV log's header, and the index of the column that has each meaning."""

    header: delimited.Header
    columns: dict[str, int]

    def heading(self, meaning: str) -> str:
        """Return the heading of the column with this meaning, or "" if there is none."""
        return self.header.cells[self.columns[meaning]] if meaning in self.columns else ""


def find_layout(head: str, named: Mapping[str, str]) -> CsvLayout:
    """Find the header in the `head` of a file's text. If there is none, `header.found` is false."""

    def is_header(cells: Sequence[str]) -> bool:
        is_json = any(map(_JSON_KEY.search, cells))
        return not is_json and not _missing_meanings(_find_columns(cells, named))

    head = head[:_HEADER_WITHIN_CHARACTERS]
    header, _ = delimited.find_header(head, is_header, _is_value, delimited.DELIMITERS + " ")
    return CsvLayout(header, _find_columns(header.cells, named))


def why_no_log(layout: CsvLayout) -> str:
    """Say what is wrong with a file in which no header was found, and how to go on."""
    cells = layout.header.cells
    if sum(map(_is_value, cells)) >= max(len(layout.columns), 2):
        return (
            f"it has no header, as {some_of(filter(_is_value, cells), 6)} are values. Add a first "
            "line that names the columns, with time, device, counter, sf and snr among them"
        )
    missing = _missing_meanings(layout.columns) or ["time"]
    return (
        f"it is not a JSON log, and as CSV it has no column for {' or '.join(missing)}, among "
        f"{some_of(cells)}. A log has a row for each uplink received; if this is one, name "
        f"its columns, as with --column {missing[0]}=HEADING (in Python, `columns`)"
    )


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, a time or a rate such as SF7BW125."""
    is_number = not math.isnan(values.number(cell))
    return is_number or bool(_CLOCK.search(cell)) or read_rate(cell) is not None


def batches(blocks: Iterator[str], layout: CsvLayout, skipped: Counter[str]) -> Iterator[Batch]:
    """Yield the rows that are uplinks in batches, and count the others in `skipped`."""
    remaining = _rows(blocks, layout, skipped)
    while rows := list(itertools.islice(remaining, BATCH_ROWS // 4)):
        for meaning, pattern in _NOT_UPLINKS.items():
            if (column := layout.columns.get(meaning)) is not None:
                distinct = {row[column] for row in rows}
                unwanted = {cell for cell in distinct if pattern.search(trimmed(cell))}
                kept = [row for row in rows if row[column] not in unwanted]
                skipped["rows that are not uplinks, or failed their CRC"] += len(rows) - len(kept)
                rows = kept
        if rows:
            cells = list(zip(*rows, strict=False))
            yield _completed({meaning: cells[at] for meaning, at in layout.columns.items()})


def _completed(batch: Batch) -> Batch:
    """Add the fields that follow from others: the whole time, `confirmed` and the gateway."""
    if "date" in batch:
        times = batch.get("time", batch["date"])
        batch["time"] = list(map(_date_and_time, batch["date"], times))
    if "type" in batch and "confirmed" not in batch:
        batch["confirmed"] = batch["type"]
    batch.setdefault("gateway", [ALL_GATEWAYS] * len(batch["time"]))
    return batch


def _date_and_time(date: str, time: str) -> str:
    """Join the cells of a date and a time of day, unless one of them already has both."""
    if ":" in date:
        return date
    return f"{date} {time}" if ":" in time[:4] else time


def _rows(blocks: Iterator[str], layout: CsvLayout, skipped: Counter[str]) -> Iterator[list[str]]:
    """Yield the rows under the header, each at least as wide as the header.

    A short row is held back until another follows, since the last one may have been cut short.
    """
    width = len(layout.header.cells)
    counter, heading = layout.columns["counter"], layout.heading("counter")
    short: list[str] = []
    for _, row in delimited.rows_under(layout.header, _lines(blocks)):
        if short:  # It was not the last, so its empty cells were only left out.
            yield short + [""] * (width - len(short))
            short = []
        if len(row) > counter and row[counter].strip() == heading:
            skipped["repeated headers"] += 1
        elif len(row) < width:
            short = row
        else:
            yield row
    skipped["last lines that are cut short"] += 1 if short else 0


def _lines(blocks: Iterator[str]) -> Iterator[str]:
    """Split blocks of text into lines, each with its line end."""
    rest = ""
    for block in blocks:
        *lines, rest = (rest + block).split("\n")
        if max(map(len, (*lines, rest))) > MAX_LINE_CHARACTERS:
            raise line_too_long()
        yield from [line + "\n" for line in lines]
    yield rest


def checked_headings(columns: Mapping[str, str]) -> dict[str, str]:
    """Check the user's headings, and return them by meaning. A meaning may be written with its
    unit, as `snr_db` is.
    """
    named = {key if key in MEANINGS else _UNIT.sub("", key): one for key, one in columns.items()}
    if unknown := [key for key in named if key not in MEANINGS]:
        raise ValueError(
            f"a column's meaning must be one of {', '.join(MEANINGS)}, got {unknown[0]!r}"
        )
    return named


def _find_columns(headings: Sequence[str], named: Mapping[str, str]) -> dict[str, int]:
    """Return the index of the column for each meaning that the headings have.

    The user's headings go first, and an empty one leaves its meaning unread.
    """
    plain = [squashed(heading) for heading in headings]
    found = {
        meaning: headings.index(one) if one in headings else plain.index(squashed(one))
        for meaning, one in named.items()
        if one and squashed(one) in plain
    }
    by_spelling: dict[str, int] = {}
    for at, heading in enumerate(headings):
        # Flattened JSON has headings such as uplink_message.f_cnt.
        for text in (heading.lower(), heading.lower().rpartition(".")[2]):
            for form in (text, _UNIT.sub("", text[:200])):
                if at not in found.values():
                    by_spelling.setdefault(squashed(form), at)
    for meaning, spellings in _SPELLINGS.items():
        columns = [by_spelling[one] for one in spellings.split() if one in by_spelling]
        if columns and meaning not in found and named.get(meaning) != "":
            found[meaning] = columns[0]
    return found


def check_headings_exist(named: Mapping[str, str], headers: Sequence[Sequence[str]]) -> None:
    """Refuse a heading of the user's that no CSV file has. It need not be in all of them."""
    present = dict.fromkeys(heading for header in headers for heading in header)
    for meaning, heading in named.items():
        if heading and squashed(heading) not in map(squashed, present):
            among = f"the headings are {some_of(present)}" if present else "no file is CSV"
            raise ValueError(f"there is no column {heading!r} for {meaning}; {among}")


def _missing_meanings(found: Mapping[str, int]) -> list[str]:
    """List the meanings that a log needs and that no column has."""
    return [either[0] for either in _NEEDED if not found.keys() & either]
