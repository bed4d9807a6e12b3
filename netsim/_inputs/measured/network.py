"""A fitted network, and its file. docs/formats.md describes that."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from netsim._inputs.files.sealed import check_format, check_seal, write_sealed
from phymodel.runtime.digests import has_seal

FORMAT_VERSION = 1
_KEY, _SEALED_AS = b"netsim_network", "network"
_OF_DEVICES = ["group", "sf", "bandwidth_khz", "payload_bytes", "period_s"]


@dataclass(frozen=True, eq=False)
class Network:
    """`links` has a row for each device at each gateway, in the order of the devices.

    Their SNRs hold at `power_dbm`.
    """

    links: pd.DataFrame
    power_dbm: float

    @functools.cached_property
    def devices(self) -> pd.DataFrame:
        return self.links.drop_duplicates("device")[["device", *_OF_DEVICES]]


def channel_column(frequency_mhz: float) -> str:
    """That of the links' deviations on a channel."""
    return f"at_{round(frequency_mhz, 4):.10g}_mhz_db"


def write_network(path: Path, network: Network) -> None:
    about = {"format_version": FORMAT_VERSION, "power_dbm": network.power_dbm}
    write_sealed(path, network.links, _KEY, about, _SEALED_AS)


@functools.lru_cache(maxsize=4)
def read_network(source: str, data: bytes) -> Network:
    if not (has_seal(data) and _KEY in data):
        raise ValueError(f"{source} is not a network that netsim fit wrote, or was cut short")
    check_seal(source, data, _SEALED_AS)
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    about = json.loads(table.schema.metadata[_KEY])
    check_format(source, about, FORMAT_VERSION)
    return Network(table.to_pandas(use_threads=False), about["power_dbm"])
