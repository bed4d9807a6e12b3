"""Results of the three kinds, in memory and as a folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from netsim._display.terminal import as_text
from netsim._results.contents import (
    CapacityContents,
    Contents,
    RunContents,
    SweepContents,
    table_names,
)
from netsim._storage.folder import Formats, checked_formats, held
from netsim._storage.parquet import read_table
from netsim._storage.source_files import inputs_near, remember_tables, tables_of
from netsim._swap import current
from netsim._types import PathLike
from phymodel.runtime.files import atomic_path, refuse_overwrite

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(Contents):
    """What all results have. `print` them for the answer.

    Attributes:
        metadata: The resolved `scenario`, the `seed`, the identity of the `tables`, the hashes of
            the input `files`, and `notes` on what a reader should know.
        summary: The answer, as a table.
    """

    def figures(self) -> dict[str, "Figure"]:
        """The plots, by name."""
        from netsim._display.plots.results import draw  # matplotlib is slow to load.

        return draw(self)

    def save(self, folder: PathLike, *, overwrite: bool = False, formats: Formats = ()) -> None:
        """Write each table as Parquet and each plot as PNG. `load_results` reads them back.

        `formats` adds any of "csv" for the tables, "pdf" and "svg" for the plots, and "html" for
        the report. Earlier results are replaced whole or not at all; other files stay.
        """
        wanted = checked_formats(formats)
        with held(Path(folder), inputs_near(self, Path(folder))) as place:
            place.check(type(self), wanted, overwrite)
            place.save(self, self.figures, wanted)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from netsim._display.report import write_report

        inputs = [*inputs_near(self, Path(path).resolve().parent), *tables_of(self)]
        refuse_overwrite(Path(path), overwrite=overwrite, inputs=inputs)
        with atomic_path(path) as temporary:
            write_report(temporary, self, self.figures())

    def __repr__(self) -> str:
        return as_text(self)


class RunResults(Results, RunContents):
    """One run. Each table has its rows once for each receiver; `summary` has just one for each.

    In `devices`, `pdr` is how a device fared, and `chance` estimates how it would in a long run.
    """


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
        summary: For each point and receiver, the `capacity`, its `headroom` over the `present`
            count and its `gain` over the baseline, with 95% intervals. The `coherence_gain` is
            the point's: coherent over noncoherent, and so the same in each receiver's row.
        curve: The delivery ratio at each count of devices that was tried.
        runs: One row for each point, count, seed and receiver.
    """


def holds_results(folder: Path) -> bool:
    return current(folder, "summary.parquet").is_file()


def load_results(folder: PathLike) -> Results:
    """The results of a run, a sweep or a capacity search, from the folder they were saved in.

    A table that was damaged or edited since is refused.
    """
    folder = Path(folder)
    if not holds_results(folder):
        raise ValueError(f"{folder} is not a folder of results: it has no summary.parquet")
    summary, metadata, sealed = read_table(current(folder, "summary.parquet"))
    kinds: dict[str, type[Results]] = {
        "run": RunResults,
        "sweep": SweepResults,
        "capacity": CapacityResults,
    }
    if metadata["kind"] not in kinds:
        raise ValueError(f"{folder} holds results of the unknown kind {metadata['kind']!r}")
    kind, tables = kinds[metadata["kind"]], {"summary": summary}
    for name in table_names(kind)[1:]:
        path = current(folder, f"{name}.parquet")
        stored = read_table(path)
        if (stored.metadata, stored.sealed) != (metadata, sealed):
            raise ValueError(f"{path} and summary.parquet are from different runs")
        tables[name] = stored.rows
    results = kind(metadata, **tables)
    remember_tables(results, [current(folder, f"{name}.parquet") for name in tables])
    return results
