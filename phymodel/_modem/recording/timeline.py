"""Lay SigMF's segments out in time, and join those that a frame can run across."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from phymodel._modem.recording.samples import Capture, Encoding, Piece, Span

_LONGEST_FILLED = 2**16  # dropped samples
_JITTER_S, _CLOCK_ERROR = 1e-3, 1e-4  # of a recorder's time stamps against its samples
_ROUNDING_S = 1.0  # Stamps must be off by this much to overrule the count of samples.


class Segment(NamedTuple):
    """It starts at the file's sample `first`, which the recorder `counted` and took at `time`."""

    first: int
    header_bytes: int
    tuned_hz: float | None
    counted: int | None
    time: datetime | None


def captures_of(
    segments: list[Segment],
    count: int,
    span: Span,
    encoding: Encoding,
    sample_hz: float | None,
    notes: list[str],
) -> list[Capture]:
    """Of a file of `count` samples, the first of which is at time 0."""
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
            and start - last.start - len(last) <= min(_LONGEST_FILLED, last.pieces[-1].length)
        ):
            last.pieces.append(piece._replace(first=start - last.start))
        else:
            captures.append(Capture(span, encoding, [piece], tuned_hz, start, start_s))
    return captures


def _starts(
    segments: list[Segment], sample_hz: float | None, notes: list[str]
) -> Iterator[tuple[int, float]]:
    """Each one's `start` and `start_s`. A gap shows in the recorder's count, or in its time."""
    dropped, paused_s, lead = 0, 0.0, None
    stamped: tuple[datetime, int] | None = None
    for one in segments:
        gap = None
        if one.counted is not None:
            gap = None if lead is None else one.counted - one.first - lead
            dropped, lead = dropped + max(gap or 0, 0), one.counted - one.first
        start = one.first + dropped
        if one.time and stamped and (gap is None or gap <= 0):
            elapsed_s = (one.time - stamped[0]).total_seconds()
            if sample_hz is None:
                notes.append("it states no sample rate, so gaps in core:datetime are ignored")
            else:
                late_s = elapsed_s - (start - stamped[1]) / sample_hz
                slack_s = (_ROUNDING_S if gap == 0 else _JITTER_S) + _CLOCK_ERROR * elapsed_s
                if late_s > slack_s:
                    paused_s, lead = paused_s + late_s, None if one.counted is None else lead
                elif late_s < -_ROUNDING_S:
                    notes.append("its core:datetime goes back, and there time is taken to run on")
        elif gap is not None and gap < 0:
            notes.append("its core:global_index goes back, and there time is taken to run on")
        stamped = (one.time, start) if one.time else stamped
        yield start, paused_s
