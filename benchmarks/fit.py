"""Time and peak memory of `netsim fit`, on made-up ChirpStack v4 logs of 5,000 devices.

    python benchmarks/fit.py

Each figure is for the whole command. It needs Linux or macOS, and 1 GB of disk for the log.
"""

import json
import tempfile
from pathlib import Path
from typing import TextIO

import numpy as np
from commands import NETSIM, measure

DEVICES, GATEWAYS, HEARD_BY, CHANNELS, PERIOD_S = 5000, 50, 6, 8, 900


def write_log(file: TextIO, uplinks: int) -> None:
    """Write so many uplink events, one JSON object a line.

    Each device is within reach of a few gateways, with a mean SNR for each link and channel. A
    gateway logs a frame that is over its SF's threshold, nine times in ten.
    """
    rng = np.random.default_rng(1)
    sfs, phases_s = rng.integers(7, 11, DEVICES), np.sort(rng.uniform(0, PERIOD_S, DEVICES))
    gateways = rng.random((DEVICES, GATEWAYS)).argsort(axis=1)[:, :HEARD_BY]
    links_db = rng.normal(-8, 8, (DEVICES, 1, HEARD_BY))
    links_db = links_db + rng.normal(0, 3, (DEVICES, CHANNELS, HEARD_BY))
    counter = 0
    while uplinks > 0:
        channels = rng.integers(CHANNELS, size=DEVICES)
        snrs_db = rng.normal(links_db[np.arange(DEVICES), channels], 2.5).round(1)
        heard = (snrs_db > 10 - 2.7 * sfs[:, None]) & (rng.random(snrs_db.shape) > 0.1)
        for device in np.flatnonzero(heard.any(axis=1))[:uplinks].tolist():
            copies = zip(
                gateways[device, heard[device]], snrs_db[device, heard[device]], strict=True
            )
            time = np.datetime64("2025-01-01", "ms") + int(
                1e3 * (counter * PERIOD_S + phases_s[device])
            )
            event = {
                "time": f"{time}+00:00",
                "deviceInfo": {"applicationName": "meters", "devEui": f"{device:016x}"},
                "devAddr": f"{device:08x}",
                "fCnt": counter,
                "fPort": 1,
                "data": "AAECAwQFBgcICQoL",
                "rxInfo": [
                    {"gatewayId": f"{one:016x}", "rssi": round(db) - 117, "snr": min(db, 9.5)}
                    for one, db in copies
                ],
                "txInfo": {
                    "frequency": 867_100_000 + 200_000 * int(channels[device]),
                    "modulation": {
                        "lora": {"bandwidth": 125000, "spreadingFactor": int(sfs[device])}
                    },
                },
            }
            print(json.dumps(event), file=file)
            uplinks -= 1
        counter += 1


def main() -> None:
    """Fit logs of three sizes, and print how the time grows."""
    seconds = {}
    for uplinks in (20_000, 250_000, 1_000_000):  # The first only warms the compiler's cache.
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.ndjson")
            with path.open("w") as file:
                write_log(file, uplinks)
            cost = measure(*NETSIM, "fit", path, "--out", "fitted")
        seconds[uplinks], megabytes = cost.wall_s, cost.megabytes
        print(f"{uplinks:,} uplinks: {seconds[uplinks]:.0f} s, {megabytes:,.0f} MB", flush=True)
    print(f"Four times the log takes {seconds[1_000_000] / seconds[250_000]:.1f} times as long")


if __name__ == "__main__":
    main()
