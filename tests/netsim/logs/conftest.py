"""Small made-up logs."""

import itertools
import json

import pytest

from netsim._logs import read_logs

START_S = 1_700_000_000  # 2023-11-14 22:13:20 UTC


@pytest.fixture
def read(tmp_path):
    """`read(*contents)` reads a file for each: bytes, text, or a list of events as NDJSON."""
    numbers = itertools.count()

    def write(content):
        if isinstance(content, list):
            content = "".join(json.dumps(event) + "\n" for event in content)
        path = tmp_path / f"log{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return lambda *contents, **options: read_logs(list(map(write, contents)), **options)


@pytest.fixture
def uplink():
    """A ChirpStack v4 event. Unless told otherwise, a device sends every 600 s."""

    def make(counter, at_s=None, *, heard=(("g1", 5),), eui="00000000000000a1", hz=868.1e6, **more):
        lora = {"bandwidth": 125000, "spreadingFactor": 9, "codeRate": "CR_4_5"}
        return {
            "time": START_S + (600 * counter if at_s is None else at_s),
            "deviceInfo": {"deviceName": "meter", "devEui": eui},
            "devAddr": "00189440",
            "fCnt": counter,
            "fPort": 1,
            "data": "AQID",
            "rxInfo": [{"gatewayId": name, "rssi": -100, "snr": snr} for name, snr in heard],
            "txInfo": {"frequency": int(hz), "modulation": {"lora": lora}},
            **more,
        }

    return make
