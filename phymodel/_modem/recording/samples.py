"""What all formats have in common: bytes, how they encode samples, and when those were taken."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple, Self

import numpy as np

from phymodel._modem.resampling import Samples

_LOWEST_TUNING_HZ, _HIGHEST_TUNING_HZ = 1e6, 1e11


class ByteRange(NamedTuple):
    """`size` bytes of a file, from `start` on."""

    file: IO[bytes]
    start: int
    size: int

    def read(self, at: int, size: int) -> bytes:
        """Up to `size` bytes from the place `at` in this range. Fewer come at its end."""
        self.file.seek(self.start + at)
        return self.file.read(max(min(size, self.size - at), 0))


class Encoding(NamedTuple):
    """How a sample is stored: as I and then Q, each a number of `width` bytes.

    In numpy's codes, `kind` is "f", "i" or "u", and the byte `order` is "<" or ">".
    """

    kind: str
    width: int
    order: str = "<"

    @classmethod
    def named(cls, name: str) -> Self | None:
        """The encoding of a SigMF datatype such as ci16_be, or None. An s may stand for the i."""
        match = re.fullmatch(r"c(f32|f64|[isu](?:8|16|32))(?:_(le|be))?", name.strip().lower())
        if not match:
            return None
        kind, bits = match[1][0].replace("s", "i"), int(match[1][1:])
        return cls(kind, bits // 8, ">" if match[2] == "be" and bits > 8 else "<")

    def __str__(self) -> str:
        order = "_be" if self.order == ">" else ""
        return f"c{self.kind.replace('i', 's')}{8 * self.width}{order}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.width

    def decode(self, data: bytes) -> Samples:
        """The samples in these bytes. Unsigned numbers are centred on 0, but not scaled."""
        if self.width == 3:  # numpy has no such type, so each becomes the top of four bytes.
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return Encoding("i", 4).decode(padded.tobytes())
        parts = np.frombuffer(data, f"{self.order}{self.kind}{self.width}")
        if self.kind == "u":
            parts = parts - np.array([(256**self.width - 1) / 2], "f8" if self.width > 2 else "f4")
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is blanked later.
            return parts.astype(np.float32, copy=False).view(np.complex64)


class Piece(NamedTuple):
    """A run of `length` samples. It starts at a capture's sample `first`, and at the byte `at`."""

    first: int
    at: int
    length: int


@dataclass
class Capture:
    """Samples that were taken on one clock and at one tuning, and are read by slicing.

    Samples that were dropped between its pieces read as 0. It starts after `start` samples of the
    recording, dropped ones included, and after pauses of `start_s` seconds in all.
    """

    content: ByteRange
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
        first_piece = bisect.bisect(self.pieces, first, key=lambda piece: piece.first) - 1
        end_piece = bisect.bisect(self.pieces, last, key=lambda piece: piece.first)
        for piece in self.pieces[first_piece:end_piece]:
            low, high = max(first, piece.first), min(last, piece.first + piece.length)
            if high > low:
                data = self.content.read(piece.at + (low - piece.first) * size, (high - low) * size)
                if len(data) < (high - low) * size:
                    raise ValueError("the recording grew shorter while it was being read")
                samples[low - first : high - first] = self.encoding.decode(data)
        return samples


@dataclass
class Recording:
    """An open recording.

    Attributes:
        container: "raw", "WAV" or "SigMF".
        captures: Its runs of samples, in time order.
        sample_hz: The sample rate, if the file states one.
        notes: What is odd about the file, but does not keep it from being read.
        looks_like: Another encoding that the bytes of raw samples suggest, if they do.
    """

    container: str
    captures: Sequence[Capture]
    sample_hz: float | None = None
    notes: list[str] = field(default_factory=list)
    looks_like: str | None = None


def whole_samples(size: int, encoding: Encoding, notes: list[str]) -> int:
    """The whole samples in `size` bytes. A recorder that is stopped may leave part of one more."""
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
