"""Find the count of devices at which delivery falls to a target, and its interval.

Let P(n) be the delivery ratio with n devices: all delivered messages over all sent ones, pooled
over seeds. The capacity is the n at which P(n) equals the target. For each receiver:

1. A run with no load gives the *coverage* P₀. If that is under the target, there is no capacity.
2. `_locate` finds two neighbouring counts with the target between them. It tries only the *rungs*
   of a fixed *ladder* of counts, 2^(i/3), so that its runs can be used again as seeds are added.
3. `_crossing` interpolates between the two, and turns the scatter of the seeds' ratios into a
   scatter of counts. Student's t on those gives the 95% interval.
4. `_estimate` adds seeds and repeats steps 2 and 3 until the interval is narrow enough.
5. `_confirm` runs the count on fresh seeds. If they miss the target, the search returns to step 4
   with more seeds and finer rungs. After four misses it gives no count.

A search is a generator: it yields the jobs that it needs next and is sent their rows. So many
searches can share the workers, and each one's course depends on its own results alone.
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
SearchSteps = Generator[list[Job], list[Row], _T]
"""A part of a search. It yields jobs, is sent their rows, and returns its result."""

NO_LOAD = 0
"""The count that stands for no load."""

_COUNTS_PER_OCTAVE = 3  # The ladder has so many rungs for each doubling of the count.
_TRUSTED_SEEDS = 10  # With fewer seeds, an interval must be twice as narrow as was asked.
# With so many messages, a delivery ratio is good to about 0.002, and two seeds can confirm a count.
_LONG_RUN_MESSAGES = 50_000
_CURVE_SEEDS = 3
_ROUNDS = 4  # A search gives up when so many counts have been refuted.
_FINER_PARTS = 8  # The bracket of a refuted count is cut into so many parts.
_NEGLIGIBLE_MISS = 0.02  # As a share of the loss that the target allows.


class Goal(NamedTuple):
    """The arguments of `capacity` that steer a search, and the `min_seeds` that it starts with."""

    target: float
    precision: float
    min_seeds: int
    max_seeds: int
    max_devices: int


def _unknown() -> Floats:
    """A sample of one NaN, whose mean and interval are NaN too."""
    return np.full(1, math.nan)


@dataclass(frozen=True)
class Finding:
    """What a search found for one receiver.

    Attributes:
        status: found, coverage, limit, unconfirmed or failed, as `capacity` describes them.
        coverage: The delivery ratio with no load.
        bracket: The two counts on either side of the target. If all counts that were tried lie on
            one side, it is the one nearest to the target.
        estimates: One count for each seed, from `_crossing`. Their mean is the capacity.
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
    """The search for the capacities of several receivers in one scenario.

    `driven` says that a user's process makes some of the traffic.

    Attributes:
        receivers: The names of the receivers.
        growth: The scenario at any count.
        max_count: The top of the ladder.
        rows: The runs so far by receiver and count, each with its `seed`.
        seeds: The number of seeds in use, which is the same for all receivers.
        shortened: Whether any of those runs was shorter than the scenario.
    """

    def __init__(
        self, inputs: Inputs, receivers: Sequence[str], goal: Goal, driven: bool = False
    ) -> None:
        self._inputs, self.receivers, self._goal = inputs, receivers, goal
        self.growth = Growth(inputs, driven)
        self.max_count = min(goal.max_devices, self.growth.max_count())
        steps = range(_COUNTS_PER_OCTAVE * MAX_DEVICES.bit_length())
        ladder = {min(round(2 ** (step / _COUNTS_PER_OCTAVE)), self.max_count) for step in steps}
        self._ladder = sorted(ladder)
        self._finer_rungs: dict[str, set[int]] = {name: set() for name in receivers}
        self._settling_s: dict[tuple[str, int], float] = {}
        self._thorough = False
        self._barely_covered: set[str] = set()
        self._grown = functools.cache(self.growth.at_count)
        self._roughly_grown = functools.cache(self.growth.roughly_at_count)
        self._unloaded = functools.cache(self.growth.unloaded)
        self.rows: dict[tuple[str, int], list[Row]] = {}
        self.seeds = goal.min_seeds
        self.shortened = False

    def steps(self) -> SearchSteps[dict[str, Finding]]:
        """Find each receiver's count and confirm it, and search on while any count is refuted.

        The search then has more seeds, runs as long as the confirmation's, and finer rungs around
        the refuted count. So it recovers from bad luck, from a run that was too short, and from a
        bend or a cliff between two rungs.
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

        # Run a count in each octave, from two under the lowest answer to one over the highest, so
        # that the curves can be drawn on both sides of every answer.
        if found := [one.estimates.mean() for one in findings if one.status == "found"]:
            ends = [_rung(self._ladder, count) for count in found]
            first, last = min(ends) - 2 * _COUNTS_PER_OCTAVE, max(ends) + _COUNTS_PER_OCTAVE
            rungs = range(first, last + 1, _COUNTS_PER_OCTAVE)
            counts = [self._ladder[rung] for rung in rungs if 0 <= rung < len(self._ladder)]
            yield from together(
                self._measure(name, count, self.curve_seeds(count))
                for name in names
                for count in counts
            )
        return dict(zip(names, findings, strict=True))

    def curve_seeds(self, count: int) -> int:
        """How many seeds a count needs to be drawn as a point of the curve of delivery."""
        is_long = self.growth.messages(count) >= ROUGH_MESSAGES
        return 1 if is_long else min(_CURVE_SEEDS, self._goal.min_seeds)

    def _estimate(self, findings: list[Finding]) -> SearchSteps[list[Finding]]:
        """Add seeds until every capacity is precise enough, starting from the earlier findings.

        An interval narrows as 1 / √seeds. So the seeds are multiplied by the square of the worst
        interval over the wanted one, with 10% to spare, and by at most 3 at a time. All receivers
        use the same seeds, so that the ratios of their capacities are paired.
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

    def _confirm(self, receiver: str, finding: Finding, attempt: int) -> SearchSteps[Finding]:
        """Run the count that was found on seeds that no search uses, and compare with the target.

        The count is confirmed if the fresh runs' ratio is within a tolerance of the target. The
        tolerance is the 95% limit of Student's two-sample test between the fresh seeds and those of
        the search. It is at least 2% of the loss that the target allows.
        """
        if finding.status != "found":
            return finding
        target, count = self._goal.target, math.floor(finding.estimates.mean())
        least = 2 if self.growth.messages(count) >= _LONG_RUN_MESSAGES else self._goal.min_seeds
        # A search uses at most MAX_SEEDS seeds, so each attempt gets a block of its own.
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
        finer = np.linspace(low, high, _FINER_PARTS + 1).round().astype(int).tolist()
        self._finer_rungs[receiver] |= {count, *finer}
        return replace(finding, status="unconfirmed", estimates=_unknown())

    def _locate(self, receiver: str, start: int, seeds: int) -> SearchSteps[Finding]:
        """Find two neighbouring rungs with the target between them, from the count `start`.

        `low` and `high` are the highest rung that met the target and the lowest that missed it.
        The next count to try assumes that P(n) = P₀ exp(−a n), as in ALOHA. From a count n, that
        puts the target at n ln(P₀ / target) / ln(P₀ / P(n)). A step goes to at most 4 n, and to at
        least n / 16.
        """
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
            if ratio >= target:
                low = rung
            else:
                high = rung
            # The bounds keep the logarithm finite and above 0.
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

    def _unloaded_ratios(self, receiver: str) -> SearchSteps[Floats | None]:
        """Each seed's delivery ratio with no load, or None if a run failed.

        Rough runs will do, unless they leave in doubt whether the target can be met at all.
        """
        goal = self._goal
        ratios = yield from self._measure(receiver, NO_LOAD, goal.min_seeds)
        if ratios is None or abs(ratios.mean() - goal.target) >= 2 * half_width(ratios):
            return ratios
        if receiver not in self._barely_covered:
            self._barely_covered.add(receiver)
            del self.rows[receiver, NO_LOAD]
        return (yield from self._measure(receiver, NO_LOAD, self.seeds))

    def _measure(self, receiver: str, count: int, seeds: int) -> SearchSteps[Floats | None]:
        """The delivery ratio with each of the first seeds, or None if a run failed."""
        if len(self.rows.get((receiver, count), ())) < seeds:
            first = self._inputs.settings.seed
            wanted = range(first, first + seeds)
            runs = self._settled_runs(receiver, count, wanted, self._thorough)
            self.rows[receiver, count] = yield from runs
        rows = self.rows[receiver, count][:seeds]
        # A lone seed of a few devices may send nothing at all.
        if seeds < self._goal.min_seeds and not any(row.get("sent") for row in rows):
            return (yield from self._measure(receiver, count, self._goal.min_seeds))
        return self._ratios(rows, count)

    def _settled_runs(
        self, receiver: str, count: int, seeds: range, thorough: bool
    ) -> SearchSteps[list[Row]]:
        """Run a count on these seeds, with a warm-up that is long enough.

        If a shortened run notes that it had not settled, the runs are done again with the warm-up
        that the note names. A single seed only guides the search or draws the curve, so its run may
        be a rough one.
        """
        while True:
            settling_s = self._settling_s.get((receiver, count), 0.0)
            is_loaded = count != NO_LOAD
            if is_loaded:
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
        """The `pooled_ratios` of these runs, or None if one of them failed."""
        if any("error" in row for row in rows):
            return None
        ratios = pooled_ratios(rows)
        if np.isnan(ratios).any():
            devices = "the devices" if count == NO_LOAD else f"{count} devices"
            raise ValueError(
                f"{self._inputs.name}: {devices} send no message in the measured time; "
                "raise duration_s"
            )
        return ratios


