"""What lists of positions and logs share as tables: empty cells, padding and headings."""

import codecs
import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

VERSION_COLUMN = "format_version"
"""The last column of every CSV file that netsim writes."""

_MAX_HEADER_BYTES = 1 << 20
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n", "-", "–", "—"}
# Spaces of no width, the soft hyphen, and the marks of the direction of writing.
_INVISIBLE = (
    "\xad\u180e\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e"
    "\u2060\u2066\u2067\u2068\u2069\ufeff"
)
_PADDING = _INVISIBLE + "".join(filter(str.isspace, map(chr, range(0x3001))))


def trimmed(text: str) -> str:
    """Remove the spaces around a text, and also the characters there that cannot be seen."""
    return text.strip() if text.isascii() else text.strip(_PADDING)


def is_given(cell: Any) -> bool:
    """Whether a cell has a value, and is neither empty nor a word such as NULL or n/a."""
    return cell is not None and trimmed(str(cell)).lower() not in _BLANKS


@functools.lru_cache(maxsize=4096)
def squashed(heading: str) -> str:
    """Reduce a heading to what its spellings share: `Gateway ID` and `gateway_id` give
    gatewayid."""
    return re.sub(r"[\W_]+", "", heading[:200].lower())


def is_our_csv(path: Path) -> bool:
    """Whether netsim wrote this CSV file, as its header shows."""
    with path.open("rb") as file:
        header = file.readline(_MAX_HEADER_BYTES)
    ending = f',"{VERSION_COLUMN}"\n'.encode()
    return header.startswith(codecs.BOM_UTF8 + b'"') and header.endswith(ending)


def some_of(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message of one line: the first `most` of them, and a count of the rest."""
    listed = [" ".join(name[:60].split()) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
