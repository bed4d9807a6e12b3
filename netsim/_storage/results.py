"""The results of a run, a sweep and a capacity search, in memory and as a folder."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from netsim._display.terminal import as_text
from netsim._results.contents import (
    CapacityContents,
    ResultContents,
    RunContents,
    SweepContents,
    table_names,
)
from netsim._storage.folder import SUMMARY, Formats, checked_formats, locked_folder
from netsim._storage.parquet import read_table
from netsim._storage.source_files import inputs_near, remember_tables, tables_of
from netsim._swap import valid_path
from netsim._types import PathLike
from phymodel.runtime.files import atomic_path, refuse_overwrite

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(ResultContents):
    """What the results of `run`, `sweep` and `capacity` have in common.

    Those functions and `load_results` make them. Their tables are pandas DataFrames. `print` shows
    the answer, every table and every note, as `netsim run --details` does.

    Attributes:
        summary: The main table, which has the answer for each receiver.
        metadata: A dictionary that says how the results were made. `kind` is "run", "sweep" or
            "capacity". `scenario` has every key with its value, defaults included, and `options`
            has the call's other arguments. `seed`, `version`, `code`, `tables` and `files` identify
            the seed, the release, the code, the FER tables and the input files. Results with the
            same `fingerprint` have the same numbers. `notes` lists what the results assume, and why
            they may mislead.

    Source:
        docs/netsim.md defines the columns, and docs/formats.md the stored files.

    Example:
        >>> import netsim
        >>> results = netsim.run(netsim.Scenario({"devices.count": 10, "receivers": ["sx1301"]}))
        >>> isinstance(results, netsim.Results), results.metadata["kind"]
        (True, 'run')
        >>> results.metadata["scenario"]["radio"]["region"]
        'EU868'
    """

    def figures(self) -> dict[str, Figure]:
        """Draw the plots of these results, without showing or saving them.

        Returns:
            A matplotlib figure for each name. A run has "map", or "gateway_shares" if its devices
            have no positions. A sweep has "delivery" and "differences", and a capacity search
            "capacity" and "gain". All have "losses". A plot with nothing to show is left out.

        Source:
            These are the plots that `save` writes and `report` shows.

        Example:
            >>> import netsim
            >>> cell = netsim.Scenario({"devices.count": 10, "receivers": ["sx1301"]})
            >>> list(netsim.run(cell).figures())
            ['map', 'losses']
        """
        from netsim._display.plots.results import draw  # matplotlib is slow to load.

        return draw(self)

    def save(self, folder: PathLike, *, overwrite: bool = False, formats: Formats = ()) -> None:
        """Write each table as Parquet and each plot as PNG, so that `load_results` can read them.

        Earlier results in the folder are replaced whole or not at all, in every format that they
        had. Files of other names stay.

        Args:
            folder: Where to write. It is made if it does not exist.
            overwrite: Whether to replace earlier results there.
            formats: More formats to write, as a list or as one text with commas: "csv" for the
                tables, "pdf" and "svg" for the plots, and "html" for the report.

        Raises:
            FileExistsError: If the folder has results and `overwrite` is false, or if one of the
                results' inputs, or a user's own CSV, PDF, SVG or HTML file, is in the way.
            ValueError: If a format is unknown.

        Source:
            docs/formats.md describes the folder under "Results".

        Example:
            >>> import netsim, pathlib
            >>> cell = netsim.Scenario({"devices.count": 10, "receivers": ["sx1301"]})
            >>> netsim.run(cell).save("cell", formats=["csv"])
            >>> sorted(path.name for path in pathlib.Path("cell").glob("summary.*"))
            ['summary.csv', 'summary.parquet']
        """
        wanted = checked_formats(formats)
        with locked_folder(Path(folder), inputs_near(self, Path(folder))) as locked:
            locked.check(type(self), wanted, overwrite)
            locked.save(self, self.figures, wanted)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a report as one HTML page, which needs no other file and no network.

        It has the answer, the notes, the plots and the tables, and explains each of their terms.

        Args:
            path: The file to write.
            overwrite: Whether to replace that file if it exists.

        Raises:
            FileExistsError: If the file exists and `overwrite` is false, or if it is one of the
                results' inputs or stored tables.

        Source:
            docs/experiments.md, under "Reports and the folder of results".

        Example:
            >>> import netsim, pathlib
            >>> cell = netsim.Scenario({"devices.count": 10, "receivers": ["sx1301"]})
            >>> netsim.run(cell).report("cell.html")
            >>> pathlib.Path("cell.html").is_file()
            True
        """
        from netsim._display.report import write_report

        inputs = [*inputs_near(self, Path(path).resolve().parent), *tables_of(self)]
        refuse_overwrite(Path(path), overwrite=overwrite, inputs=inputs)
        with atomic_path(path) as temporary:
            write_report(temporary, self, self.figures())

    def __repr__(self) -> str:
        return as_text(self)


