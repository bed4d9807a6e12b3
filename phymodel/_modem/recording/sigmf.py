"""Read SigMF: a file of samples with its metadata in JSON, side by side or in an archive.

The metadata divides the samples into what SigMF calls captures, each with its own tuning and time.
Here those are *segments*. Segments that a frame can run across are joined into one `Capture`.
"""

import functools
import json
import lzma
import math
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from phymodel._modem.recording.samples import (
    ByteRange,
    Capture,
    Encoding,
    Piece,
    Recording,
    tuning,
    whole_samples,
)

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = tuple(f".sigmf{more}" for more in ("", ".gz", ".xz", ".bz2", ".zip", ".tar", ".tar.gz"))

_MAX_META_BYTES, _MAX_CAPTURES, _MAX_NOTES = 2**26, 100_000, 10
_MAX_MEMBERS, _MAX_UNPACKED_BYTES = 1000, 2**34
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, OSError, lzma.LZMAError, zlib.error, EOFError)

_MAX_FILLED_SAMPLES = 2**16  # A gap of up to so many dropped samples is filled with zeros.
_JITTER_S, _CLOCK_ERROR = 1e-3, 1e-4  # A recorder's time stamps may be this far from its samples.
_ROUNDING_S = 1.0  # Stamps must be off by this much to overrule the recorder's count of samples.


class _Segment(NamedTuple):
    """One entry of the metadata's captures.

    Attributes:
        first: The number of its first sample in the file.
        header_bytes: How many bytes that are no samples stand before it.
        tuned_hz: The recorder's tuning, if stated.
        global_index: The recorder's own number for that sample, which counts dropped ones too.
        time: When that sample was taken, if stated.
    """

    first: int
    header_bytes: int
    tuned_hz: float | None
    global_index: int | None
    time: datetime | None


class Metadata(NamedTuple):
    """What the metadata states. `dataset` names the file of samples, if it has another name."""

    encoding: Encoding
    sample_hz: float | None
    dataset: str | None
    trailing_bytes: int
    segments: list[_Segment]
    notes: list[str]


def parse(content: ByteRange) -> Metadata:
    """Read and check the content of a .sigmf-meta file."""
    whole, captures = _parts(content)
    datatype = whole.get("core:datatype")
    encoding = Encoding.named(datatype) if isinstance(datatype, str) else None
    if encoding is None:
        raise ValueError(
            f"it must hold complex samples, such as cf32_le, got core:datatype {datatype!r:.20}"
        )
    if (channels := _number(whole, "num_channels")) not in (None, 1):
        raise ValueError(f"it must hold one channel, got a core:num_channels of {channels:g}")
    dataset = whole.get("core:dataset") or None
    if dataset and (not isinstance(dataset, str) or {"/", "\\"} & set(dataset)):
        raise ValueError(f"core:dataset must name a file in the same folder, got {dataset!r:.60}")
    if whole.get("core:metadata_only") is True and not dataset:
        raise ValueError("it is marked core:metadata_only, and so has no samples")
    notes: list[str] = []
    segments = sorted((_segment(one, notes) for one in captures or [{}]), key=lambda s: s.first)
    # Indices should count from core:offset, but some writers count from 0 whatever it is.
    offset = _count(whole, "offset") or 0
    if offset <= segments[0].first:
        segments = [one._replace(first=one.first - offset) for one in segments]
    else:
        offset = 0
    if segments[0].global_index is None:
        segments[0] = segments[0]._replace(global_index=segments[0].first + offset)
    if segments[0].first:  # Samples before the first capture are taken to be tuned alike.
        segments.insert(0, _Segment(0, 0, segments[0].tuned_hz, None, None))
    sample_hz, trailing = _number(whole, "sample_rate"), _count(whole, "trailing_bytes")
    return Metadata(encoding, sample_hz or None, dataset, trailing or 0, segments, notes)


def read(meta: Metadata, data: ByteRange) -> Recording:
    """The recording in the samples `data`. Segments that start beyond their end are dropped."""
    segments: list[_Segment] = []
    notes, left = list(meta.notes), data.size - meta.trailing_bytes
    for one in meta.segments:
        if segments and left - one.header_bytes < (one.first + 1) * meta.encoding.sample_bytes:
            lost = len(meta.segments) - len(segments)
            notes.append(f"the samples end before the last {lost:,} of its captures")
            break
        segments.append(one)
        left -= one.header_bytes
    count = whole_samples(left, meta.encoding, notes)
    captures = _joined(segments, count, data, meta.encoding, meta.sample_hz, notes)
    return Recording("SigMF", captures, meta.sample_hz, list(dict.fromkeys(notes))[:_MAX_NOTES])


