"""Compare tables with fresh sample-level simulation, at random points off their grid.

Three lookups are checked: `fer` with one interferer, `frame_fer` on each of the `KINDS` of
collision, and `per` on each of the `PACKET_KINDS`. In the limits on their errors, σ is the standard
error of the simulation, and m the smaller of its FER and 1 − FER.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import phymodel
from lut._batches import run_batch
from lut._building.cases import KINDS, PACKET_KINDS, Case, draw_case, informative
from lut._building.plan import LONG_SFS, SFS
from phymodel._internals import Floats, check
from phymodel.runtime.workers import Workers

# These label the points in the report, as the `KINDS` do those of `frame_fer`.
_ONE_INTERFERER = "one interferer"
_PER_LABELS = {kind: f"per: {kind}" for kind in PACKET_KINDS}


@dataclass(frozen=True)
class Point:
    """One case to simulate.

    Attributes:
        kind: Its label, which also says whether it is a case of `fer`, `frame_fer` or `per`.
        arguments: The arguments of that function.
        table: What the function returns for them.
        frames, seed: The settings of the simulation.
    """

    kind: str
    arguments: dict[str, Any]
    table: float
    frames: int
    seed: int


@dataclass(frozen=True)
class Comparison:
    """For each point: its kind, its error rates by table and by simulation, and its frames."""

    kinds: tuple[str, ...]
    table: Floats
    simulated: Floats
    frames: Floats

    @property
    def error(self) -> Floats:
        return self.table - self.simulated

    @property
    def sigma(self) -> Floats:
        """σ, the binomial standard error. Half a lost frame is added, so that it is never 0."""
        rate = (self.simulated * self.frames + 0.5) / (self.frames + 1)
        return np.sqrt(rate * (1 - rate) / self.frames)

    @property
    def margin(self) -> Floats:
        """m, the simulated rate's distance from 0 or from 1, whichever is nearer."""
        return np.minimum(self.simulated, 1 - self.simulated)

    def of(self, kinds: Sequence[str]) -> "Comparison":
        """Select the points of these kinds."""
        rows = np.isin(self.kinds, kinds)
        chosen = tuple(kind for kind in self.kinds if kind in kinds)
        return Comparison(chosen, self.table[rows], self.simulated[rows], self.frames[rows])

    def checks(self) -> list[tuple[str, bool]]:
        """List each requirement as a line with what was measured, and whether it holds."""
        fer = self.of([_ONE_INTERFERER])
        tight = fer.share_within(0.05 * fer.margin + 3 * fer.sigma)
        loose = fer.share_within(0.15 * fer.margin + 4 * fer.sigma)
        checks = [
            (f"fer within 0.05·m + 3σ: {tight:.1%}, needs 95%", tight >= 0.95),
            (f"fer within 0.15·m + 4σ: {loose:.1%}, needs all", loose == 1),
        ]
        frame_fer, per = self.of(KINDS), self.of(list(_PER_LABELS.values()))
        for name, part, floor in (("frame_fer", frame_fer, 0.01), ("per", per, 0.015)):
            if part.kinds:
                mean = float(np.mean(abs(part.error)))
                close = part.share_within(floor + 0.2 * part.simulated)
                checks += [
                    (f"{name} mean absolute error: {mean:.4f}, needs 0.02 at most", mean <= 0.02),
                    (f"{name} within {floor} + 20%: {close:.1%}, needs 90%", close >= 0.9),
                ]
        noise = self.of([_PER_LABELS["noise"]])
        if noise.kinds:
            close = noise.share_within(0.05 * noise.simulated + 3 * noise.sigma)
            checks.append((f"per in noise within 5% + 3σ: {close:.1%}, needs all", close == 1))
        return checks

    def share_within(self, limits: Floats) -> float:
        """Compute the share of the points whose absolute errors are within their limits."""
        return float(np.mean(abs(self.error) <= limits))


