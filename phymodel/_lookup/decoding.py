"""Steps 5 and 6 of the collision rule: a packet's hazard after error correction.

For a code it matters which symbols fail, and which fail together. So the causes are added one
after another, each on top of the errors that the earlier ones have left on each symbol:

1. Noise corrupts all symbols alike.
2. Other SFs, and peaks that meet, *scatter* errors: they corrupt symbols independently.
3. A same-SF interferer keeps its time offset τ for the whole frame. A few offsets do most of the
   harm, so its errors come in *bursts*, which the code corrects less often.

`blocks` turns the errors of symbols into a hazard. No further constant is fitted for this.
"""

import math
from typing import NamedTuple

from phymodel._checks import Floats
from phymodel._interferers import Record, Records
from phymodel._lookup import layout
from phymodel._lookup.blocks import (
    CORRECTING_SYMBOLS,
    added_hazard,
    chance_of,
    corruption_chance,
    either,
    uniform_hazard,
)
from phymodel._lookup.contribution import (
    Overlap,
    Victim,
    at_least_0,
    contribution_of,
    is_negligible,
    look_up,
    masking_hazard,
    meeting_hazard,
    negligible_amplitude,
    noise_with,
    overlap_of,
)
from phymodel._lookup.exposure import (
    Exposure,
    Span,
    boundaries_in,
    common_length,
    data_in,
    only_data_from,
    span_of,
    symbols_of,
    upchirps_in,
    window_of,
)
from phymodel._lookup.hazard import Detector, Noise, hazard_of, tabulated
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined

# Over so many symbols with no correction, hazards just add up, so any small severity will do.
_LONG_BURST_SYMBOLS, _SMALL_SEVERITY = 8.0, 1e-6
_LEAST_SEVERITY = 1e-10  # A burst of a lower one is left out.


class SymbolErrors(NamedTuple):
    """The state of a packet's symbols while causes are added. Both arrays have the shape (F,).

    Attributes:
        corrupted: The chance that the causes so far have corrupted each symbol.
        exposed: The chance that the cause being added hits each symbol. Between causes it is 0.
    """

    corrupted: Floats
    exposed: Floats


class ErrorBurst(NamedTuple):
    """The symbols under a same-SF collider's data, or those under its upchirps.

    Attributes:
        upchirps: Whether they are those under its upchirps.
        first, last: They lie from the symbol `first` to before the symbol `last`.
        length: How many of those are exposed.
        correctable: How many of the exposed ones lie in blocks whose code corrects a bit.
    """

    upchirps: bool
    first: int
    last: int
    length: float
    correctable: float


@inlined
def packet_hazard(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    interferers: Records,
    colliders: Records,
    errors: SymbolErrors,
) -> float:
    """Compute the hazard of a `FRAME` after decoding, up to the victim's `stop_hazard`."""
    by_noise = corruption_chance(victim.noise.hazard, frame["sf"])
    hazard = uniform_hazard(frame, by_noise)
    if colliders.size == 0 or not hazard < victim.stop_hazard:  # A NaN ends it too.
        return hazard
    for symbol in range(frame["n_symbols"]):
        errors.corrupted[symbol] = by_noise
    if colliders.size > 1 or interferers[colliders[0]["index"]]["sf"] != frame["sf"]:
        hazard += _scattered_hazard(table, victim, frame, interferers, colliders, errors)
    for place, collider in enumerate(colliders):
        interferer = interferers[collider["index"]]
        matters = collider["amplitude"] >= negligible_amplitude(victim, collider)
        if matters and interferer["sf"] == frame["sf"] and hazard < victim.stop_hazard:
            overlap = overlap_of(victim, interferer, collider["amplitude"])
            bursts = 2 if overlap.upchirps > 0 else 1  # Its data come first, and then its upchirps.
            for number in range(bursts):
                if hazard >= victim.stop_hazard:
                    break
                burst = _burst_of(victim, frame, overlap, number == 1)
                is_last = place + 1 == colliders.size and number + 1 == bursts
                hazard += _burst_hazard(
                    table, victim, frame, collider, overlap, burst, is_last, errors
                )
    return hazard