def _parts(content: ByteRange) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The metadata's "global" object, and its list of captures."""
    if content.size > _MAX_META_BYTES:
        raise ValueError(
            f"its metadata must be at most {_MAX_META_BYTES:,} bytes, got {content.size:,}"
        )
    text = content.read(0, content.size)
    try:
        # Only free text, which is not used, could be in a legacy code page.
        meta = json.loads(text.decode(json.detect_encoding(text), "replace"))
    except (RecursionError, ValueError) as error:
        raise ValueError(f"its metadata is not SigMF, as it is not JSON: {error}") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise ValueError('its metadata is not SigMF, as it has no "global" object')
    captures = meta.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(one, dict) for one in captures):
        raise ValueError('its metadata is not SigMF, as "captures" is not a list of objects')
    if len(captures) > _MAX_CAPTURES:
        raise ValueError(f"it must have at most {_MAX_CAPTURES:,} captures, got {len(captures):,}")
    return meta["global"], captures


def _segment(capture: dict[str, Any], notes: list[str]) -> _Segment:
    return _Segment(
        first=_count(capture, "sample_start") or 0,
        header_bytes=_count(capture, "header_bytes") or 0,
        tuned_hz=tuning(_number(capture, "frequency", -math.inf), notes),
        global_index=_count(capture, "global_index"),
        time=_time(capture.get("core:datetime"), notes),
    )


def _number(fields: dict[str, Any], name: str, low: float = 0) -> float | None:
    """The field core:`name`, checked to be at least `low`, or None if it is absent."""
    value = fields.get(f"core:{name}")
    if value is None:
        return None
    try:
        if low <= float(value) < 2**64 and not isinstance(value, bool):
            return value if isinstance(value, int) else float(value)
    except (OverflowError, TypeError, ValueError):
        pass
    rule = "a number" if low else "a number from 0 up"
    raise ValueError(f"its metadata is not SigMF: core:{name} must be {rule}, got {value!r:.40}")


def _count(fields: dict[str, Any], name: str) -> int | None:
    value = _number(fields, name)
    if value is not None and value % 1:
        raise ValueError(f"its metadata is not SigMF: core:{name} must be whole, got {value}")
    return None if value is None else int(value)


def _time(text: Any, notes: list[str]) -> datetime | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except (AttributeError, ValueError):
        notes.append(f"its core:datetime of {text!r:.40} is not ISO 8601, and is ignored")
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _joined(
    segments: list[_Segment],
    count: int,
    content: ByteRange,
    encoding: Encoding,
    sample_hz: float | None,
    notes: list[str],
) -> list[Capture]:
    """Lay the segments of a file of `count` samples out in time, from 0 at its first sample.

    A segment joins the capture before it if it has the same tuning, and no pause lies between them,
    and any gap of dropped samples is short.
    """
    captures: list[Capture] = []
    headers, tuned_hz, ends = 0, None, [*(one.first for one in segments[1:]), count]
    starts = _starts(segments, sample_hz, notes)
    for one, end, (start, start_s) in zip(segments, ends, starts, strict=True):
        headers, tuned_hz = headers + one.header_bytes, one.tuned_hz or tuned_hz
        piece = Piece(0, headers + one.first * encoding.sample_bytes, end - one.first)
        if not piece.length:
            continue
        last = captures[-1] if captures else None
        if (
            last is not None
            and (last.tuned_hz, last.start_s) == (tuned_hz, start_s)
            and start - last.start - len(last) <= min(_MAX_FILLED_SAMPLES, last.pieces[-1].length)
        ):
            last.pieces.append(piece._replace(first=start - last.start))
        else:
            captures.append(Capture(content, encoding, [piece], tuned_hz, start, start_s))
    return captures


