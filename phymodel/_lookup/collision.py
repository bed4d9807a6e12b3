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
    LN_AMPLITUDE_PER_DB,
    Index,
    Values,
    interferer_hazard,
    noise_hazard,
)
from phymodel.runtime.compiled import kernel, lean_kernel

# The rows of `Collisions.interferers`, and the fields of `Calibration`.
_START, _END, _SIR, _SF, _CFO, _PREAMBLE = range(6)
_EDGE, _OTHER_EDGE, _NORM, _LEAK, _LEAK_PER_SF, _OTHER_LEAK, _HIT_BINS, _HIT_DEPTH = range(8)
# What the interferers so far have put on each symbol: power that acts as noise, and the sums of
# the same-SF amplitudes and of their squares.
_POWER, _PEAK, _PEAK_POWER = range(3)

_CERTAIN = 40.0  # At this hazard the FER rounds to 1.
_LIMIT_DB = 300.0
_OTHER_SF_RANK_DB = 1000.0
_NEGLIGIBLE = 1e-3


@kernel
def frame_fers(
    values: Values,
    index: Index,
    reals: Floats,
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
            values, index, reals, coherent, sf, phase, snr_db, n_symbols,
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
        if overlap > 0 and interferers[_SIR, j] < math.inf:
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
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: int,
    phase: float,
    snr_db: float,
    n_symbols: int,
    interferers: Floats,
    order: Integers,
    count: int,
    load: Floats,
) -> float:
    noise = noise_hazard(values, index, reals, coherent, sf, phase, snr_db)
    total = n_symbols * noise
    if count == 0:
        return total
    fit = coherent * at.CONSTANTS
    link = (coherent, sf, phase)
    noise_power = _amplitude(snr_db) ** 2
    leak = reals[fit + _LEAK] * math.exp(reals[fit + _LEAK_PER_SF] * (sf - MIN_SF))
    if count > 1:
        for row in range(load.shape[0]):
            for symbol in range(n_symbols):
                load[row, symbol] = 0.0

    for place in range(count):
        if total > _CERTAIN:
            break
        j = order[place]
        start, end, sir_db = interferers[_START, j], interferers[_END, j], interferers[_SIR, j]
        own_sf, cfo = int(interferers[_SF, j]) or sf, interferers[_CFO, j]
        amplitude = _amplitude(sir_db)
        data, upchirps = _exposure(
            reals, fit, sf, n_symbols, own_sf, start, end, interferers[_PREAMBLE, j], amplitude
        )
        source = (own_sf - MIN_SF, cfo, data, upchirps)
        alone = _source_hazard(values, index, reals, *link, snr_db, noise, *source, sir_db)
        total += alone

        if place:
            span = _overlap(start, end, n_symbols)
            power, squares, peak, peak_power = _met(load, start, end, n_symbols)
            # The varying power is taken as one level on a share of the span, with equal moments.
            if squares > _NEGLIGIBLE * noise_power * power:
                noisier_db = -math.log(noise_power + squares / power) / (2 * LN_AMPLITUDE_PER_DB)
                noisier = noise_hazard(values, index, reals, *link, noisier_db)
                met = _source_hazard(
                    values, index, reals, *link, noisier_db, noisier, *source, sir_db
                )
                total += _positive(met - alone) * power * power / (squares * span)
            if peak_power > _NEGLIGIBLE * peak:
                left = max(1 - reals[fit + _HIT_DEPTH] * peak_power / peak, _NEGLIGIBLE)
                loss_db = math.log(left) / LN_AMPLITUDE_PER_DB
                window = data + upchirps
                one = (source[0], cfo, data / window, upchirps / window)
                usual = _source_hazard(values, index, reals, *link, snr_db, noise, *one, sir_db)
                hit = _source_hazard(
                    values, index, reals, *link, snr_db, noise, *one, sir_db + loss_db
                )
                hits = reals[fit + _HIT_BINS] * peak * peak / peak_power / (1 << sf)
                total += hits * _positive(math.exp(-usual) - math.exp(-hit))

        if place + 1 < count:
            same = own_sf == sf
            power = amplitude**2 * (leak if same else reals[fit + _OTHER_LEAK])
            _deposit(load, start, end, n_symbols, power, amplitude if same else 0.0)
    return total


@lean_kernel
def _exposure(
    reals: Floats,
    fit: int,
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
    spread = max(1 - reals[fit + _OTHER_EDGE] * math.sqrt(1 << sf) / amplitude, 0.0)
    strength = max(1 - reals[fit + _EDGE] / amplitude, 0.0) if own_sf == sf else spread
    reach = strength / 2
    covered = _overlap(start - reach, end + reach, n_symbols)
    covered = min(covered, _overlap(start, end, n_symbols) / max(1 - strength, _NEGLIGIBLE))
    if own_sf != sf or preamble == 0:
        return covered, 0.0
    # Only a symbol that lies wholly within the upchirps sees their one undivided peak.
    upchirps = _overlap(start + 0.5, min(start + preamble - SYNC_SYMBOLS, end) - 0.5, n_symbols)
    # Downchirps spread over all bins, as another SF does.
    down_start = max(start + preamble - DOWNCHIRP_SYMBOLS, start - 1) + reach
    downchirps = _overlap(max(down_start, start), min(start + preamble - reach, end), n_symbols)
    return max(covered - upchirps - downchirps * (1 - spread), _NEGLIGIBLE * covered), upchirps


@lean_kernel
def _source_hazard(
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: int,
    phase: float,
    snr_db: float,
    noise: float,
    slot: int,
    cfo: float,
    data: float,
    upchirps: float,
    sir_db: float,
) -> float:
    link = (coherent, sf, phase, snr_db, noise)
    hazard = interferer_hazard(values, index, reals, *link, slot, cfo, data, sir_db)
    if upchirps == 0:
        return hazard
    preamble = interferer_hazard(values, index, reals, *link, at.PREAMBLE, cfo, upchirps, sir_db)
    if not (hazard > 0 and preamble > 0):
        return hazard + preamble
    # The offsets τ that are bad for the data are bad for the preamble too, so they add to less.
    norm = reals[coherent * at.CONSTANTS + _NORM]
    return preamble * (1 + (hazard / preamble) ** norm) ** (1 / norm)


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
