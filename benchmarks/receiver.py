"""Measure how much faster than real time `phymodel.receive` is, on one core. Run it as:

python benchmarks/receiver.py
"""

import time

import numpy as np

import phymodel

DURATION_S = 30
RATES = {"sf": 7, "oversampling": 4}


def aloha(load: float, rng: np.random.Generator) -> list[phymodel.Burst]:
    """Frames of 22 bytes at random times, of which `load` are on the air on average."""
    count = round(DURATION_S * load / phymodel.airtime(sf=7, phy_bytes=22))
    return [
        phymodel.Burst(
            payload=rng.bytes(22),
            start_s=start_s,
            snr_db=rng.normal(10, 3),
            crystal_ppm=rng.uniform(-20, 20),
        )
        for start_s in rng.uniform(0, DURATION_S, count)
    ]


def main() -> None:
    for load in (0, 0.5):
        bursts = aloha(load, np.random.default_rng(0))
        samples = phymodel.transmit(bursts, **RATES, duration_s=DURATION_S)
        for receiver in ("noncoherent", "coherent"):
            phymodel.receive(samples[:500_000], **RATES, receiver=receiver)  # Compile.
            start_s = time.process_time()
            packets = phymodel.receive(samples, **RATES, receiver=receiver)
            ratio = DURATION_S / (time.process_time() - start_s)
            print(
                f"SF7 at {load} Erlang, {receiver}: {ratio:.1f} times real time, "
                f"{len(packets)} of {len(bursts)} packets"
            )


if __name__ == "__main__":
    main()
