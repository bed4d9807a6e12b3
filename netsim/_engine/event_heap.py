"""Binary heaps of `EVENT`s, the earliest first. Ties go by `order`, so no run depends on chance."""

from typing import Any

import numpy as np

from netsim._engine.records import EVENT, Records
from phymodel.runtime.compiled import inlined, subroutine

_SUBJECT_BITS = 60


@inlined
def event_order(kind: int, subject: Any) -> Any:
    """Pack an event's kind and its subject, a frame's serial or a device, into its `order`."""
    return kind << _SUBJECT_BITS | subject


@inlined
def kind_and_subject(order: int) -> tuple[int, int]:
    """Undo `event_order`."""
    return order >> _SUBJECT_BITS, order % (1 << _SUBJECT_BITS)


def heap_of(times_s: Records, orders: Records) -> Records:
    """Return these events sorted by time, which makes them a heap if the `orders` ascend."""
    events = np.zeros(times_s.size, EVENT)
    events["time_s"], events["order"] = times_s, orders
    return events[times_s.argsort(kind="stable")]


@subroutine
def push(heap: Records, size: int, time_s: float, order: int) -> None:
    """Add an event to a heap that holds `size` of them. The caller keeps the count."""
    place = size
    while place:
        parent = heap[(place - 1) >> 1]
        if parent["time_s"] < time_s or (parent["time_s"] == time_s and parent["order"] < order):
            break
        heap[place]["time_s"], heap[place]["order"] = parent["time_s"], parent["order"]
        place = (place - 1) >> 1
    heap[place]["time_s"], heap[place]["order"] = time_s, order


@subroutine
def replace_first(heap: Records, size: int, time_s: float, order: int) -> None:
    """Remove the first of a heap's `size` events, and add this one."""
    place = 0
    # The hole sinks to a leaf with no test against the new event, which mostly belongs there.
    # The earlier child is chosen by arithmetic, since a branch would be mispredicted half the time.
    while 2 * place + 1 < size:
        child = 2 * place + 1
        left, right = heap[child], heap[min(child + 1, size - 1)]
        tied = right["time_s"] == left["time_s"]
        wins_tie = tied & (right["order"] < left["order"])
        child += int((right["time_s"] < left["time_s"]) | wins_tie)
        heap[place]["time_s"], heap[place]["order"] = heap[child]["time_s"], heap[child]["order"]
        place = child
    push(heap, place, time_s, order)
