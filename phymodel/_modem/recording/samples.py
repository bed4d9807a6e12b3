"""What every format comes down to: bytes, how they encode samples, and when those were taken."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple, Self

import numpy as np

from phymodel._modem.resampling import Samples

_LOWEST_TUNING_HZ, _HIGHEST_TUNING_HZ = 1e6, 1e11


class Span(NamedTuple):
    """`size` bytes of a file, from `start` on."""

    file: IO[bytes]
    start: int
    size: int

    def read(self, at: int, size: int) -> bytes:
        self.file.seek(self.start + at)
        return self.file.read(max(min(size, self.size - at), 0))


class Encoding(NamedTuple):
    """I and then Q, each of `width` bytes. `kind` is numpy's f, i or u, and `order` its < or >."""

    kind: str
    width: int
    order: str = "<"

    @classmethod
    def named(cls, name: str) -> Self | None:
        """By SigMF's name, such as ci16_be, or with s for i."""
        match = re.fullmatch(r"c(f32|f64|[isu](?:8|16|32))(?:_(le|be))?", name.strip().lower())
        if not match:
            return None
        kind, bits = match[1][0].replace("s", "i"), int(match[1][1:])
        return cls(kind, bits // 8, ">" if match[2] == "be" and bits > 8 else "<")

    def __str__(self) -> str:
        return f"c{self.kind.replace('i', 's')}{8 * self.width}{'_be' * (self.order == '>')}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.width

    def decode(self, data: bytes) -> Samples:
        if self.width == 3:  # numpy has no such type, so each becomes the top of four bytes.
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return Encoding("i", 4).decode(padded.tobytes())
        parts = np.frombuffer(data, f"{self.order}{self.kind}{self.width}")
        if self.kind == "u":
            parts = parts - np.array([(256**self.width - 1) / 2], "f8" if self.width > 2 else "f4")
        with np.errstate(over="ignore", invalid="ignore"):  # The receiver judges wild samples.
            return parts.astype(np.float32, copy=False).view(np.complex64)


class Piece(NamedTuple):
    """`length` samples that stand at the byte `at`, and from the sample `first` of a capture."""

    first: int
    at: int
    length: int


@dataclass
class Capture:
    """Samples on one clock and at one tuning. Any that were dropped between its pieces are 0.

    It starts `start_s` after the recording's sample number `start`, which counts dropped ones too.
    """

    span: Span
    encoding: Encoding
    pieces: list[Piece]
    tuned_hz: float | None = None
    start: int = 0
    start_s: float = 0.0

    def __len__(self) -> int:
        return self.pieces[-1].first + self.pieces[-1].length

    def __getitem__(self, part: slice, /) -> Samples:
        first, last, _ = part.indices(len(self))
        samples, size = np.zeros(max(last - first, 0), np.complex64), self.encoding.sample_bytes
        after, end = (bisect.bisect(self.pieces, n, key=lambda p: p.first) for n in (first, last))
        for piece in self.pieces[after - 1 : end]:
            low, high = max(first, piece.first), min(last, piece.first + piece.length)
            if high > low:
                data = self.span.read(piece.at + (low - piece.first) * size, (high - low) * size)
                if len(data) < (high - low) * size:
                    raise ValueError("the recording grew shorter while it was being read")
                samples[low - first : high - first] = self.encoding.decode(data)
        return samples


@dataclass
class Recording:
    """`sample_hz` is None unless the file states it. `notes` tell of what was odd, but not fatal.

    `looks_like` is another format that raw samples may be in.
    """

    container: str
    captures: Sequence[Capture]
    sample_hz: float | None = None
    notes: list[str] = field(default_factory=list)
    looks_like: str | None = None


def whole_samples(size: int, encoding: Encoding, notes: list[str]) -> int:
    """How many there are in `size` bytes. A recorder that is stopped may leave part of another."""
    count, rest = divmod(size, encoding.sample_bytes)
    if count < 1:
        raise ValueError(f"it has {max(size, 0)} bytes of samples, which is empty or cut short")
    if rest:
        notes.append(f"the last sample is cut short, at {rest} of {encoding.sample_bytes} bytes")
    return count


def tuning(stated_hz: float | None, notes: list[str]) -> float | None:
    """A stated frequency, if a radio can have been tuned to it. Programs write 0 for none."""
    if not stated_hz or _LOWEST_TUNING_HZ <= stated_hz <= _HIGHEST_TUNING_HZ:
        return stated_hz or None
    notes.append(f"its frequency of {stated_hz:g} Hz is no radio's, and is ignored")
    return None
