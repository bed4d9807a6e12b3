"""Replace some of a folder's files, all of them or none.

The folder also holds users' files, and may be the current one, so it cannot itself be renamed.
Instead the old files move out into the hidden folder .netsim-swap, and then the new ones move in.
The move of the last new file completes the swap. The hidden folder's subfolders say how far it got:

    new       The new files are being written here.
    leaving   The old files are moving here.
    old       `leaving` takes this name once it has all old files. The new ones are then moving in.

So if a swap is killed at any moment, readers still find the old files through `valid_path`, and the
next writer puts them back with `recover`. A writer must hold the folder's lock.
"""

import json
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from phymodel.runtime.files import writing

_ASIDE = ".netsim-swap"

Writer = Callable[[Path], object]


def swap(folder: Path, writers: Mapping[str, Writer], stale: Iterable[str]) -> None:
    """Write a file for each name in `writers`, and remove those in `stale`.

    The last name in `writers` is the first to move out and the last to move in.
    """
    aside = folder / _ASIDE
    new, leaving, old = aside / "new", aside / "leaving", aside / "old"
    try:
        new.mkdir(parents=True)
        for name, write in writers.items():
            with writing(new / name, folder / name):
                write(new / name)
        with writing(aside / "names.json", folder):
            (aside / "names.json").write_text(json.dumps(list(writers)))
        leaving.mkdir()
        for name in dict.fromkeys([*reversed(list(writers)), *stale]):
            if (folder / name).exists():
                (folder / name).replace(leaving / name)
        leaving.replace(old)
        for name in writers:
            (new / name).replace(folder / name)
    finally:
        recover(folder)


def recover(folder: Path) -> None:
    """Undo a swap that did not finish, if there is one, and remove the hidden folder."""
    aside = folder / _ASIDE
    leaving, old = aside / "leaving", aside / "old"
    if _is_moving_in(aside):
        for name in _new_names(aside):
            if not (aside / "new" / name).exists():
                (folder / Path(name).name).unlink(missing_ok=True)
        old.replace(leaving)
    if leaving.is_dir():
        for path in sorted(leaving.iterdir()):
            path.replace(folder / path.name)
    if aside.exists():
        shutil.rmtree(aside)


def valid_path(folder: Path, name: str) -> Path:
    """Return the path from which to read a folder's file.

    While a swap is unfinished, that is the old file. A name that only the new files have then gives
    a path at which there is no file.
    """
    aside = folder / _ASIDE
    leaving, old = aside / "leaving" / name, aside / "old" / name
    if _is_moving_in(aside) and (old.is_file() or name in _new_names(aside)):
        return old
    return leaving if leaving.is_file() else folder / name


def _is_moving_in(aside: Path) -> bool:
    """Return whether all old files are out of the way, and a new one is not yet in place."""
    return (aside / "old").is_dir() and any((aside / "new").glob("*"))


def _new_names(aside: Path) -> list[str]:
    """Return the names of all the new files of the unfinished swap."""
    return list(json.loads((aside / "names.json").read_text()))
