"""`netsim.fit`, which runs the steps of the fit in order, and the `Fit` that it returns."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netsim._display.fit_text import as_text
from netsim._fitting.collisions import collision_survival
from netsim._fitting.counts import count, with_levels
from netsim._fitting.devices import at_one_bandwidth, device_profiles
from netsim._fitting.likelihood import Survival
from netsim._fitting.notes import collision_note, headline, lasting_limits, limits
from netsim._fitting.scenario import Draft, as_scenario
from netsim._fitting.thresholds import at_usual_thresholds, fit_links
from netsim._fitting.validation import UNCHECKED, later_delivery, replay
from netsim._inputs.measured.network import Network
from netsim._inputs.scenario import Scenario
from netsim._inputs.schema import Devices
from netsim._logs import Log, log_files, read_logs
from netsim._lorawan.regions import REGIONS
from netsim._results.fit_findings import Findings
from netsim._storage.fits import check_room, save_fit
from netsim._types import PathLike, Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Fit:
    """A network as its uplink log shows it. `netsim.fit` makes one, and `print` sums it up.

    Attributes:
        scenario: The scenario of the network, ready for `run`, `sweep` and `capacity`.
        links: A row for each device at each gateway that heard it. The main columns are the frames
            `sent` and `logged`, the mean SNR `snr_db`, its standard deviation between frames
            `spread_db`, the probability `loss` of losing a frame at any SNR, and the gateway's
            `threshold_db`. docs/formats.md describes them all.
        check: The test of predicting the log's later half from its earlier half. It has a row for
            each link, and a row with an empty `gateway` for each device. Of the frames `sent` in
            the later half, the share `measured` arrived. A fit to the earlier half expects the
            share `predicted`, and `past` is the share that arrived in the earlier half.
        skipped: The number of the log's records that were not used, by reason.
        notes: Sentences on what was read, and on what the log cannot tell. If the `replay` missed,
            that warning comes first.

    Source:
        The method is this project's own. docs/fitting.md describes it.

    Example:
        >>> import netsim, pandas as pd
        >>> log = pd.DataFrame({"counter": [n for n in range(101) if n % 10 != 5]})
        >>> log = log.assign(time=1.7e9 + 600 * log["counter"], device="meter", sf=7, snr=2)
        >>> log.to_csv("log.csv", index=False)
        >>> found = netsim.fit("log.csv")
        >>> found.links[["device", "sent", "logged"]]
          device  sent  logged
        0  meter   101      91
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
        """A table that sets the log's delivery beside that of a run of the fitted scenario.

        The run has the scenario's first receiver, which is the chip `sx1301` or `sx1302`. The first
        row has an empty `device` and `gateway`, and is the whole network. A row for each device
        follows, and then a row for each gateway, over the devices that it hears. The columns are:

        - `sent`, `logged`: the log's frames at each device's present SF, and those that arrived.
        - `measured`: their ratio.
        - `replay_sent`: the messages that the run sent.
        - `replayed`: the share of them that arrived, with each device weighted as in the log.
        - `error`: chance alone keeps the two shares this close to each other in 95% of cases.
        - `miss`: whether the shares differ so much that the fit warns of it.
        """
        return Findings.of(self._network).replay

    def figure(self) -> "Figure":
        """Plot the `check`: the measured delivery in the later half against the predicted one.

        Returns:
            A matplotlib figure, which `save` writes as check.png.

        Source:
            docs/fitting.md explains the check.

        Example:
            >>> import netsim, pandas as pd
            >>> log = pd.DataFrame({"counter": [n for n in range(101) if n % 10 != 5]})
            >>> log = log.assign(time=1.7e9 + 600 * log["counter"], device="meter", sf=7, snr=2)
            >>> log.to_csv("log.csv", index=False)
            >>> netsim.fit("log.csv").figure().savefig("check.pdf")
        """
        from netsim._display.plots.check import draw_check  # matplotlib is slow to load.

        return draw_check(self.check)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write scenario.toml and its network.parquet, and links.csv and check.png for reading.

        Args:
            folder: The folder to write to. It is made if it does not exist.
            overwrite: Whether to replace an earlier fit there. That happens whole or not at all,
                and other files in the folder stay.

        Raises:
            FileExistsError: If the folder holds a fit, and `overwrite` is false.

        Source:
            docs/formats.md describes the files.

        Example:
            >>> import netsim, pandas as pd
            >>> log = pd.DataFrame({"counter": [n for n in range(101) if n % 10 != 5]})
            >>> log = log.assign(time=1.7e9 + 600 * log["counter"], device="meter", sf=7, snr=2)
            >>> log.to_csv("log.csv", index=False)
            >>> netsim.fit("log.csv").save("saved")
            >>> netsim.load_scenario("saved/scenario.toml")["propagation.model"]
            'measured'
        """
        save_fit(
            Path(folder),
            self._text,
            self._network,
            self.links,
            self.figure,
            overwrite=overwrite,
            logs=self._logs,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. In one of format 1, the network had only its links and its power."""
        network = state["_network"]
        if not hasattr(network, "about"):
            network = Network(network.links, network.power_dbm)
        vars(self).update(state, _network=network)

    def __repr__(self) -> str:
        return as_text(self.links, findings_of(self))


