"""Compare tables with fresh sample-level simulation, at random points off their grid."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import phymodel
from lut._batches import run_batch
from lut._building.cases import KINDS, PACKET_KINDS, Case, draw_case, informative
from lut._building.plan import LONG_SFS, SFS
from phymodel._internals import Floats
from phymodel.runtime.workers import Workers

ONE = "one interferer"
_DECODED = tuple(f"per: {kind}" for kind in PACKET_KINDS)


@dataclass(frozen=True)
class Point:
    """The arguments of `fer`, `frame_fer` or `per`, by the `kind`, and what the table says."""

    kind: str
    arguments: dict[str, Any]
    table: float
    frames: int
    seed: int


@dataclass(frozen=True)
class Comparison:
    kinds: tuple[str, ...]
    table: Floats
    simulated: Floats
    frames: Floats

    @property
    def error(self) -> Floats:
        return self.table - self.simulated

    @property
    def sigma(self) -> Floats:
        """The simulation's binomial error, with one count added so that it is never 0."""
        rate = (self.simulated * self.frames + 0.5) / (self.frames + 1)
        return np.sqrt(rate * (1 - rate) / self.frames)

    @property
    def margin(self) -> Floats:
        return np.minimum(self.simulated, 1 - self.simulated)

    def of(self, kinds: Sequence[str]) -> "Comparison":
        rows = np.isin(self.kinds, kinds)
        chosen = tuple(kind for kind in self.kinds if kind in kinds)
        return Comparison(chosen, self.table[rows], self.simulated[rows], self.frames[rows])

    def checks(self) -> list[tuple[str, bool]]:
        """Each requirement with what was measured, and whether it holds."""
        one, many = self.of([ONE]), self.of(KINDS)
        near = np.mean(abs(one.error) <= 0.05 * one.margin + 3 * one.sigma)
        far = np.mean(abs(one.error) <= 0.15 * one.margin + 4 * one.sigma)
        checks = [
            (f"fer within 0.05·m + 3σ: {near:.1%}, needs 95%", bool(near >= 0.95)),
            (f"fer within 0.15·m + 4σ: {far:.1%}, needs all", bool(far == 1)),
        ]
        for name, part, floor in (("frame_fer", many, 0.01), ("per", self.of(_DECODED), 0.015)):
            if part.kinds:
                mean = float(np.mean(abs(part.error)))
                close = float(np.mean(abs(part.error) <= floor + 0.2 * part.simulated))
                checks += [
                    (f"{name} mean absolute error: {mean:.4f}, needs 0.02 at most", mean <= 0.02),
                    (f"{name} within {floor} + 20%: {close:.1%}, needs 90%", close >= 0.9),
                ]
        if (noise := self.of(_DECODED[:1])).kinds:
            close = float(np.mean(abs(noise.error) <= 0.05 * noise.simulated + 3 * noise.sigma))
            checks.append((f"per in noise within 5% + 3σ: {close:.1%}, needs all", close == 1))
        return checks


def sf_groups(tables: phymodel.Tables) -> list[list[int]]:
    """A table's SFs from SF7 on, and its short ones, which are judged apart."""
    sfs = tables.info["axes"]["sf"]
    groups = [sf for sf in sfs if sf in LONG_SFS], [sf for sf in sfs if sf not in LONG_SFS]
    return [group for group in groups if group]


def draw_points(
    tables: phymodel.Tables,
    sfs: list[int],
    points: int,
    collisions: int,
    packets: int,
    frames: int,
    seed: int,
) -> list[Point]:
    """For one of the `sf_groups`. The short SFs are tried as the frame's, and as its interferers'.

    `frames` is for SF7; each SF above gets 30% fewer, as its frames cost twice as much.
    """
    rng = np.random.default_rng([seed, points, collisions])
    axes = tables.info["axes"] | {"sf": sfs}
    short, longer = sfs[0] not in LONG_SFS, [sf for sf in tables.info["axes"]["sf"] if sf > sfs[-1]]

    def point(kind: str, arguments: dict[str, Any], table: float) -> Point:
        count = max(round(frames * 0.7 ** (arguments["sf"] - 7)), 1)
        return Point(kind, arguments, table, count, int(rng.integers(2**63)))

    drawn = []
    for _ in range(points):
        arguments = informative(lambda: _draw_one(rng, axes), lambda one: tables.fer(**one))
        drawn.append(point(ONE, arguments, tables.fer(**arguments)))

    def case(kind: str, rate: Callable[[Case], float]) -> Case:
        receiver = str(rng.choice(axes["receiver"]))
        own_sfs, other_sfs = sfs, SFS if short else LONG_SFS
        if longer and short and kind in ("other SFs", "mixed") and rng.random() < 0.5:
            own_sfs, other_sfs = longer, tuple(sfs)
        return informative(lambda: draw_case(rng, kind, own_sfs, receiver, other_sfs), rate)

    for kind in itertools.islice(itertools.cycle(KINDS), collisions):
        arguments = case(kind, lambda one: tables.frame_fer(**one.uncoded)).uncoded
        drawn.append(point(kind, arguments, tables.frame_fer(**arguments)))
    for kind in itertools.islice(itertools.cycle(PACKET_KINDS), packets):
        arguments = case(kind, lambda one: tables.per(**one.coded)).coded
        drawn.append(point(f"per: {kind}", arguments, tables.per(**arguments)))
    return drawn


