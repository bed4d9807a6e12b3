"""Write files so that a crash never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

__all__ = ["atomic_path", "refuse_overwrite"]


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def refuse_overwrite(*paths: Path, overwrite: bool) -> None:
    """Raise before any work is done if a result file is in the way."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, where a file is to be written")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; choose another path or pass --overwrite")
