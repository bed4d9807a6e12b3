"""A packet's hazard after decoding, where it matters which symbols fail, and which together.

Noise, other SFs and meeting peaks *scatter* errors independently. A same-SF interferer keeps its
offset over the frame, so its errors come in a *run*, which its severity describes.
"""

import math
from typing import NamedTuple

from phymodel._checks import Floats
from phymodel._interferers import Record, Records
from phymodel._lookup import layout as at
from phymodel._lookup.blocks import (
    MENDING_SYMBOLS,
    added_hazard,
    chance_of,
    either,
    even_hazard,
    guess_chance,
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
from phymodel._lookup.harm import (
    Scene,
    Threat,
    harm_of,
    harmless_amplitude,
    is_harmless,
    look_up,
    meeting_hazard,
    noise_with,
    positive,
    rival_hazard,
    threat_of,
)
from phymodel._lookup.hazard import Link, Noise, hazard_of, tabulated
from phymodel._lookup.layout import Table
from phymodel.runtime.compiled import inlined

# Over many symbols that nothing mends, errors just add up, so any small severity will do.
_LONG_RUN, _SLIGHT = 8.0, 1e-6
_HARMLESS = 1e-10  # A run of less severity is left out.


class Risk(NamedTuple):
    """For each symbol: the chance so far that it is a guess, and its exposure to the next cause.

    Between causes `cover` is all 0.
    """

    guesses: Floats
    cover: Floats


class Run(NamedTuple):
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
    table: Table, scene: Scene, frame: Record, interferers: Records, sources: Records, risk: Risk
) -> float:
    guess = guess_chance(scene.noise.hazard, frame["sf"])
    hazard = even_hazard(frame, guess)
    if sources.size == 0 or not hazard < scene.enough:
        return hazard
    for symbol in range(frame["n_symbols"]):
        risk.guesses[symbol] = guess
    if sources.size > 1 or interferers[sources[0]["index"]]["sf"] != frame["sf"]:
        hazard += _scattered_hazard(table, scene, frame, interferers, sources, risk)
    for place, source in enumerate(sources):
        interferer = interferers[source["index"]]
        harmful = source["amplitude"] >= harmless_amplitude(scene, source)
        if harmful and interferer["sf"] == frame["sf"] and hazard < scene.enough:
            threat = threat_of(scene, interferer, source["amplitude"])
            runs = 1 + (threat.upchirps > 0)
            for run in range(runs):
                if hazard >= scene.enough:
                    break
                last = place + 1 == sources.size and run + 1 == runs
                hazard += _run_hazard(table, scene, frame, source, threat, run > 0, last, risk)
    return hazard


@inlined
def _scattered_hazard(
    table: Table, scene: Scene, frame: Record, interferers: Records, sources: Records, risk: Risk
) -> float:
    """Gather all that scatters errors in `risk.cover`, and add it to the noise."""
    gathered = 0.0
    for source in sources:
        interferer = interferers[source["index"]]
        if is_harmless(table.fit, scene, source):
            continue
        threat = threat_of(scene, interferer, source["amplitude"])
        noisier = noise_with(table, scene, source)
        if interferer["sf"] == frame["sf"]:
            rival = source["noisy_share"] * rival_hazard(table.fit, scene, source, noisier)
            hazard = rival + meeting_hazard(table, scene, source, threat, noisier)
            gathered += hazard
            span = Span(interferer["start"], interferer["end"])
            if hazard > 0:
                _scatter_evenly(scene, span, guess_chance(hazard, frame["sf"]), risk.cover)
        else:
            gathered += _scatter_other_sf(table, scene, interferer, source, threat, noisier, risk)
    if gathered == 0:
        return 0.0
    hazard = added_hazard(frame, risk.guesses, 0, int(scene.frame.end), risk.cover, 1.0)
    _absorb(risk, 0, int(scene.frame.end), 1.0)
    return math.nan if math.isnan(gathered) else hazard


@inlined
def _scatter_evenly(scene: Scene, span: Span, chance: float, cover: Floats) -> None:
    for symbol in symbols_of(span, scene.frame):
        cover[symbol] = either(cover[symbol], chance * shared(span, window_of(symbol)))


