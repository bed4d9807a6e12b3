"""A plain SimPy simulator in the style of LoRaSim, with its collision check swapped for phymodel.

Run it with `python examples/lorasim_style.py`. It prints the share of frames that each kind of
gateway delivers. Only `PhymodelGateway` knows about phymodel.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import simpy

import phymodel

AIRTIME_S = 1.318912  # 20 bytes at SF12
PERIOD_S = 1000
RADIUS_M = 99
POWER_DBM = 14
CAPTURE_DB = 6


@dataclass(eq=False)
class Packet:
    """What such simulators hold. `overlapping` lists the packets on the air with this one."""

    start: float
    end: float
    rssi: float
    sf: int = 12
    bw: float = 125e3
    overlapping: list["Packet"] = field(default_factory=list)


class ThresholdGateway:
    """Before: a packet is lost unless it is 6 dB above every other of its SF."""

    def start(self, packet: Packet) -> Any:
        return packet

    def is_received(self, packet: Packet) -> bool:
        rivals = [other for other in packet.overlapping if other.sf == packet.sf]
        return all(packet.rssi - other.rssi >= CAPTURE_DB for other in rivals)


class PhymodelGateway:
    """After: a gateway radio hears each packet start, and says at its end whether it arrived."""

    def __init__(self, **settings: Any) -> None:
        self._radio = phymodel.GatewayRadio(**settings)

    def start(self, packet: Packet) -> Any:
        return self._radio.hear(
            phymodel.Transmission(
                start_s=packet.start,
                end_s=packet.end,
                rssi_dbm=packet.rssi,
                sf=packet.sf,
                bandwidth_hz=packet.bw,
                phy_bytes=20,
            )
        )

    def is_received(self, arrival: Any) -> bool:
        return self._radio.received(arrival)


def path_loss_db(distance_m: float) -> float:
    """LoRaSim's log-distance model, without its shadowing."""
    return 127.41 + 20.8 * math.log10(distance_m / 40)


def delivery_ratio(
    gateway: ThresholdGateway | PhymodelGateway, nodes: int, duration_s: float, seed: int = 1
) -> float:
    """Spread the nodes evenly over a disc, let each send at random, and count what arrives."""
    env, traffic = simpy.Environment(), random.Random(seed)
    on_air: dict[int, Packet] = {}
    verdicts: list[bool] = []

    def node(number: int, rssi: float) -> Iterator[simpy.Event]:
        while True:
            yield env.timeout(traffic.expovariate(1 / PERIOD_S))
            packet = Packet(env.now, env.now + AIRTIME_S, rssi, overlapping=list(on_air.values()))
            for other in packet.overlapping:
                other.overlapping.append(packet)
            on_air[number] = packet
            arrival = gateway.start(packet)
            yield env.timeout(AIRTIME_S)
            verdicts.append(gateway.is_received(arrival))
            on_air.pop(number).overlapping.clear()

    for number in range(nodes):
        distance_m = RADIUS_M * math.sqrt(1 - traffic.random())
        env.process(node(number, rssi=POWER_DBM - path_loss_db(distance_m)))
    env.run(until=duration_s)
    return sum(verdicts) / len(verdicts)


if __name__ == "__main__":
    print(f"threshold    {delivery_ratio(ThresholdGateway(), 200, 50_000):.3f}")
    for name in ("sx1301", "noncoherent", "coherent"):
        print(f"{name:12} {delivery_ratio(PhymodelGateway(receiver=name), 200, 50_000):.3f}")
