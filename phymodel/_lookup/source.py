"""One interferer on a frame: which symbols meet which part of it, and the hazard of that."""

import math

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import MIN_SF, Floats
from phymodel._interferers import DOWNCHIRP_SYMBOLS
from phymodel._lookup import layout as at
from phymodel._lookup.hazard import Link, interferer_hazard
from phymodel._lookup.layout import Table
from phymodel.runtime.compiled import lean_kernel

Source = tuple[int, float, float, float, float]
"""An interferer's SF, carrier offset, data and upchirp exposures, and symbol boundaries."""

# The rows of `Collisions.interferers`, and the fields of `Calibration`.
START, END, SIR, SF, CFO, PREAMBLE = range(6)
EDGE, OTHER_EDGE, LEAK, OTHER_LEAK, RIVAL, HITS, DEPTH, DEEP_HITS, MUTUAL = range(9)

NEGLIGIBLE = 1e-3


@lean_kernel
def describe(
    table: Table, link: Link, n_symbols: int, interferers: Floats, j: int, amplitude: float
) -> Source:
    start, end, preamble = interferers[START, j], interferers[END, j], interferers[PREAMBLE, j]
    fit, sf = table[2][link[0] * at.CONSTANTS :], link[1]
    own_sf = int(interferers[SF, j]) or sf
    data, upchirps = _exposure(fit, sf, n_symbols, own_sf, start, end, preamble, amplitude)
    boundaries = _boundaries(n_symbols, (1 << own_sf) / (1 << sf), start, end, preamble)
    return own_sf, interferers[CFO, j], data, upchirps, boundaries


@lean_kernel
def source_hazard(
    table: Table, link: Link, snr_db: float, noise: float, source: Source, sir_db: float
) -> float:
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
            hazard += (boundaries - usual) * min(positive(mean - added) / usual, 1.0)
    return positive(hazard)  # With no boundary, that takes away all of it and a rounding error.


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
    spread = max(1 - fit[OTHER_EDGE] * math.sqrt(1 << sf) / amplitude, 0.0)
    strength = max(1 - fit[EDGE] / amplitude, 0.0) if own_sf == sf else spread
    reach = strength / 2
    covered = overlap(start - reach, end + reach, n_symbols)
    covered = min(covered, overlap(start, end, n_symbols) / max(1 - strength, NEGLIGIBLE))
    if preamble == 0:
        return covered, 0.0
    # Only a symbol that lies wholly within the upchirps sees them undivided.
    last_up = min(start + (preamble - SYNC_SYMBOLS) * (1 << own_sf) / (1 << sf), end)
    upchirps = overlap(start + 0.5, last_up - 0.5, n_symbols)
    if own_sf != sf:
        return max(covered - upchirps, 0.0), upchirps
    # Downchirps spread over all bins, as another SF does.
    first_down = max(start + preamble - DOWNCHIRP_SYMBOLS + reach, start)
    downchirps = overlap(first_down, min(start + preamble - reach, end), n_symbols)
    return max(covered - upchirps - downchirps * (1 - spread), NEGLIGIBLE * covered), upchirps


@lean_kernel
def _boundaries(n_symbols: int, length: float, start: float, end: float, preamble: float) -> float:
    """How many boundaries between an interferer's symbols, each `length` long, fall in the frame.

    Those of its upchirps do not count, as the sweep runs on through them.
    """
    if length <= 1:
        return 0.0
    first_data = start + preamble * length
    sync = overlap(max(first_data - SYNC_SYMBOLS * length, start), min(first_data, end), n_symbols)
    low, high = max(first_data + 0.5, 0.0), min(end - 0.5, n_symbols)
    count = sync / length
    if high > low:
        for sign, time in ((1, high), (-1, low)):
            whole, rest = divmod(time - first_data + 0.5, length)
            count += sign * (whole + min(rest, 1.0))
    return count


@lean_kernel
def overlap(start: float, end: float, n_symbols: int) -> float:
    return max(min(end, n_symbols) - max(start, 0.0), 0.0)


@lean_kernel
def positive(value: float) -> float:
    """As max(value, 0), but NaN stays NaN."""
    return 0.0 if value < 0 else value