class RunResults(Results, RunContents):
    """The results of `run`: one simulation of a scenario with each of its receivers.

    Every table has the column `receiver`, and has its rows once for each receiver. `gateways`
    counts frames. The others count messages, of which each takes one frame or several.

    Attributes:
        summary: One row for the whole network. `sent` and `delivered` count its messages, and `pdr`
            is their ratio. Each cause of loss has a column, such as `lost_interference`.
            `unsent_share` is the share of messages that never went on the air, which `pdr` leaves
            out. There are also `delay_s`, `throughput_bps`, `energy_per_device_j`, `fairness`,
            `load_erlang` and more.
        groups: A row for each `group` of devices, with the same measures.
        sfs: A row for each spreading factor `sf` in use, with the same measures.
        devices: A row for each `device`, with its `name`, `group`, position `x_m` and `y_m`, the
            mean `link_snr_db` of its best link, and the `sf` and `power_dbm` that it ended on.
            `pdr` is how it fared in this run, and `chance` estimates its ratio in a very long one.
        gateways: A row for each `gateway`, with its `name`, position and receiver `model`. It
            counts the frames `detected`, `decoded`, `decoded_only_here` and lost to each cause.
        metadata: As in `Results`. `range_m` has the range of each SF, if the links have one.

    Source:
        docs/netsim.md defines every column under "Results".

    Example:
        >>> import netsim
        >>> keys = {"devices.count": 100, "devices.sf": 9, "receivers": ["sx1301"]}
        >>> results = netsim.run(netsim.Scenario(keys))
        >>> results.sfs[["receiver", "sf", "devices", "sent", "delivered"]]
          receiver  sf  devices  sent  delivered
        0   sx1301   9      100   618        611
        >>> len(results.devices), len(results.gateways)
        (100, 1)
    """


class SweepResults(Results, SweepContents):
    """The results of `sweep`: every combination of some keys' values, with several seeds.

    Each combination is a *point*. Every table has a column for each swept key, such as
    `devices.count`. A column `x` may come with `x_low` and `x_high`, the ends of its 95% interval.

    Attributes:
        summary: A row for each point and `receiver`, with means over its `seeds`. `pdr`,
            `unsent_share`, `delay_s`, `throughput_bps`, `fairness` and the energies have intervals.
            The counts, such as `sent` and `lost_interference`, have none.
        runs: A row for each point, `receiver` and `seed`, with the columns of a run's `summary`.
            `error` says why a run failed, and is empty if it did not.
        differences: A row for each point and pair of receivers. `difference` is the `pdr` of the
            `receiver` less that of the `baseline`, taken seed by seed, and has an interval.
        metadata: As in `Results`. `keys` lists the swept keys.

    Source:
        docs/experiments.md gives the method under "Sweeps".

    Example:
        >>> import netsim
        >>> keys = {"devices.count": [10, 20], "receivers": ["sx1301", "aloha"]}
        >>> results = netsim.sweep(netsim.Scenario(keys), seeds=2, workers=1)
        >>> len(results.summary), len(results.runs)
        (4, 8)
        >>> results.differences[["devices.count", "receiver", "baseline", "seeds"]]
           devices.count receiver baseline  seeds
        0             10   sx1301    aloha      2
        1             20   sx1301    aloha      2
    """


