"""A folder of results: which files in it are ours, who may write to it, and how it is renewed."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from netsim._results.contents import KINDS, MAKER, Contents, plot_names, table_names
from netsim._storage.parquet import read_metadata, write_table
from netsim._storage.source_files import inputs_near
from netsim._storage.spreadsheets import is_our_csv, write_csv
from netsim._swap import Writer, settle, swap
from phymodel.runtime.files import refuse_overwrite, sole_writer
from phymodel.runtime.imports import importing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT = "report.html"
_ALWAYS = ("parquet", "png")
_PLOTS = ("png", "pdf", "svg")
_FORMATS = ("csv", "pdf", "svg", "html", *_ALWAYS)
_MAX_PLOT_BYTES = 100_000_000
_PAGE_SIGN = b"default-src 'none'; img-src data:"
_RESULTS_PAGE_SIGNS = (_PAGE_SIGN, b"<h2>Loss causes</h2>", b"<h2>Origin</h2>")
_FIT_PAGE_SIGNS = (_PAGE_SIGN, b"<h2>What the log cannot tell</h2>")

Formats = str | Iterable[str]
Figures = Callable[[], Mapping[str, "Figure"]]


def checked_formats(formats: Formats) -> set[str]:
    """From names such as "csv" and "PDF,svg"."""
    parts = ",".join([formats] if isinstance(formats, str) else map(str, formats)).split(",")
    names = {part.strip().lower().removeprefix(".") for part in parts} - {""}
    if unknown := sorted(names - set(_FORMATS)):
        raise ValueError(f"a format must be one of {', '.join(_FORMATS)}, got {unknown[0]!r}")
    return names


class Folder:
    """One that this process alone may write to. `held` gives it.

    Nothing that is saved here replaces or removes one of the `inputs`.
    """

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path, self._inputs = path, list(inputs)

    def check(self, kind: type[Contents], formats: set[str], overwrite: bool) -> None:
        """Raise before any work is done if results could not be saved here."""
        self._spare_inputs(self._ours())
        self.check_names(_file_names(kind, {*_ALWAYS, *formats}), overwrite)
        refuse_overwrite(*(self.path / name for name in self._tables()), overwrite=overwrite)

    def check_beside(self, path: Path) -> None:
        """Raise if a file that is to be written too would take the place of one of the results."""
        taken = path.name.lower() in _all_names(set(_FORMATS))
        if taken and path.parent.resolve() == self.path.resolve():
            raise ValueError(f"{path} is a name that results use; choose another")

    def holds_only(self, fingerprint: str) -> bool:
        """Whether there are results here, and all are of this experiment."""
        return {one["fingerprint"] for one in self._tables().values()} == {fingerprint}

    def save(self, results: Contents, figures: Figures, formats: set[str]) -> None:
        """Put these results in place of ours, in each format that the folder had too."""
        kind, ours = type(results), self._ours()
        asked = _file_names(kind, {*_ALWAYS, *formats})
        self._spare_inputs(ours)
        self.check_names(asked, overwrite=True)
        had = _file_names(kind, {Path(name).suffix[1:] for name in ours})
        free = [name for name in had if name in ours or not (self.path / name).exists()]
        # A folder that shows its summary has all the rest.
        names = sorted({*asked, *free}, key=lambda name: (name == "summary.parquet", name))
        swap(self.path, _writers(results, figures, names), ours)

    def names_to_add(self, results: Contents, formats: set[str], overwrite: bool) -> list[str]:
        """The files that `add` may write. It raises if something is in the way of one."""
        names = _file_names(type(results), formats - {"parquet"})
        self._inputs += inputs_near(results, self.path)
        self.check_names(names, overwrite)
        return names

    def add(
        self, results: Contents, figures: Figures, formats: set[str], overwrite: bool
    ) -> list[Path]:
        """Write the results that are here in more formats, and say where."""
        writers = _writers(results, figures, self.names_to_add(results, formats, overwrite))
        swap(self.path, writers, stale=())
        return [self.path / name for name in writers]

    def _spare_inputs(self, names: list[str]) -> None:
        """Even a table that we wrote may be an input: a run's gateways.csv is a list of them."""
        refuse_overwrite(*(self.path / one for one in names), overwrite=True, inputs=self._inputs)

    def check_names(self, names: list[str], overwrite: bool) -> None:
        """A user's gateways.csv, above all, is not ours to replace, even when asked to."""
        self._spare_inputs(names)
        for path in (self.path / name for name in names):
            if path.is_file() and path.suffix[1:] not in _ALWAYS and not is_ours(path):
                raise FileExistsError(
                    f"{path} was not written by netsim, so it is not replaced; "
                    "move it, or choose another folder"
                )
            refuse_overwrite(path, overwrite=overwrite)

    def _tables(self) -> dict[str, dict[str, str]]:
        """The metadata of each table here that is ours, by file name."""
        found = {}
        for name in _all_names({"parquet"}):
            try:
                found[name] = read_metadata(self.path / name)
            except (ValueError, OSError):
                continue
        return {name: one for name, one in found.items() if one["kind"] in KINDS}

    def _ours(self) -> list[str]:
        """The first release did not sign its plots; the tables beside them say whose they are."""
        tables = self._tables()
        kinds = {KINDS[one["kind"]] for one in tables.values()}
        unsigned = {name for kind in kinds for name in _file_names(kind, {"png"})}
        others = [self.path / name for name in _all_names(set(_FORMATS) - {"parquet"})]
        present = [path for path in others if path.is_file() and not is_fit_report(path)]
        return [*tables, *(p.name for p in present if p.name in unsigned or is_ours(p))]


