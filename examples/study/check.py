"""Check the capacities of parallel receivers against the software receiver that they stand for.

The frames of a netsim run are turned into samples, and `phymodel.receive` decodes those.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import netsim
import phymodel

_STREAM_S = 60  # The run is cut into streams of this length, to bound the memory.
_PHY_BYTES = 22  # The study's 9 bytes, and LoRaWAN's 13.
_DRIFTS_HZ_PER_S = (10, 80)  # as in recordings of real transmitters
_RATES = {"sf": 7, "oversampling": 4}


def delivery(scenario: netsim.Scenario, receiver: str, devices: int, frames: int) -> pd.Series:
    """The share of about `frames` frames that `phymodel.receive` decodes, and netsim's `pdr`."""
    keys = {
        "receivers": [receiver],
        "reception.synchronisation": "parallel",
        "devices.count": devices,
        "duration_s": frames * scenario["devices.period_s"] / devices,
    }
    with tempfile.TemporaryDirectory() as folder:
        results = netsim.run(scenario.replace(keys), trace=Path(folder, "trace.parquet"))
        trace = pd.read_parquet(Path(folder, "trace.parquet"))
    rng, received = np.random.default_rng(0), 0
    trace["crystal_ppm"] = results.devices["crystal_ppm"].to_numpy()[trace["device"]]
    for number, part in trace.groupby(trace["start_s"] // _STREAM_S):
        bursts = [
            phymodel.Burst(
                payload=rng.bytes(_PHY_BYTES),
                start_s=frame.start_s % _STREAM_S,
                snr_db=frame.snr_db,
                crystal_ppm=frame.crystal_ppm,
                doppler_hz_per_s=rng.choice([-1, 1]) * rng.uniform(*_DRIFTS_HZ_PER_S),
            )
            for frame in part.itertuples()
        ]
        stream = phymodel.transmit(bursts, **_RATES, seed=int(number))
        packets = phymodel.receive(stream, **_RATES, receiver=receiver)
        received += len({one.payload for one in packets} & {one.payload for one in bursts})
    return pd.Series({"receiver": received / len(trace), "netsim": results.summary["pdr"][0]})
