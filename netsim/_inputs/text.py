"""Read a user's file, in whatever encoding their editor saved it."""

import codecs
import stat
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{path} is not a regular file")
    if status.st_size > limit_mb * 1_000_000:
        raise ValueError(f"{path} has {status.st_size / 1e6:.1f} MB; the limit is {limit_mb} MB")
    return path.read_bytes()


def decode(data: bytes) -> str:
    """Text with plain line ends. What is not Unicode is read as Windows-1252.

    A wrong code page can change only names and comments: keys and numbers are ASCII in all.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        odd, even = data[1:200:2].count(0), data[:200:2].count(0)
        if max(odd, even) > min(len(data), 200) // 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it is not valid {encoding.upper()} text") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
