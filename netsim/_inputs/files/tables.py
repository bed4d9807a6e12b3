"""What lists of positions and logs share as tables: blanks, headings and quotes."""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n", "-", "–", "—"}


def is_given(cell: Any) -> bool:
    return cell is not None and str(cell).strip().lower() not in _BLANKS


@functools.lru_cache(maxsize=4096)
def squashed(heading: str) -> str:
    """What the spellings of a heading share: `Gateway ID` and `gateway_id` are gatewayid."""
    return re.sub(r"[\W_]+", "", heading[:200].lower())


def has_open_quote(cells: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether a quote that is not closed has swallowed the rows after it, of so many cells."""
    return any("\n" in cell and cell.count(delimiter) >= max(width - 1, 1) for cell in cells)


def some_of(names: Iterable[str], most: int = 12) -> str:
    """For a message of one line."""
    listed = [" ".join(name[:60].split()) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
