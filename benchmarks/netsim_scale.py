"""Time and peak memory of large runs, and the gain from a second worker.

    python benchmarks/netsim_scale.py [--gateways FILE]

Each figure is for a whole command, from start to exit. It needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Mapping
from pathlib import Path

import netsim

CITY = Path(__file__).parents[1] / "examples" / "city.toml"


def measure(
    command: str, scenario: Path, keys: Mapping[str, object], *flags: str
) -> tuple[float, float]:
    """Seconds on the clock, and peak megabytes."""
    assignments = [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        arguments = [sys.executable, "-m", "netsim", command, str(scenario), *assignments, *flags]
        start = time.perf_counter()
        process = subprocess.Popen(arguments, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            log.seek(0)
            sys.exit(log.read().decode())
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def city(times: int) -> dict[str, object]:
    """So many times 20,000 devices and 20 gateways in a disc of 10 km, at the same density."""
    return {
        "duration_s": 3600,
        "devices.count": 20_000 * times,
        "devices.radius_m": 10_000 * times**0.5,
        "devices.sf": "link_budget",
        "gateways.count": 20 * times,
        "propagation.shadowing_db": 6,
    }


def run_s(keys: Mapping[str, object]) -> float:
    """The best of three `netsim.run`s, with no start-up in it."""
    scenario = netsim.Scenario({**keys, "receivers": [keys["receivers"]]})
    return min(timeit.repeat(lambda: netsim.run(scenario), number=1, repeat=3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--gateways", type=Path, help="a city's gateways, as CSV or GeoJSON")
    options = parser.parse_args()

    with tempfile.NamedTemporaryFile(suffix=".toml") as empty:
        defaults, coherent = Path(empty.name), {"receivers": "coherent"}
        measure("run", defaults, coherent)  # Compile.
        for devices, hours in ((10_000, 20), (10_000, 200)):
            size = {"devices.count": devices, "duration_s": 3600 * hours}
            seconds, megabytes = measure("run", defaults, coherent | size)
            print(f"{devices:,} devices for {hours} h: {seconds:.1f} s, {megabytes:.0f} MB")

        sizes = [city(1), city(10), city(50) | {"duration_s": 600}]
        runs = [measure("run", defaults, coherent | size) for size in sizes]
        for size, (seconds, megabytes) in zip(sizes, runs, strict=True):
            print(
                f"{size['devices.count']:,} devices and {size['gateways.count']:,} gateways for "
                f"{size['duration_s']} s: {seconds:.1f} s, {megabytes:.0f} MB"
            )
        small, large = (run_s(coherent | size) for size in sizes[:2])
        print(
            f"Ten times the city takes {runs[1][0] / runs[0][0]:.1f} times as long as a command, "
            f"and {large / small:.1f} times within Python ({small:.2f} and {large:.2f} s)"
        )

        swept = {"devices.count": [2000, 4000, 6000, 8000], "duration_s": 72_000}
        one, two = (
            measure("sweep", defaults, swept, "--seeds", "10", "--workers", n)[0] for n in "12"
        )
        print(
            f"A sweep of 80 runs: {one:.1f} s on one worker, {two:.1f} s on two; "
            f"{one / two:.2f} times as fast"
        )

    if options.gateways:
        listed = {"gateways.file": f"'{options.gateways.absolute()}'"}
        seconds, megabytes = measure("run", CITY, listed, "--out", "city")
        print(
            f"{options.gateways.name}, 20,000 devices, 1 h, two receivers and a map: "
            f"{seconds:.1f} s, {megabytes:.0f} MB"
        )


if __name__ == "__main__":
    main()
