"""The collision rule: a frame's hazard under any number of interferers.

Each interferer adds its tabulated hazard. They are taken from the most harmless to the most
harmful, and each meets those before it, which counts what two of them do together exactly once:

- as more noise, on the symbols that they share;
- if both have the frame's SF, as a peak that now and then lands on the wanted bin and weakens it.

docs/model.md gives the reasoning, and `lut` fits the constants of `Calibration`.
"""

import math

import numpy as np

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import MAX_SYMBOLS, MIN_SF, Floats, Integers
from phymodel._interferers import DOWNCHIRP_SYMBOLS
from phymodel._lookup import layout as at
from phymodel._lookup.hazard import (
    CERTAIN,
    LN_AMPLITUDE_PER_DB,
    Link,
    interferer_hazard,
    noise_hazard,
)
from phymodel._lookup.layout import Table
from phymodel.runtime.compiled import kernel, lean_kernel

# The rows of `Collisions.interferers`, and the fields of `Calibration`.
_START, _END, _SIR, _SF, _CFO, _PREAMBLE = range(6)
_EDGE, _OTHER_EDGE, _LEAK, _OTHER_LEAK, _RIVAL, _HITS, _DEPTH, _DEEP_HITS, _MUTUAL = range(9)
# What the interferers so far have put on each symbol: power that acts as noise, and the sums of
# the same-SF amplitudes and of their squares.
_POWER, _PEAK, _PEAK_POWER = range(3)

_LIMIT_DB = 300.0
_OTHER_SF_RANK_DB = 1000.0
_DEEP = 1.3  # More than its own amplitude, as a peak can also meet a third one.
_NEGLIGIBLE = 1e-3
_LEAST_OVERLAP = 1e-9  # in symbols: less is rounding, and its square could underflow
_FAINT = 0.01  # as a share of the wanted bin's power, in each bin that the interferer fills


@kernel
def frame_fers(
    table: Table,
    coherent: bool,
    frames: Floats,
    offsets: Integers,
    interferers: Floats,
) -> Floats:
    """The FER of each frame of a `Collisions`."""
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
        count = _rank(interferers, offsets[i], offsets[i + 1], sf, n_symbols, order, ranks)
        hazard = _frame_hazard(
            table, (coherent, sf, phase), snr_db, n_symbols,
            interferers, order, count, load,
        )  # fmt: skip
        fers[i] = -math.expm1(-hazard)
    return fers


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
        overlap = _overlap(interferers[_START, j], interferers[_END, j], n_symbols)
        if overlap > _LEAST_OVERLAP and interferers[_SIR, j] < math.inf:
            other_sf = interferers[_SF, j] != 0 and interferers[_SF, j] != sf
            order[count] = j
            ranks[count] = _bounded(interferers[_SIR, j]) + other_sf * _OTHER_SF_RANK_DB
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
    total, sf = n_symbols * noise, link[1]
    fit = table[2][link[0] * at.CONSTANTS :]
    if count > 1:
        for row in range(len(load)):
            for symbol in range(n_symbols):
                load[row, symbol] = 0.0

    for place in range(count):
        if total > CERTAIN:
            break
        j = order[place]
        start, end, sir_db = interferers[_START, j], interferers[_END, j], interferers[_SIR, j]
        own_sf, amplitude = int(interferers[_SF, j]) or sf, _amplitude(sir_db)
        preamble = interferers[_PREAMBLE, j]
        data, upchirps = _exposure(fit, sf, n_symbols, own_sf, start, end, preamble, amplitude)
        boundaries = _boundaries(n_symbols, 2.0 ** (own_sf - sf), start, end, preamble)
        source = (own_sf, interferers[_CFO, j], data, upchirps, boundaries)
        alone = _source_hazard(table, link, snr_db, noise, source, sir_db)
        total += alone
        peak = amplitude if own_sf == sf else 0.0
        # Well below this power, an interferer is plain noise and the leak constants give way to 1.
        faint = _FAINT * (1 if own_sf == sf else 1 << sf)

        power, squares, peaks, peak_power = _met(load, start, end, n_symbols if place else 0)
        noise_power = _amplitude(snr_db) ** 2
        noisier_db, noisier = snr_db, noise
        if squares > _NEGLIGIBLE * noise_power * power:
            # The varying power is taken as one level on a share of the span, with equal moments.
            level = squares / power
            if own_sf != sf:
                level *= 1 + (fit[_MUTUAL] - 1) * min(2 * amplitude**2 / faint, 1.0)
            noisier_db = -math.log(noise_power + level) / (2 * LN_AMPLITUDE_PER_DB)
            noisier = noise_hazard(table, link, noisier_db)
            span = _overlap(start, end, n_symbols)
            met = _source_hazard(table, link, noisier_db, noisier, source, sir_db)
            # Gaussian noise would win some symbols that in truth go to this peak.
            met += fit[_RIVAL] * min(peak, 1.0) ** 2 * span * (noisier - noise)
            total += _positive(met - alone) * power * power / (squares * span)
        if peak_power > _NEGLIGIBLE * peaks:
            share = upchirps / (data + upchirps)
            one = (own_sf, interferers[_CFO, j], 1 - share, share, 0.0)
            spared = math.exp(-_source_hazard(table, link, noisier_db, noisier, one, sir_db))
            for bins, depth in ((fit[_HITS], fit[_DEPTH]), (fit[_DEEP_HITS], _DEEP)):
                left = max(1 - depth * peak_power / peaks, _NEGLIGIBLE)
                weakened_db = sir_db + math.log(left) / LN_AMPLITUDE_PER_DB
                weakened = _source_hazard(table, link, noisier_db, noisier, one, weakened_db)
                hits = bins * peaks * peaks / peak_power / (1 << sf)
                total += hits * _positive(spared - math.exp(-weakened))

        if place + 1 < count:
            leak = fit[_LEAK] if own_sf == sf else fit[_OTHER_LEAK]
            power = amplitude**2 * (faint + leak * amplitude**2) / (faint + amplitude**2)
            _deposit(load, start, end, n_symbols, power, peak)
    return total


