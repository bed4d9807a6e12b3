"""SigMF: metadata in JSON, which divides a file of samples into captures."""

import json
import math
from datetime import UTC, datetime
from typing import Any, NamedTuple

from phymodel._modem.recording.samples import Encoding, Recording, Span, tuning, whole_samples
from phymodel._modem.recording.timeline import Segment, captures_of

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_META_BYTES, _MAX_CAPTURES = 2**26, 100_000


class Meta(NamedTuple):
    encoding: Encoding
    sample_hz: float | None
    dataset: str | None
    trailing_bytes: int
    segments: list[Segment]
    notes: list[str]


def parse(span: Span) -> Meta:
    whole, captures = _parts(span)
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
    if (offset := _count(whole, "offset") or 0) <= segments[0].first:
        segments = [one._replace(first=one.first - offset) for one in segments]
    else:
        offset = 0
    if segments[0].counted is None:
        segments[0] = segments[0]._replace(counted=segments[0].first + offset)
    if segments[0].first:  # Samples before the first capture are taken to be tuned alike.
        segments.insert(0, Segment(0, 0, segments[0].tuned_hz, None, None))
    sample_hz, trailing = _number(whole, "sample_rate"), _count(whole, "trailing_bytes")
    return Meta(encoding, sample_hz or None, dataset, trailing or 0, segments, notes)


def read(meta: Meta, data: Span) -> Recording:
    segments: list[Segment] = []
    notes, left = list(meta.notes), data.size - meta.trailing_bytes
    for one in meta.segments:
        if segments and left - one.header_bytes < (one.first + 1) * meta.encoding.sample_bytes:
            lost = len(meta.segments) - len(segments)
            notes.append(f"the samples end before the last {lost:,} of its captures")
            break
        segments.append(one)
        left -= one.header_bytes
    count = whole_samples(left, meta.encoding, notes)
    captures = captures_of(segments, count, data, meta.encoding, meta.sample_hz, notes)
    return Recording("SigMF", captures, meta.sample_hz, list(dict.fromkeys(notes))[:10])


def _parts(span: Span) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    if span.size > MAX_META_BYTES:
        raise ValueError(
            f"its metadata must be at most {MAX_META_BYTES:,} bytes, got {span.size:,}"
        )
    text = span.read(0, span.size)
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


def _segment(capture: dict[str, Any], notes: list[str]) -> Segment:
    return Segment(
        first=_count(capture, "sample_start") or 0,
        header_bytes=_count(capture, "header_bytes") or 0,
        tuned_hz=tuning(_number(capture, "frequency", -math.inf), notes),
        counted=_count(capture, "global_index"),
        time=_time(capture.get("core:datetime"), notes),
    )


def _number(fields: dict[str, Any], name: str, low: float = 0) -> float | None:
    if (value := fields.get(f"core:{name}")) is None:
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
