"""The lookups, on the shipped tables or on a user's own."""

import os
from pathlib import Path
from typing import Any

from phymodel._tables.frames import FrameLookups
from phymodel._tables.loading import SHIPPED_PATH
from phymodel._tables.packets import PacketLookups


class Tables(FrameLookups, PacketLookups):
    """FER tables with the lookups on them. `load_tables` makes one; threads may share it.

    Numbers broadcast as in numpy, and scalars give a `float`. docs/api.md has the glossary.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return load_tables, (None if self is SHIPPED else self._source,)


SHIPPED = Tables(SHIPPED_PATH)


def load_tables(source: str | os.PathLike[str] | bytes | None = None) -> Tables:
    """The tables that `lut build` wrote, from a path or a file's bytes. None: the shipped ones."""
    if source is None:
        return SHIPPED
    tables = Tables(source if isinstance(source, bytes) else Path(source))
    _ = tables.identity  # A bad file is refused now, and a good one cannot change under us.
    return tables
