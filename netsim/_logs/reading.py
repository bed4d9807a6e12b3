"""Read the files of a log into one table of frames and one of receptions."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim._inputs.files.tables import some_of
from netsim._logs import csv_rows, files, json_events
from netsim._logs.counters import close_holes, frames_of
from netsim._logs.csv_rows import ALL_GATEWAYS
from netsim._logs.gathering import Gathering
from netsim._logs.ghosts import GHOSTS, far_weaker_copies, settle_channels
from netsim._logs.json_events import BROKEN
from netsim._logs.region import choose, resolve_rates
from netsim._logs.values import LogArrays
from netsim._lorawan.regions import REGIONS, SFS, region_named
from netsim._types import Progress

MAX_LOGGED_UPLINKS = 5_000_000
_SF_RANGE = f"SF{SFS[0]} to SF{SFS[-1]}"


@dataclass(frozen=True)
class Log:
    """What a network's logs show. `device` and `gateway` index the sorted lists of ids.

    `frames` has a row for each distinct uplink, by device and then in the order sent: `device`,
    `time_s` (epoch), `sf`, `bandwidth_khz`, `frequency_mhz`, `payload_bytes` (the application's),
    `missed` (frames lost just before it), `elapsed_s` (since the device's last logged frame),
    `confirmed` and `adr`. Where a run of the counter starts, `elapsed_s` is NaN and `missed` 0.

    `receptions` has a row for each frame at each gateway: `frame` (a row of `frames`), `gateway`,
    `snr_db` and `rssi_dbm`. What is not logged is NaN. `skipped` has counts by reason.
    """

    devices: list[str]
    gateways: list[str]
    frames: pd.DataFrame
    receptions: pd.DataFrame
    region: str
    coding_rate: str
    skipped: dict[str, int]
    notes: list[str]

    @property
    def dates(self) -> tuple[datetime, datetime]:
        """The times of the first frame and of the last, in UTC."""
        first_s, last_s = self.frames["time_s"].agg(["min", "max"])
        return datetime.fromtimestamp(first_s, UTC), datetime.fromtimestamp(last_s, UTC)


def read_logs(
    paths: Sequence[Path],
    *,
    region: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    progress: Progress | None = None,
) -> Log:
    """Read uplink logs of ChirpStack, The Things Stack or Helium, or in CSV, gzipped or not.

    `paths` are files or folders, and `columns` has a CSV's heading for any meaning. `progress` gets
    the bytes read, and their total.
    """
    if region is not None and region_named(region) is None:
        raise ValueError(f"region must be one of {', '.join(REGIONS)}, got {region!r}")
    if not paths:
        raise ValueError("no log was given")
    gathered = Gathering()
    skipped, notes, named = (
        gathered.skipped,
        gathered.notes,
        csv_rows.checked_headings(columns or {}),
    )
    messages = files.read_files(list(map(Path, paths)), gathered, named, day_first, progress)
    copies = {key: messages.pop(key) for key in files.OF_COPIES}
    counts = messages.pop("copies")
    # A message from one gateway may have that gateway's time. Any other has the server's, 0.
    messages["clock"] = (copies["gateway"][np.cumsum(counts) - 1] + 1) * (counts == 1)
    _name_by_address(messages, gathered)
    placed = (messages["device"] >= 0) & ~np.isnan(messages["time_s"] + messages["counter"])
    copies["message"] = np.repeat(np.where(placed, np.cumsum(placed, dtype="i4") - 1, -1), counts)
    if unplaced := int((~placed).sum()):
        skipped["uplinks without a readable device, time or counter"] += unplaced
        for key in messages:
            messages[key] = messages[key][placed]
    if unread := unplaced + skipped[BROKEN]:
        notes.append(f"Lines that cannot be read ({unread:,}) may be uplinks that count as lost.")
    names = some_of(Path(path).name for path in paths)
    if not placed.any():
        raise ValueError(f"{names}: no uplink has all of a device, a time and a counter")
    given = None if region is None else region_named(region)
    region = choose(given, gathered.stated["region"], messages["frequency_mhz"], notes)
    resolve_rates(messages, region)
    frames, receptions = _tables(messages, copies, gathered)
    if frames.empty:
        raise ValueError(
            f"{names}: no uplink is LoRa at {_SF_RANGE} in {region} and has a gateway; "
            "check --region, and in CSV that SFs and data rates are not mistaken for each other"
        )
    devices, frames["device"] = _sorted_ids(gathered.devices.names, frames["device"])
    gateways, receptions["gateway"] = _sorted_ids(gathered.gateways.names, receptions["gateway"])
    frames = frames.sort_values("device", kind="stable")
    receptions["frame"] = np.argsort(frames.index)[receptions["frame"]]
    frames = frames.reset_index(drop=True)
    receptions = receptions.take(
        np.argsort(
            receptions["frame"].to_numpy() * len(gateways) + receptions["gateway"].to_numpy()
        )
    ).reset_index(drop=True)
    notes += _limits(frames, receptions)
    coding_rate = _commonest_coding_rate(gathered.stated["coding_rate"])
    return Log(devices, gateways, frames, receptions, region, coding_rate, dict(+skipped), notes)


def _name_by_address(messages: LogArrays, gathered: Gathering) -> None:
    """A message with no device is of the only one with its DevAddr, or else is named by that."""
    device, address = messages["device"], messages["address"]
    if (unnamed := (device < 0) & (address >= 0)).any():
        owners = pd.Series(device[device >= 0]).groupby(address[device >= 0]).agg(["min", "max"])
        owner = owners["min"][owners["min"] == owners["max"]].to_dict()
        used, places = np.unique(address[unnamed], return_inverse=True)
        names, code = gathered.addresses.names, gathered.devices.code
        device[unnamed] = np.array([owner[a] if a in owner else code(names[a]) for a in used])[
            places
        ]


def _tables(
    messages: LogArrays, copies: LogArrays, gathered: Gathering
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The frames and receptions. Both sets of arrays are emptied, to save memory."""
    skipped, notes = gathered.skipped, gathered.notes
    first, missed, elapsed_s, of_message = placed = frames_of(messages)
    if len(first) > MAX_LOGGED_UPLINKS:
        raise ValueError(
            f"the log has {len(first):,} uplinks, and the limit is {MAX_LOGGED_UPLINKS:,}; "
            "give a shorter stretch of it"
        )
    frequency_mhz, is_ghost, is_repeat = settle_channels(messages, copies, placed)
    of_message[is_repeat] = -1
    own = {key: messages.pop(key)[first] for key in list(messages)}
    notes += close_holes(own["time_s"], missed, elapsed_s)

    message, gateway = copies.pop("message"), copies.pop("gateway")
    frame, named = of_message[message], (message >= 0) & (gateway >= 0)
    skipped["receptions without a gateway"] += int(((message >= 0) & ~named).sum())
    skipped["receptions of a frame's later transmissions"] += int((named & (frame < 0)).sum())
    lora = np.isin(own["sf"], SFS) & np.isin(own["bandwidth_khz"], (125, 250, 500))
    skipped[f"uplinks that are not LoRa at {_SF_RANGE} (not counted as lost)"] += int((~lora).sum())
    kept = np.flatnonzero(named & (frame >= 0) & lora[frame])
    count, kept = len(kept), kept[~is_ghost[message[kept]]]
    link = frame[kept].astype("i8") << 16 | gateway[kept]
    weak = far_weaker_copies(link, copies["snr"][kept], copies["rssi"][kept])
    # Where one gateway stands for many, a weak copy is likelier that of a far one.
    merged = (json_events.HOTSPOTS, ALL_GATEWAYS)
    weak &= ~np.isin(gathered.gateways.names, merged)[gateway[kept]]
    kept, link = kept[~weak], link[~weak]
    skipped[GHOSTS] += count - len(kept)
    order = np.lexsort((-copies["rssi"][kept], -copies["snr"][kept], link))
    kept = kept[order[np.diff(link[order], prepend=-1) != 0]]
    skipped["second copies of a frame at one gateway"] += len(link) - len(kept)
    del link, order
    heard = np.bincount(frame[kept], minlength=len(first)) > 0
    skipped["uplinks without a gateway (not counted as lost)"] += int((lora & ~heard).sum())
    frames = {
        "device": own["device"],
        "time_s": own["time_s"],
        "sf": own["sf"].astype(int),
        "bandwidth_khz": own["bandwidth_khz"].astype(int),
        "frequency_mhz": frequency_mhz.astype(float).round(4),
        "payload_bytes": np.where(own["payload_bytes"] < 0, np.nan, own["payload_bytes"]),
        "missed": missed,
        "elapsed_s": elapsed_s,
        "confirmed": own["confirmed"],
        "adr": own["adr"],
    }
    receptions = {
        "frame": (np.cumsum(heard) - 1)[frame[kept]],
        "gateway": gateway[kept],
        "snr_db": copies.pop("snr")[kept].astype(float).round(2),
        "rssi_dbm": copies.pop("rssi")[kept].astype(float).round(2),
    }
    return (
        pd.DataFrame({key: column[heard] for key, column in frames.items()}, copy=False),
        pd.DataFrame(receptions, copy=False),
    )


def _sorted_ids(names: list[str], codes: pd.Series) -> tuple[list[str], np.ndarray]:
    """The ids in use, and the codes as places among them."""
    used = sorted(codes.unique(), key=names.__getitem__)
    places = np.zeros(len(names), int)
    places[used] = np.arange(len(used))
    return [names[code] for code in used], places[codes]


def _commonest_coding_rate(stated: Counter[Any]) -> str:
    rates: Counter[str] = Counter()
    for text, count in stated.items():
        if match := re.fullmatch(r"(?:CR_?)?4[/_]([5-8])", str(text).strip()):
            rates[f"4/{match[1]}"] += count
    return max(rates, key=rates.__getitem__, default="4/5")


def _limits(frames: pd.DataFrame, receptions: pd.DataFrame) -> list[str]:
    """What this log cannot tell."""
    notes = [
        f"{count:,} of {len(column):,} {rows} have no {name}."
        for rows, name, column in (
            ("uplinks", "frequency", frames["frequency_mhz"]),
            ("uplinks", "payload size", frames["payload_bytes"]),
            ("receptions", "SNR", receptions["snr_db"]),
        )
        if (count := column.isna().sum())
    ]
    restarts = frames["elapsed_s"].isna().sum() - frames["device"].nunique()
    if restarts > 0:
        notes.append(f"Losses are unknown where a counter starts anew: {restarts:,} in all.")
    if restarts > max(10, len(frames) / 5):
        notes.append(
            "So many new starts suggest devices that share an id, or files in different time zones."
        )
    return notes
