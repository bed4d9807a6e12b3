"""What whole commands cost, from start to exit, beside those of an older checkout.

    python benchmarks/commands.py [ROW ...] [--older PATH] [--lorasim PATH] [--log PATH]

Times are CPU time, with that of child processes. The unit is the time that Python takes to import
the libraries that a simulation cannot do without. The unit and the two checkouts take turns, and
each figure is the median of its rounds. Each checkout first runs once untimed, so that its bytecode
and its kernels are compiled. It needs Linux or macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
UNIT = ("-c", "import numpy, pandas, pyarrow.parquet, numba, simpy")
NETSIM = ("-m", "netsim")
# Users have none of these set, and each would change what is timed.
UNSET = ("PYTHONDONTWRITEBYTECODE", "PYTHONUNBUFFERED")


class Cost(NamedTuple):
    """What one process took. The `answer_` times are those until it printed its first line."""

    cpu_s: float
    wall_s: float
    answer_cpu_s: float | None
    answer_wall_s: float
    megabytes: float
    output: str


def measure(*arguments: object, checkout: Path = ROOT, cold: bool = False) -> Cost:
    """Run Python on a checkout's code, in an empty folder. With `cold`, no kernel is cached."""
    environment = {name: value for name, value in os.environ.items() if name not in UNSET}
    search = [str(checkout), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment["PYTHONPATH"] = os.pathsep.join(search)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        if cold:
            environment["NUMBA_CACHE_DIR"] = str(Path(folder, "kernels"))
            environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)
        command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
        with subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=errors
        ) as process:
            assert process.stdout
            output = process.stdout.readline()
            answer_s = cpu_so_far_s(process.pid), time.perf_counter() - start
            output += process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
            wall_s = time.perf_counter() - start
        if status:
            errors.seek(0)
            sys.exit(f"{' '.join(command)} failed on {checkout}:\n{errors.read().decode()}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Cost(usage.ru_utime + usage.ru_stime, wall_s, *answer_s, megabytes, output.decode())


def cpu_so_far_s(pid: int) -> float | None:
    """Return the CPU time of a running process and its finished children, if /proc has it."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


class Timing(NamedTuple):
    """The rounds of one command on one checkout, and those of the unit between them."""

    costs: list[Cost]
    unit: list[Cost]

    @property
    def cpu_s(self) -> float:
        return median(cost.cpu_s for cost in self.costs)

    @property
    def wall_s(self) -> float:
        return median(cost.wall_s for cost in self.costs)

    @property
    def units(self) -> float:
        """The command's CPU time as a multiple of the unit's."""
        return self.cpu_s / median(cost.cpu_s for cost in self.unit)

    @property
    def answer_units(self) -> float:
        """The time to the first line, in units. It is elapsed time where /proc is missing."""
        by_cpu = all(cost.answer_cpu_s is not None for cost in self.costs)
        answer_s = (cost.answer_cpu_s if by_cpu else cost.answer_wall_s for cost in self.costs)
        return median(answer_s) / median(one.cpu_s if by_cpu else one.wall_s for one in self.unit)

    @property
    def size(self) -> str:
        return f"{self.cpu_s:.1f} s, {max(cost.megabytes for cost in self.costs):,.0f} MB"


@dataclass
class Bench:
    """The checkouts to compare, or *sides*, a folder for their inputs, and the options."""

    sides: dict[str, Path]
    folder: Path
    options: argparse.Namespace

    def time(
        self, *arguments: object, rounds: int | None = None, cold: bool = False
    ) -> dict[str, Timing]:
        """Time a command on each side. An argument that differs by side is a dictionary of them."""
        unit = [measure(*UNIT)]
        timings = {name: Timing([], unit) for name in self.sides}
        for _ in range(rounds or self.options.rounds):
            for name, checkout in self.sides.items():
                own = (one[name] if isinstance(one, dict) else one for one in arguments)
                timings[name].costs.append(measure(*own, checkout=checkout, cold=cold))
                unit.append(measure(*UNIT))
        return timings

    def time_once(self, *arguments: object, cold: bool = False) -> dict[str, Timing]:
        """Time a command that is so long that one round will do."""
        return self.time(*arguments, rounds=1, cold=cold)

    def warm(self, *arguments: object) -> None:
        """Run a command on each side untimed, so that all that it needs is compiled."""
        for checkout in self.sides.values():
            measure(*arguments, checkout=checkout)

    def scenario(self, keys: Mapping[str, object]) -> Path:
        """Write these keys as a scenario file, and return its path."""
        path = self.folder / "keys.toml"
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        return path

    def first_scenario(self) -> Path:
        """Return the scenario that this checkout's `netsim init` writes, warmed on both sides."""
        path = self.folder / "first.toml"
        if not path.exists():
            measure(*NETSIM, "init", path)
            self.warm(*NETSIM, "run", path, "--out", "results")
        return path


Lines = Iterator[tuple[str, dict[str, str]]]
"""The lines that a row prints: each has a label, and a figure for each side."""


def in_units(timings: dict[str, Timing]) -> dict[str, str]:
    return {name: f"{one.units:.2f} units ({one.cpu_s:.2f} s)" for name, one in timings.items()}


def helps(bench: Bench) -> Lines:
    """Time the commands that compute nothing."""
    for line in ("netsim --help", "netsim init", "lut --help", "phymodel --help"):
        bench.warm("-m", *line.split())
        yield line, in_units(bench.time("-m", *line.split()))


def imports(bench: Bench) -> Lines:
    """Time importing netsim, without and with its simulator."""
    for code in ("import netsim", "import netsim; netsim.run, netsim.Scenario"):
        bench.warm("-c", code)
        yield code, in_units(bench.time("-c", code))


def fer(bench: Bench) -> Lines:
    """Time one lookup from the command line."""
    line = "phymodel fer --sf 7 --snr-db -8 --sir-db 3 --n-symbols 20"
    bench.warm("-m", *line.split())
    yield "phymodel fer", in_units(bench.time("-m", *line.split()))


def run(bench: Bench) -> Lines:
    """Time a run of the first scenario, to its printed answer and to its saved plots."""
    timings = bench.time(*NETSIM, "run", bench.first_scenario(), "--out", "results")
    yield "netsim run, plots included", in_units(timings)
    yield "  its answer", {name: f"{one.answer_units:.2f} units" for name, one in timings.items()}


def cold(bench: Bench) -> Lines:
    """Time the same run as the first after an installation, when all kernels must compile."""
    timings = bench.time_once(*NETSIM, "run", bench.first_scenario(), "--out", "results", cold=True)
    yield "netsim run, with nothing compiled", in_units(timings)
    yield "  on the clock", {name: f"{one.wall_s:.1f} s" for name, one in timings.items()}


def lorasim(bench: Bench) -> Lines:
    """Time LoRaSim's experiment 4, with its full collision rule, in LoRaSim and in netsim.

    In it, 2,000 nodes send 12,000 packets in an hour.
    """
    path = bench.options.lorasim
    theirs = (path / "loraDir.py" if path.is_dir() else path, 2000, 600_000, 4, 3_600_000, 1)
    keys = ("devices.count=2000", "devices.period_s=601.319", "duration_s=3600")
    ours = (*NETSIM, "run", ROOT / "examples" / "lorasim.toml", "--set=receivers=capture")
    ours += tuple(f"--set={key}" for key in keys)
    bench.warm(*ours)
    rounds = [(measure(*theirs), bench.time_once(*ours)) for _ in range(bench.options.rounds)]
    theirs_s, figures = median(cost.cpu_s for cost, _ in rounds), {}
    for name in bench.sides:
        ours_s = median(timings[name].cpu_s for _, timings in rounds)
        figures[name] = f"{ours_s / theirs_s:.2f} times ({ours_s:.2f} s)"
    yield f"netsim run over LoRaSim's {theirs_s:.2f} s", figures


def capacity(bench: Bench) -> Lines:
    """Time a capacity search on the first scenario."""
    yield from search(bench, "netsim capacity", bench.first_scenario())


def fitted(bench: Bench) -> Lines:
    """Time a capacity search on a fitted network. Each side first fits the log itself, untimed."""
    scenarios = {}
    for name, checkout in bench.sides.items():
        scenarios[name] = bench.folder / f"fit-{name}" / "scenario.toml"
        out = scenarios[name].parent
        measure(*NETSIM, "fit", bench.options.log, "--out", out, checkout=checkout)
        measure(*NETSIM, "run", scenarios[name], checkout=checkout)
    yield from search(bench, "netsim capacity, on a fit", scenarios)


def search(bench: Bench, label: str, scenario: Path | dict[str, Path]) -> Lines:
    """Time a capacity search to one precision on both sides, and say what each reached."""
    flags = ["--json", "--precision", bench.options.precision]
    if bench.options.workers:
        flags += ["--workers", bench.options.workers]
    timings = bench.time_once(*NETSIM, "capacity", scenario, *flags)
    yield label, in_units(timings)
    if "older" in timings:
        share = timings["this"].cpu_s / timings["older"].cpu_s
        yield "  over the older", {"this": f"{share:.2f} times"}
    widest = {}
    for name, timing in timings.items():
        rows = json.loads(timing.costs[0].output)
        reached = [row["precision"] for row in rows if row["status"] == "found"]
        widest[name] = f"±{max(reached):.1%}, of {len(reached)}" if reached else "none found"
    yield "  its widest interval", widest


def city(bench: Bench) -> Lines:
    """Time ten simulated minutes of two cities, one ten times the size of the other.

    Both have 20,000 devices and 20 gateways in each area of a disc of 10 km radius.
    """

    def command(gateways: int) -> tuple[object, ...]:
        keys = {
            "duration_s": 600,
            "receivers": ["coherent"],
            "devices.count": 1000 * gateways,
            "devices.radius_m": 10_000 * (gateways / 20) ** 0.5,
            "devices.sf": "link_budget",
            "gateways.count": gateways,
            "propagation.shadowing_db": 6,
        }
        return *NETSIM, "run", bench.scenario(keys)

    bench.warm(*command(2))
    start = bench.time(*command(2), rounds=3)
    tenth, whole = (bench.time_once(*command(gateways)) for gateways in (100, 1000))
    yield "100,000 devices, 100 gateways", {name: one.size for name, one in tenth.items()}
    yield "1,000,000 devices, 1,000 gateways", {name: one.size for name, one in whole.items()}
    for label, less_start_up in (("  over a tenth of both", False), ("  without start-up", True)):
        figures = {}
        for name in bench.sides:
            start_s = start[name].cpu_s if less_start_up else 0
            ratio = (whole[name].cpu_s - start_s) / (tenth[name].cpu_s - start_s)
            figures[name] = f"{ratio:.1f} times"
        yield label, figures


def long(bench: Bench) -> Lines:
    """Measure runs of 20 and of 200 hours, whose memory should be the same."""
    bench.first_scenario()
    for hours in (20, 200):
        keys = {"receivers": ["coherent"], "devices.count": 10_000, "duration_s": 3600 * hours}
        timings = bench.time_once(*NETSIM, "run", bench.scenario(keys))
        yield f"10,000 devices for {hours} h", {name: one.size for name, one in timings.items()}


def sweep(bench: Bench) -> Lines:
    """Time a sweep on one worker and on two. It is elapsed time, since no CPU time is saved."""
    bench.first_scenario()
    scenario = bench.scenario({"devices.count": [2000, 4000, 6000, 8000], "duration_s": 72_000})
    one, two = (
        bench.time_once(*NETSIM, "sweep", scenario, "--seeds", 10, "--workers", n) for n in (1, 2)
    )
    figures = {name: f"{one[name].wall_s / two[name].wall_s:.2f} times as fast" for name in one}
    yield "A sweep of 80 runs, on two workers", figures


ROWS: dict[str, Callable[[Bench], Lines]] = {
    "help": helps,
    "import": imports,
    **{row.__name__: row for row in (fer, run, cold, lorasim, capacity, fitted, city, long, sweep)},
}
NEEDS = {"lorasim": "lorasim", "fitted": "log"}


def main() -> None:
    def path(text: str) -> Path:
        if not Path(text).exists():
            raise argparse.ArgumentTypeError(f"{text} does not exist")
        return Path(text).resolve()

    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--older", type=path, help="another checkout, to compare with")
    parser.add_argument("--lorasim", type=path, help="loraDir.py for Python 3, or its folder")
    parser.add_argument("--log", type=path, help="an uplink log, for the row `fitted`")
    parser.add_argument("--rounds", type=int, default=5, help="of the short commands")
    parser.add_argument("--precision", type=float, default=0.05, help="of capacities")
    parser.add_argument("--workers", type=int, help="for capacities; default: one for each core")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"a row must be one of {', '.join(ROWS)}, got {unknown[0]!r}")
    if options.rounds < 1:
        parser.error(f"--rounds must be at least 1, got {options.rounds}")
    if options.older and not (options.older / "netsim").is_dir():
        parser.error(f"{options.older} is not a checkout: it has no folder netsim")

    def show(label: str, figures: Mapping[str, str]) -> None:
        cells = "".join(f"{figures.get(name, ''):<28}" for name in sides)
        print(f"{label:<46}{cells}".rstrip(), flush=True)

    sides = {"older": options.older, "this": ROOT} if options.older else {"this": ROOT}
    show("", {name: name for name in sides})
    with tempfile.TemporaryDirectory() as folder:
        for row in options.rows or ROWS:
            if row in NEEDS and not getattr(options, NEEDS[row]):
                print(f"{row} is skipped: it needs --{NEEDS[row]}")
                continue
            for label, figures in ROWS[row](Bench(sides, Path(folder), options)):
                show(label, figures)


if __name__ == "__main__":
    main()
