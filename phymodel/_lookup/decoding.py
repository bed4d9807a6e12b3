"""A packet's hazard after decoding, where it matters which symbols fail, and which together.

Noise, other SFs and meeting peaks *scatter* errors independently. A same-SF interferer keeps its
offset over the frame, so its errors come in a *run*, which its severity describes.
"""

import math
from typing import NamedTuple

from phymodel._checks import Floats
from phymodel._interferers import Record, Records
from phymodel._lookup import layout
from phymodel._lookup.blocks import (
    MENDING_SYMBOLS,
    added_hazard,
    chance_of,
    either,
    even_hazard,
    guess_chance,
)
from phymodel._lookup.contribution import (
    Overlap,
    Victim,
    contribution_of,
    is_negligible,
    look_up,
    masking_hazard,
    meeting_hazard,
    negligible_amplitude,
    noise_with,
    overlap_of,
    positive,
)
from phymodel._lookup.exposure import (
    Exposure,
    Span,
    boundaries_in,
    data_in,
    shared,
    steady_from,
    symbols_of,
    upchirps_in,
    window_of,
)
from phymodel._lookup.hazard import Detector, Noise, hazard_of, tabulated
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined

# Over many symbols that nothing mends, errors just add up, so any small severity will do.
_LONG_RUN, _SLIGHT = 8.0, 1e-6
_LEAST_SEVERITY = 1e-10  # A run of less is left out.


class Risk(NamedTuple):
    """For each symbol: the chance so far that it is a guess, and its exposure to the next cause.

    Between causes `cover` is all 0.
    """

    guesses: Floats
    cover: Floats


class ErrorBurst(NamedTuple):
    """A same-SF interferer's data or `upchirps`, on the symbols from `first` to before `last`.

    `length` of them are exposed, and `mendable` of those lie in blocks that mend a symbol.
    """

    upchirps: bool
    first: int
    last: int
    length: float
    mendable: float


@inlined
def packet_hazard(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    interferers: Records,
    sources: Records,
    risk: Risk,
) -> float:
    guess = guess_chance(victim.noise.hazard, frame["sf"])
    hazard = even_hazard(frame, guess)
    if sources.size == 0 or not hazard < victim.enough:
        return hazard
    for symbol in range(frame["n_symbols"]):
        risk.guesses[symbol] = guess
    if sources.size > 1 or interferers[sources[0]["index"]]["sf"] != frame["sf"]:
        hazard += _scattered_hazard(table, victim, frame, interferers, sources, risk)
    for place, source in enumerate(sources):
        interferer = interferers[source["index"]]
        matters = source["amplitude"] >= negligible_amplitude(victim, source)
        if matters and interferer["sf"] == frame["sf"] and hazard < victim.enough:
            overlap = overlap_of(victim, interferer, source["amplitude"])
            runs = 1 + (overlap.upchirps > 0)
            for run in range(runs):
                if hazard >= victim.enough:
                    break
                last = place + 1 == sources.size and run + 1 == runs
                hazard += _run_hazard(table, victim, frame, source, overlap, run > 0, last, risk)
    return hazard


@inlined
def _scattered_hazard(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    interferers: Records,
    sources: Records,
    risk: Risk,
) -> float:
    """Gather all that scatters errors in `risk.cover`, and add it to the noise."""
    gathered = 0.0
    for source in sources:
        interferer = interferers[source["index"]]
        if is_negligible(table.fit, victim, source):
            continue
        overlap = overlap_of(victim, interferer, source["amplitude"])
        noisier = noise_with(table, victim, source)
        if interferer["sf"] == frame["sf"]:
            masking = source["noisy_share"] * masking_hazard(table.fit, victim, source, noisier)
            hazard = masking + meeting_hazard(table, victim, source, overlap, noisier)
            gathered += hazard
            span = Span(interferer["start"], interferer["end"])
            if hazard > 0:
                _scatter_evenly(victim, span, guess_chance(hazard, frame["sf"]), risk.cover)
        else:
            gathered += _scatter_other_sf(table, victim, interferer, source, overlap, noisier, risk)
    if gathered == 0:
        return 0.0
    hazard = added_hazard(frame, risk.guesses, 0, int(victim.frame.end), risk.cover, 1.0)
    _absorb(risk, 0, int(victim.frame.end), 1.0)
    return math.nan if math.isnan(gathered) else hazard


@inlined
def _scatter_evenly(victim: Victim, span: Span, chance: float, cover: Floats) -> None:
    for symbol in symbols_of(span, victim.frame):
        cover[symbol] = either(cover[symbol], chance * shared(span, window_of(symbol)))


