"""A process may keep its own attributes on its device."""

import pytest

import netsim
from netsim._engine.device.process import _Node

WORKINGS = ["_group", "_record", "_radio", "_sf", "_power_dbm", "_has_moved", "_payload_bytes"]
METHODS = [name for name in vars(_Node) if name.startswith("_") and not name.startswith("__")]


def run(cell, process):
    scenario = cell(devices__count=8, duration_s=300)
    return netsim.run(scenario, plugins=netsim.Plugins(processes={"devices": process}))


def test_a_process_keeps_its_own_last(cell):
    def each_minute(device):
        while True:
            device.last = device.env.now
            yield device.send(10)
            yield device.env.timeout(60 + device.index - (device.env.now - device.last))

    # Periods of 60 to 67 s start five times in 300 s.
    assert run(cell, each_minute).summary["sent"].tolist() == [8 * 5]


@pytest.mark.parametrize("value", [None, "mine"])
def test_no_attribute_changes_the_run_or_is_changed_by_it(cell, value):
    kept = []

    def process_with(names):
        def process(device):
            env, index = device.env, device.index
            for name in names:
                setattr(device, name, value)
            yield env.timeout(0.02 * index)
            device.x_m, device.sf, device.power_dbm = 10, 8, 12
            handle = device.send()
            handle.purpose = value
            yield handle
            device.transmit(sf=9 if device.channel_busy() else 7)
            kept.extend([handle.purpose, *(getattr(device, name) for name in names)])

        return process

    names = ["env", "index", "seed", "last", "node", "_node", *WORKINGS, *METHODS]
    assert run(cell, process_with(names)).devices.equals(run(cell, process_with([])).devices)
    assert set(kept) == {value}


def test_deleting_last_shows_the_last_message_again(cell):
    attempts = []

    def process(device):
        device.last = 0
        yield device.send()
        del device.last
        attempts.append(device.last.attempts)

    run(cell, process)
    assert attempts == [1] * 8