def findings_of(found: Fit) -> Findings:
    """All that a fit's printed answer and its report show beside the links.

    The fit's own attributes take precedence, since the network in an old pickle stores none of it.
    """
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
    """Fit a model of each link of a real network to its uplink logs, and make a scenario of it.

    A link is one device at one gateway. On channel c, a frame's SNR in dB is normal with the mean
    μ_c and the standard deviation σ, and the gateway decodes the frame with the probability

        (1 − q) (1 − L) Φ((SNR − T − t) / w).

    T and w describe the decoding curve of the gateway's chip at the frame's SF and size, and t is
    how much more SNR this gateway needs. L is the link's loss at any SNR, and q is the device's
    loss at all gateways at once. Gaps in the frame counters give the lost frames, which count in
    the likelihood beside the logged SNRs. The fit then tests itself: see `Fit.replay` and
    `Fit.check`.

    Args:
        logs: A file or a folder, or several. docs/logs.md lists the formats: ChirpStack, The Things
            Stack, Helium and CSV, gzipped or not. A folder stands for the files in it.
        out: A folder in which to save the fit, as `Fit.save` does.
        overwrite: Whether to replace an earlier fit in `out`.
        power_dbm: The EIRP that the devices sent with, −30 to 30 dBm. No log has it. The default is
            14 dBm, or the region's limit if that is lower.
        region: The LoRaWAN region, such as "US915". By default it is read from the log.
        columns: The headings of a CSV by their meaning, such as {"counter": "Seq"}, for those that
            are not recognised.
        day_first: Whether 01/02/2024 is the first of February. It is needed only if the whole file
            leaves that open.
        progress: A function that is called with the bytes read so far and their total.

    Returns:
        The `Fit`, with its scenario, its links and its notes.

    Raises:
        ValueError: If an argument is out of range, or the logs cannot be read, have no SNR or are
            too large.
        FileExistsError: If `out` holds a fit, and `overwrite` is false.

    Source:
        The method is this project's own. docs/fitting.md gives it in words, with its errors on real
        logs. `likelihood`, `estimate` and `thresholds` in netsim/_fitting give its formulas.

    Example:
        >>> import netsim
        >>> with open("log.csv", "w") as log:
        ...     print("time,device,counter,gateway,sf,snr", file=log)
        ...     for n in range(101):
        ...         if n % 10 != 5:  # Every tenth frame is lost.
        ...             print(f"{1_700_000_000 + 600 * n},meter,{n},roof,7,{n % 5}", file=log)
        >>> link = netsim.fit("log.csv").links.iloc[0]
        >>> print(f"{link['snr_db']:.0f} dB, with a fixed loss of about {link['loss']:.1f}")
        2 dB, with a fixed loss of about 0.1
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

    profiles = device_profiles(log)
    counts, draft = count(log, profiles), Draft(log, profiles, float(power_dbm))
    no_collisions = Survival.certain(counts)
    survival = collision_survival(log, draft, counts, at_usual_thresholds(counts, no_collisions))
    keener, best, deafer = fit_links(counts, survival or no_collisions)
    lasting = tuple(lasting_limits(log, profiles, counts, best))
    network = draft.network(counts, best, (keener, deafer), lasting)
    text, summary = draft.text(network), headline(log, counts, best)

    check = later_delivery(log, profiles)
    replayed = replay(log, as_scenario(text, network), network)
    notes = [*lasting, *log.notes, *limits(log, profiles, draft, power_dbm)]
    if survival is not None:
        notes.append(collision_note(counts, best, survival))
    if check.empty:
        notes.append(UNCHECKED)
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
    scenario, table = as_scenario(text, network), network.links.copy()
    found = Fit(scenario, table, check, log.skipped, notes, summary, text, network, inputs)
    if out is not None:
        found.save(out, overwrite=overwrite)
    return found


def _received_alone(log: Log) -> dict[str, int]:
    """The number of frames that each gateway logged and no other did."""
    frame, gateway = (log.receptions[name].to_numpy() for name in ("frame", "gateway"))
    alone = np.bincount(gateway[np.bincount(frame)[frame] == 1], minlength=len(log.gateways))
    return dict(zip(log.gateways, alone.tolist(), strict=True))
