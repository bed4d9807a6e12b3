"""A fitted network and its file, which "Fitted networks" in docs/formats.md describes."""

import functools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from netsim._inputs.files.sealed import check_format, check_seal, write_sealed
from phymodel.runtime.digests import has_seal

FORMAT_VERSION = 2
OTHER_FITS = ("keener_", "deafer_")
"""The prefixes of the columns of two more fits: those with the lowest and the highest thresholds of
the gateways that the log allows.
"""
_KEY, _SEALED_AS = b"netsim_network", "network"
_OF_DEVICES = ["group", "sf", "bandwidth_khz", "payload_bytes", "period_s"]
_SHARE_COLUMN = re.compile(r"share_(\d+(?:\.\d+)?)_mhz")


@dataclass(frozen=True, eq=False)
class Network:
    """A fitted network.

    Attributes:
        links: A row for each device at each gateway, in the order of the devices.
        power_dbm: The devices' EIRP at which the links' SNRs hold.
        limits: Sentences that stand beside every result on this network, in this order.
        about: What the fit's report needs, as plain JSON values.
    """

    links: pd.DataFrame
    power_dbm: float
    limits: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def devices(self) -> pd.DataFrame:
        """A row for each device, with its group, SF, bandwidth, payload and period."""
        return self.links.drop_duplicates("device")[["device", *_OF_DEVICES]]

    @functools.cached_property
    def shares(self) -> pd.DataFrame:
        """The share of each device's frames on each channel, with the frequencies in MHz as
        columns.

        The rows are those of `devices`. A device whose channels are not known has 0 throughout.
        """
        found = filter(None, map(_SHARE_COLUMN.fullmatch, self.links.columns))
        frequencies = {match[0]: float(match[1]) for match in found}
        table = self.links.drop_duplicates("device")[list(frequencies)]
        return table.rename(columns=frequencies).astype(float).fillna(0).sort_index(axis=1)

    @functools.cached_property
    def thresholds_db(self) -> dict[str, float]:
        """Each gateway's threshold: it decodes as if the SNR were lower by this many dB."""
        table = self.links.reindex(columns=["gateway", "threshold_db"]).drop_duplicates("gateway")
        return dict(zip(table["gateway"], table["threshold_db"].fillna(0), strict=True))


def channel_column(frequency_mhz: float) -> str:
    """Name the column that has each link's mean SNR on a channel, less its mean on all channels."""
    return f"at_{round(frequency_mhz, 4):.10g}_mhz_db"


def share_column(frequency_mhz: float) -> str:
    """Name the column that has the share of each device's frames on a channel."""
    return f"share_{round(frequency_mhz, 4):.10g}_mhz"


def write_network(path: Path, network: Network) -> None:
    metadata = {
        "format_version": FORMAT_VERSION,
        "power_dbm": network.power_dbm,
        "limits": list(network.limits),
        "about": dict(network.about),
    }
    write_sealed(path, network.links, _KEY, metadata, _SEALED_AS)


@functools.lru_cache(maxsize=4)
def read_network(source: str, data: bytes) -> Network:
    """Read a fitted network from a file's bytes. `source` is the file's name for errors."""
    if not (has_seal(data) and _KEY in data):
        raise ValueError(f"{source} is not a network that netsim fit wrote, or was cut short")
    check_seal(source, data, _SEALED_AS)
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    metadata = json.loads(table.schema.metadata[_KEY])
    check_format(source, metadata, FORMAT_VERSION)
    limits, about = tuple(metadata.get("limits", ())), metadata.get("about", {})  # Since version 2.
    return Network(table.to_pandas(use_threads=False), metadata["power_dbm"], limits, about)
