"""Results of the three kinds, in memory and as a folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from netsim._display.terminal import as_text
from netsim._results.contents import (
    CapacityContents,
    Contents,
    RunContents,
    SweepContents,
    plot_names,
    table_names,
)
from netsim._results.parquet import read_metadata, read_table, write_table
from phymodel.runtime.files import atomic_path, refuse_overwrite

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PathLike = str | os.PathLike[str]


class Results(Contents):
    """What all results have. `print` them for the answer.

    Attributes:
        metadata: The resolved `scenario`, the `seed`, the identity of the `tables`, the hashes of
            the input `files`, and `notes` on what a reader should know.
        summary: The answer, as a table.
    """

    def figures(self) -> dict[str, "Figure"]:
        """The plots, by name."""
        from netsim._display.plots import draw  # matplotlib is slow to load.

        return draw(self)

    def save(self, folder: _PathLike, *, overwrite: bool = False) -> None:
        """Write each table as Parquet and each plot as PNG. `load_results` reads them back."""
        folder = Path(folder)
        check_folder(type(self), folder, overwrite)
        figures = self.figures()
        for name in plot_names(type(self)):
            if name in figures:
                with atomic_path(folder / f"{name}.png") as temporary:
                    figures[name].savefig(temporary)
        for name in reversed(table_names(type(self))):
            write_table(folder / f"{name}.parquet", getattr(self, name), self.metadata)

    def report(self, path: _PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from netsim._display.report import write_report

        refuse_overwrite(Path(path), overwrite=overwrite)
        with atomic_path(path) as temporary:
            write_report(temporary, self, self.figures())

    def __repr__(self) -> str:
        return as_text(self)


class RunResults(Results, RunContents):
    """One run. Each table has its rows once for each receiver; `summary` has just one for each."""


class SweepResults(Results, SweepContents):
    """A sweep. Each swept key is a column.

    Attributes:
        summary: For each point and receiver, means over seeds with 95% intervals.
        runs: One row for each point, seed and receiver.
        differences: For each point and pair of receivers, the paired difference in `pdr`.
    """


class CapacityResults(Results, CapacityContents):
    """A capacity search. Each swept key is a column.

    Attributes:
        summary: For each point and receiver, the `capacity` and its `gain`, with 95% intervals.
        curve: The delivery ratio at each count of devices that was tried.
        runs: One row for each point, count, seed and receiver.
    """


def check_folder(kind: type[Results], folder: Path, overwrite: bool) -> None:
    """Raise before any work is done if the results could not be written."""
    names = [*(f"{n}.parquet" for n in table_names(kind)), *(f"{n}.png" for n in plot_names(kind))]
    refuse_overwrite(*(folder / name for name in names), overwrite=overwrite)
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise NotADirectoryError(f"{existing} is a file, where a folder is needed")
    if not os.access(existing, os.W_OK):
        raise PermissionError(f"{existing} cannot be written to")


def load_results(folder: _PathLike) -> Results:
    """The results of a run, a sweep or a capacity search, from the folder they were saved in."""
    folder = Path(folder)
    if not (folder / "summary.parquet").is_file():
        raise ValueError(f"{folder} is not a folder of results: it has no summary.parquet")
    metadata = read_metadata(folder / "summary.parquet")
    kinds: dict[str, type[Results]] = {
        "run": RunResults,
        "sweep": SweepResults,
        "capacity": CapacityResults,
    }
    if metadata["kind"] not in kinds:
        raise ValueError(f"{folder} holds results of the unknown kind {metadata['kind']!r}")
    kind, tables = kinds[metadata["kind"]], {}
    for name in table_names(kind):
        path = folder / f"{name}.parquet"
        if read_metadata(path) != metadata:
            raise ValueError(f"{path} and summary.parquet are from different runs")
        tables[name] = read_table(path)
    return kind(metadata, **tables)
