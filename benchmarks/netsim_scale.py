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
from collections.abc import Mapping
from pathlib import Path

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--gateways", type=Path, help="a city's gateways, as CSV or GeoJSON")
    options = parser.parse_args()

    with tempfile.NamedTemporaryFile(suffix=".toml") as empty:
        defaults, coherent = Path(empty.name), {"receivers": "coherent"}
        measure("run", defaults, coherent)  # Compile.
        for devices, hours in ((100_000, 1), (10_000, 20), (10_000, 200)):
            size = {"devices.count": devices, "duration_s": 3600 * hours}
            seconds, megabytes = measure("run", defaults, coherent | size)
            print(f"{devices:,} devices for {hours} h: {seconds:.1f} s, {megabytes:.0f} MB")

        swept = {"devices.count": [2000, 4000, 6000, 8000], "duration_s": 36_000}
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
