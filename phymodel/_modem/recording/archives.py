"""SigMF archives. A plain tar is read in place, and any other through a temporary file."""

import functools
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from phymodel._modem.recording import sigmf
from phymodel._modem.recording.samples import Recording, Span

SUFFIXES = tuple(f".sigmf{more}" for more in ("", ".gz", ".xz", ".bz2", ".zip", ".tar", ".tar.gz"))
_MAX_MEMBERS, _MAX_UNPACKED_BYTES = 1000, 2**34
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, OSError, lzma.LZMAError, zlib.error, EOFError)


class _Member(NamedTuple):
    """`at` is where it stands in the archive, if it can be read in place."""

    name: PurePosixPath
    size: int
    open: Callable[[], IO[bytes] | None]
    at: int | None = None


def read(span: Span, files: ExitStack) -> Recording:
    try:
        members = _listed(_zipped(span) if span.read(0, 2) == b"PK" else _tarred(span))
        metas = [one for one in members if one.name.suffix.lower() == sigmf.META]
        if len(metas) != 1:
            raise ValueError(f"it must hold exactly one SigMF recording, got {len(metas)}")
        meta = sigmf.parse(_unpacked(metas[0], span, files))
        datas = [one for one in members if one.name.suffix.lower() == sigmf.DATA]
        datas = datas or [one for one in members if one.name.name == meta.dataset]
        if len(datas) != 1:
            raise ValueError(f"it must hold exactly one file of samples, got {len(datas)}")
        return sigmf.read(meta, _unpacked(datas[0], span, files))
    except (*_DAMAGE, NotImplementedError, RuntimeError) as error:  # zip's methods and passwords
        reason = str(error).partition(":\n")[0]
        raise ValueError(
            f"it is not a whole SigMF archive, or cannot be unpacked: {reason}"
        ) from None


def _tarred(span: Span) -> Iterator[_Member]:
    span.file.seek(0)
    archive = tarfile.open(fileobj=span.file)  # noqa: SIM115 - It holds nothing but the span's file.
    for one in archive:
        in_place = archive.fileobj is span.file and not one.issparse()
        opener = functools.partial(archive.extractfile, one)
        name = PurePosixPath(one.name if one.isfile() else "")
        yield _Member(name, one.size, opener, one.offset_data if in_place else None)


def _zipped(span: Span) -> Iterator[_Member]:
    archive = zipfile.ZipFile(span.file)
    for one in archive.infolist():
        name = PurePosixPath(one.filename)
        yield _Member(name, one.file_size, functools.partial(archive.open, one))


def _listed(members: Iterable[_Member]) -> list[_Member]:
    """Sizes are checked as they come, as a compressed tar is unpacked to reach the next."""
    most = min(_MAX_UNPACKED_BYTES, shutil.disk_usage(tempfile.gettempdir()).free)
    listed, packed = [], 0
    for number, one in enumerate(members):
        packed += one.size if one.at is None else 0
        if number >= _MAX_MEMBERS:
            raise ValueError(f"it must hold at most {_MAX_MEMBERS} files: unpack it first")
        if packed > most:
            raise ValueError(
                f"it unpacks to more than the {most:,} bytes that a temporary file may take: "
                "unpack it first"
            )
        if not one.name.name.startswith("._"):  # macOS adds such a twin to each file.
            listed.append(one)
    return listed


def _unpacked(member: _Member, archive: Span, files: ExitStack) -> Span:
    if member.at is not None:
        return Span(archive.file, member.at, member.size)
    copy, packed = files.enter_context(tempfile.TemporaryFile()), member.open()  # noqa: SIM115
    assert packed is not None
    shutil.copyfileobj(packed, copy)
    return Span(copy, 0, copy.tell())