def _starts(
    segments: list[_Segment], sample_hz: float | None, notes: list[str]
) -> Iterator[tuple[int, float]]:
    """Yield each segment's start, as the `start` and `start_s` of a `Capture`.

    A gap shows in one of two ways. If core:global_index runs ahead of the file, samples were
    dropped. Otherwise, if core:datetime is later than the samples explain, the recorder paused.
    """
    dropped, paused_s = 0, 0.0
    index_lead = None  # How far core:global_index was last ahead of the file's own count.
    last_stamp: tuple[datetime, int] | None = None  # The last core:datetime, and its start.
    for segment in segments:
        gap = None  # The samples dropped just before this segment, if that is known.
        if segment.global_index is not None:
            if index_lead is not None:
                gap = segment.global_index - segment.first - index_lead
                dropped += max(gap, 0)
            index_lead = segment.global_index - segment.first
        start = segment.first + dropped
        if segment.time and last_stamp and (gap is None or gap <= 0):
            last_time, last_start = last_stamp
            elapsed_s = (segment.time - last_time).total_seconds()
            if sample_hz is None:
                notes.append("it states no sample rate, so gaps in core:datetime are ignored")
            else:
                late_s = elapsed_s - (start - last_start) / sample_hz
                slack_s = (_ROUNDING_S if gap == 0 else _JITTER_S) + _CLOCK_ERROR * elapsed_s
                if late_s > slack_s:
                    paused_s += late_s
                    if segment.global_index is None:
                        index_lead = None  # A later index would count this pause a second time.
                elif late_s < -_ROUNDING_S:
                    notes.append("its core:datetime goes back, and there time is taken to run on")
        elif gap is not None and gap < 0:
            notes.append("its core:global_index goes back, and there time is taken to run on")
        if segment.time:
            last_stamp = (segment.time, start)
        yield start, paused_s


class _Member(NamedTuple):
    """A file in an archive. `at` is its first byte there, if it can be read in place."""

    name: PurePosixPath
    size: int
    open: Callable[[], IO[bytes] | None]
    at: int | None = None


def read_archive(content: ByteRange, files: ExitStack) -> Recording:
    """Read a tar or zip archive. A plain tar is read in place, and others from a temporary file."""
    try:
        members = _listed(_zipped(content) if content.read(0, 2) == b"PK" else _tarred(content))
        metas = [one for one in members if one.name.suffix.lower() == META]
        if len(metas) != 1:
            raise ValueError(f"it must hold exactly one SigMF recording, got {len(metas)}")
        meta = parse(_unpacked(metas[0], content, files))
        datas = [one for one in members if one.name.suffix.lower() == DATA]
        datas = datas or [one for one in members if one.name.name == meta.dataset]
        if len(datas) != 1:
            raise ValueError(f"it must hold exactly one file of samples, got {len(datas)}")
        return read(meta, _unpacked(datas[0], content, files))
    # The last two come from a zip file with an unknown method, or with a password.
    except (*_DAMAGE, NotImplementedError, RuntimeError) as error:
        reason = str(error).partition(":\n")[0]
        raise ValueError(
            f"it is not a whole SigMF archive, or cannot be unpacked: {reason}"
        ) from None


def _tarred(content: ByteRange) -> Iterator[_Member]:
    content.file.seek(0)
    archive = tarfile.open(fileobj=content.file)  # noqa: SIM115 - The caller closes its file.
    for one in archive:
        in_place = archive.fileobj is content.file and not one.issparse()
        opener = functools.partial(archive.extractfile, one)
        name = PurePosixPath(one.name if one.isfile() else "")
        yield _Member(name, one.size, opener, one.offset_data if in_place else None)


def _zipped(content: ByteRange) -> Iterator[_Member]:
    archive = zipfile.ZipFile(content.file)
    for one in archive.infolist():
        name = PurePosixPath(one.filename)
        yield _Member(name, one.file_size, functools.partial(archive.open, one))


def _listed(members: Iterable[_Member]) -> list[_Member]:
    """List an archive's files, and refuse too many or too large.

    The sizes are checked one by one, since a compressed tar is unpacked to reach its next file.
    """
    most = min(_MAX_UNPACKED_BYTES, shutil.disk_usage(tempfile.gettempdir()).free)
    listed, packed = [], 0
    for number, one in enumerate(members):
        if one.at is None:
            packed += one.size
        if number >= _MAX_MEMBERS:
            raise ValueError(f"it must hold at most {_MAX_MEMBERS} files: unpack it first")
        if packed > most:
            raise ValueError(
                f"it unpacks to more than the {most:,} bytes that a temporary file may take: "
                "unpack it first"
            )
        if not one.name.name.startswith("._"):  # macOS adds such a twin to each file.
            listed.append(one)
    return listed


def _unpacked(member: _Member, archive: ByteRange, files: ExitStack) -> ByteRange:
    if member.at is not None:
        return ByteRange(archive.file, member.at, member.size)
    copy, packed = files.enter_context(tempfile.TemporaryFile()), member.open()  # noqa: SIM115
    assert packed is not None
    shutil.copyfileobj(packed, copy)
    return ByteRange(copy, 0, copy.tell())
