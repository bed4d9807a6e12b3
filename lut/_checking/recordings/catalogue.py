"""Read recordings.csv, the list of what each recording in a folder holds."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from phymodel._internals import Rates, check, wide_rates

CATALOGUE_NAME = "recordings.csv"
_COLUMNS = ("file", "source", "rate_hz", "sf", "bandwidth_hz", "ldro", "crc", "payload_hex")
_USUAL_CARRIER_HZ = 868.1e6


@dataclass(frozen=True)
class Entry:
    """One row of the list: a recording of one or more frames that have the same payload.

    Attributes:
        path: The recording's file.
        source: Who recorded it, for the report to credit.
        rates: Its sample rate, and the frames' SF, bandwidth and carrier.
        offset_hz: How far above the recording's centre the channel lies.
        ldro, crc: Whether the frames have low-data-rate optimisation, and a CRC.
        payload: The bytes that each frame carries.
        frames: How many frames it holds.
    """

    path: Path
    source: str
    rates: Rates
    offset_hz: float
    ldro: bool
    crc: bool
    payload: bytes
    frames: int

    @property
    def set_name(self) -> str:
        """The file's name up to a trailing number, so that vega_1 and vega_2 are one set, vega."""
        return re.sub(r"_\d+(_.*)?$", "", self.path.stem)


def read_catalogue(folder: Path) -> list[Entry]:
    """Read a folder's list. A `ValueError` names the line of the first mistake in it."""
    path = folder / CATALOGUE_NAME
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        reader = csv.DictReader(file, restval="")
        try:
            missing = [name for name in _COLUMNS if name not in (reader.fieldnames or ())]
            if missing:
                raise ValueError(f"these columns are missing: {', '.join(missing)}")
            entries = [_entry(folder, row) for row in reader]
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}, line {max(reader.line_num, 1)}: {error}") from None
    if not entries:
        raise ValueError(f"{path} lists no recording")
    return entries


def _entry(folder: Path, row: dict[str, str]) -> Entry:
    def number(name: str, default: float | None = None) -> float:
        text = row.get(name, "").strip()
        try:
            return default if default is not None and not text else float(text)
        except ValueError:
            raise ValueError(f"{name} must be a number, got {text!r:.40}") from None

    try:
        payload = bytes.fromhex(row["payload_hex"])
    except ValueError:
        raise ValueError(f"payload_hex must be hex bytes, got {row['payload_hex']!r:.40}") from None
    sf, bandwidth_hz = check.spreading_factor(number("sf")), check.bandwidth(number("bandwidth_hz"))
    oversampling = number("rate_hz") / float(bandwidth_hz)
    carrier_hz = number("carrier_hz", _USUAL_CARRIER_HZ)
    rates = wide_rates(int(sf), oversampling, float(bandwidth_hz), carrier_hz)
    ldro, crc = (bool(check.whole(name, number(name), 0, 1)) for name in ("ldro", "crc"))
    offset_hz = number("offset_hz", 0.0)
    frames = check.whole("frames", number("frames", 1), 1, 10**6)
    path = folder / row["file"]
    return Entry(path, row["source"], rates, offset_hz, ldro, crc, payload, int(frames))
