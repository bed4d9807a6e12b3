"""A folder of results: which files in it are ours, who may write to it, and how it is renewed.

The folder may be a user's working folder. So a file counts as *ours* only if its content shows that
netsim wrote it, and a save clears away no others.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from netsim._results.contents import KINDS, MAKER, ResultContents, plot_names, table_names
from netsim._storage.parquet import read_metadata, write_table
from netsim._storage.source_files import inputs_near
from netsim._storage.spreadsheets import is_our_csv, write_csv
from netsim._swap import Writer, recover, swap
from phymodel.runtime.files import refuse_overwrite, sole_writer
from phymodel.runtime.imports import importing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY, REPORT = "summary.parquet", "report.html"
_ALWAYS_WRITTEN = ("parquet", "png")
_TABLE_FORMATS = ("parquet", "csv")
_PLOT_FORMATS = ("png", "pdf", "svg")
_FORMATS = ("csv", "pdf", "svg", "html", *_ALWAYS_WRITTEN)
_MAX_PLOT_BYTES = 100_000_000

# Bytes that the reports of every release contain, and by which they are known as ours.
_PAGE_MARK = b"default-src 'none'; img-src data:"
_RESULTS_PAGE_MARKS = (_PAGE_MARK, b"<h2>Loss causes</h2>", b"<h2>Origin</h2>")
_FIT_PAGE_MARKS = (_PAGE_MARK, b"<h2>What the log cannot tell</h2>")

Formats = str | Iterable[str]
Figures = Callable[[], Mapping[str, "Figure"]]


def checked_formats(formats: Formats) -> set[str]:
    """Return the formats that a user named, as in "csv", "PDF,svg" or a list of such texts."""
    text = formats if isinstance(formats, str) else ",".join(map(str, formats))
    parts = text.split(",")
    names = {part.strip().lower().removeprefix(".") for part in parts} - {""}
    if unknown := sorted(names - set(_FORMATS)):
        raise ValueError(f"a format must be one of {', '.join(_FORMATS)}, got {unknown[0]!r}")
    return names


class Folder:
    """A folder that this process alone may write to. `locked_folder` makes one.

    Nothing that is saved here replaces or removes one of the `inputs`.
    """

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path, self._inputs = path, list(inputs)

    def check(self, kind: type[ResultContents], formats: set[str], overwrite: bool) -> None:
        """Raise before any work is done if results could not be saved here."""
        self._spare_inputs(self._our_files())
        self.check_names(_file_names(kind, {*_ALWAYS_WRITTEN, *formats}), overwrite)
        refuse_overwrite(*(self.path / name for name in self._tables()), overwrite=overwrite)

    def check_beside(self, path: Path) -> None:
        """Raise if a file that is to be written too would take the place of one of the results."""
        taken = path.name.lower() in _all_names(set(_FORMATS))
        if taken and path.parent.resolve() == self.path.resolve():
            raise ValueError(f"{path} is a name that results use; choose another")

    def holds_only(self, fingerprint: str) -> bool:
        """Return whether there are results here, and all have this fingerprint."""
        return {one["fingerprint"] for one in self._tables().values()} == {fingerprint}

    def save(self, results: ResultContents, figures: Figures, formats: set[str]) -> None:
        """Replace our files by these results, in `formats` and in those that the folder had."""
        kind, ours = type(results), self._our_files()
        asked = _file_names(kind, {*_ALWAYS_WRITTEN, *formats})
        self._spare_inputs(ours)
        self.check_names(asked, overwrite=True)
        had = _file_names(kind, {Path(name).suffix[1:] for name in ours})
        renewed = [name for name in had if name in ours or not (self.path / name).exists()]
        # The summary moves in last, so that a folder that shows it has all the rest.
        names = [*sorted({*asked, *renewed} - {SUMMARY}), SUMMARY]
        swap(self.path, _writers(results, figures, names), stale=ours)

    def names_to_add(
        self, results: ResultContents, formats: set[str], overwrite: bool
    ) -> list[str]:
        """Return the files that `add` would write, or raise if something is in the way of one."""
        names = _file_names(type(results), formats - {"parquet"})
        self._inputs += inputs_near(results, self.path)
        self.check_names(names, overwrite)
        return names

    def add(
        self, results: ResultContents, figures: Figures, formats: set[str], overwrite: bool
    ) -> list[Path]:
        """Write the results that are already here in more formats, and return the new paths."""
        writers = _writers(results, figures, self.names_to_add(results, formats, overwrite))
        swap(self.path, writers, stale=())
        return [self.path / name for name in writers]

    def _spare_inputs(self, names: list[str]) -> None:
        """Raise if one of these files is an input, as even our own gateways.csv may be."""
        refuse_overwrite(*(self.path / one for one in names), overwrite=True, inputs=self._inputs)

    def check_names(self, names: list[str], overwrite: bool) -> None:
        """Raise if one of these files may not be written.

        With `overwrite`, a Parquet or PNG file may always be replaced, since a damaged or old one
        cannot be told from a user's. Any other must be ours: gateways.csv is often a user's list.
        """
        self._spare_inputs(names)
        for path in (self.path / name for name in names):
            if path.is_file() and path.suffix[1:] not in _ALWAYS_WRITTEN and not is_ours(path):
                raise FileExistsError(
                    f"{path} was not written by netsim, so it is not replaced; "
                    "move it, or choose another folder"
                )
            refuse_overwrite(path, overwrite=overwrite)

    def _tables(self) -> dict[str, dict[str, str]]:
        """Return the metadata of each of our Parquet tables here, by the file's name."""
        found = {}
        for name in _all_names({"parquet"}):
            try:
                found[name] = read_metadata(self.path / name)
            except (ValueError, OSError):
                continue
        return {name: one for name, one in found.items() if one["kind"] in KINDS}

    def _our_files(self) -> list[str]:
        """Return the names of the files of earlier results here."""
        tables = self._tables()
        kinds = {KINDS[one["kind"]] for one in tables.values()}
        # The first release did not mark its plots, so the tables beside them say whose they are.
        unmarked = {name for kind in kinds for name in _file_names(kind, {"png"})}
        others = [self.path / name for name in _all_names(set(_FORMATS) - {"parquet"})]
        present = [path for path in others if path.is_file() and not is_fit_report(path)]
        return [*tables, *(path.name for path in present if path.name in unmarked or is_ours(path))]


