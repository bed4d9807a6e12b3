"""Time phymodel's lookups against scipy's RegularGridInterpolator and the sample-level simulator.

    python benchmarks/lookup.py

It also times the batch calls, by the number of interferers and for the frames of a typical network.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import phymodel

POINTS = 1_000_000


def best_s(
    calls: int, *functions: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Return each function's best time for one call, over seven rounds in which they take turns."""
    best = [np.inf] * len(functions)
    for _ in range(7):
        for i, function in enumerate(functions):
            start = clock()
            for _ in range(calls):
                function()
            best[i] = min(best[i], (clock() - start) / calls)
    return best


def against_scipy(rng: np.random.Generator) -> float:
    """Time `fer` and scipy for one point and for a million. Return the time of one `fer` call.

    scipy gets the easiest equivalent job: one SF and one receiver, which leaves four axes.
    """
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
    """Time the simulation of 10,000 frames, as a multiple of one lookup of `lookup_s`."""
    for sf, frames in ((7, 10_000), (12, 300)):
        case = {"sf": sf, "snr_db": 14 - 3 * sf, "sir_db": 3, "n_symbols": 20, "frames": frames}
        (seconds,) = best_s(1, lambda case=case: phymodel.simulate_fer(**case, threads=1))
        seconds *= 10_000 / frames
        print(f"simulating 10,000 SF{sf} frames: {seconds:.2f} s, {seconds / lookup_s:,.0f}×")


def by_interferers(rng: np.random.Generator) -> None:
    """Time the batch calls for each frame, uncoded and coded, with 0 to 64 interferers.

    No frame is certainly lost, since that would end its work early. The cases from an SIR of −1 dB
    have interferers that do real harm.
    """
    for count, least_db in ((0, 0), (1, 6), (4, 6), (16, 6), (64, 6), (1, -1), (2, -1), (4, -1)):
        frames = 100_000 // max(count, 1)
        start = rng.uniform(-55, 43, frames * count)
        batch = {"offsets": np.arange(frames + 1) * count, "start": start, "end": start + 55.25}
        batch |= {"sir_db": rng.uniform(least_db, 4 * least_db + 8, start.size), "sf": 7}
        batch |= {"snr_db": rng.uniform(-9, 10, frames), "preamble_symbols": 12.25}
        uncoded, *coded = best_s(
            1,
            partial(phymodel.frame_fer_batch, n_symbols=43, **batch),
            partial(phymodel.per_batch, phy_bytes=22, **batch),
            partial(phymodel.per_batch, phy_bytes=12, coding_rate="4/8", **batch),
        )
        print(
            f"{count:2} interferers from {least_db:2} dB: frame_fer_batch "
            f"{uncoded / frames * 1e6:6.2f} µs a frame; per_batch "
            f"{coded[0] / uncoded:.2f}× at 4/5, {coded[1] / uncoded:.2f}× at 4/8"
        )


def as_in_a_network(rng: np.random.Generator) -> None:
    """Time coded against uncoded batches on ALOHA traffic of 0.5 Erlang.

    The frames have SF7 to SF12 and many sizes, and their powers spread by 6 dB.
    """
    frames = 100_000
    sf, sizes = rng.integers(7, 13, frames), rng.integers(13, 64, frames)
    counts = rng.poisson(1, frames)
    for rate in ("4/5", "4/8"):
        symbols = phymodel.payload_symbols(sf=sf, phy_bytes=sizes, coding_rate=rate)
        length = np.repeat(symbols, counts)
        start = rng.uniform(-length - 12.25, length)
        batch = {"sf": sf, "snr_db": rng.normal(25 - 3 * sf, 6), "offsets": np.cumsum([0, *counts])}
        batch |= {"start": start, "end": start + length + 12.25, "preamble_symbols": 12.25}
        batch |= {"sir_db": rng.normal(0, 8.5, start.size)}
        uncoded, coded = best_s(
            1,
            partial(phymodel.frame_fer_batch, n_symbols=symbols, **batch),
            partial(phymodel.per_batch, phy_bytes=sizes, coding_rate=rate, **batch),
        )
        print(
            f"a network at {rate}: per_batch {coded / frames * 1e6:.2f} µs, {coded / uncoded:.2f}×"
        )


def main() -> None:
    rng = np.random.default_rng(0)
    against_simulator(against_scipy(rng))
    by_interferers(rng)
    as_in_a_network(rng)


if __name__ == "__main__":
    main()