def compare(points: Sequence[Point], workers: Workers) -> Comparison:
    simulated = np.array(run_batch(workers, "Simulating", _simulate, points))
    table, frames = np.array([(point.table, point.frames) for point in points]).T
    return Comparison(tuple(point.kind for point in points), table, simulated, frames)


def report(comparison: Comparison, points: Sequence[Point]) -> str:
    """The error distribution for each kind, the worst point, and the verdicts."""
    lines = [
        "Table minus simulation. m is min(FER, 1 − FER), and σ the simulation's own error.",
        "",
        f"{'':19}{'points':>7}{'mean':>9}{'|median|':>10}{'|90%|':>9}{'|largest|':>11}"
        f"{'median/m':>10}{'median σ':>10}",
    ]
    for kind in dict.fromkeys(comparison.kinds):
        part = comparison.of([kind])
        size = abs(part.error)
        share = np.median(size / np.maximum(part.margin, 1 / part.frames))
        lines.append(
            f"{kind:19}{size.size:7}{part.error.mean():+9.4f}{np.median(size):10.4f}"
            f"{np.quantile(size, 0.9):9.4f}{size.max():11.4f}"
            f"{share:10.1%}{np.median(part.sigma):10.4f}"
        )
    excess = abs(comparison.error) / (0.05 * comparison.margin + 3 * comparison.sigma)
    worst = int(np.argmax(excess * np.equal(comparison.kinds, ONE)))
    shown = (
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}"
        for k, v in points[worst].arguments.items()
    )
    lines += [
        "",
        f"Worst fer: {comparison.table[worst]:.4f} against {comparison.simulated[worst]:.4f} at "
        + ", ".join(shown),
        "",
        *(f"{'ok  ' if held else 'MISS'} {text}" for text, held in comparison.checks()),
    ]
    return "\n".join(lines)


def _simulate(point: Point) -> float:
    simulate: Any = phymodel.simulate_fer if point.kind == ONE else phymodel.simulate_frame_fer
    if point.kind in _DECODED:
        simulate = phymodel.simulate_per
    return simulate(**point.arguments, frames=point.frames, seed=point.seed, threads=1).fer


def _draw_one(rng: np.random.Generator, axes: dict[str, list[Any]]) -> dict[str, Any]:
    def between(nodes: list[float]) -> float:
        """Every cell is as likely, so points fall where the grid says that much happens."""
        return float(np.interp(rng.uniform(0, len(nodes) - 1), range(len(nodes)), nodes))

    sf, receiver = int(rng.choice(axes["sf"])), str(rng.choice(axes["receiver"]))
    # Long frames are slow to simulate, so only the low SFs draw them.
    lengths = [length for length in axes["n_interfered"] if length <= max(2**16 >> sf, 64)]
    interfered = round(between(lengths or axes["n_interfered"][:1]))
    cfos = [cfo for cfo in axes["lambda_cfo"] if cfo is not None]
    averaged = not cfos or (None in axes["lambda_cfo"] and rng.random() < 0.4)
    phases = axes["phase_std_rad"] if receiver == "coherent" else [0.0]
    return {
        "sf": sf,
        "receiver": receiver,
        "snr_db": between(axes[f"snr_db at SF{sf}"]),
        "sir_db": between(axes["sir_db"]),
        "n_interfered": interfered,
        "n_symbols": min(interfered + int(rng.integers(2) * rng.integers(24)), 1024),
        "lambda_cfo": None if averaged else between(cfos),
        "phase_std_rad": phases[0] if rng.random() < 0.5 else between(phases),
    }
