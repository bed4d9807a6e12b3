"""Read files of samples alone. Only the name says how they are encoded, and it may be wrong."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phymodel._modem.recording.samples import (
    ByteRange,
    Capture,
    Encoding,
    Piece,
    Recording,
    tuning,
    whole_samples,
)

_SYNONYMS = {
    "cf32": ("fc32", "cfile", "complex", "complex64", "float32"),
    "cf64": ("fc64", "complex128", "float64"),
    "cs16": ("sc16", "c16", "s16", "sc16q11", "complex32s", "int16"),
    "cs8": ("sc8", "c8", "s8", "complex16s", "int8"),
    "cu8": ("uc8", "u8", "complex16u", "uint8"),
}
RAW_FORMATS = tuple(_SYNONYMS)
_FORMATS = "cf32 (GNU Radio), cu8 (rtl_sdr), cs8 (HackRF), cs16 or cf64"
_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc\.raw")
# Files that start with these bytes are arrays in other formats, or are compressed.
_ARRAYS = (b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"PAR1", b"RIFF")
_PACKED = (b"PK\3\4", b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t\n\r -~]+")
_PROBES, _PROBE_BYTES = 64, 4096
# No signal has floats beyond this size or its inverse. Other bytes read as floats often do.
_LARGEST_FLOAT, _MAX_IMPLAUSIBLE_SHARE = 1e18, 0.1
_CLEARLY_MORE = 1.5  # A guess between integers needs one measure to be so many times the other.


def read(content: ByteRange, path: Path, format: str | None) -> Recording:
    """Read raw samples. A given `format` is trusted, and one from the name is checked."""
    gqrx = _GQRX_NAME.fullmatch(path.name)
    by_name = "cf32" if gqrx else path.suffix
    encoding = _named(by_name if format is None else format)
    if encoding is None and format is not None:
        raise ValueError(f"--format must be {_FORMATS}, got {format!r:.30}")
    head, probe = content.read(0, _PROBE_BYTES), _probe(content)
    if format is None and (head.startswith(_ARRAYS + _PACKED) or _TEXT.fullmatch(head)):
        raise ValueError("it is text or another format, and not raw samples, IQ WAV or SigMF")
    guess = _guess(probe)
    hint = f"; its bytes look like {guess}" if guess else ""
    if encoding is None:
        raise ValueError(
            "it is not a recording that can be read by its name: "
            f"for raw samples give --format {_FORMATS}{hint}"
        )
    notes: list[str] = []
    count = whole_samples(content.size, encoding, notes)
    if format is None and encoding.kind == "f":
        share = _implausible_share(probe, encoding)
        if share > _MAX_IMPLAUSIBLE_SHARE:
            raise ValueError(
                f"read as {count:,} samples of {encoding}, {share:.0%} of its numbers are no "
                f"signal's: check what the recorder wrote, and give --format{hint}"
            )
    tuned_hz, sample_hz = (float(gqrx[1]), float(gqrx[2])) if gqrx else (None, None)
    capture = Capture(content, encoding, [Piece(0, 0, count)], tuning(tuned_hz, notes))
    return Recording("raw", [capture], sample_hz, notes, None if guess == str(encoding) else guess)


def _named(word: str) -> Encoding | None:
    """The encoding that a suffix or a format's name stands for, if any."""
    word = word.strip().lower().removeprefix(".")
    return Encoding.named(next((name for name, rest in _SYNONYMS.items() if word in rest), word))


def _probe(content: ByteRange) -> bytes:
    """Bytes from all over the file, each run a whole number of samples in any encoding."""
    step = max(content.size // _PROBES // 16 * 16, _PROBE_BYTES)
    data = b"".join(content.read(at, _PROBE_BYTES) for at in range(0, content.size, step))
    return data[: len(data) // 16 * 16]


def _implausible_share(probe: bytes, encoding: Encoding) -> float:
    """The share of the floats, zeros aside, that no signal would have."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(probe, f"{encoding.order}f{encoding.width}"))
        sizes = sizes[sizes != 0]
        plausible = (sizes > 1 / _LARGEST_FLOAT) & (sizes < _LARGEST_FLOAT)
    return float((~plausible).sum() / max(plausible.size, 1))


def _guess(probe: bytes) -> str | None:
    """The likeliest encoding, if one stands out."""
    if not any(probe):
        return None
    octets: NDArray[np.int8] = np.frombuffer(probe, np.int8).reshape(-1, 8)
    floats = [Encoding("f", 4), Encoding("f", 8), Encoding("f", 4, ">")]
    if not octets[:, :4].any():  # Whole numbers in cf64 have such zeros, and would pass for cf32.
        floats = floats[1:]
    for encoding in floats:
        if _implausible_share(probe, encoding) <= _MAX_IMPLAUSIBLE_SHARE:
            return str(encoding)
    # In 16-bit integers, the low byte is random and the high byte is small.
    low, high = np.abs(octets.reshape(-1, 2).astype(float)).mean(axis=0)
    if low > _CLEARLY_MORE * high:
        return "cs16"
    # Read with the wrong sign, bytes jump by 255 wherever the signal crosses 0.
    signed_jumps, unsigned_jumps = (
        np.square(np.diff(octets.view(kind).reshape(-1, 2).astype(float), axis=0)).mean()
        for kind in ("i1", "u1")
    )
    if unsigned_jumps > _CLEARLY_MORE * signed_jumps:
        return "cs8"
    return "cu8" if signed_jumps > _CLEARLY_MORE * unsigned_jumps else None
