"""Write files so that a crash never leaves half of one, and one writer at a time."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

__all__ = ["atomic_path", "refuse_overwrite", "sole_writer", "writing"]

_FAILED_WRITES = (errno.EFBIG, errno.ENOSPC, errno.EDQUOT, errno.EIO)
_LOCK = ".phymodel.lock"


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp{target.suffix}")
    try:
        with writing(temporary, target):
            yield temporary
        try:
            temporary.replace(target)
        except OSError as error:
            raise _about(target, error) from error
    finally:
        with suppress(OSError):  # It must not hide the error that brought us here.
            temporary.unlink()


@contextmanager
def writing(temporary: Path, target: Path) -> Iterator[None]:
    """The block writes `temporary`, which is then flushed to disk. A failure names `target`."""
    try:
        yield
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
    except OSError as error:
        nameless = error.filename is None and error.errno in _FAILED_WRITES
        if error.errno and (nameless or temporary.name in str(error)):
            raise _about(target, error) from error
        raise


def refuse_overwrite(*paths: Path, overwrite: bool) -> None:
    """Raise before any work is done if a result file is in the way."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, where a file is to be written")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; choose another path or pass --overwrite")


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make `folder` and hold it against other writers, or raise at once if one has it.

    The system frees the lock when its process dies. Folders made here go again if they stay empty.
    """
    import filelock  # It loads asyncio, which readers have no use for.

    lineage = (folder, *folder.absolute().parents)
    made = [path for path in lineage if not path.exists()]
    existing = next(path for path in lineage if path not in made)
    if not existing.is_dir():
        raise NotADirectoryError(f"{existing} is a file, where a folder is needed")
    if not os.access(existing, os.W_OK):
        raise PermissionError(f"{existing} cannot be written to")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise BlockingIOError(
            f"another command is writing to {folder}; wait for it, or choose another path"
        ) from None
    try:
        yield
    finally:
        if os.name == "posix":  # While it is held, so never another's. On Windows, filelock does.
            (folder / _LOCK).unlink(missing_ok=True)
        lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _about(path: Path, error: OSError) -> OSError:
    return OSError(error.errno, os.strerror(error.errno or errno.EIO), str(path))
