"""Read IQ WAV files, with I on the left and Q on the right, even if they were left unfinished."""

import re
import struct

from phymodel._modem.recording.samples import (
    ByteRange,
    Capture,
    Encoding,
    Piece,
    Recording,
    tuning,
    whole_samples,
)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# These are numpy's kinds of number, by a WAV's format tag and the bytes of a number.
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i"}
_KINDS |= {(_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_SIZE_IS_ELSEWHERE = 0xFFFFFFFF  # An RF64 file has the true size in its ds64 chunk.
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 1000, 2**16
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_NAME_WITH_TUNING = re.compile(r"(?:SDRSharp|baseband|HDSDR|SDRuno)(?:_.*)?_(\d+)(k?)Hz")


def is_wav(content: ByteRange) -> bool:
    head = content.read(0, 12)
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE"


def read(content: ByteRange, name: str) -> Recording:
    """Read a WAV file. Its `name` may state its tuning."""
    if not is_wav(content):
        raise ValueError("it has no RIFF or RF64 header of a WAV; for raw samples give --format")
    notes: list[str] = []
    chunks, at, size = _chunks(content, notes)
    encoding, sample_hz = _format(chunks.get(b"fmt ", b""))
    piece = Piece(0, at, whole_samples(size, encoding, notes))
    tuned_hz = tuning(_stated_hz(chunks.get(b"auxi", b""), name), notes)
    return Recording(
        "WAV", [Capture(content, encoding, [piece], tuned_hz)], sample_hz or None, notes
    )


def _chunks(content: ByteRange, notes: list[str]) -> tuple[dict[bytes, bytes], int, int]:
    """The chunks that describe the samples, and the samples' place and size."""
    chunks: dict[bytes, bytes] = {}
    at, data = 12, None
    for _ in range(_MAX_CHUNKS):
        if at + 8 > content.size:
            break
        name, size = struct.unpack("<4sI", content.read(at, 8))
        at += 8
        if name == b"data" and data is None:
            if size == _SIZE_IS_ELSEWHERE and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            # A recorder that is stopped leaves the size at 0 or behind, and past 4 GiB it wraps.
            end = at + size
            if end != content.size and not _is_chunk(content, end):
                notes.append(
                    f"its header gives {size:,} bytes of samples, "
                    f"but the {content.size - at:,} up to its end were read"
                )
                size = content.size - at
            data = at, size
        elif name in (b"fmt ", b"ds64", b"auxi"):
            chunks[name] = content.read(at, min(size, _MAX_CHUNK_BYTES))
        at += size
        if size % 2 and not _is_chunk(content, at):  # Most writers pad a chunk to an even size.
            at += 1
    if data is None:
        raise ValueError(f"it is cut short, or none of its first {_MAX_CHUNKS} chunks is of data")
    return chunks, *data


def _is_chunk(content: ByteRange, at: int) -> bool:
    """Whether a chunk seems to start at this byte: it has a name, and a size that fits the file."""
    head = content.read(at, 8) if at < content.size else b""
    fits = head[:4] == b"data" or at + 8 + int.from_bytes(head[4:], "little") <= content.size
    return bool(_CHUNK_NAME.match(head)) and fits


def _format(chunk: bytes) -> tuple[Encoding, int]:
    """The encoding and the sample rate that a fmt chunk states."""
    if len(chunk) < 16:
        raise ValueError("its WAV header has no whole fmt chunk")
    tag, channels, sample_hz, _, sample_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(chunk[24:26], "little")
    if channels != 2:
        raise ValueError(f"it must have 2 channels, I and Q, got {channels}: record the baseband")
    width = max(sample_bytes // 2, (bits + 7) // 8)
    if (tag, width) not in _KINDS:
        raise ValueError(
            f"it must hold PCM of 8 to 32 bits or floats, got format {tag} with {8 * width} bits"
        )
    return Encoding(_KINDS[tag, width], width), sample_hz


def _stated_hz(auxi: bytes, name: str) -> float | None:
    """The tuning that the `auxi` chunk states, or else the file's name.

    The chunk has it after two time stamps of 16 bytes each or, from SDR Console, in XML.
    """
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        if match := re.search(rb'RadioCenterFreq="(\d+)"', text):
            return float(match[1])
    elif len(auxi) >= 36 and any(auxi[32:36]):
        return int.from_bytes(auxi[32:36], "little")
    named = _NAME_WITH_TUNING.match(name)
    return float(named[1]) * (1e3 if named[2] else 1) if named else None
