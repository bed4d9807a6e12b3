"""The collision rule: a frame's hazard under any number of interferers.

Each interferer adds its tabulated hazard. They are taken from the most harmless to the most
harmful, and each meets those before it, which counts what two of them do together exactly once:

- as more noise, on the symbols that they share;
- if both have the frame's SF, as a peak that now and then lands on the wanted bin and weakens it.

docs/model.md gives the reasoning, and `lut` fits the constants of `Calibration`.
"""

import math

import numpy as np

from phymodel._checks import MAX_SYMBOLS, Floats, Integers
from phymodel._lookup import layout as at
from phymodel._lookup import source as of
from phymodel._lookup.hazard import CERTAIN, LN_AMPLITUDE_PER_DB, Link, noise_hazard
from phymodel._lookup.layout import Table
from phymodel._lookup.source import NEGLIGIBLE, describe, overlap, positive, source_hazard
from phymodel.runtime.compiled import kernel, lean_kernel

# What the interferers so far have put on each symbol: power that acts as noise, and the sums of
# the same-SF amplitudes and of their squares.
_POWER, _PEAK, _PEAK_POWER = range(3)

_LIMIT_DB = 300.0
_OTHER_SF_RANK_DB = 1000.0
_DEEP = 1.3  # More than its own amplitude, as a peak can also meet a third one.
_LEAST_OVERLAP = 1e-9  # in symbols: less is rounding, and its square could underflow
_SAFE = 55.0  # e^−55 for each bin and symbol leaves under 1e-17 for a frame.
_CROWD = 3  # From this many interferers on, it pays to try the strongest alone first.
_FAINT = 0.01  # as a share of the wanted bin's power, in each bin that the interferer fills


@kernel
def frame_fers(
    table: Table,
    coherent: bool,
    frames: Floats,
    offsets: Integers,
    interferers: Floats,
    stop_above: Floats,
) -> Floats:
    """The FER of each frame of a `Collisions`, or a lower bound that exceeds its `stop_above`."""
    most = 0
    for i in range(offsets.size - 1):
        most = max(most, offsets[i + 1] - offsets[i])
    order, ranks = np.empty(most, np.int64), np.empty(most)
    load = np.empty((3, MAX_SYMBOLS))
    fers = np.empty(offsets.size - 1)
    for i in range(fers.size):
        sf, snr_db, n_symbols, phase = (
            int(frames[0, i]),
            frames[1, i],
            int(frames[2, i]),
            frames[3, i],
        )
        link, first, last = (coherent, sf, phase), offsets[i], offsets[i + 1]
        if last - first >= _CROWD:
            least = _strongest_hazard(table, link, snr_db, n_symbols, interferers, first, last)
            fers[i] = -math.expm1(-least)
            if fers[i] > stop_above[i] or least > CERTAIN:
                continue
        count = _rank(interferers, first, last, sf, n_symbols, order, ranks)
        hazard = _frame_hazard(table, link, snr_db, n_symbols, interferers, order, count, load)
        fers[i] = -math.expm1(-hazard)
    return fers


@lean_kernel
def _strongest_hazard(
    table: Table,
    link: Link,
    snr_db: float,
    n_symbols: int,
    interferers: Floats,
    first: int,
    last: int,
) -> float:
    """A lower bound: the hazard of the strongest same-SF interferer that covers two symbols."""
    strongest, least_db, sf = -1, math.inf, link[1]
    for j in range(first, last):
        same_sf = (interferers[of.SF, j] == 0) | (interferers[of.SF, j] == sf)
        long = overlap(interferers[of.START, j], interferers[of.END, j], n_symbols) >= 2
        if same_sf & long & (interferers[of.SIR, j] < least_db):
            strongest, least_db = j, interferers[of.SIR, j]
    if strongest < 0:
        return 0.0
    source = describe(table, link, n_symbols, interferers, strongest, _amplitude(least_db))
    noise = noise_hazard(table, link, snr_db)
    return n_symbols * noise + source_hazard(table, link, snr_db, noise, source, least_db)


@lean_kernel
def _rank(
    interferers: Floats,
    first: int,
    last: int,
    sf: int,
    n_symbols: int,
    order: Integers,
    ranks: Floats,
) -> int:
    """List in `order` those that overlap the frame: other SFs first, and the weaker first."""
    count = 0
    for j in range(first, last):
        shared = overlap(interferers[of.START, j], interferers[of.END, j], n_symbols)
        if shared > _LEAST_OVERLAP and interferers[of.SIR, j] < math.inf:
            other_sf = interferers[of.SF, j] != 0 and interferers[of.SF, j] != sf
            order[count] = j
            ranks[count] = _bounded(interferers[of.SIR, j]) + other_sf * _OTHER_SF_RANK_DB
            count += 1
    # Shell sort: in place, and as quick as insertion for the usual handful.
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for j in range(gap, count):
            which, rank, k = order[j], ranks[j], j
            while k >= gap and (
                rank > ranks[k - gap]
                or (rank == ranks[k - gap] and _precedes(interferers, which, order[k - gap]))
            ):
                order[k], ranks[k] = order[k - gap], ranks[k - gap]
                k -= gap
            order[k], ranks[k] = which, rank
        gap //= 3
    return count


@lean_kernel
def _precedes(interferers: Floats, one: int, other: int) -> bool:
    """Break a tie in power, so that the caller's order never matters."""
    for row in range(interferers.shape[0]):
        first, second = interferers[row, one], interferers[row, other]
        if first != second and not math.isnan(first):
            return not first > second
        if math.isnan(first) and not math.isnan(second):
            return False
    return False