@inlined
def _scattered_hazard(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    interferers: Records,
    colliders: Records,
    errors: SymbolErrors,
) -> float:
    """Compute what all scattered errors add to the packet's hazard, and enter them in `errors`.

    A collider of another SF scatters all its errors. One of the frame's SF scatters only those of
    the terms s·h_mask + h_meet that `contribution` describes.
    """
    looked_up = 0.0  # This sum only tells whether any hazard is above 0, or is NaN.
    for collider in colliders:
        interferer = interferers[collider["index"]]
        if is_negligible(table.fit, victim, collider):
            continue
        overlap = overlap_of(victim, interferer, collider["amplitude"])
        noisier = noise_with(table, victim, collider)
        if interferer["sf"] == frame["sf"]:
            masking = collider["noisy_share"] * masking_hazard(table.fit, victim, collider, noisier)
            hazard = masking + meeting_hazard(table, victim, collider, overlap, noisier)
            looked_up += hazard
            if hazard > 0:
                chance = corruption_chance(hazard, frame["sf"])
                _scatter_evenly(victim, span_of(interferer), chance, errors.exposed)
        else:
            looked_up += _scatter_other_sf(
                table, victim, interferer, collider, overlap, noisier, errors.exposed
            )
    if looked_up == 0:
        return 0.0
    n_symbols = int(victim.span.end)
    hazard = added_hazard(frame, errors.corrupted, 0, n_symbols, errors.exposed, 1.0)
    _enter_errors(errors, 0, n_symbols, 1.0)
    return math.nan if math.isnan(looked_up) else hazard


@inlined
def _scatter_evenly(victim: Victim, span: Span, chance: float, exposed: Floats) -> None:
    """Add the same chance of corruption to `exposed` for each symbol within a span."""
    for symbol in symbols_of(span, victim.span):
        exposed[symbol] = either(exposed[symbol], chance * common_length(span, window_of(symbol)))


@inlined
def _scatter_other_sf(
    table: PackedTable,
    victim: Victim,
    interferer: Record,
    collider: Record,
    overlap: Overlap,
    noisier: Noise,
    exposed: Floats,
) -> float:
    """Share a collider's `Contribution` out among its symbols, and add their errors to `exposed`.

    It returns the sum of the hazards that it looked up, which is 0 if the collider does no harm and
    NaN off the table.
    """
    detector, has_background = victim.detector, noisier.snr_db != victim.noise.snr_db
    alone = noisy = contribution_of(table, detector, victim.noise, interferer, overlap)
    if has_background:
        noisy = contribution_of(table, detector, noisier, interferer, overlap)
    total = noisy.data + noisy.upchirps + noisy.boundary
    total += alone.data + alone.upchirps + alone.boundary
    if not total > 0:
        return total
    for symbol in symbols_of(overlap.exposure.covered, victim.span):
        window = window_of(symbol)
        # This symbol has these shares of the hazards of the data and of the upchirps.
        data = data_in(overlap.exposure, window) / overlap.data
        upchirps = 0.0
        if overlap.upchirps > 0:
            upchirps = upchirps_in(overlap.exposure, window) / overlap.upchirps
        boundaries = boundaries_in(interferer, detector, window)
        hazard = alone.data * data + alone.upchirps * upchirps + alone.boundary * boundaries
        if has_background:
            if_noisy = noisy.data * data + noisy.upchirps * upchirps + noisy.boundary * boundaries
            share = common_length(Span(collider["noisy_start"], collider["noisy_end"]), window)
            hazard += share * at_least_0(if_noisy - hazard)
        exposed[symbol] = either(exposed[symbol], corruption_chance(hazard, detector.sf))
    return total


@inlined
def _burst_of(victim: Victim, frame: Record, overlap: Overlap, upchirps: bool) -> ErrorBurst:
    exposure = overlap.exposure
    symbols = symbols_of(exposure.upchirps if upchirps else exposure.covered, victim.span)
    length = correctable = overlap.upchirps if upchirps else overlap.data
    if frame["block_symbols"] < CORRECTING_SYMBOLS:  # Only the first block then corrects.
        block = Span(0.0, float(CORRECTING_SYMBOLS))
        correctable = upchirps_in(exposure, block) if upchirps else data_in(exposure, block)
    return ErrorBurst(upchirps, symbols.start, symbols.stop, length, correctable)


