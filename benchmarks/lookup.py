"""phymodel's lookups against scipy's RegularGridInterpolator and the sample-level simulator.

python benchmarks/lookup.py
"""

import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import phymodel

POINTS = 1_000_000
FIRST_CALL = "import phymodel; phymodel.fer(sf=7, snr_db=-8, sir_db=3, n_symbols=20)"


def best_s(
    calls: int, *functions: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each function's best time a call, over rounds in which they take turns."""
    best = [np.inf] * len(functions)
    for _ in range(7):
        for i, function in enumerate(functions):
            start = clock()
            for _ in range(calls):
                function()
            best[i] = min(best[i], (clock() - start) / calls)
    return best


def against_scipy(rng: np.random.Generator) -> float:
    """scipy gets the easiest job that is the same: one SF and receiver, so four axes."""
    axes = phymodel.load_tables().info["axes"]
    grid = [axes["lambda_cfo"][:-1], axes["n_interfered"], axes["sir_db"], axes["snr_db at SF7"]]
    scipy_table = RegularGridInterpolator(grid, rng.random([len(nodes) for nodes in grid]))
    point = np.array([0.23, 13, 2.3, -7.4])
    ours, theirs = best_s(
        2000,
        lambda: phymodel.fer(
            sf=7, snr_db=-7.4, sir_db=2.3, n_symbols=20, n_interfered=13, lambda_cfo=0.23
        ),
        lambda: scipy_table(point),
    )
    print(f"one fer call: {ours * 1e6:.2f} µs, scipy {theirs * 1e6:.0f} µs, {theirs / ours:.0f}×")

    points = rng.uniform([0, 1, -10, -15], [0.5, 100, 15, 15], (POINTS, 4))
    points[:, 1] = points[:, 1].round()
    cfo, interfered, sir_db, snr_db = points.T.copy()
    case = {"snr_db": snr_db, "sir_db": sir_db, "n_interfered": interfered, "lambda_cfo": cfo}
    jobs = (lambda: phymodel.fer(sf=7, n_symbols=100, **case), lambda: scipy_table(points))
    for name, clock in (("elapsed", time.perf_counter), ("CPU time", time.process_time)):
        many, theirs = best_s(1, *jobs, clock=clock)
        print(f"a million points, {name}: {many:.3f} s, scipy {theirs:.3f} s, {theirs / many:.1f}×")
    return ours


def against_simulator(lookup_s: float) -> None:
    for sf, frames in ((7, 10_000), (12, 300)):
        case = {"sf": sf, "snr_db": 14 - 3 * sf, "sir_db": 3, "n_symbols": 20, "frames": frames}
        (seconds,) = best_s(1, lambda case=case: phymodel.simulate_fer(**case, threads=1))
        seconds *= 10_000 / frames
        print(f"simulating 10,000 SF{sf} frames: {seconds:.2f} s, {seconds / lookup_s:,.0f}×")


def by_interferers(rng: np.random.Generator) -> None:
    """They are weak enough that no frame is certainly lost, which would end its work early."""
    for count in (0, 1, 4, 16, 64):
        frames = 100_000 // max(count, 1)
        start = rng.uniform(-55, 43, frames * count)
        batch = {"offsets": np.arange(frames + 1) * count, "start": start, "end": start + 55.25}
        batch |= {"sir_db": rng.uniform(6, 25, start.size), "preamble_symbols": 12.25}
        (seconds,) = best_s(
            1, lambda batch=batch: phymodel.frame_fer_batch(sf=7, snr_db=5, n_symbols=43, **batch)
        )
        print(f"frame_fer_batch, {count:2} interferers: {seconds / frames * 1e6:6.2f} µs a frame")


def main() -> None:
    rng = np.random.default_rng(0)
    against_simulator(against_scipy(rng))
    by_interferers(rng)
    (seconds,) = best_s(1, lambda: subprocess.run([sys.executable, "-c", FIRST_CALL], check=True))
    print(f"start Python, import, first call: {seconds:.2f} s")


if __name__ == "__main__":
    main()
