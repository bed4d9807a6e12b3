"""One file of a log: its format, the order of its dates, and its usable messages."""

import contextlib
import gc
import itertools
import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim._inputs.files.tables import is_our_csv, some_of
from netsim._logs import csv_rows, json_events, stream, times
from netsim._logs.gathering import Batch, Gathering
from netsim._logs.impossible import FEW_VALUES, Screen, wrong_column
from netsim._logs.json_events import documents
from netsim._logs.values import LogArrays
from netsim._types import Progress

CSV = "CSV"
OF_COPIES = ("gateway", "snr", "rssi")
_STARTS_AS_JSON = re.compile(r'[\s\[]*+(?:\{\s*+["}]|\]|\Z)')
_HAS_JSON = re.compile(r'^(?:[^{\n]*[ \t]|\[)?\{\s*"', re.M)
_ALSO_FROM = {"sf": ["dr"], "dr": ["sf"], "bandwidth": ["sf", "dr"], "payload_bytes": ["payload"]}
"""Where a value may come from if it has no column of its own, as a bandwidth from SF7BW125."""

MAX_FILES = 50_000
_NETWORK_FILE = "network.parquet"
_SAVED_BY_A_FIT = (".toml", ".parquet", ".png", ".html")
_CAVEATS = {
    json_events.HELIUM: "Helium lists only the hotspots that were paid for, so delivery by gateway "
    'cannot be had. All are one gateway here, "helium", with the best SNR.',
    json_events.THINGS_STACK: "The Things Stack does not log whether a device uses ADR.",
    json_events.THINGS_GATEWAY: "A gateway's events name a device only by its DevAddr, so one that "
    "joins again counts twice. They also list other networks' devices.",
}


class NoUplinksError(ValueError):
    """A file is empty, or has only other events."""


class UnknownFormatError(stream.NoLogError):
    """A file is JSON in which no event is of a known format."""


class LogFile(NamedTuple):
    """A file's messages and their copies. `csv` is its table, if it is CSV."""

    path: Path
    arrays: LogArrays
    formats: set[str]
    csv: csv_rows.CsvLayout | None
    screen: Screen
    first_time: Any

    def column(self, meaning: str) -> str:
        """How a message calls the column or field with a meaning."""
        if self.csv is None:
            names = {json_events.field_name(one, meaning) for one in self.formats}
            return f"the field {' or '.join(map(repr, sorted(names)))}"
        headings = map(self.csv.heading, (meaning, *_ALSO_FROM.get(meaning, ())))
        return f"the column {next(filter(None, headings))!r:.60}"

    def advice(self, meaning: str = "MEANING") -> str:
        if self.csv is None:
            return "see what the server writes there, and log again"
        return (
            f"name the right one of {some_of(self.csv.header.cells)} with "
            f"--column {meaning}=HEADING (in Python, `columns`)"
        )

    def lack(self) -> str | None:
        """Why none of its uplinks can be used, if that is so."""
        arrays = self.arrays
        untimed = np.isnan(arrays["time_s"]) & np.isnan(arrays["month_first_s"])
        example = f", the first being {self.first_time!r:.60}" if self.first_time else ""
        for lacking, what in (
            ((arrays["device"] < 0) & (arrays["address"] < 0), "a device that can be read"),
            (np.isnan(arrays["counter"]), "a frame counter that can be read"),
            (untimed, f"a date and time of day that can be read{example}"),
            ((arrays["sf"] < 0) & (arrays["dr"] < 0), "an SF or a data rate that can be read"),
            (arrays["gateway"] < 0, "a gateway that can be read"),
        ):
            if lacking.all():
                return f"none of its uplinks has {what}; {self.advice()}"
        return None


def read_file(
    path: Path, into: Gathering, named: Mapping[str, str], advance: Callable[[int], None]
) -> LogFile:
    """`named` has the user's heading for any meaning, and `advance` is told of the bytes read."""
    before = into.skipped.copy()
    blocks = stream.blocks(path, into.skipped, into.notes, advance)
    head = next(blocks, "")
    blocks = itertools.chain([head], blocks)
    csv = None if _STARTS_AS_JSON.match(head) else csv_rows.find_layout(head, named)
    formats: set[str] = set()
    batches: Iterator[Batch]
    if csv and csv.header.found:
        formats.add(CSV)
        batches = csv_rows.batches(blocks, csv, into.skipped)
    elif csv is None or _HAS_JSON.search(head):
        csv, batches = (
            None,
            json_events.batches(documents(blocks, into.skipped), into.skipped, formats),
        )
    else:
        raise stream.NoLogError(csv_rows.why_no_log(csv))
    first_time = None
    collecting = gc.isenabled()
    gc.disable()  # Rows hold no cycles, and searching them for some takes a third of the time.
    try:
        for batch in batches:
            into.add(batch)
            first_time = first_time or batch["time"][0]
    finally:
        if collecting:
            gc.enable()
    arrays, screen = into.end_file()
    if not arrays:
        raise _no_uplinks(into.skipped - before)
    return LogFile(path, arrays, formats, csv, screen, first_time)


def _no_uplinks(skipped: Counter[str]) -> ValueError:
    if skipped[json_events.UNKNOWN] > skipped[json_events.NOT_UPLINKS]:
        return UnknownFormatError(
            "it is JSON of a format that we do not know; we read the events of ChirpStack, The "
            "Things Stack and Helium. Convert it to CSV, with a row for each uplink at each "
            "gateway, under the header time,device,counter,gateway,sf,snr,rssi,frequency"
        )
    found = " and ".join(f"{reason} ({count:,})" for reason, count in skipped.items())
    return NoUplinksError(
        f"it has no uplinks{', only ' if found else ''}{found}; give the uplink events of "
        "ChirpStack, The Things Stack or Helium as JSON, or rows of CSV"
    )