@lean_kernel
def _exposure(
    fit: Floats,
    sf: int,
    n_symbols: int,
    own_sf: int,
    start: float,
    end: float,
    preamble: float,
    amplitude: float,
) -> tuple[float, float]:
    """How many of the frame's symbols meet an interferer's data, and how many its upchirps.

    A symbol that it covers in part counts as that part, and as more if the interferer is strong
    enough for a part to be fatal: each edge moves out by up to half a symbol.
    """
    spread = max(1 - fit[_OTHER_EDGE] * math.sqrt(1 << sf) / amplitude, 0.0)
    strength = max(1 - fit[_EDGE] / amplitude, 0.0) if own_sf == sf else spread
    reach = strength / 2
    covered = _overlap(start - reach, end + reach, n_symbols)
    covered = min(covered, _overlap(start, end, n_symbols) / max(1 - strength, _NEGLIGIBLE))
    if preamble == 0:
        return covered, 0.0
    # Only a symbol that lies wholly within the upchirps sees them undivided.
    last_up = min(start + (preamble - SYNC_SYMBOLS) * 2.0 ** (own_sf - sf), end)
    upchirps = _overlap(start + 0.5, last_up - 0.5, n_symbols)
    if own_sf != sf:
        return max(covered - upchirps, 0.0), upchirps
    # Downchirps spread over all bins, as another SF does.
    first_down = max(start + preamble - DOWNCHIRP_SYMBOLS + reach, start)
    downchirps = _overlap(first_down, min(start + preamble - reach, end), n_symbols)
    return max(covered - upchirps - downchirps * (1 - spread), _NEGLIGIBLE * covered), upchirps


@lean_kernel
def _boundaries(n_symbols: int, length: float, start: float, end: float, preamble: float) -> float:
    """How many boundaries between an interferer's symbols, each `length` long, fall in the frame.

    Those of its upchirps do not count, as the sweep runs on through them.
    """
    if length <= 1:
        return 0.0
    first_data = start + preamble * length
    sync = _overlap(max(first_data - SYNC_SYMBOLS * length, start), min(first_data, end), n_symbols)
    low, high = max(first_data + 0.5, 0.0), min(end - 0.5, n_symbols)
    count = sync / length
    if high > low:
        for sign, time in ((1, high), (-1, low)):
            whole, rest = divmod(time - first_data + 0.5, length)
            count += sign * (whole + min(rest, 1.0))
    return count


@lean_kernel
def _source_hazard(
    table: Table,
    link: Link,
    snr_db: float,
    noise: float,
    source: tuple[int, float, float, float, float],
    sir_db: float,
) -> float:
    """`source` is the interferer's SF, carrier offset, two exposures and symbol boundaries."""
    own_sf, cfo, data, upchirps, boundaries = source
    slot, longer = own_sf - MIN_SF, own_sf > link[1] and data > 0
    hazard = mean = 0.0
    for part in range(2 + longer):
        grid, length = slot + at.PREAMBLE * (part > 0), upchirps if part == 1 else data
        added = interferer_hazard(table, link, snr_db, noise, grid, cfo, length, sir_db)
        if part == 0:
            hazard = mean = added
        elif part == 1:
            hazard += added
        else:
            # Data of a higher SF differs from its upchirps at the boundaries, where two sweeps
            # can add up. The grid holds the mean count of those, and here we know the true one.
            usual = data / 2.0 ** (own_sf - link[1])
            hazard += (boundaries - usual) * min(_positive(mean - added) / usual, 1.0)
    return _positive(hazard)  # With no boundary, that takes away all of it and a rounding error.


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
def _overlap(start: float, end: float, n_symbols: int) -> float:
    return max(min(end, n_symbols) - max(start, 0.0), 0.0)


@lean_kernel
def _bounded(level_db: float) -> float:
    return min(max(level_db, -_LIMIT_DB), _LIMIT_DB)


@lean_kernel
def _amplitude(below_wanted_db: float) -> float:
    return math.exp(-_bounded(below_wanted_db) * LN_AMPLITUDE_PER_DB)


@lean_kernel
def _positive(value: float) -> float:
    """As max(value, 0), but NaN stays NaN."""
    return 0.0 if value < 0 else value