@inlined
def _burst_hazard(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    collider: Record,
    overlap: Overlap,
    burst: ErrorBurst,
    is_last: bool,
    errors: SymbolErrors,
) -> float:
    """Compute what a burst adds to the packet's hazard.

    That is B(P₀) + s·max(B(P₀ + P_b) − B(P₀), 0), with B from `_decoded_hazard` and the other
    symbols as in `contribution`. Unless no other burst follows, its mean errors are then entered in
    `errors`, as if they were scattered.
    """
    detector, noisier = victim.detector, noise_with(table, victim, collider)
    hazard = symbol_hazard = 0.0
    is_exposed = False
    # The first turn is in the frame's own noise, and the second on the collider's background.
    for turn in range(2 if noisier.snr_db != victim.noise.snr_db else 1):
        noise, share = (victim.noise, 1.0) if turn == 0 else (noisier, collider["noisy_share"])
        severity = _severity(table, detector, noise, overlap, burst)
        if math.isnan(severity):
            return severity
        if severity > _LEAST_SEVERITY:
            if not is_exposed:
                _expose(overlap.exposure, burst, errors.exposed)
                is_exposed = True
            of_packet, of_symbol = _decoded_hazard(
                table, detector, frame, noise, overlap, burst, severity, errors
            )
            hazard += share * at_least_0(of_packet - hazard)
            symbol_hazard += share * at_least_0(of_symbol - symbol_hazard)
    if is_exposed:
        chance = 0.0 if is_last else corruption_chance(symbol_hazard, frame["sf"])
        _enter_errors(errors, burst.first, burst.last, chance)
    return hazard


@inlined
def _severity(
    table: PackedTable, detector: Detector, noise: Noise, overlap: Overlap, burst: ErrorBurst
) -> float:
    """Look up a burst's *severity*: the hazard of one symbol at the offsets τ that do the harm."""
    if burst.correctable == 0 and burst.length >= _LONG_BURST_SYMBOLS:
        return _SMALL_SEVERITY
    slot = layout.FIRST_SEVERITY_SLOT + (1 if burst.upchirps else 0)
    cfo, sir_db = overlap.lambda_cfo, overlap.sir_db
    return tabulated(table, detector, noise.snr_db, slot, cfo, burst.correctable, sir_db)


@inlined
def _expose(exposure: Exposure, burst: ErrorBurst, exposed: Floats) -> None:
    """Write the chance that each of a burst's symbols is exposed to it."""
    if burst.upchirps:
        for symbol in range(burst.first, burst.last):
            exposed[symbol] = upchirps_in(exposure, window_of(symbol))
        return
    # Between the collider's preamble and its last symbol, all are exposed alike.
    only_data = min(max(math.ceil(only_data_from(exposure)), burst.first), burst.last)
    for symbol in range(burst.first, only_data):
        exposed[symbol] = data_in(exposure, window_of(symbol))
    for symbol in range(only_data, burst.last):
        exposed[symbol] = exposure.weight
    exposed[burst.last - 1] = data_in(exposure, window_of(burst.last - 1))


@inlined
def _decoded_hazard(
    table: PackedTable,
    detector: Detector,
    frame: Record,
    noise: Noise,
    overlap: Overlap,
    burst: ErrorBurst,
    severity: float,
    errors: SymbolErrors,
) -> tuple[float, float]:
    """Compute B, a burst's hazard after decoding, and the mean hazard of one symbol before it.

    If each exposed symbol had the hazard h = `severity`, the blocks would gain a hazard H_b. They
    would fail as often as H_b/h symbols with no code. The table holds the mean over τ for such
    symbols, so

        B = H_I(F_I = H_b/h),

    where F_I is at most the burst's length. Below one symbol, the chance of loss is that of one
    symbol, times (1 − exp(−H_b)) / (1 − exp(−h)).
    """
    chance = corruption_chance(severity, detector.sf)
    of_blocks = added_hazard(
        frame, errors.corrupted, burst.first, burst.last, errors.exposed, chance
    )
    length = min(of_blocks / severity, burst.length)
    hazard = look_up(table, detector, noise, overlap, burst.upchirps, max(length, 1.0))
    if length >= 1:
        return hazard, hazard / length
    part = min(chance_of(of_blocks) / chance_of(severity), burst.length)
    return hazard_of(part * chance_of(hazard)), hazard


@inlined
def _enter_errors(errors: SymbolErrors, first: int, last: int, chance: float) -> None:
    """Corrupt each exposed symbol with this further chance, and then clear `exposed`."""
    for symbol in range(first, last):
        errors.corrupted[symbol] = either(errors.corrupted[symbol], chance * errors.exposed[symbol])
        errors.exposed[symbol] = 0.0