@lean_kernel
def _frame_hazard(
    table: Table,
    link: Link,
    snr_db: float,
    n_symbols: int,
    interferers: Floats,
    order: Integers,
    count: int,
    load: Floats,
) -> float:
    noise = noise_hazard(table, link, snr_db)
    total, sf, noise_power = n_symbols * noise, link[1], _amplitude(snr_db) ** 2
    fit = table[2][link[0] * at.CONSTANTS :]
    if count > 1:
        for row in range(len(load)):
            for symbol in range(n_symbols):
                load[row, symbol] = 0.0

    for place in range(count):
        if total > CERTAIN:
            break
        j = order[place]
        start, end, sir_db = (
            interferers[of.START, j],
            interferers[of.END, j],
            interferers[of.SIR, j],
        )
        same_sf, amplitude = (int(interferers[of.SF, j]) or sf) == sf, _amplitude(sir_db)
        peak = amplitude if same_sf else 0.0
        # Well below this power, an interferer is plain noise and the leak constants give way to 1.
        faint = _FAINT * (1 if same_sf else 1 << sf)
        power, squares, peaks, peak_power = _met(load, start, end, n_symbols if place else 0)
        if place + 1 < count:
            leak = fit[of.LEAK] if same_sf else fit[of.OTHER_LEAK]
            leaked = amplitude**2 * (faint + leak * amplitude**2) / (faint + amplitude**2)
            _deposit(load, start, end, n_symbols, leaked, peak)

        # The varying power is taken as one level on a share of the span, with equal moments.
        level = squares / power if squares > NEGLIGIBLE * noise_power * power else 0.0
        if not same_sf:
            level *= 1 + (fit[of.MUTUAL] - 1) * min(2 * amplitude**2 / faint, 1.0)
        depth = peak_power / peaks if peak_power > NEGLIGIBLE * peaks else 0.0
        # In a crowd, most interferers need no lookup.
        harmless = _harmless_amplitude(link, noise_power + level) if place else 0.0
        if amplitude < harmless * (1 - _DEEP * depth):
            continue

        source = describe(table, link, n_symbols, interferers, j, amplitude)
        noisier_db, noisier = snr_db, noise
        if level:
            noisier_db = -math.log(noise_power + level) / (2 * LN_AMPLITUDE_PER_DB)
            noisier = noise_hazard(table, link, noisier_db)
        if amplitude >= harmless:
            alone = source_hazard(table, link, snr_db, noise, source, sir_db)
            total += alone
            if level:
                span = overlap(start, end, n_symbols)
                met = source_hazard(table, link, noisier_db, noisier, source, sir_db)
                # Gaussian noise would win some symbols that in truth go to this peak.
                met += fit[of.RIVAL] * min(peak, 1.0) ** 2 * span * (noisier - noise)
                total += positive(met - alone) * power * power / (squares * span)
        if depth:
            own_sf, cfo, data, upchirps, _ = source
            share = upchirps / (data + upchirps)
            one, spared = (own_sf, cfo, 1 - share, share, 0.0), 1.0
            # Symbols spared as the wanted bin stands, and then with two depths of hit on it.
            for bins, hit in (
                (0.0, 0.0),
                (fit[of.HITS], fit[of.DEPTH]),
                (fit[of.DEEP_HITS], _DEEP),
            ):
                left = max(1 - hit * depth, NEGLIGIBLE)
                if amplitude >= harmless * left:
                    hit_db = sir_db + math.log(left) / LN_AMPLITUDE_PER_DB
                    still = math.exp(-source_hazard(table, link, noisier_db, noisier, one, hit_db))
                    spared = spared if hit else still
                    total += bins * peaks / depth / (1 << sf) * positive(spared - still)
    return total


@lean_kernel
def _harmless_amplitude(link: Link, noise_power: float) -> float:
    """Below this amplitude, a bound leaves an interferer no hazard that matters.

    By Parseval, it brings the wanted bin and another at most √2 times its amplitude closer. Noise
    closes a margin m with a chance below exp(−m²·N·SNR/4). A phase error has no such bound.
    """
    margin = math.sqrt(4 * _SAFE * noise_power / (1 << link[1]))
    return max(1 - margin, 0.0) / math.sqrt(2) if link[2] == 0 else 0.0


@lean_kernel
def _met(
    load: Floats, start: float, end: float, n_symbols: int
) -> tuple[float, float, float, float]:
    """Over a span, the sums of the load's power, its square, its peaks and their power."""
    power = squares = peak = peak_power = 0.0
    for symbol in range(int(max(start, 0.0)), math.ceil(min(end, n_symbols))):
        part = min(end, symbol + 1.0) - max(start, symbol)
        power += part * load[_POWER, symbol]
        squares += part * load[_POWER, symbol] ** 2
        peak += part * load[_PEAK, symbol]
        peak_power += part * load[_PEAK_POWER, symbol]
    return power, squares, peak, peak_power


@lean_kernel
def _deposit(
    load: Floats, start: float, end: float, n_symbols: int, power: float, peak: float
) -> None:
    for symbol in range(int(max(start, 0.0)), math.ceil(min(end, n_symbols))):
        part = min(end, symbol + 1.0) - max(start, symbol)
        load[_POWER, symbol] += part * power
        load[_PEAK, symbol] += part * peak
        load[_PEAK_POWER, symbol] += part * peak * peak


@lean_kernel
def _bounded(level_db: float) -> float:
    return min(max(level_db, -_LIMIT_DB), _LIMIT_DB)


@lean_kernel
def _amplitude(below_wanted_db: float) -> float:
    return math.exp(-_bounded(below_wanted_db) * LN_AMPLITUDE_PER_DB)
