"""What an uplink costs, against a bare SimPy timeout and against LoRaSim.

    python benchmarks/netsim_speed.py [--lorasim PATH/loraDir.py]

Times are CPU seconds for a whole `netsim.run`, set-up and tables of results included. Each is the
best of several rounds, in which the two sides take turns.
"""

import argparse
import random
import re
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import simpy

import netsim

EXAMPLES = Path(__file__).parents[1] / "examples"
PERIOD_S = 600
AIRTIME_S = 0.056576  # 9 application bytes at SF7
Work = Callable[[], int]


def best_rates(rounds: int, *works: Work) -> list[float]:
    """Return each work's best rate in events per CPU second. A work returns its count of events."""
    rates = [0.0] * len(works)
    for _ in range(rounds):
        for place, work in enumerate(works):
            start = time.process_time()
            count = work()
            rates[place] = max(rates[place], count / (time.process_time() - start))
    return rates


def bare_simpy(processes: int, events: int) -> Work:
    """Return the yardstick: SimPy processes that do nothing but wait for random timeouts."""

    def work() -> int:
        env, draw = simpy.Environment(), random.Random(1).expovariate

        def process() -> Iterator[simpy.Event]:
            while True:
                yield env.timeout(draw(1 / PERIOD_S))

        for _ in range(processes):
            env.process(process())
        env.run(until=events * PERIOD_S / processes)
        return events

    return work


def simulation(scenario: netsim.Scenario, plugins: netsim.Plugins | None = None) -> Work:
    """Return a whole run of a scenario, whose events are its frames."""
    netsim.run(scenario.replace({"duration_s": PERIOD_S}))  # Compile and read the tables.
    return lambda: int(netsim.run(scenario, plugins=plugins).summary["transmissions"].sum())


def cell(devices: int, uplinks: int, keys: dict[str, Any]) -> netsim.Scenario:
    """Return a scenario with these keys that lasts long enough for so many uplinks."""
    period_s = keys.get("devices.period_s", PERIOD_S)
    size = {"devices.count": devices, "duration_s": uplinks * period_s / devices}
    return netsim.Scenario({"receivers": ["coherent"], "devices.period_s": PERIOD_S} | size | keys)


def lorasim(path: Path, devices: int, duration_s: float) -> Work:
    """Return a run of a user's own loraDir.py, as Python 3 and without its output and plots.

    Only its event loop is timed, and not its slow placing of nodes.
    """
    source = path.read_text(encoding="utf-8").expandtabs()
    source = re.sub(r"(?m)^( *)print\b.*\($(\n.*[^)\n]$)*\n.*", r"\1pass", source)
    source = re.sub(r"(?m)^( *)print\b.*", r"\1pass", source)
    source = re.sub(r"(?m)^import matplotlib.*", "", source).partition("env.run(")[0]
    # Its check for nodes within 10 m accepts any position in the end, in quadratic time.
    source = source.replace("if len(nodes) > 0:", "if False:")
    names: dict[str, Any] = {}
    arguments = [str(path), str(devices), "1000000", "4", "0", "1"]
    with mock.patch.object(sys, "argv", arguments):
        exec(compile(source, str(path), "exec"), names)

    def work() -> int:
        before = sum(node.sent for node in names["nodes"])
        names["env"].run(until=names["env"].now + 1e3 * duration_s)
        return sum(node.sent for node in names["nodes"]) - before

    return work


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--lorasim", type=Path, help="loraDir.py of LoRaSim 0.2.1, or its folder")
    parser.add_argument("--uplinks", type=int, default=500_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    uplinks, rounds = options.uplinks, options.rounds
    chirpstack = runpy.run_path(str(EXAMPLES / "rules" / "own_adr.py"))["chirpstack"]

    for devices in (1000, 10_000):
        loaded = {"radio.channels_mhz": [868.1], "radio.duty_cycle": False}
        loaded["devices.period_s"] = devices * AIRTIME_S / 0.5
        closed = {"devices.confirmed": True, "devices.sf": "adr"}
        adr = cell(devices, uplinks // 5, {"devices.sf": "adr"})
        works = {
            "unconfirmed at 0.5 Erlang": simulation(cell(devices, uplinks, loaded)),
            "the same, non-coherent": simulation(
                cell(devices, uplinks, loaded | {"receivers": ["noncoherent"]})
            ),
            "confirmed with ADR": simulation(cell(devices, uplinks // 5, closed)),
            "ADR by a plugin": simulation(adr, netsim.Plugins(adr=chirpstack)),
        }
        bare, *rates = best_rates(rounds, bare_simpy(devices, uplinks), *works.values())
        for name, ours in zip(works, rates, strict=True):
            print(
                f"{devices:>6,} devices, {name}: {ours:,.0f} frames/s, bare SimPy {bare:,.0f}/s; "
                f"a frame costs {bare / ours:.2f} timeouts"
            )
    if options.lorasim:
        path = options.lorasim / "loraDir.py" if options.lorasim.is_dir() else options.lorasim
        size = {"devices.count": 10_000, "duration_s": uplinks / 10}
        scenario = netsim.load_scenario(EXAMPLES / "lorasim.toml", size)
        names = ("capture", "sx1301", "noncoherent", "coherent")
        works = [simulation(scenario.replace({"receivers": [name]})) for name in names]
        theirs, *rates = best_rates(rounds, lorasim(path, 10_000, uplinks / 100), *works)
        for name, ours in zip(names, rates, strict=True):
            print(
                f"LoRaSim's experiment 4, 10,000 devices, {name}: {ours:,.0f} uplinks/s, "
                f"LoRaSim {theirs:,.0f}/s; {ours / theirs:.1f} times as fast"
            )


if __name__ == "__main__":
    main()