@contextmanager
def held(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Folder]:
    """Refuse a folder that another command is writing to, and mend one whose writer was killed."""
    with sole_writer(path):
        settle(path)
        yield Folder(path, inputs)


def _file_names(kind: type[Contents], formats: set[str]) -> list[str]:
    """The files that results of this kind may have in these formats."""
    return [
        *(
            f"{n}.{form}"
            for form in ("parquet", "csv")
            if form in formats
            for n in table_names(kind)
        ),
        *(f"{n}.{form}" for form in _PLOTS if form in formats for n in plot_names(kind)),
        *([REPORT] if "html" in formats else []),
    ]


def _all_names(formats: set[str]) -> list[str]:
    return list(
        dict.fromkeys(name for kind in KINDS.values() for name in _file_names(kind, formats))
    )


def is_ours(path: Path) -> bool:
    """Whether netsim wrote this CSV table, plot or report."""
    if path.suffix == ".csv":
        return is_our_csv(path)
    if path.name == REPORT:
        return _has_signs(path, _RESULTS_PAGE_SIGNS) or is_fit_report(path)
    return _has_signs(path, [MAKER.encode()])


def is_fit_report(path: Path) -> bool:
    return path.name == REPORT and path.is_file() and _has_signs(path, _FIT_PAGE_SIGNS)


def _has_signs(path: Path, signs: Iterable[bytes]) -> bool:
    data = path.read_bytes() if path.stat().st_size < _MAX_PLOT_BYTES else b""
    return all(sign in data for sign in signs)


def _writers(results: Contents, figures: Figures, names: list[str]) -> dict[str, Writer]:
    """For each of these files that the results have, what writes it."""
    with importing():  # matplotlib is slow to load.
        from netsim._display.plots.panels import write_plot
        from netsim._display.report import write_report

    drawn = functools.cache(figures)
    writers: dict[str, Writer] = {}
    for name in names:
        stem, form = name.split(".")
        if form == "parquet":
            table = getattr(results, stem)
            writers[name] = functools.partial(write_table, table=table, metadata=results.metadata)
        elif form == "csv":
            writers[name] = functools.partial(write_csv, table=getattr(results, stem))
        elif form == "html":
            writers[name] = functools.partial(write_report, results=results, figures=drawn())
        elif stem in drawn():
            writers[name] = functools.partial(write_plot, figure=drawn()[stem])
    return writers
