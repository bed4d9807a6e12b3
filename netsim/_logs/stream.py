"""A log file's text in blocks, whether the file is gzipped or not, and in any usual encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from netsim._inputs.files.text import decode, marked_encoding

MAX_UNPACKED_BYTES = 30_000_000_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_EMPTY_ROWS, MAX_EMPTY_CHARACTERS = 2_000_000, 100_000_000
"""A spreadsheet may save all its 1,048,576 rows, of which only the first are filled."""

_BLOCK_BYTES = 1 << 20
_GZIP = b"\x1f\x8b"
_SAMPLE_CHARACTERS = 20_000
_NOT_CONTENT = bytes(one for one in range(128) if not chr(one).isalnum())
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# The first bytes of zip, old Office, bzip2, xz, Zstandard and Parquet files.
_NOT_TEXT = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|PAR1")


class NoLogError(ValueError):
    """A file is not a log of any format that is read."""


def blocks(
    path: Path, skipped: Counter[str], notes: list[str], advance: Callable[[int], None]
) -> Iterator[str]:
    """Yield a file's text in blocks of about 1 MB, with plain line ends.

    A file that is cut short is counted in `skipped`, and a doubt about its encoding is added to
    `notes`. `advance` is told how many of the file's bytes have been read.
    """
    return _without_filler(_decoded(path, skipped, notes, advance))


def _decoded(
    path: Path, skipped: Counter[str], notes: list[str], advance: Callable[[int], None]
) -> Iterator[str]:
    """Yield the unpacked blocks as text. The first block decides the encoding."""
    decoder = None
    for data in _unpacked(path, skipped, advance):
        is_first = decoder is None
        if decoder is None:
            encoding = marked_encoding(data) or "utf-8"
            errors = "surrogateescape" if encoding == "utf-8" else "replace"
            plain = codecs.getincrementaldecoder(encoding)(errors)
            decoder = io.IncrementalNewlineDecoder(plain, translate=True)
        text = decoder.decode(data)
        if is_first and (
            _NOT_TEXT.match(data) or len(_CONTROL.findall(text.lstrip("\0")[:1000])) > 10
        ):
            raise NoLogError("it is neither text nor gzipped text; unpack it, or save it as CSV")
        # A crash leaves zeros in a file, and joining files leaves byte order marks inside.
        text = text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
        if not text.isascii():
            text, guessed = decode(text.encode(errors="surrogateescape"))
            note = f"{path.name} is not all UTF-8, so accents in names may be wrong."
            if guessed and note not in notes:
                notes.append(note)
        yield text
    # The decoder holds back a last carriage return, and shows that in the low bit of its state.
    if decoder and decoder.getstate()[1] & 1:
        yield "\n"


def _without_filler(texts: Iterator[str]) -> Iterator[str]:
    """Pass the blocks on, but refuse a file with too many empty rows.

    A small gzip file can hold enough of those to take hours.
    """
    rows = characters = 0
    for text in texts:
        if (
            len(text) > _SAMPLE_CHARACTERS
            and _is_filler(text[-_SAMPLE_CHARACTERS:])
            and _is_filler(text)
        ):
            rows, characters = rows + _row_count(text), characters + len(text)
            if rows > MAX_EMPTY_ROWS or characters > MAX_EMPTY_CHARACTERS:
                raise ValueError(
                    f"it has more than {MAX_EMPTY_ROWS:,} lines or events, or "
                    f"{MAX_EMPTY_CHARACTERS / 1e6:g} MB, that are all but empty, which is the "
                    "limit; remove them"
                )
            if not _content_bytes(text):
                text = "\n"
        if text:
            yield text


def _is_filler(text: str) -> bool:
    """Whether a text has hardly any letters or digits, or rows far too short for an uplink."""
    return 50 * _content_bytes(text) < len(text) or 5 * _row_count(text) > len(text)


def _row_count(text: str) -> int:
    """Count the lines and the JSON objects in a text."""
    return text.count("\n") + text.count("{")


def _content_bytes(text: str) -> int:
    """Count the bytes that are letters, digits or beyond ASCII."""
    return len(text.encode().translate(None, _NOT_CONTENT))


def line_too_long() -> ValueError:
    return ValueError(
        f"a line or event has more than {MAX_LINE_CHARACTERS:,} characters, which is the limit; "
        "give each uplink a line of its own, or convert the log to CSV"
    )


def _unpacked(path: Path, skipped: Counter[str], advance: Callable[[int], None]) -> Iterator[bytes]:
    """Yield a file's bytes, unpacked if it is gzipped, in blocks that end at a line end."""
    with path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
        block, total = bytearray(), 0
        try:
            while data := source.read1(_BLOCK_BYTES):
                block += data
                if (total := total + len(data)) > MAX_UNPACKED_BYTES:
                    raise ValueError(
                        f"it holds more than {MAX_UNPACKED_BYTES / 1e9:g} GB, which is the limit; "
                        "give a shorter stretch of the log"
                    )
                if len(block) >= _BLOCK_BYTES:
                    # The last line is held back, in case the file is cut short within it.
                    end = block.rfind(b"\n") + 1 or len(block)
                    yield bytes(block[:end])
                    del block[:end]
                    advance(file.tell())
        except EOFError:
            skipped["ends of gzip files that were cut short"] += 1
            del block[block.rfind(b"\n") + 1 or len(block) :]
        except (gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"its gzip data is damaged ({error}); copy it again") from None
        if block:
            yield bytes(block)