class CapacityResults(Results, CapacityContents):
    """The results of `capacity`: the most devices at which delivery still meets a target.

    If the scenario lists several values of some keys, each combination is a *point* with a search
    of its own, and every table has a column for each such key. A column `x` may come with `x_low`
    and `x_high`, the ends of its 95% interval.

    Attributes:
        summary: A row for each point and `receiver`. If its `status` is "found", `capacity` is the
            number of devices, and `confirmed_pdr` is what fresh seeds delivered with so many.
            `headroom` is the capacity over the `present` number of devices, and `gain` is the
            capacity over that of the `baseline` receiver. `coherence_gain` is the capacity of
            coherent over that of noncoherent, and so is the same in all rows of a point.
            `coverage` is the delivery ratio with no load.
        curve: A row for each point, `receiver` and `count` of devices that was tried, with the mean
            `pdr`, the `load_erlang` and the messages lost to each cause.
        runs: A row for each simulated run, with its `count`, its `seed` and the columns of a run's
            `summary`. `confirms` marks the fresh runs that checked an answer.
        metadata: As in `Results`. `options` has the `target`, and `keys` lists the swept keys.

    Source:
        docs/experiments.md gives the method and each `status` under "Capacity".

    Example:
        >>> import netsim
        >>> keys = {"receivers": ["aloha"], "devices.period_s": 60, "duration_s": 1200}
        >>> results = netsim.capacity(netsim.Scenario(keys), precision=0.2, workers=1)
        >>> results.summary[["receiver", "status", "confirmed_pdr"]].round(1)
          receiver status  confirmed_pdr
        0    aloha  found            0.9
    """


_CLASSES: dict[str, type[Results]] = {
    "run": RunResults,
    "sweep": SweepResults,
    "capacity": CapacityResults,
}


def holds_results(folder: Path) -> bool:
    """Return whether results were saved in this folder."""
    return valid_path(folder, SUMMARY).is_file()


def load_results(folder: PathLike) -> Results:
    """Read the results of a run, a sweep or a capacity search from their folder.

    Each table's checksum is checked. The results of every earlier release can be read, though they
    lack the columns that were added since.

    Args:
        folder: The folder that `Results.save`, the argument `out` or the option `--out` wrote.

    Returns:
        The `RunResults`, `SweepResults` or `CapacityResults` that were saved there.

    Raises:
        ValueError: If the folder has no results, or a table is damaged, was edited, belongs to
            other results or has a newer format.
        FileNotFoundError: If one of the tables is missing.

    Source:
        docs/formats.md describes the folder under "Results".

    Example:
        >>> import netsim
        >>> results = netsim.run(netsim.Scenario({"devices.count": 10, "receivers": ["sx1301"]}))
        >>> results.save("saved")
        >>> netsim.load_results("saved").summary.equals(results.summary)
        True
    """
    folder = Path(folder)
    if not holds_results(folder):
        raise ValueError(f"{folder} is not a folder of results: it has no {SUMMARY}")
    summary = read_table(valid_path(folder, SUMMARY))
    kind = summary.metadata["kind"]
    if kind not in _CLASSES:
        raise ValueError(f"{folder} holds results of the unknown kind {kind!r}")
    paths = {name: valid_path(folder, f"{name}.parquet") for name in table_names(_CLASSES[kind])}
    tables = {}
    for name, path in paths.items():
        stored = summary if name == "summary" else read_table(path)
        if (stored.metadata, stored.sealed) != (summary.metadata, summary.sealed):
            raise ValueError(f"{path} and {SUMMARY} are from different runs")
        tables[name] = stored.rows
    results = _CLASSES[kind](summary.metadata, **tables)
    remember_tables(results, paths.values())
    return results