def log_files(paths: Iterable[Path]) -> list[Path]:
    """Each path that is a file, and the files in and below each that is a folder, once each.

    Of a folder it leaves out what is hidden, links to other folders, and what netsim wrote there.
    """
    files: dict[Path, None] = {}
    for path in map(Path, paths):
        try:
            for file in _files_of(path):
                files[file] = None
                if len(files) > MAX_FILES:
                    raise ValueError(
                        f"{path}: the log has more than {MAX_FILES:,} files, which is the limit; "
                        "join them into fewer, one after another"
                    )
        except OSError as error:
            raise ValueError(f"{error.filename or path}: {error.strerror or error}") from None
    return list(files)


def _files_of(path: Path) -> Iterator[Path]:
    mode = path.stat().st_mode
    if stat.S_ISREG(mode):
        yield path
        return
    if not stat.S_ISDIR(mode):
        raise ValueError(f"{path}: it is not a regular file or a folder; save the log to a file")
    for folder, folders, names in os.walk(path, onerror=_stop):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        holds_a_fit = _NETWORK_FILE in names
        for file in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if not file.is_file() or (holds_a_fit and file.suffix in _SAVED_BY_A_FIT):
                continue
            if file.suffix != ".csv" or not is_our_csv(file):
                yield file


def _stop(error: OSError) -> None:
    """A folder that cannot be listed would otherwise be passed over in silence."""
    raise error


def read_files(
    paths: list[Path],
    into: Gathering,
    named: Mapping[str, str],
    day_first: bool | None,
    progress: Progress | None,
) -> LogArrays:
    """The messages of all files, and their copies."""
    read, notes = _files_with_uplinks(paths, into, named, progress), into.notes
    tables = [one.csv for one in read if one.csv]
    csv_rows.check_headings_exist(named, [one.header.cells for one in tables])
    _check_columns(read)
    by_format: dict[str, list[str]] = {}
    for one in read:
        for source in sorted(one.formats):
            by_format.setdefault(source, []).append(one.path.name)
    notes += [f"Read {some_of(names, 4)} as {source}." for source, names in by_format.items()]
    notes += [_CAVEATS[source] for source in by_format if source in _CAVEATS]
    if any("gateway" not in one.columns for one in tables):
        notes.append('A CSV file has no column of gateways, so all are one, named "gateway".')

    orders = [times.date_order(one.arrays) if day_first is None else day_first for one in read]
    shown = set(orders) - {None}
    common = shown.pop() if len(shown) == 1 else None  # One day's file follows the others.
    for one, order in zip(read, orders, strict=True):
        heading = one.csv.heading("time") or one.csv.heading("date") if one.csv else None
        with _naming(one.path):
            times.settle_times(one.arrays, common if order is None else order, heading)
    times.add_ticks([one.arrays for one in read])
    if any(one.arrays["tick_s"].any() for one in read):
        notes.append("Times are only to the minute, so a quick repeat may pass for the first try.")
    keys = list(read[0].arrays)
    return {key: np.concatenate([one.arrays.pop(key) for one in read]) for key in keys}


def _files_with_uplinks(
    paths: list[Path], into: Gathering, named: Mapping[str, str], progress: Progress | None
) -> list[LogFile]:
    """A file with no uplinks is passed over. So is one in a folder that is no log at all."""
    sizes = {}
    for path in log_files(paths):
        with _naming(path):
            sizes[path] = path.stat().st_size
    done, total, by_name = 0, sum(sizes.values()), set(paths)

    def advance(position: int) -> None:
        if progress:
            progress(done + position, total)

    read, empty, foreign = [], dict[Path, str](), dict[Path, str]()
    for path, size in sizes.items():
        with _naming(path):
            try:
                read.append(read_file(path, into, named, advance))
            except NoUplinksError as error:
                empty[path] = str(error)
            except stream.NoLogError as error:
                if path in by_name and not isinstance(error, UnknownFormatError):
                    raise
                foreign[path] = str(error)
        advance(size)
        done += size
    # The largest is the likeliest to have been meant as a log.
    largest = max([*foreign, *empty], key=sizes.__getitem__, default=None)
    if largest is None and not read:
        raise ValueError(f"{some_of(map(str, paths))}: there are no files of a log in it")
    if largest is not None and not read:
        others = f". No other of the {len(sizes):,} files has uplinks" if len(sizes) > 1 else ""
        raise ValueError(f"{largest}: {(foreign | empty)[largest]}{others}")
    if empty:
        names = some_of((path.name for path in empty), 4)
        into.notes.append(f"Files with no uplinks are passed over, {len(empty):,} in all: {names}.")
    if foreign:
        into.skipped["files that cannot be read as a log"] += len(foreign)
        largest = max(foreign, key=sizes.__getitem__)
        into.notes.append(
            f"Files that cannot be read as a log are passed over, {len(foreign):,} in all. Any "
            f"uplinks in them may count as lost. The largest is {largest.name}: {foreign[largest]}."
        )
    return read


def _check_columns(read: Sequence[LogFile]) -> None:
    """Refuse a column that is wrong or unreadable as a whole."""
    if wrong := wrong_column([one.screen for one in read]):
        at, meaning, reason = wrong
        file = read[at]
        raise ValueError(f"{file.path}: {file.column(meaning)} {reason}; {file.advice(meaning)}")
    lacks = [one.lack() for one in read]
    for one, lack in zip(read, lacks, strict=True):
        # In a file of a few events, that may be so by chance.
        if lack and (one.csv or len(one.arrays["device"]) >= FEW_VALUES or all(lacks)):
            raise ValueError(f"{one.path}: {lack}")


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