def _rung(ladder: Sequence[int], count: float) -> int:
    """The index of the last rung that is at most this count, or 0 if there is none."""
    return max(bisect.bisect_right(ladder, count) - 1, 0)


def _crossing(
    counts: tuple[int, int],
    above: Floats,
    below: Floats,
    coverage: float,
    target: float,
) -> tuple[Floats, Floats]:
    """Interpolate the capacity between two counts, and give a `Finding`'s estimates and ratios.

    `above` and `below` are each seed's delivery ratio at the lower count n₁ and the higher count
    n₂. Their means are P₁ ≥ target > P₂. The loss to load is taken to grow as a power of the count,

        y(n) = ln(P₀ / P(n)) = a nᵇ,

    where b is 1 in ALOHA, and more where a gateway runs out of demodulators. So ln y is linear in
    ln n, and the capacity is

        N = n₁ (n₂ / n₁)^e,    e = ln(y_target / y₁) / ln(y₂ / y₁).

    If P₁ ≥ P₀ or P₂ = 0, that is undefined, and P is interpolated linearly in n.

    The interval comes from the delta method. Seed i has the ratio r_i at N, by linear interpolation
    between its own two. Its estimate of the capacity is

        N_i = N + (r_i − mean r) (n₂ − n₁) / D,

    where D is the drop P₁ − P₂, less the half-width of its 95% interval, but at least half of the
    drop. That widens the interval, because the slope is uncertain too, and a search tends to stop
    where the curve happens to look steep.
    """
    low, high = counts
    drop = above.mean() - below.mean()
    if coverage > above.mean() and below.mean() > 0:
        y = np.log(coverage / np.array([above.mean(), target, below.mean()]))
        log_low, log_target, log_high = np.log(y)
        count = low * (high / low) ** ((log_target - log_low) / (log_high - log_low))
    else:
        count = low + (high - low) * (above.mean() - target) / drop
    part = (count - low) / (high - low)
    ratios = (1 - part) * above + part * below
    least_drop = np.fmax(drop - half_width(above - below), drop / 2)
    return count + (ratios - ratios.mean()) * (high - low) / least_drop, ratios


def pooled_ratios(rows: Sequence[Row]) -> Floats:
    """One value for each seed, such that their mean is all deliveries over all messages.

    Seed i sent s_i messages and delivered d_i. With R = Σ d_i / Σ s_i, its value is

        R + (d_i − R s_i) / mean s.

    This is the linearised ratio estimator, so the values' scatter gives the standard error of R.
    Unlike d_i / s_i, it is defined for a seed that sent nothing. If none sent any, all are NaN.
    """
    sent, delivered = (
        np.array([row[name] for row in rows], float) for name in ("sent", "delivered")
    )
    if not sent.any():
        return np.full(len(rows), math.nan)
    ratio = delivered.sum() / sent.sum()
    return ratio + (delivered - ratio * sent) / sent.mean()


def together(searches: Iterable[SearchSteps[_T]]) -> SearchSteps[list[_T]]:
    """Advance searches side by side, asking for all their jobs at once. Return their results."""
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
        all_rows = yield [job for jobs in asked.values() for job in jobs]
        rows = iter(all_rows)
        replies = {place: [next(rows) for _ in jobs] for place, jobs in asked.items()}
