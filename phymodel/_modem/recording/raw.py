"""Files of samples alone. Only the name says how they are encoded, and it may be wrong."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phymodel._modem.recording.samples import (
    Capture,
    Encoding,
    Piece,
    Recording,
    Span,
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
_ARRAYS = (b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"PAR1", b"RIFF")
_PACKED = (b"PK\3\4", b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t\n\r -~]+")
_PROBES, _PROBE_BYTES = 64, 4096
_LARGEST_FLOAT, _MOST_WILD = 1e18, 0.1


def read(span: Span, path: Path, format: str | None) -> Recording:
    """A `format` that is given is trusted, and one from the name is checked against the bytes."""
    gqrx = _GQRX_NAME.fullmatch(path.name)
    encoding = _named(format if format is not None else "cf32" if gqrx else path.suffix)
    if encoding is None and format is not None:
        raise ValueError(f"--format must be {_FORMATS}, got {format!r:.30}")
    head, probe = span.read(0, _PROBE_BYTES), _probe(span)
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
    count = whole_samples(span.size, encoding, notes)
    if format is None and encoding.kind == "f" and (wild := _wild(probe, encoding)) > _MOST_WILD:
        raise ValueError(
            f"read as {count:,} samples of {encoding}, {wild:.0%} of its numbers are no signal's: "
            f"check what the recorder wrote, and give --format{hint}"
        )
    tuned_hz, sample_hz = (float(gqrx[1]), float(gqrx[2])) if gqrx else (None, None)
    capture = Capture(span, encoding, [Piece(0, 0, count)], tuning(tuned_hz, notes))
    return Recording("raw", [capture], sample_hz, notes, None if guess == str(encoding) else guess)


def _named(word: str) -> Encoding | None:
    word = word.strip().lower().removeprefix(".")
    return Encoding.named(next((name for name, rest in _SYNONYMS.items() if word in rest), word))


def _probe(span: Span) -> bytes:
    """Bytes from all over the file, each run a whole number of samples in any encoding."""
    step = max(span.size // _PROBES // 16 * 16, _PROBE_BYTES)
    data = b"".join(span.read(at, _PROBE_BYTES) for at in range(0, span.size, step))
    return data[: len(data) // 16 * 16]


def _wild(probe: bytes, encoding: Encoding) -> float:
    """The share of the floats, zeros aside, that no signal would have."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(probe, f"{encoding.order}f{encoding.width}"))
        sizes = sizes[sizes != 0]
        tame = (sizes > 1 / _LARGEST_FLOAT) & (sizes < _LARGEST_FLOAT)
    return float((~tame).sum() / max(tame.size, 1))


def _guess(probe: bytes) -> str | None:
    """The likeliest encoding, if one stands out."""
    if not any(probe):
        return None
    lanes: NDArray[np.int8] = np.frombuffer(probe, np.int8).reshape(-1, 8)
    floats = [Encoding("f", 4), Encoding("f", 8), Encoding("f", 4, ">")]
    for encoding in floats if lanes[:, :4].any() else floats[1:]:  # Whole numbers in cf64 have 0s.
        if _wild(probe, encoding) <= _MOST_WILD:
            return str(encoding)
    low, high = np.abs(lanes.reshape(-1, 2).astype(float)).mean(axis=0)
    if low > 1.5 * high:
        return "cs16"
    # Read with the wrong sign, bytes jump by 255 wherever the signal crosses 0.
    signed, unsigned = (
        np.square(np.diff(lanes.view(kind).reshape(-1, 2).astype(float), axis=0)).mean()
        for kind in ("i1", "u1")
    )
    return "cs8" if unsigned > 1.5 * signed else "cu8" if signed > 1.5 * unsigned else None