def sf_groups(tables: phymodel.Tables) -> list[list[int]]:
    """Split a table's SFs into those from SF7 on and those below, which are judged apart."""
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
    """Draw `points` cases of `fer`, `collisions` of `frame_fer` and `packets` of `per`.

    `sfs` is one of the `sf_groups`. SF5 and SF6 are tried as the wanted frame's SF, and also as
    that of its interferers. `frames` are simulated for a case at SF7. Each SF above gets 30% fewer,
    as its frames cost twice as much.
    """
    rng = np.random.default_rng([seed, points, collisions])
    axes = tables.info["axes"] | {"sf": sfs}
    is_short = sfs[0] not in LONG_SFS
    longer_sfs = [sf for sf in tables.info["axes"]["sf"] if sf > sfs[-1]]

    def point(kind: str, arguments: dict[str, Any], table: float) -> Point:
        count = max(round(frames * 0.7 ** (arguments["sf"] - 7)), 1)
        return Point(kind, arguments, table, count, int(rng.integers(2**63)))

    drawn = []
    for _ in range(points):
        arguments = informative(lambda: _draw_fer_case(rng, axes), lambda one: tables.fer(**one))
        drawn.append(point(_ONE_INTERFERER, arguments, tables.fer(**arguments)))

    def case(kind: str, rate: Callable[[Case], float]) -> Case:
        receiver = str(rng.choice(axes["receiver"]))
        wanted_sfs, other_sfs = sfs, SFS if is_short else LONG_SFS
        if is_short and longer_sfs and kind in ("other SFs", "mixed") and rng.random() < 0.5:
            wanted_sfs, other_sfs = longer_sfs, tuple(sfs)
        return informative(lambda: draw_case(rng, kind, wanted_sfs, receiver, other_sfs), rate)

    for kind in itertools.islice(itertools.cycle(KINDS), collisions):
        arguments = case(kind, lambda one: tables.frame_fer(**one.uncoded)).uncoded
        drawn.append(point(kind, arguments, tables.frame_fer(**arguments)))
    for kind in itertools.islice(itertools.cycle(PACKET_KINDS), packets):
        arguments = case(kind, lambda one: tables.per(**one.coded)).coded
        drawn.append(point(_PER_LABELS[kind], arguments, tables.per(**arguments)))
    return drawn


def compare(points: Sequence[Point], workers: Workers) -> Comparison:
    """Simulate the points, and set the results beside the table's."""
    simulated = np.array(run_batch(workers, "Simulating", _simulate, points))
    table, frames = np.array([(point.table, point.frames) for point in points]).T
    return Comparison(tuple(point.kind for point in points), table, simulated, frames)


def report(comparison: Comparison, points: Sequence[Point]) -> str:
    """Write the distribution of the errors for each kind, the worst point, and the verdicts."""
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
    worst = int(np.argmax(np.where(np.equal(comparison.kinds, _ONE_INTERFERER), excess, 0)))
    shown = (
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in points[worst].arguments.items()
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
    simulate: Callable[..., phymodel.FrameCount]
    if point.kind == _ONE_INTERFERER:
        simulate = phymodel.simulate_fer
    elif point.kind in KINDS:
        simulate = phymodel.simulate_frame_fer
    else:
        simulate = phymodel.simulate_per
    return simulate(**point.arguments, frames=point.frames, seed=point.seed, threads=1).fer


def _draw_fer_case(rng: np.random.Generator, axes: dict[str, list[Any]]) -> dict[str, Any]:
    """Draw arguments of `fer` from within a table's axes."""

    def between(nodes: list[float]) -> float:
        """Draw from any gap between nodes alike, so that draws are dense where the nodes are."""
        return float(np.interp(rng.uniform(0, len(nodes) - 1), range(len(nodes)), nodes))

    sf, receiver = int(rng.choice(axes["sf"])), str(rng.choice(axes["receiver"]))
    # Long frames are slow to simulate, so only the low SFs draw them.
    lengths = [length for length in axes["n_interfered"] if length <= max(2**16 // 2**sf, 64)]
    interfered = round(between(lengths or axes["n_interfered"][:1]))
    cfos = [cfo for cfo in axes["lambda_cfo"] if cfo is not None]
    averaged = not cfos or (None in axes["lambda_cfo"] and rng.random() < 0.4)
    phases = axes["phase_std_rad"] if receiver == "coherent" else [0.0]
    snr_db, sir_db = between(axes[f"snr_db at SF{sf}"]), between(axes["sir_db"])
    is_partly_covered, clean_symbols = rng.integers(2) == 1, int(rng.integers(24))
    n_symbols = interfered + clean_symbols if is_partly_covered else interfered
    return {
        "sf": sf,
        "receiver": receiver,
        "snr_db": snr_db,
        "sir_db": sir_db,
        "n_interfered": interfered,
        "n_symbols": min(n_symbols, check.MAX_SYMBOLS),
        "lambda_cfo": None if averaged else between(cfos),
        "phase_std_rad": phases[0] if rng.random() < 0.5 else between(phases),
    }
