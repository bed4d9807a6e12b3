"""The device's half of adaptive data rate: what it does when no downlink comes."""

from netsim._engine.records import Record
from phymodel.runtime.compiled import inlined

ASK_FROM_FRAME = 64
_PATIENCE_FRAMES = 32


@inlined
def back_off(device: Record, mac: Record) -> None:
    """Count a new message. With no downlink, go to full power, and then a rate down at a time.

    At the slowest rate, LoRaMac-node forgets the repeats that ADR has set too.
    """
    if _patience_ends(device, 1):
        device["power_dbm"] = device["full_power_dbm"]
    if _patience_ends(device, 2) and device["sf"] == device["slowest_sf"] and mac["adr_repeats"]:
        device["nb_trans"] = 1
    device["sf"] = backed_off_sf(device)
    device["adr_ack_count"] += 1


@inlined
def backed_off_sf(device: Record) -> int:
    """That of the next message."""
    return device["sf"] + (_patience_ends(device, 2) and device["sf"] < device["slowest_sf"])


@inlined
def _patience_ends(device: Record, least_times: int) -> bool:
    overdue = device["adr_ack_count"] - ASK_FROM_FRAME
    return overdue >= least_times * _PATIENCE_FRAMES and overdue % _PATIENCE_FRAMES == 0
