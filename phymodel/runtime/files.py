"""Write files safely: whole or not at all, by one writer at a time, and never over an input."""

import errno
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

__all__ = ["atomic_path", "refuse_overwrite", "sole_writer", "writing"]

_FAILED_WRITES = (errno.EFBIG, errno.ENOSPC, errno.EDQUOT, errno.EIO)
_LOCK = ".phymodel.lock"


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, flush: bool = True) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which becomes `path` if the block succeeds.

    Without the `flush` to disk, which is slow, a power cut may leave the file incomplete.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp{target.suffix}")
    try:
        with writing(temporary, target, flush=flush):
            yield temporary
        try:
            temporary.replace(target)
        except OSError as error:
            raise _about(target, error) from error
    finally:
        with suppress(OSError):  # It must not hide the error that brought us here.
            temporary.unlink()


@contextmanager
def writing(temporary: Path, target: Path, *, flush: bool = True) -> Iterator[None]:
    """Flush `temporary` to disk after the block has written it. Errors name `target` instead."""
    try:
        yield
        if flush:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
    except OSError as error:
        nameless = error.filename is None and error.errno in _FAILED_WRITES
        if error.errno and (nameless or temporary.name in str(error)):
            raise _about(target, error) from error
        raise


def refuse_overwrite(
    *paths: Path, overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()
) -> None:
    """Raise before any work is done if something is in the way of the files at `paths`.

    `overwrite` allows a file to be replaced, unless it is one of the `inputs` of the work. Those
    are known by the file itself, so links and other spellings of a path make no difference.
    """
    inputs_by_file = {_file_at(one): one for one in inputs}
    existing = [path for path in paths if _file_at(path) is not None]
    for path in existing:
        if path.resolve().is_dir():
            raise IsADirectoryError(f"{path} is a folder, where a file is to be written")
        same_input = inputs_by_file.get(_file_at(path))
        if same_input is not None:
            is_same_path = path.absolute() == Path(same_input).absolute()
            what = "an input" if is_same_path else f"the input {os.fspath(same_input)}"
            raise FileExistsError(
                f"{path} is {what}, and no output may replace an input; choose another path"
            )
    if existing and not overwrite:
        raise FileExistsError(f"{existing[0]} exists; choose another path or pass --overwrite")


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make `folder` and hold it against other writers, or raise at once if one has it.

    The system frees the lock when its process dies. Folders made here are removed if left empty.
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
        # The lock's file goes while we still hold it, so it cannot be another writer's by then. On
        # Windows, filelock removes it.
        if os.name == "posix":
            (folder / _LOCK).unlink(missing_ok=True)
        lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _file_at(path: str | os.PathLike[str]) -> tuple[int, int] | str | None:
    """What tells the file at `path` from all others, or None if there is none.

    The path is resolved first, since `new/../a` is `a` once a writer has made the folder `new`.
    """
    real = os.path.realpath(path)
    try:
        status = Path(real).stat()
    except OSError:
        return None
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(real)


def _about(path: Path, error: OSError) -> OSError:
    """The same error, but naming this path."""
    return OSError(error.errno, os.strerror(error.errno or errno.EIO), str(path))