@contextmanager
def locked_folder(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Folder]:
    """Lock a folder for writing, or raise if another command has it. Undo an unfinished save."""
    with sole_writer(path):
        recover(path)
        yield Folder(path, inputs)


def _file_names(kind: type[ResultContents], formats: set[str]) -> list[str]:
    """Return the names of the files that results of this kind may have in these formats."""
    names = []
    for stems, suffixes in ((table_names(kind), _TABLE_FORMATS), (plot_names(kind), _PLOT_FORMATS)):
        names += [f"{stem}.{suffix}" for suffix in suffixes if suffix in formats for stem in stems]
    if "html" in formats:
        names.append(REPORT)
    return names


def _all_names(formats: set[str]) -> list[str]:
    """Return the names of the files that results of any kind may have in these formats."""
    return list(
        dict.fromkeys(name for kind in KINDS.values() for name in _file_names(kind, formats))
    )


def is_ours(path: Path) -> bool:
    """Return whether netsim wrote this CSV table, plot or report."""
    if path.suffix == ".csv":
        return is_our_csv(path)
    if path.name == REPORT:
        return _has_marks(path, _RESULTS_PAGE_MARKS) or is_fit_report(path)
    return _has_marks(path, [MAKER.encode()])


def is_fit_report(path: Path) -> bool:
    """Return whether this is our report on a fit, which may share a folder with results."""
    return path.name == REPORT and path.is_file() and _has_marks(path, _FIT_PAGE_MARKS)


def _has_marks(path: Path, marks: Iterable[bytes]) -> bool:
    """Return whether a file contains all these marks, and is small enough to be ours."""
    data = path.read_bytes() if path.stat().st_size < _MAX_PLOT_BYTES else b""
    return all(mark in data for mark in marks)


def _writers(results: ResultContents, figures: Figures, names: list[str]) -> dict[str, Writer]:
    """Return a function that writes each of these files, but for plots that the results lack."""
    with importing():  # matplotlib is slow to load.
        from netsim._display.plots.panels import write_plot
        from netsim._display.report import write_report

    drawn = functools.cache(figures)
    writers: dict[str, Writer] = {}
    for name in names:
        stem, suffix = name.split(".")
        if suffix == "parquet":
            table = getattr(results, stem)
            writers[name] = functools.partial(write_table, table=table, metadata=results.metadata)
        elif suffix == "csv":
            writers[name] = functools.partial(write_csv, table=getattr(results, stem))
        elif suffix == "html":
            writers[name] = functools.partial(write_report, results=results, figures=drawn())
        elif stem in drawn():
            writers[name] = functools.partial(write_plot, figure=drawn()[stem])
    return writers
