"""Save a fit as a folder, which is replaced whole or not at all, and write its report."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from netsim._inputs.files.text import read_bytes
from netsim._inputs.measured.network import Network, read_network, write_network
from netsim._storage.folder import REPORT, is_fit_report, is_ours, locked_folder
from netsim._storage.spreadsheets import is_our_csv, write_csv
from netsim._swap import Writer, swap, valid_path
from phymodel.runtime.files import atomic_path, refuse_overwrite

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SCENARIO_FILE, NETWORK_FILE = "scenario.toml", "network.parquet"
_LINKS_FILE, _CHECK_FILE = "links.csv", "check.png"
_FILES = (SCENARIO_FILE, NETWORK_FILE, _LINKS_FILE, _CHECK_FILE)
_LIMIT_MB = 200


def check_room(folder: Path, overwrite: bool, logs: Iterable[Path]) -> None:
    """Raise before any work is done if a fit could not be saved here."""
    with locked_folder(folder):
        _check_names(folder, overwrite, logs)


def save_fit(
    folder: Path,
    text: str,
    network: Network,
    links: "pd.DataFrame",
    figure: Callable[[], "Figure"],
    *,
    overwrite: bool,
    logs: Iterable[Path],
) -> None:
    """Write a fit's four files: the scenario's `text`, the `network`, the `links` and the `figure`.

    If the folder has the report on an earlier fit, that is renewed too. None of the `logs` is ever
    replaced.
    """
    from netsim._display.fit_report import write_fit_report
    from netsim._display.plots.panels import write_plot  # matplotlib is slow to load.

    with locked_folder(folder):
        _check_names(folder, overwrite, logs)
        writers: dict[str, Writer] = {
            _CHECK_FILE: functools.partial(write_plot, figure=figure()),
            _LINKS_FILE: functools.partial(write_csv, table=links),
            NETWORK_FILE: functools.partial(write_network, network=network),
            # As the last file, the scenario is there only while the rest are. So a user cannot edit
            # a copy that the recovery from a killed save would then replace.
            SCENARIO_FILE: lambda path: path.write_text(text, "utf-8"),
        }
        if is_fit_report(folder / REPORT):
            report = functools.partial(write_fit_report, name=_name(folder), network=network)
            writers = {REPORT: report} | writers
        swap(folder, writers, stale=())


def holds_fit(folder: Path) -> bool:
    """Return whether a fit was saved in this folder."""
    return valid_path(folder, NETWORK_FILE).is_file()


def report_fit(folder: Path, page: Path | None, overwrite: bool) -> Path:
    """Write the report on the fit in `folder` to `page`, or else in that folder. Return where."""
    if page is not None:
        _write_report(folder, page, overwrite)
        return page
    with locked_folder(folder) as locked:
        locked.check_names([REPORT], overwrite)
        _write_report(folder, folder / REPORT, overwrite)
    return folder / REPORT


def _write_report(folder: Path, page: Path, overwrite: bool) -> None:
    from netsim._display.fit_report import write_fit_report  # matplotlib is slow to load.

    refuse_overwrite(page, overwrite=overwrite, inputs=[valid_path(folder, one) for one in _FILES])
    source, plot = folder / NETWORK_FILE, valid_path(folder, _CHECK_FILE)
    network = read_network(str(source), read_bytes(source, _LIMIT_MB))
    # A network of format 1 has no check to draw, so its report shows the plot that was saved.
    needs_plot = not network.about and plot.is_file() and is_ours(plot)
    check_png = plot.read_bytes() if needs_plot else b""
    with atomic_path(page) as temporary:
        write_fit_report(temporary, _name(folder), network, check_png)


def _name(folder: Path) -> str:
    """Return the name of a fit, which is that of its folder."""
    return folder.resolve().name


def _check_names(folder: Path, overwrite: bool, logs: Iterable[Path]) -> None:
    """Raise if a fit's file would replace a log, a user's links.csv, or anything unasked."""
    refuse_overwrite(*(folder / name for name in _FILES), overwrite=overwrite, inputs=logs)
    if (links := folder / _LINKS_FILE).exists() and not is_our_csv(links):
        raise FileExistsError(f"{links} was not written by netsim; choose another folder")
