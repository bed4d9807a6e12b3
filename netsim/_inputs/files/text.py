"""Read a user's file, in whatever encoding their editor saved it."""

import codecs
import re
import stat
from pathlib import Path

from netsim._swap import valid_path

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# An encoding by which of each four bytes are zero in ASCII text.
_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")


def read_bytes(path: Path, limit_mb: int) -> bytes:
    """Read a whole file, and refuse one of over `limit_mb`.

    If a save to its folder was killed, this reads the file as it was before that save.
    """
    path = valid_path(path.parent, path.name)
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{path} is not a regular file")
    if status.st_size > limit_mb * 1_000_000:
        raise ValueError(f"{path} has {status.st_size / 1e6:.1f} MB; the limit is {limit_mb} MB")
    return path.read_bytes()


def decode(data: bytes, code_page: str | None = None) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its encoding was a guess.

    What is not Unicode is read in `code_page`, or else as Windows-1252. A wrong guess can change
    only names and comments: keys and numbers are ASCII in every code page.
    """
    encoding = marked_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it is not valid {encoding.upper()} text") from None
        text = _in_code_page(data, code_page) if code_page else _guess(data)
        guessed = not code_page
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed


def marked_encoding(data: bytes) -> str | None:
    """Return the Unicode encoding that a file's start shows, or None.

    It shows by a byte order mark, or by the zeros that UTF-16 and UTF-32 put beside each ASCII
    character.
    """
    if encoding := next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None):
        return encoding
    start = data[:200]
    zeros = tuple(2 * start[at::4].count(0) > len(start[at::4]) for at in range(4))
    return _BY_ZEROS.get(zeros)


def _in_code_page(data: bytes, code_page: str) -> str:
    try:
        return data.decode(code_page)
    except LookupError:
        raise ValueError(f'encoding must be a name such as "cp1250", got {code_page!r}') from None
    except UnicodeError:
        raise ValueError(f"it is not valid {code_page} text") from None


def _guess(data: bytes) -> str:
    """Decode as Windows-1252, unless a part is plainly UTF-8, as in a file that was joined or
    edited.

    In such a file each run of bytes beyond ASCII is judged alone, so a name reads alike on every
    line.
    """
    text = data.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    is_mixed = 2 * text.count("\ufffd") < beyond_ascii or any(
        not line.isascii() and "\ufffd" not in line for line in text.splitlines()
    )
    if not is_mixed:
        return data.decode("cp1252", "replace")
    return _BEYOND_ASCII.sub(lambda run: _as_utf_8(run[0]), data).decode()


def _as_utf_8(run: bytes) -> bytes:
    """Return bytes as they are if they are UTF-8, and else convert them from Windows-1252."""
    try:
        run.decode()
    except UnicodeDecodeError:
        return run.decode("cp1252", "replace").encode()
    return run
