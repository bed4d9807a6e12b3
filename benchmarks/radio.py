"""Time what a host simulator calls: the radios, single lookups, and the first use of phymodel.

    python benchmarks/radio.py

A radio's frame is compared with a bare SimPy timeout, a lookup with one call of `fer`, and the
first use with importing the libraries that phymodel needs.
"""

import os
import random
import re
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lookup import best_s
from netsim_speed import AIRTIME_S, bare_simpy

import phymodel

FRAMES = 20_000
LIBRARIES = "import numba, numpy, pyarrow.parquet"


def through_a_radio(
    make: Callable[[], phymodel.GatewayRadio], load: float, channels: int = 1
) -> Callable[[], None]:
    """Return a function that gives frames to a new radio, and asks for each verdict after its end.

    The traffic is ALOHA at SF7, with powers that spread by 6 dB. Each of the `channels` has this
    `load` in Erlang, and they are 200 kHz apart.
    """
    rng, start_s, frames = random.Random(1), 0.0, []
    for _ in range(FRAMES):
        start_s += rng.expovariate(load * channels / AIRTIME_S)
        frames.append((start_s, rng.gauss(-110, 6), 867.1e6 + 200e3 * rng.randrange(channels)))

    def work() -> None:
        radio, on_air = make(), deque()
        for start_s, rssi_dbm, hz in frames:
            while on_air and on_air[0].frame.end_s <= start_s:
                radio.received(on_air.popleft())
            frame = phymodel.Transmission(
                start_s=start_s,
                end_s=start_s + AIRTIME_S,
                rssi_dbm=rssi_dbm,
                sf=7,
                phy_bytes=22,
                frequency_hz=hz,
            )
            on_air.append(radio.hear(frame))

    return work


def radios() -> None:
    """Time a frame through each kind of radio."""
    makers = {
        "GatewayRadio": phymodel.GatewayRadio,
        "the same, coherent and parallel": partial(
            phymodel.GatewayRadio, receiver="coherent", synchronisation="parallel"
        ),
        "NodeRadio": partial(phymodel.NodeRadio, sf=7),
    }
    works = {name: through_a_radio(make, 0.5) for name, make in makers.items()}
    works["GatewayRadio on eight channels"] = through_a_radio(phymodel.GatewayRadio, 0.5, 8)
    bare, *times_s = best_s(1, bare_simpy(1000, FRAMES), *works.values())
    for name, seconds in zip(works, times_s, strict=True):
        print(f"{name}: {seconds / FRAMES * 1e6:.1f} µs a frame, {seconds / bare:.1f} timeouts")


def single_calls() -> None:
    """Time one call of each function that a host may use in place of a radio."""
    others = [phymodel.Interferer(3, 58.25, 2.3, preamble_symbols=12.25)]
    air = [
        phymodel.Transmission(start_s=at, end_s=at + AIRTIME_S, rssi_dbm=dbm, sf=7)
        for at, dbm in ((0, -120), (0.02, -122))
    ]
    link = {"sf": 7, "snr_db": -5.4}
    calls = {
        "fer": partial(phymodel.fer, **link, sir_db=2.3, n_symbols=43),
        "per": partial(phymodel.per, **link, phy_bytes=22, interferers=others),
        "frame_fer": partial(phymodel.frame_fer, **link, n_symbols=43, interferers=others),
        "transmission_per": partial(phymodel.transmission_per, wanted=air[0], others=air),
        "airtime": partial(phymodel.airtime, sf=7, phy_bytes=22),
    }
    times_s = best_s(20_000, *calls.values())
    for name, seconds in zip(calls, times_s, strict=True):
        print(f"{name}: {seconds * 1e6:.2f} µs, {seconds / times_s[0]:.1f} fer")


def first_use() -> None:
    """Time the README's example of the radio with no kernel cached."""
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    example = re.findall(r"^```python\n(.*?)^```", readme, re.M | re.S)[0]
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        run = partial(subprocess.run, env=environment, check=True, stdout=subprocess.DEVNULL)
        ours, bare = best_s(
            1, *(partial(run, [sys.executable, "-c", code]) for code in (example, LIBRARIES))
        )
    print(f"the README's example with nothing compiled: {ours:.2f} s, {ours / bare:.1f} imports")


if __name__ == "__main__":
    radios()
    single_calls()
    first_use()
