"""Binary heaps of `EVENT`s, the earliest first. Ties go by `order`, so no run depends on chance."""

from typing import Any

import numpy as np

from netsim._engine.records import EVENT, KIND_SHIFT, Records
from phymodel.runtime.compiled import inlined, subroutine


@inlined
def event_order(kind: int, subject: Any) -> Any:
    """Pack an event's kind and its subject, a frame's serial or a device, into its `order`."""
    return kind << KIND_SHIFT | subject


def heap_of(times_s: Records, orders: Records) -> Records:
    """Return these events sorted by time, which makes them a heap if the `orders` ascend."""
    events = np.zeros(times_s.size, EVENT)
    events["time_s"], events["order"] = times_s, orders
    return events[times_s.argsort(kind="stable")]


@subroutine
def push(heap: Records, size: int, time_s: float, order: int) -> None:
    """Add an event to the `size` that are there."""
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
    """Take the first event out, and put this one in."""
    place = 0
    # The hole sinks to a leaf with no test against the new event, which mostly belongs there.
    while 2 * place + 1 < size:
        child = 2 * place + 1
        left, right = heap[child], heap[min(child + 1, size - 1)]
        tied = right["time_s"] == left["time_s"]
        earlier = (right["time_s"] < left["time_s"]) | (tied & (right["order"] < left["order"]))
        child += int(earlier)
        heap[place]["time_s"], heap[place]["order"] = heap[child]["time_s"], heap[child]["order"]
        place = child
    push(heap, place, time_s, order)
