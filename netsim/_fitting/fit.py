"""`netsim.fit`, and what it gives."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netsim._display.fitted import as_text
from netsim._fitting.collisions import own_load
from netsim._fitting.counts import count, with_levels
from netsim._fitting.devices import at_one_bandwidth, habits_of
from netsim._fitting.likelihood import Load
from netsim._fitting.notes import headline, lasting_limits, limits, load_note
from netsim._fitting.scenario import Draft, loaded
from netsim._fitting.thresholds import at_usual_thresholds, fit_links
from netsim._fitting.validation import UNCHECKED, later_delivery, replay
from netsim._inputs.measured.network import Network
from netsim._inputs.scenario import Scenario
from netsim._inputs.schema import Devices
from netsim._logs import Log, log_files, read_logs
from netsim._lorawan.regions import REGIONS
from netsim._results.fitted import Findings
from netsim._storage.fits import check_room, save_fit
from netsim._types import PathLike, Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Fit:
    """A network as its log shows it. `print` it for the answer.

    Attributes:
        scenario: It runs as it is.
        links: A row for each device at each gateway, with the columns of the network's file.
        check: For each link, and with no gateway for each device, the share of the later half's
            frames: `measured`, `predicted` from the earlier half, and as in the `past`.
        skipped: What the log had beside uplinks, counted by reason.
        notes: What was read, and what it cannot tell. A miss of the `replay` comes first.
    """

    scenario: Scenario
    links: pd.DataFrame
    check: pd.DataFrame
    skipped: dict[str, int]
    notes: list[str]
    _summary: str
    _text: str = field(repr=False)
    _network: Network = field(repr=False)
    _logs: tuple[Path, ...] = field(default=(), repr=False)

    @functools.cached_property
    def replay(self) -> pd.DataFrame:
        """The log's delivery beside that of a run of the scenario, with today's gateway.

        The first row, with no `device` and no `gateway`, is the whole network. A row for each
        device follows, and one for each gateway, over the devices that it hears.

        The log's frames at each device's present SF are counted in `sent` and `logged`, and
        `measured` is their ratio. The run sent `replay_sent`, and delivered the share `replayed`,
        with each device weighted as in the log. Chance alone keeps the two shares within `error`
        of each other in 95% of cases. A `miss` is a difference that the fit warns of.
        """
        return Findings.of(self._network).replay

    def figure(self) -> "Figure":
        """The `check`: measured against predicted."""
        from netsim._display.plots.check import draw_check  # matplotlib is slow to load.

        return draw_check(self.check)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write scenario.toml and its network.parquet, and links.csv and check.png to read.

        An earlier fit is replaced whole or not at all; other files stay.
        """
        parts = self._text, self._network, self.links, self.figure
        save_fit(Path(folder), *parts, overwrite=overwrite, logs=self._logs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A network of format 1 was pickled with its links and its power alone."""
        network = state["_network"]
        if not hasattr(network, "about"):
            network = Network(network.links, network.power_dbm)
        vars(self).update(state, _network=network)

    def __repr__(self) -> str:
        return as_text(self.links, findings_of(self))


def findings_of(found: Fit) -> Findings:
    """They are taken from the fit's own attributes where it has them, as old pickles do."""
    stored = Findings.of(found._network)
    notes = [note for note in found.notes if note not in stored.warnings]
    return dataclasses.replace(
        stored, summary=found._summary, skipped=found.skipped, check=found.check, notes=notes
    )


def fit(
    logs: PathLike | Iterable[PathLike],
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    power_dbm: float | None = None,
    region: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a network's links to its uplink logs, and save the scenario in `out` if that is given.

    A folder among the `logs` stands for the files in it.
    `power_dbm` is the EIRP that its devices sent with, by default 14. `region`, a CSV's `columns`
    by meaning, and `day_first` for its dates are needed only where a log leaves them open.
    `progress(done, total)` is told of the bytes that have been read.
    """
    paths = [Path(one) for one in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    inputs = tuple(path.absolute() for path in log_files(paths))
    if out is not None:
        check_room(Path(out), overwrite, inputs)
    if power_dbm is not None and not -30 <= power_dbm <= 30:
        raise ValueError(f"power_dbm must be -30 to 30, got {power_dbm}")
    log = read_logs(paths, region=region, columns=columns, day_first=day_first, progress=progress)
    log = with_levels(at_one_bandwidth(log))
    if log.receptions["snr_db"].isna().all():
        raise ValueError("the log has no SNR, and links cannot be fitted without one")
    if power_dbm is None:
        power_dbm = min(Devices().power_dbm, REGIONS[log.region].max_power_dbm)

    habits = habits_of(log)
    counts, draft = count(log, habits), Draft(log, habits, float(power_dbm))
    load = own_load(log, draft, counts, at_usual_thresholds(counts, Load.none(counts)))
    keener, links, deafer = fit_links(counts, load or Load.none(counts))
    check, lasting = later_delivery(log, habits), tuple(lasting_limits(log, habits, counts, links))
    network = draft.network(counts, links, (keener, deafer), lasting)
    notes = [*lasting, *log.notes, *limits(log, habits, draft, power_dbm)]
    notes += [load_note(counts, links, load)] if load else []
    notes += [UNCHECKED] * check.empty
    text, summary = draft.text(network), headline(log, counts, links)
    replayed = replay(log, loaded(text, network), network)
    findings = Findings(
        first_s=float(log.frames["time_s"].min()),
        last_s=float(log.frames["time_s"].max()),
        arrived=len(log.frames),
        summary=summary,
        skipped={reason: int(number) for reason, number in log.skipped.items()},
        alone=_received_alone(log),
        replay=replayed.table,
        check=check,
        agrees=replayed.agrees,
        verdict=replayed.verdict,
        notes=[*notes, *(limit for limit in network.limits if limit not in notes)],
        reading=log.notes,
    )
    network, notes = findings.kept_in(network), [*findings.warnings, *findings.notes]
    scenario, table = loaded(text, network), network.links.copy()
    found = Fit(scenario, table, check, log.skipped, notes, summary, text, network, inputs)
    if out is not None:
        found.save(out, overwrite=overwrite)
    return found


def _received_alone(log: Log) -> dict[str, int]:
    """By gateway, the frames that no other gateway logged."""
    frame, gateway = (log.receptions[name].to_numpy() for name in ("frame", "gateway"))
    alone = np.bincount(gateway[np.bincount(frame)[frame] == 1], minlength=len(log.gateways))
    return dict(zip(log.gateways, alone.tolist(), strict=True))
