"""Find the count of devices at which delivery falls to a target, for one scenario.

A search is a generator: it yields the jobs that it needs next and is sent their rows. So many
searches share the workers, and each one's course depends on its own results alone.
"""

import bisect
import functools
import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from netsim._experiments.growth import ROUGH_MESSAGES, Growth
from netsim._experiments.runner import MAX_SEEDS, Job, Row
from netsim._inputs.checked import Inputs
from netsim._inputs.schema import MAX_DEVICES, MAX_SEED
from netsim._results.intervals import half_width, noise_between
from netsim._types import Floats

_T = TypeVar("_T")
Steps = Generator[list[Job], list[Row], _T]

COVERAGE = 0
"""The count that stands for no load."""

_COUNTS_PER_OCTAVE = 3
_TRUSTED_SEEDS = 10
_LONG_RUN_MESSAGES = 50_000  # Their luck moves a delivery ratio by about 0.002.
_CURVE_SEEDS = 3
_ROUNDS = 4
_PARTS = 8  # Into which the bracket of a refuted count is cut.
_NEGLIGIBLE_MISS = 0.02  # As a share of the loss that the target allows.


class Goal(NamedTuple):
    target: float
    precision: float
    min_seeds: int
    max_seeds: int
    max_devices: int


def _unknown() -> Floats:
    return np.full(1, math.nan)


@dataclass(frozen=True)
class Finding:
    """What a search found for one receiver.

    Attributes:
        status: found, coverage, limit, unconfirmed or failed.
        coverage: The delivery ratio with no load.
        bracket: The counts that were tried on either side of the target, or the one nearest to it.
        estimates: One count for each seed. Their mean is the capacity, and their scatter is that of
            the `ratios`, divided by the slope of the curve.
        ratios: Each seed's delivery ratio at the capacity.
        confirmed_count, confirmation: The count that was run on fresh seeds, and those runs.
    """

    status: str
    coverage: float = math.nan
    bracket: tuple[int, ...] = ()
    estimates: Floats = field(default_factory=_unknown)
    ratios: Floats = field(default_factory=_unknown)
    confirmed_count: float = math.nan
    confirmation: Sequence[Row] = ()

    def nearest_count(self) -> int | None:
        """The end of the bracket that more seeds are the likeliest to keep, if there is one."""
        if self.status == "found":
            return min(self.bracket, key=lambda count: abs(count - self.estimates.mean()))
        return self.bracket[0] if self.bracket else None