@inlined
def _scatter_other_sf(
    table: PackedTable,
    victim: Victim,
    interferer: Record,
    source: Record,
    overlap: Overlap,
    noisier: Noise,
    risk: Risk,
) -> float:
    """Add its guesses to `risk.cover`. The result is 0 if it has none, and NaN off the table."""
    alone = met = contribution_of(table, victim.detector, victim.noise, interferer, overlap)
    if noisier.snr_db != victim.noise.snr_db:
        met = contribution_of(table, victim.detector, noisier, interferer, overlap)
    total = met.data + met.upchirps + met.boundary + alone.data + alone.upchirps + alone.boundary
    if not total > 0:
        return total
    for symbol in symbols_of(overlap.exposure.covered, victim.frame):
        window = window_of(symbol)
        # The shares of its whole `Contribution` that fall on this symbol.
        data = data_in(overlap.exposure, window) / overlap.data
        upchirps = overlap.upchirps and upchirps_in(overlap.exposure, window) / overlap.upchirps
        boundaries = boundaries_in(interferer, victim.detector, window)
        hazard = alone.data * data + alone.upchirps * upchirps + alone.boundary * boundaries
        if noisier.snr_db != victim.noise.snr_db:
            noisy = met.data * data + met.upchirps * upchirps + met.boundary * boundaries
            share = shared(Span(source["noisy_start"], source["noisy_end"]), window)
            hazard += share * positive(noisy - hazard)
        risk.cover[symbol] = either(risk.cover[symbol], guess_chance(hazard, victim.detector.sf))
    return total


@inlined
def _run_hazard(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    source: Record,
    overlap: Overlap,
    upchirps: bool,
    last: bool,
    risk: Risk,
) -> float:
    """What the run adds. Unless it is the `last`, its mean errors then stay in `risk`."""
    run, noisier = _run_of(victim, frame, overlap, upchirps), noise_with(table, victim, source)
    hazard = mean = 0.0
    exposed = False
    # First alone, and then what the noise of its background adds to that.
    for on_background in range(1 + (noisier.snr_db != victim.noise.snr_db)):
        noise, share = (noisier, source["noisy_share"]) if on_background else (victim.noise, 1.0)
        severity = _severity(table, victim.detector, noise, overlap, run)
        if math.isnan(severity):
            return severity
        if severity > _LEAST_SEVERITY:
            if not exposed:
                _expose(overlap.exposure, run, risk.cover)
                exposed = True
            own, own_mean = _decoded(
                table, victim.detector, frame, noise, overlap, run, severity, risk
            )
            hazard += share * positive(own - hazard)
            mean += share * positive(own_mean - mean)
    if exposed:
        _absorb(risk, run.first, run.last, 0.0 if last else guess_chance(mean, frame["sf"]))
    return hazard


@inlined
def _run_of(victim: Victim, frame: Record, overlap: Overlap, upchirps: bool) -> ErrorBurst:
    exposure = overlap.exposure
    symbols = symbols_of(exposure.upchirps if upchirps else exposure.covered, victim.frame)
    length = mendable = overlap.upchirps if upchirps else overlap.data
    if frame["block_symbols"] < MENDING_SYMBOLS:
        header = Span(0.0, float(MENDING_SYMBOLS))
        mendable = upchirps_in(exposure, header) if upchirps else data_in(exposure, header)
    return ErrorBurst(upchirps, symbols.start, symbols.stop, length, mendable)


@inlined
def _severity(
    table: PackedTable, detector: Detector, noise: Noise, overlap: Overlap, run: ErrorBurst
) -> float:
    if run.mendable == 0 and run.length >= _LONG_RUN:
        return _SLIGHT
    slot, cfo = layout.FIRST_SEVERITY_SLOT + run.upchirps, overlap.lambda_cfo
    return tabulated(table, detector, noise.snr_db, slot, cfo, run.mendable, overlap.sir_db)


@inlined
def _expose(exposure: Exposure, run: ErrorBurst, cover: Floats) -> None:
    if run.upchirps:
        for symbol in range(run.first, run.last):
            cover[symbol] = upchirps_in(exposure, window_of(symbol))
        return
    # Between the preamble and the last symbol, all are exposed alike.
    steady = min(max(math.ceil(steady_from(exposure)), run.first), run.last)
    for symbol in range(run.first, steady):
        cover[symbol] = data_in(exposure, window_of(symbol))
    for symbol in range(steady, run.last):
        cover[symbol] = exposure.weight
    cover[run.last - 1] = data_in(exposure, window_of(run.last - 1))


@inlined
def _decoded(
    table: PackedTable,
    detector: Detector,
    frame: Record,
    noise: Noise,
    overlap: Overlap,
    run: ErrorBurst,
    severity: float,
    risk: Risk,
) -> tuple[float, float]:
    """The run's hazard after decoding, and the mean hazard of one of its symbols before.

    At its severity, the blocks fail as often as some number of uncoded symbols would. The table's
    hazard for that number has the mean over the interferer's offset in it.
    """
    chance = guess_chance(severity, detector.sf)
    blocks = added_hazard(frame, risk.guesses, run.first, run.last, risk.cover, chance)
    length = min(blocks / severity, run.length)
    whole = look_up(table, detector, noise, overlap, run.upchirps, max(length, 1.0))
    if length >= 1:
        return whole, whole / length
    part = min(chance_of(blocks) / chance_of(severity), run.length)
    return hazard_of(part * chance_of(whole)), whole


@inlined
def _absorb(risk: Risk, first: int, last: int, chance: float) -> None:
    for symbol in range(first, last):
        risk.guesses[symbol] = either(risk.guesses[symbol], chance * risk.cover[symbol])
        risk.cover[symbol] = 0.0