@inlined
def _scatter_other_sf(
    table: Table,
    scene: Scene,
    interferer: Record,
    source: Record,
    threat: Threat,
    noisier: Noise,
    risk: Risk,
) -> float:
    """Add its guesses to `risk.cover`. The result is 0 if it has none, and NaN off the table."""
    alone = met = harm_of(table, scene.link, scene.noise, interferer, threat)
    if noisier.snr_db != scene.noise.snr_db:
        met = harm_of(table, scene.link, noisier, interferer, threat)
    total = met.data + met.upchirps + met.boundary + alone.data + alone.upchirps + alone.boundary
    if not total > 0:
        return total
    for symbol in symbols_of(threat.exposure.covered, scene.frame):
        window = window_of(symbol)
        # The shares of its whole `Harm` that fall on this symbol.
        data = data_in(threat.exposure, window) / threat.data
        upchirps = threat.upchirps and upchirps_in(threat.exposure, window) / threat.upchirps
        boundaries = boundaries_in(interferer, scene.link, window)
        hazard = alone.data * data + alone.upchirps * upchirps + alone.boundary * boundaries
        if noisier.snr_db != scene.noise.snr_db:
            noisy = met.data * data + met.upchirps * upchirps + met.boundary * boundaries
            share = shared(Span(source["noisy_start"], source["noisy_end"]), window)
            hazard += share * positive(noisy - hazard)
        risk.cover[symbol] = either(risk.cover[symbol], guess_chance(hazard, scene.link.sf))
    return total


@inlined
def _run_hazard(
    table: Table,
    scene: Scene,
    frame: Record,
    source: Record,
    threat: Threat,
    upchirps: bool,
    last: bool,
    risk: Risk,
) -> float:
    """What the run adds. Unless it is the `last`, its mean errors then stay in `risk`."""
    run, noisier = _run_of(scene, frame, threat, upchirps), noise_with(table, scene, source)
    hazard = mean = 0.0
    exposed = False
    # First alone, and then what the noise of its company adds to that.
    for in_company in range(1 + (noisier.snr_db != scene.noise.snr_db)):
        noise, share = (noisier, source["noisy_share"]) if in_company else (scene.noise, 1.0)
        severity = _severity(table, scene.link, noise, threat, run)
        if math.isnan(severity):
            return severity
        if severity > _HARMLESS:
            if not exposed:
                _expose(threat.exposure, run, risk.cover)
                exposed = True
            own, own_mean = _decoded(table, scene.link, frame, noise, threat, run, severity, risk)
            hazard += share * positive(own - hazard)
            mean += share * positive(own_mean - mean)
    if exposed:
        _absorb(risk, run.first, run.last, 0.0 if last else guess_chance(mean, frame["sf"]))
    return hazard


@inlined
def _run_of(scene: Scene, frame: Record, threat: Threat, upchirps: bool) -> Run:
    exposure = threat.exposure
    symbols = symbols_of(exposure.upchirps if upchirps else exposure.covered, scene.frame)
    length = mendable = threat.upchirps if upchirps else threat.data
    if frame["block_symbols"] < MENDING_SYMBOLS:
        header = Span(0.0, float(MENDING_SYMBOLS))
        mendable = upchirps_in(exposure, header) if upchirps else data_in(exposure, header)
    return Run(upchirps, symbols.start, symbols.stop, length, mendable)


@inlined
def _severity(table: Table, link: Link, noise: Noise, threat: Threat, run: Run) -> float:
    if run.mendable == 0 and run.length >= _LONG_RUN:
        return _SLIGHT
    slot, cfo = at.SEVERITY + run.upchirps, threat.lambda_cfo
    return tabulated(table, link, noise.snr_db, slot, cfo, run.mendable, threat.sir_db)


@inlined
def _expose(exposure: Exposure, run: Run, cover: Floats) -> None:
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
    table: Table,
    link: Link,
    frame: Record,
    noise: Noise,
    threat: Threat,
    run: Run,
    severity: float,
    risk: Risk,
) -> tuple[float, float]:
    """The run's hazard after decoding, and the mean hazard of one of its symbols before.

    At its severity, the blocks fail as often as some number of uncoded symbols would. The table's
    hazard for that number has the mean over the interferer's offset in it.
    """
    chance = guess_chance(severity, link.sf)
    blocks = added_hazard(frame, risk.guesses, run.first, run.last, risk.cover, chance)
    length = min(blocks / severity, run.length)
    whole = look_up(table, link, noise, threat, run.upchirps, max(length, 1.0))
    if length >= 1:
        return whole, whole / length
    part = min(chance_of(blocks) / chance_of(severity), run.length)
    return hazard_of(part * chance_of(whole)), whole


@inlined
def _absorb(risk: Risk, first: int, last: int, chance: float) -> None:
    for symbol in range(first, last):
        risk.guesses[symbol] = either(risk.guesses[symbol], chance * risk.cover[symbol])
        risk.cover[symbol] = 0.0
