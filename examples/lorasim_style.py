"""A plain SimPy simulator in the style of LoRaSim, with its collision check swapped for phymodel.

Run it with `python examples/lorasim_style.py`. Only `phymodel_check` knows about phymodel.
"""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import simpy

import phymodel

AIRTIME_S = 1.318912  # 20 bytes at SF12
PERIOD_S = 1000
RADIUS_M = 99


@dataclass
class Packet:
    """What such simulators hold. `met` lists the packets that were on the air with this one."""

    start: float
    end: float
    rssi: float
    sf: int = 12
    bw: float = 125e3
    met: list["Packet"] = field(default_factory=list)


def threshold_check(packet: Packet, rng: random.Random) -> bool:
    """Before: a packet is lost unless it is 6 dB above every other of its SF."""
    return any(other.sf == packet.sf and packet.rssi - other.rssi < 6 for other in packet.met)


def phymodel_check(packet: Packet, rng: random.Random, receiver: str) -> bool:
    """After: a packet is lost with the probability that the waveform gives."""
    wanted, *others = [
        phymodel.Transmission(
            start_s=p.start, end_s=p.end, rssi_dbm=p.rssi, sf=p.sf, bandwidth_hz=p.bw, phy_bytes=20
        )
        for p in (packet, *packet.met)
    ]
    return rng.random() < phymodel.transmission_per(wanted=wanted, others=others, receiver=receiver)


def delivery_ratio(
    is_lost: Callable[[Packet, random.Random], bool], nodes: int, duration_s: float, seed: int = 1
) -> float:
    env, traffic, draws = simpy.Environment(), random.Random(seed), random.Random(seed + 1)
    on_air: dict[int, Packet] = {}
    verdicts: list[bool] = []

    def node(number: int, rssi: float) -> Iterator[simpy.Event]:
        while True:
            yield env.timeout(traffic.expovariate(1 / PERIOD_S))
            packet = Packet(env.now, env.now + AIRTIME_S, rssi, met=list(on_air.values()))
            for other in packet.met:
                other.met.append(packet)
            on_air[number] = packet
            yield env.timeout(AIRTIME_S)
            verdicts.append(is_lost(on_air.pop(number), draws))
            packet.met.clear()

    for number in range(nodes):
        distance_m = RADIUS_M * math.sqrt(1 - traffic.random())
        env.process(node(number, rssi=14 - 127.41 - 20.8 * math.log10(distance_m / 40)))
    env.run(until=duration_s)
    return 1 - sum(verdicts) / len(verdicts)


if __name__ == "__main__":
    print(f"threshold    {delivery_ratio(threshold_check, 200, 50_000):.3f}")
    for name in ("noncoherent", "coherent"):
        print(
            f"{name:12} {delivery_ratio(partial(phymodel_check, receiver=name), 200, 50_000):.3f}"
        )