class Search:
    """`rows[receiver, count]` has the runs that were used, each with its `seed`.

    With `driven`, a user's process makes some of the traffic.
    """

    def __init__(
        self, inputs: Inputs, receivers: Sequence[str], goal: Goal, driven: bool = False
    ) -> None:
        self._inputs, self.receivers, self._goal = inputs, receivers, goal
        self.growth = Growth(inputs, driven)
        self.most = min(goal.max_devices, self.growth.most())
        steps = range(_COUNTS_PER_OCTAVE * MAX_DEVICES.bit_length())
        ladder = {min(round(2 ** (step / _COUNTS_PER_OCTAVE)), self.most) for step in steps}
        self._ladder = sorted(ladder)
        self._finer_rungs: dict[str, set[int]] = {name: set() for name in receivers}
        self._settling_s: dict[tuple[str, int], float] = {}
        self._thorough = False
        self._barely_covered: set[str] = set()
        self._grown = functools.cache(self.growth.to)
        self._roughly_grown = functools.cache(self.growth.roughly)
        self._unloaded = functools.cache(self.growth.unloaded)
        self.rows: dict[tuple[str, int], list[Row]] = {}
        self.seeds = goal.min_seeds
        self.shortened = False

    def steps(self) -> Steps[dict[str, Finding]]:
        """Find each receiver's count and confirm it, and search on while any is refuted.

        The search then has more seeds, runs as long as the confirmation's, and finer rungs
        around the refuted count. So it mends bad luck, a run that was too short, and a bend or a
        cliff between two rungs.
        """
        goal, names = self._goal, self.receivers
        # One seed finds the neighbourhood, so that the others are spent near the answer.
        findings = yield from together(self._locate(name, self.growth.present, 1) for name in names)
        for attempt in range(1, _ROUNDS + 1):
            findings = yield from self._estimate(findings)
            findings = yield from together(
                self._confirm(name, finding, attempt)
                for name, finding in zip(names, findings, strict=True)
            )
            if attempt == _ROUNDS or all(one.status != "unconfirmed" for one in findings):
                break
            self.seeds = min(math.ceil(1.5 * self.seeds), goal.max_seeds)
            if self.growth.settles and not self._thorough:
                self._thorough, self.rows = True, {}

        # A few more counts, to draw the curves on both sides of every answer.
        if found := [one.estimates.mean() for one in findings if one.status == "found"]:
            ends = [_rung(self._ladder, count) for count in found]
            rungs = range(min(ends) - 2 * _COUNTS_PER_OCTAVE, max(ends) + 4, _COUNTS_PER_OCTAVE)
            counts = [self._ladder[rung] for rung in rungs if 0 <= rung < len(self._ladder)]
            yield from together(
                self._measure(r, n, self.curve_seeds(n)) for r in names for n in counts
            )
        return dict(zip(names, findings, strict=True))

    def curve_seeds(self, count: int) -> int:
        """How many seeds make a count worth drawing."""
        is_long = self.growth.messages(count) >= ROUGH_MESSAGES
        return 1 if is_long else min(_CURVE_SEEDS, self._goal.min_seeds)

    def _estimate(self, findings: list[Finding]) -> Steps[list[Finding]]:
        """Add seeds until every capacity is precise enough, starting from the earlier findings.

        All receivers use the same seeds, so that their ratios are paired.
        """
        goal = self._goal
        while True:
            starts = [one.nearest_count() or self.growth.present for one in findings]
            findings = yield from together(
                self._locate(name, start, self.seeds)
                for name, start in zip(self.receivers, starts, strict=True)
            )
            found = [finding.estimates for finding in findings if finding.status == "found"]
            worst = max((half_width(values) / values.mean() for values in found), default=0)
            # Stopping when a few seeds happen to agree would make the intervals too narrow.
            wanted = goal.precision if self.seeds >= _TRUSTED_SEEDS else goal.precision / 2
            if worst <= wanted or self.seeds >= goal.max_seeds:
                return findings
            more = min(1.1 * (worst / goal.precision) ** 2, 3)
            seeds = max(math.ceil(self.seeds * more), self.seeds + 2, _TRUSTED_SEEDS)
            self.seeds = min(seeds, goal.max_seeds)

    def _confirm(self, receiver: str, finding: Finding, attempt: int) -> Steps[Finding]:
        """Run the count that was found on seeds that no search uses, and hold it to the target."""
        if finding.status != "found":
            return finding
        target, count = self._goal.target, math.floor(finding.estimates.mean())
        least = 2 if self.growth.messages(count) >= _LONG_RUN_MESSAGES else self._goal.min_seeds
        first = (self._inputs.settings.seed + attempt * MAX_SEEDS) % (MAX_SEED - MAX_SEEDS)
        seeds = range(first, first + max(least, self.seeds // 2))
        rows = yield from self._settled_runs(receiver, count, seeds, thorough=True)
        finding = replace(finding, confirmed_count=count, confirmation=rows)
        if (ratios := self._ratios(rows, count)) is None:
            return replace(finding, status="failed", estimates=_unknown())
        low, high = finding.bracket
        noise = max(noise_between(ratios, finding.ratios), _NEGLIGIBLE_MISS * (1 - target))
        # A count may do better than the target if a single device more is known to miss it.
        ceiling = math.inf if count + 1 == high else target + noise
        if target - noise <= ratios.mean() <= ceiling:
            return finding
        finer = np.linspace(low, high, _PARTS + 1).round().astype(int).tolist()
        self._finer_rungs[receiver] |= {count, *finer}
        return replace(finding, status="unconfirmed", estimates=_unknown())

    def _locate(self, receiver: str, start: int, seeds: int) -> Steps[Finding]:
        """Close in on two neighbouring counts of the ladder, one on each side of the target."""
        target, ladder = self._goal.target, sorted({*self._ladder, *self._finer_rungs[receiver]})
        unloaded = yield from self._unloaded_ratios(receiver)
        if unloaded is None:
            return Finding("failed")
        coverage = float(unloaded.mean())
        if coverage < target:
            return Finding("coverage", coverage)
        ratios: dict[int, Floats] = {}
        low, high, rung = -1, len(ladder), _rung(ladder, start)
        while high - low > 1:
            rung = min(max(rung, low + 1), high - 1)
            measured = yield from self._measure(receiver, ladder[rung], seeds)
            if measured is None:
                return Finding("failed", coverage)
            ratios[rung], ratio = measured, measured.mean()
            low, high = (rung, high) if ratio >= target else (low, rung)
            # As in ALOHA, the logarithm of the ratio falls about in line with the count.
            fall = math.log(coverage / min(max(ratio, 1e-3), coverage * (1 - 1e-9)))
            factor = math.log(coverage / target) / fall if fall > 0 else 0.0
            rung = _rung(ladder, ladder[rung] * min(max(factor, 1 / 16), 4))
        if low < 0:
            return Finding("coverage", coverage, (ladder[high],))
        if high == len(ladder):
            return Finding("limit", coverage, (ladder[low],))
        bracket = ladder[low], ladder[high]
        crossing = _crossing(bracket, ratios[low], ratios[high], coverage, target)
        return Finding("found", coverage, bracket, *crossing)

    def _unloaded_ratios(self, receiver: str) -> Steps[Floats | None]:
        """Rough runs will do, unless they leave in doubt whether the target can be met at all."""
        goal = self._goal
        ratios = yield from self._measure(receiver, COVERAGE, goal.min_seeds)
        if ratios is None or abs(ratios.mean() - goal.target) >= 2 * half_width(ratios):
            return ratios
        if receiver not in self._barely_covered:
            self._barely_covered.add(receiver)
            del self.rows[receiver, COVERAGE]
        return (yield from self._measure(receiver, COVERAGE, self.seeds))

    def _measure(self, receiver: str, count: int, seeds: int) -> Steps[Floats | None]:
        """The delivery ratio with each of the first seeds, or None if a run failed."""
        if len(self.rows.get((receiver, count), ())) < seeds:
            first = self._inputs.settings.seed
            wanted = range(first, first + seeds)
            runs = self._settled_runs(receiver, count, wanted, self._thorough)
            self.rows[receiver, count] = yield from runs
        rows = self.rows[receiver, count][:seeds]
        if seeds < self._goal.min_seeds and not any(row.get("sent") for row in rows):
            return (yield from self._measure(receiver, count, self._goal.min_seeds))
        return self._ratios(rows, count)

    def _settled_runs(
        self, receiver: str, count: int, seeds: range, thorough: bool
    ) -> Steps[list[Row]]:
        """A shortened run that says it had not settled is done again, with the warm-up it names.

        A single seed only shows the way or draws the curve, so its run may be a rough one.
        """
        while True:
            settling_s = self._settling_s.get((receiver, count), 0.0)
            if is_loaded := count != COVERAGE:
                grow = self._roughly_grown if len(seeds) == 1 else self._grown
                grown = grow(count, settling_s, thorough)
            else:
                grown = self._unloaded(rough=receiver not in self._barely_covered)
            rows = yield [Job(grown, seed, receiver) for seed in seeds]
            shortened = is_loaded and self.growth.is_shortened(grown)
            notes = (note for row in rows for note in row.get("notes", ()))
            needed_s = max((note.warmup_s for note in notes), default=0.0)
            if not (shortened and needed_s):
                self.shortened |= shortened
                return [{"seed": seed} | row for seed, row in zip(seeds, rows, strict=True)]
            self._settling_s[receiver, count] = needed_s

    def _ratios(self, rows: Sequence[Row], count: int) -> Floats | None:
        if any("error" in row for row in rows):
            return None
        ratios = pooled_ratios(rows)
        if np.isnan(ratios).any():
            raise ValueError(
                f"{self._inputs.name}: {count or 'the'} devices send no message in "
                "the measured time; raise duration_s"
            )
        return ratios


def _rung(ladder: Sequence[int], count: float) -> int:
    """The place of the last rung that is at most this count, or else of the first."""
    return max(bisect.bisect_right(ladder, count) - 1, 0)


def _crossing(
    counts: tuple[int, int],
    above: Floats,
    below: Floats,
    coverage: float,
    target: float,
) -> tuple[Floats, Floats]:
    """A `Finding`'s estimates and ratios, from each seed's ratio at the two counts."""
    (low, high), drop = counts, above.mean() - below.mean()
    if coverage > above.mean() and below.mean() > 0:
        # Losses to load grow as a power of the count: the first in ALOHA, more for demodulators.
        losses = np.log(np.log(coverage / np.array([above.mean(), target, below.mean()])))
        count = low * (high / low) ** ((losses[1] - losses[0]) / (losses[2] - losses[0]))
    else:
        count = low + (high - low) * (above.mean() - target) / drop
    part = (count - low) / (high - low)
    ratios = (1 - part) * above + part * below
    # The slope is uncertain too, and a search tends to stop where it happens to look steep.
    least_drop = np.fmax(drop - half_width(above - below), drop / 2)
    return count + (ratios - ratios.mean()) * (high - low) / least_drop, ratios


def pooled_ratios(rows: Sequence[Row]) -> Floats:
    """One value for each seed, with all deliveries over all messages as their mean.

    This is the ratio estimator's linear form, which stands a seed that sent little or nothing.
    """
    sent, delivered = (
        np.array([row[name] for row in rows], float) for name in ("sent", "delivered")
    )
    if not sent.any():
        return np.full(len(rows), math.nan)
    ratio = delivered.sum() / sent.sum()
    return ratio + (delivered - ratio * sent) / sent.mean()


def together(searches: Iterable[Steps[_T]]) -> Steps[list[_T]]:
    """Advance searches side by side, asking for the jobs of all at once."""
    running = dict(enumerate(searches))
    results: list[Any] = [None] * len(running)
    replies: dict[int, Any] = dict.fromkeys(running)
    while True:
        asked = {}
        for place, reply in replies.items():
            try:
                asked[place] = running[place].send(reply)
            except StopIteration as end:
                results[place] = end.value
        if not asked:
            return results
        rows = iter((yield [job for jobs in asked.values() for job in jobs]))
        replies = {place: [next(rows) for _ in jobs] for place, jobs in asked.items()}
