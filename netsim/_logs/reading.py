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
from netsim._logs.ghosts import GHOSTS, far_weaker_copies, find_channels
from netsim._logs.json_events import BROKEN
from netsim._logs.region import choose, resolve_rates
from netsim._logs.values import LogArrays
from netsim._lorawan.regions import REGIONS, SFS, region_named
from netsim._types import Progress

MAX_LOGGED_UPLINKS = 5_000_000
_SF_RANGE = f"SF{SFS[0]} to SF{SFS[-1]}"


@dataclass(frozen=True)
class Log:
    """What a network's logs show. A value that is not logged is NaN.

    Attributes:
        devices: The devices' ids, sorted. The column `device` indexes this list.
        gateways: The gateways' ids, sorted. The column `gateway` indexes this list.
        frames: A row for each distinct uplink, by device and then in the order sent. Its columns
            are `device`, `time_s` (since 1970), `sf`, `bandwidth_khz`, `frequency_mhz`,
            `payload_bytes` (the application's), `missed` (the frames lost just before it),
            `elapsed_s` (since the device's last logged frame), `confirmed` and `adr`. Where a run
            of the counter starts, `elapsed_s` is NaN and `missed` is 0.
        receptions: A row for each frame at each gateway. Its columns are `frame` (a row of
            `frames`), `gateway`, `snr_db` and `rssi_dbm`.
        region: The name of the region, such as "EU868".
        coding_rate: The one that most messages state, or else "4/5".
        skipped: How much was left out, by reason.
        notes: What a reader of the fit should know about the log.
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

    Args:
        paths: Files or folders.
        region: The region's name. By default the log decides it.
        columns: The heading of a CSV column for any meaning, as in {"snr": "Quality"}.
        day_first: Whether 03/04/2024 is 3 April. By default the log decides that.
        progress: It is called with the bytes read so far, and their total.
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
    copies = {key: messages.pop(key) for key in files.COPY_COLUMNS}
    counts = messages.pop("copies")
    # A message with one copy may have its time from that gateway's clock, which is numbered from 1.
    # Any other message has it from the server's clock, number 0.
    last_gateway = copies["gateway"][np.cumsum(counts) - 1]
    messages["clock"] = np.where(counts == 1, last_gateway + 1, 0)
    _name_by_address(messages, gathered)
    usable = (messages["device"] >= 0) & ~np.isnan(messages["time_s"] + messages["counter"])
    copies["message"] = np.repeat(np.where(usable, np.cumsum(usable, dtype="i4") - 1, -1), counts)
    if unusable := int((~usable).sum()):
        skipped["uplinks without a readable device, time or counter"] += unusable
        for key in messages:
            messages[key] = messages[key][usable]
    if unread := unusable + skipped[BROKEN]:
        notes.append(f"Lines that cannot be read ({unread:,}) may be uplinks that count as lost.")
    names = some_of(Path(path).name for path in paths)
    if not usable.any():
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
    sort_key = receptions["frame"].to_numpy() * len(gateways) + receptions["gateway"].to_numpy()
    receptions = receptions.take(np.argsort(sort_key)).reset_index(drop=True)
    notes += _notes_on_what_is_unknown(frames, receptions)
    coding_rate = _commonest_coding_rate(gathered.stated["coding_rate"])
    counted = {reason: count for reason, count in skipped.items() if count > 0}
    return Log(devices, gateways, frames, receptions, region, coding_rate, counted, notes)


def _name_by_address(messages: LogArrays, gathered: Gathering) -> None:
    """Give a device to each message that has only a DevAddr.

    If exactly one device of the log has that address, the message is that device's. Otherwise the
    address itself becomes a device's name.
    """
    device, address = messages["device"], messages["address"]
    unnamed = (device < 0) & (address >= 0)
    if not unnamed.any():
        return
    owners = pd.Series(device[device >= 0]).groupby(address[device >= 0]).agg(["min", "max"])
    sole_owner = owners["min"][owners["min"] == owners["max"]].to_dict()
    addresses, indices = np.unique(address[unnamed], return_inverse=True)
    names, code = gathered.addresses.names, gathered.devices.code
    devices = [sole_owner[one] if one in sole_owner else code(names[one]) for one in addresses]
    device[unnamed] = np.array(devices)[indices]


def _tables(
    messages: LogArrays, copies: LogArrays, gathered: Gathering
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Make the tables of frames and receptions. Both sets of arrays are emptied, to save memory."""
    skipped, notes = gathered.skipped, gathered.notes
    index = frames_of(messages)
    first, missed, elapsed_s, of_message = index
    if len(first) > MAX_LOGGED_UPLINKS:
        raise ValueError(
            f"the log has {len(first):,} uplinks, and the limit is {MAX_LOGGED_UPLINKS:,}; "
            "give a shorter stretch of it"
        )
    frequency_mhz, is_ghost, is_repeat = find_channels(messages, copies, index)
    of_message[is_repeat] = -1
    of_frame = {key: messages.pop(key)[first] for key in list(messages)}
    notes += close_holes(of_frame["time_s"], missed, elapsed_s)

    message, gateway = copies.pop("message"), copies.pop("gateway")
    frame, has_gateway = of_message[message], (message >= 0) & (gateway >= 0)
    skipped["receptions without a gateway"] += int(((message >= 0) & ~has_gateway).sum())
    skipped["receptions of a frame's later transmissions"] += int((has_gateway & (frame < 0)).sum())
    is_lora = np.isin(of_frame["sf"], SFS) & np.isin(of_frame["bandwidth_khz"], (125, 250, 500))
    skipped[f"uplinks that are not LoRa at {_SF_RANGE} (not counted as lost)"] += int(
        (~is_lora).sum()
    )
    kept = np.flatnonzero(has_gateway & (frame >= 0) & is_lora[frame])

    # Leave out the ghosts: first those that their channel shows, and then those that are far weaker
    # than another copy of the same frame at the same gateway.
    count_with_ghosts = len(kept)
    kept = kept[~is_ghost[message[kept]]]
    link = frame[kept].astype("i8") << 16 | gateway[kept]  # A gateway's number has 16 bits.
    weak = far_weaker_copies(link, copies["snr"][kept], copies["rssi"][kept])
    # Where one gateway stands for many, a weak copy is likelier that of a far one.
    merged = (json_events.HOTSPOTS, ALL_GATEWAYS)
    weak &= ~np.isin(gathered.gateways.names, merged)[gateway[kept]]
    kept, link = kept[~weak], link[~weak]
    skipped[GHOSTS] += count_with_ghosts - len(kept)

    # Keep one copy of each frame at each gateway: that with the best SNR, and then the best RSSI.
    order = np.lexsort((-copies["rssi"][kept], -copies["snr"][kept], link))
    kept = kept[order[np.diff(link[order], prepend=-1) != 0]]
    skipped["second copies of a frame at one gateway"] += len(link) - len(kept)
    del link, order
    heard = np.bincount(frame[kept], minlength=len(first)) > 0
    skipped["uplinks without a gateway (not counted as lost)"] += int((is_lora & ~heard).sum())
    frames = {
        "device": of_frame["device"],
        "time_s": of_frame["time_s"],
        "sf": of_frame["sf"].astype(int),
        "bandwidth_khz": of_frame["bandwidth_khz"].astype(int),
        "frequency_mhz": frequency_mhz.astype(float).round(4),
        "payload_bytes": np.where(of_frame["payload_bytes"] < 0, np.nan, of_frame["payload_bytes"]),
        "missed": missed,
        "elapsed_s": elapsed_s,
        "confirmed": of_frame["confirmed"],
        "adr": of_frame["adr"],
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
    """Return the ids that are in use, sorted, and the codes as indices into that list."""
    used = sorted(codes.unique(), key=names.__getitem__)
    indices = np.zeros(len(names), int)
    indices[used] = np.arange(len(used))
    return [names[code] for code in used], indices[codes]


def _commonest_coding_rate(stated: Counter[Any]) -> str:
    rates: Counter[str] = Counter()
    for text, count in stated.items():
        if match := re.fullmatch(r"(?:CR_?)?4[/_]([5-8])", str(text).strip()):
            rates[f"4/{match[1]}"] += count
    return max(rates, key=rates.__getitem__, default="4/5")


def _notes_on_what_is_unknown(frames: pd.DataFrame, receptions: pd.DataFrame) -> list[str]:
    """Say what this log cannot tell: missing values, and losses where a counter starts anew."""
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
