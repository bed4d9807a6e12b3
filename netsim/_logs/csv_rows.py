"""The uplinks in a CSV log, which has a row for each frame at each gateway."""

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
from netsim._logs.stream import MAX_LINE_CHARACTERS, too_long

ALL_GATEWAYS = "gateway"
"""The one gateway of a file that has no column of gateways."""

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
_NEEDED = (("time", "date"), ("device", "address"), ("counter",), ("sf", "dr"))
_UNIT = re.compile(r"(?<=[a-z])[\W_]+(?:dbm?|[km]?hz|m?s|utc|gmt|bytes|hex)\W*$|(?:dbm?|[km]?hz)$")


class CsvLayout(NamedTuple):
    """A CSV log's header, and the column of each meaning under it."""

    header: delimited.Header
    columns: dict[str, int]

    def heading(self, meaning: str) -> str:
        """That of the column with the meaning, or else nothing."""
        return self.header.cells[self.columns[meaning]] if meaning in self.columns else ""


def find_layout(head: str, named: Mapping[str, str]) -> CsvLayout:
    """From the start of a file. `named` has the user's heading for any meaning."""

    def is_header(cells: Sequence[str]) -> bool:
        is_json = any(map(_JSON_KEY.search, cells))
        return not is_json and not _missing_meanings(_find_columns(cells, named))

    head = head[:_HEADER_WITHIN_CHARACTERS]
    header, _ = delimited.find_header(head, is_header, _is_value, delimited.DELIMITERS + " ")
    return CsvLayout(header, _find_columns(header.cells, named))


def why_no_log(table: CsvLayout) -> str:
    """What is wrong with a file in which no header was found, and how to go on."""
    cells = table.header.cells
    if sum(map(_is_value, cells)) >= max(len(table.columns), 2):
        return (
            f"it has no header, as {some_of(filter(_is_value, cells), 6)} are values. Add a first "
            "line that names the columns, with time, device, counter, sf and snr among them"
        )
    missing = _missing_meanings(table.columns) or ["time"]
    return (
        f"it is not a JSON log, and as CSV it has no column for {' or '.join(missing)}, among "
        f"{some_of(cells)}. A log has a row for each uplink received; if this is one, name "
        f"its columns, as with --column {missing[0]}=HEADING (in Python, `columns`)"
    )


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, a time or a rate such as SF7BW125."""
    is_number = not math.isnan(values.number(cell))
    return is_number or bool(_CLOCK.search(cell)) or read_rate(cell) is not None


def batches(blocks: Iterator[str], table: CsvLayout, skipped: Counter[str]) -> Iterator[Batch]:
    rows = _rows(blocks, table, skipped)
    while some := list(itertools.islice(rows, BATCH_ROWS // 4)):
        for meaning, pattern in _NOT_UPLINKS.items():
            if (at := table.columns.get(meaning)) is not None:
                others = {one for one in {row[at] for row in some} if pattern.search(trimmed(one))}
                kept = [row for row in some if row[at] not in others]
                skipped["rows that are not uplinks, or failed their CRC"] += len(some) - len(kept)
                some = kept
        if some:
            cells = list(zip(*some, strict=False))
            yield _completed({meaning: cells[at] for meaning, at in table.columns.items()})


def _completed(batch: Batch) -> Batch:
    if "date" in batch:
        clocks = batch.get("time", batch["date"])
        batch["time"] = [
            date if ":" in date else f"{date} {clock}" if ":" in clock[:4] else clock
            for date, clock in zip(batch["date"], clocks, strict=True)
        ]
    if "type" in batch and "confirmed" not in batch:
        batch["confirmed"] = batch["type"]
    batch.setdefault("gateway", [ALL_GATEWAYS] * len(batch["time"]))
    return batch


def _rows(blocks: Iterator[str], table: CsvLayout, skipped: Counter[str]) -> Iterator[list[str]]:
    width, counter, heading = (
        len(table.header.cells),
        table.columns["counter"],
        table.heading("counter"),
    )
    short: list[str] = []
    for _, row in delimited.rows_under(table.header, _lines(blocks)):
        if short:  # It was not the last, so its empty cells were only left out.
            yield short + [""] * (width - len(short))
            short = []
        if len(row) > counter and row[counter].strip() == heading:
            skipped["repeated headers"] += 1
        elif len(row) < width:
            short = row
        else:
            yield row
    skipped["last lines that are cut short"] += bool(short)


def _lines(blocks: Iterator[str]) -> Iterator[str]:
    rest = ""
    for block in blocks:
        *lines, rest = (rest + block).split("\n")
        if max(map(len, (*lines, rest))) > MAX_LINE_CHARACTERS:
            raise too_long()
        yield from [line + "\n" for line in lines]
    yield rest


def checked_headings(columns: Mapping[str, str]) -> dict[str, str]:
    """The user's headings by meaning, which may be written with its unit, as `snr_db`."""
    named = {key if key in MEANINGS else _UNIT.sub("", key): one for key, one in columns.items()}
    if unknown := [key for key in named if key not in MEANINGS]:
        raise ValueError(
            f"a column's meaning must be one of {', '.join(MEANINGS)}, got {unknown[0]!r}"
        )
    return named


def _find_columns(headings: Sequence[str], named: Mapping[str, str]) -> dict[str, int]:
    """The column of each meaning that is there. An empty name turns a meaning off."""
    plain = [squashed(heading) for heading in headings]
    found = {
        meaning: headings.index(one) if one in headings else plain.index(squashed(one))
        for meaning, one in named.items()
        if one and squashed(one) in plain
    }
    free: dict[str, int] = {}
    for at, heading in enumerate(headings):
        # Flattened JSON has headings such as uplink_message.f_cnt.
        for text in (heading.lower(), heading.lower().rpartition(".")[2]):
            for form in (text, _UNIT.sub("", text[:200])):
                if at not in found.values():
                    free.setdefault(squashed(form), at)
    for meaning, spellings in _SPELLINGS.items():
        columns = [free[one] for one in spellings.split() if one in free]
        if columns and meaning not in found and named.get(meaning) != "":
            found[meaning] = columns[0]
    return found


def check_headings_exist(named: Mapping[str, str], headers: Sequence[Sequence[str]]) -> None:
    """A user's heading must be in one of the CSV files, though it need not be in all."""
    present = dict.fromkeys(heading for header in headers for heading in header)
    for meaning, heading in named.items():
        if heading and squashed(heading) not in map(squashed, present):
            among = f"the headings are {some_of(present)}" if present else "no file is CSV"
            raise ValueError(f"there is no column {heading!r} for {meaning}; {among}")


def _missing_meanings(found: Mapping[str, int]) -> list[str]:
    return [either[0] for either in _NEEDED if not found.keys() & either]
