"""Recordings of complex baseband, read a slice at a time: `raw` samples, `wav` and `sigmf`."""

import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from phymodel._modem.recording import raw, sigmf, wav
from phymodel._modem.recording.raw import RAW_FORMATS
from phymodel._modem.recording.samples import ByteRange, Capture, Recording

__all__ = ["RAW_FORMATS", "Capture", "Recording", "open_recording"]


@contextmanager
def open_recording(path: Path, format: str | None = None) -> Iterator[Recording]:
    """Open a recording, in the format that its name and first bytes show, or as raw `format`.

    A `ValueError` says why a file cannot be read.
    """
    with ExitStack() as files:
        try:
            recording = _read(path, format, files)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        yield recording


def _read(path: Path, format: str | None, files: ExitStack) -> Recording:
    def whole(path: Path) -> ByteRange:
        """Open a file until `files` closes, and give all of its bytes."""
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"{path.name} must be a file, and not a folder, a pipe or a device")
        return ByteRange(files.enter_context(path.open("rb")), 0, status.st_size)

    def beside(suffix: str) -> Path:
        """The file of the same name with this suffix, in upper case if the given one's is."""
        other = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
        return other if other.exists() else path.with_suffix(suffix)

    content, name = whole(path), path.name.lower()
    if format is None and name.endswith((sigmf.META, sigmf.DATA)):
        if not beside(sigmf.META).exists():
            raise ValueError(f"its {sigmf.META} is not beside it; without one, give --format")
        meta = sigmf.parse(whole(beside(sigmf.META)))
        data = path.with_name(meta.dataset) if meta.dataset else beside(sigmf.DATA)
        return sigmf.read(meta, whole(data))
    if format is None and name.endswith(sigmf.ARCHIVES):
        return sigmf.read_archive(content, files)
    if format is None and (name.endswith(".wav") or wav.is_wav(content)):
        return wav.read(content, path.name)
    if name.endswith((sigmf.META, *sigmf.ARCHIVES)) or wav.is_wav(content):
        raise ValueError("it states its own format, so leave out --format")
    return raw.read(content, path, format)
