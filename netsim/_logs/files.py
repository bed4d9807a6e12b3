"""A log's files: which they are, the format of each, and the messages in them all.

Wherever an argument is called `named`, it holds the headings that the user gave with --column, by
their meanings.
"""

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
COPY_COLUMNS = ("gateway", "snr", "rssi")
"""The arrays that have an entry for each copy. All others have one for each message."""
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
    """One file of a log, as it was read.

    Attributes:
        path: Where it is.
        arrays: Its messages and their copies.
        formats: The names of the formats in it.
        csv: Its header and columns, or None if it is JSON.
        screen: The counts of its impossible values.
        first_time: Its first time as it was written, to show in an error.
    """

    path: Path
    arrays: LogArrays
    formats: set[str]
    csv: csv_rows.CsvLayout | None
    screen: Screen
    first_time: Any

    def column(self, meaning: str) -> str:
        """Name the column or JSON field that has a meaning, for use in an error."""
        if self.csv is None:
            names = {json_events.field_name(one, meaning) for one in self.formats}
            return f"the field {' or '.join(map(repr, sorted(names)))}"
        headings = map(self.csv.heading, (meaning, *_ALSO_FROM.get(meaning, ())))
        return f"the column {next(filter(None, headings))!r:.60}"

    def advice(self, meaning: str = "MEANING") -> str:
        """Say what to do about a column or field that is wrong, for use in an error."""
        if self.csv is None:
            return "see what the server writes there, and log again"
        return (
            f"name the right one of {some_of(self.csv.header.cells)} with "
            f"--column {meaning}=HEADING (in Python, `columns`)"
        )

    def why_unusable(self) -> str | None:
        """Say why none of the file's uplinks can be used, or return None if some can."""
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


def _read_file(
    path: Path, into: Gathering, named: Mapping[str, str], advance: Callable[[int], None]
) -> LogFile:
    """Read one file, as CSV or JSON. `advance` is told how many of its bytes have been read."""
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
    gc.disable()  # Rows hold no cycles, and the garbage collector would take a third of the time.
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
    """Make the error for a file with no uplinks, from the counts of what it has instead."""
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
    """List each path that is a file, and the files in and below each path that is a folder.

    No file is listed twice. Within a folder, hidden files, links to other folders, and the files
    that netsim wrote there are left out.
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
    """Raise the error of a folder that cannot be listed, which `os.walk` would pass over in
    silence.
    """
    raise error


def read_files(
    paths: list[Path],
    into: Gathering,
    named: Mapping[str, str],
    day_first: bool | None,
    progress: Progress | None,
) -> LogArrays:
    """Read all files, and return their messages and copies as one set of arrays.

    Ids, notes and the counts of what was skipped are added to `into`.
    """
    read, notes = _files_with_uplinks(paths, into, named, progress), into.notes
    layouts = [one.csv for one in read if one.csv]
    csv_rows.check_headings_exist(named, [one.header.cells for one in layouts])
    _check_columns(read)
    by_format: dict[str, list[str]] = {}
    for one in read:
        for source in sorted(one.formats):
            by_format.setdefault(source, []).append(one.path.name)
    notes += [f"Read {some_of(names, 4)} as {source}." for source, names in by_format.items()]
    notes += [_CAVEATS[source] for source in by_format if source in _CAVEATS]
    if any("gateway" not in one.columns for one in layouts):
        notes.append('A CSV file has no column of gateways, so all are one, named "gateway".')

    orders = [times.is_day_first(one.arrays) if day_first is None else day_first for one in read]
    # A file of one day may leave the order open. It then follows the others, if those agree.
    shown = set(orders) - {None}
    common = shown.pop() if len(shown) == 1 else None
    for one, order in zip(read, orders, strict=True):
        heading = (one.csv.heading("time") or one.csv.heading("date")) if one.csv else None
        with _naming_errors(one.path):
            times.choose_reading(one.arrays, common if order is None else order, heading)
    times.add_ticks([one.arrays for one in read])
    if any(one.arrays["tick_s"].any() for one in read):
        notes.append("Times are only to the minute, so a quick repeat may pass for the first try.")
    keys = list(read[0].arrays)
    return {key: np.concatenate([one.arrays.pop(key) for one in read]) for key in keys}


def _files_with_uplinks(
    paths: list[Path], into: Gathering, named: Mapping[str, str], progress: Progress | None
) -> list[LogFile]:
    """Read each file, and return those that have uplinks.

    A file with no uplinks is passed over with a note. So is a file that is no log at all, if it was
    found in a folder.
    """
    sizes = {}
    for path in log_files(paths):
        with _naming_errors(path):
            sizes[path] = path.stat().st_size
    done, total, by_name = 0, sum(sizes.values()), set(paths)

    def advance(position: int) -> None:
        if progress:
            progress(done + position, total)

    read = []
    empty: dict[Path, str] = {}  # Each file with no uplinks, and the error that says so.
    foreign: dict[Path, str] = {}  # The same for each file that is no log.
    for path, size in sizes.items():
        with _naming_errors(path):
            try:
                read.append(_read_file(path, into, named, advance))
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
    reasons = [one.why_unusable() for one in read]
    for one, why in zip(read, reasons, strict=True):
        # A JSON file of a few events may have no usable one by chance.
        if why and (one.csv or len(one.arrays["device"]) >= FEW_VALUES or all(reasons)):
            raise ValueError(f"{one.path}: {why}")


@contextlib.contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    """Put the file's path before any error that is raised within."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
