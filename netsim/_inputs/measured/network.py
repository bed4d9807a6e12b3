"""A fitted network, and its file. docs/formats.md describes that."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from phymodel.runtime.digests import BLANK_SEAL, has_seal, is_intact, seal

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
    table = pa.Table.from_pandas(network.links, preserve_index=False, nthreads=1)
    about = {"format_version": FORMAT_VERSION, "power_dbm": network.power_dbm}
    described = {_KEY: json.dumps(about), b"netsim_checksum": BLANK_SEAL}
    with path.open("wb") as file:
        pq.write_table(table.replace_schema_metadata(described), file)
    seal(path, _SEALED_AS)


@functools.lru_cache(maxsize=4)
def read_network(source: str, data: bytes) -> Network:
    if not (has_seal(data) and _KEY in data):
        raise ValueError(f"{source} is not a network that netsim fit wrote, or was cut short")
    if not is_intact(data, _SEALED_AS):
        raise ValueError(f"{source} is damaged or was edited: its checksum does not match")
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    about = json.loads(table.schema.metadata[_KEY])
    if about["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {about['format_version']}, and this netsim reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    return Network(table.to_pandas(use_threads=False), about["power_dbm"])
