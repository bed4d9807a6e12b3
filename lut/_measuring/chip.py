"""Make a chip's file from its measured sensitivities and SIR thresholds.

The model of a chip is the paper's non-coherent receiver with a lock, plus offsets in dB on its SNR
and SIRs. A measured *figure* is the level at which the chip meets a test, such as losing 10% of its
32-byte packets. If the chip meets the test at the level `value`, and the model without offsets at
the level `ideal`, then

    offset_db = ideal − value.

docs/gateways.md describes the chips, and docs/formats.md their files.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize

import phymodel
from phymodel._internals import (
    ALL_SFS,
    BANDWIDTHS_KHZ,
    BORROWED,
    CHIP_FORMAT_VERSION,
    DEFAULT_RECEIVER,
    DERIVED,
    FIRST_LONG_SF,
    LORAWAN_PREAMBLE_SYMBOLS,
    SENSITIVITY,
    SIR,
    Figure,
    Floats,
    as_text,
    chip_of,
    fine_sync_symbols,
    noise_dbm,
    read_figures,
)
from phymodel.gateway import Reception, Stage, receiver_record

# This is the default of the radios and of netsim. The offsets hold the difference to the real one.
_NOISE_FIGURE_DB = 6.0
# The SX1301's SIR thresholds are from Eigner (TU Wien, 2021), who states no SNR. We assume this.
_PAIR_SNR_DB = 20.0
_DELAYS = 400  # The loss of a pair of packets is averaged over so many delays between them.
_CONDITIONS: dict[str, dict[str, Any]] = {
    SENSITIVITY: {"loss": 0.1, "phy_bytes": 32, "coding_rate": "4/5"},
    SIR: {"loss": 0.01, "phy_bytes": 20, "coding_rate": "4/5"},
}
"""The test of a figure that states none: that of the SX1301's data sheet, or that of Eigner."""

# A figure that needs an offset outside these ranges is refused as a mistake.
_PLAUSIBLE_OFFSETS_DB = {SENSITIVITY: (-25.0, _NOISE_FIGURE_DB + 1), SIR: (-15.0, 15.0)}
_TOLERANCE_DB = 0.1  # The fitted chip must give each figure back to within this.


def level_of(reception: Reception, given: Figure) -> float:
    """Find the sensitivity in dBm, or the SIR in dB, at which a receiver meets a figure's test."""
    figure = _with_conditions(given)
    packet = {"sf": figure.sf, "phy_bytes": figure.phy_bytes, "coding_rate": figure.coding_rate}
    if figure.quantity == SENSITIVITY:
        bandwidth_hz = 1e3 * (figure.bandwidth_khz or BANDWIDTHS_KHZ[0])
        alone: dict[str, Any] = {"offsets": [0, 0], "start": [], "end": [], "sir_db": []}
        batch = packet | alone | {"bandwidth_hz": bandwidth_hz}
        unknown, limits_db = "snr_db", (-40, 30)
        reference_db = noise_dbm(bandwidth_hz, _NOISE_FIGURE_DB)
    else:
        # A less sensitive chip gets that much more SNR, so that the test is one of the SIR alone.
        snr_offset_db = reception.receiver.offsets.snr_db[0, ALL_SFS.index(figure.sf)]
        batch = packet | _pairs(figure) | {"snr_db": _PAIR_SNR_DB - snr_offset_db}
        unknown, limits_db, reference_db = "sir_db", (-60, 35), 0.0

    def excess_loss(level_db: float) -> float:
        return float(missed_or_lost(reception, **batch, **{unknown: level_db}).mean() - figure.loss)

    if not excess_loss(limits_db[0]) > 0 > excess_loss(limits_db[1]):
        raise ValueError(f"no level gives a loss of {figure.loss:g} for {figure.label}")
    return float(optimize.brentq(excess_loss, *limits_db, xtol=1e-3) + reference_db)


def _pairs(figure: Any) -> dict[str, Any]:
    """Make the batch of an SIR test, where a packet of the same size starts within the wanted one.

    Times are in symbols from the wanted packet's symbol 0. The later packet never takes the
    receiver over here, which it could do only at an SIR under 0 dB.
    """
    sfs = np.array([figure.sf, figure.interferer_sf])
    preambles = LORAWAN_PREAMBLE_SYMBOLS + fine_sync_symbols(sfs)
    form = {"phy_bytes": figure.phy_bytes, "coding_rate": figure.coding_rate}
    wanted_length, other_length = preambles + phymodel.payload_symbols(sf=sfs, **form)
    start = (np.arange(_DELAYS) + 0.5) / _DELAYS * wanted_length - preambles[0]
    return {
        "offsets": np.arange(_DELAYS + 1),
        "start": start,
        "end": start + other_length * 2.0 ** (figure.interferer_sf - figure.sf),
        "interferer_sf": figure.interferer_sf,
        "preamble_symbols": LORAWAN_PREAMBLE_SYMBOLS,
    }


def missed_or_lost(reception: Reception, **batch: Any) -> Floats:
    """Compute each packet's chance that its preamble is missed, or that it fails to decode."""
    missed = reception.loss_chances(Stage.PREAMBLE, **batch)
    return missed + (1 - missed) * reception.loss_chances(Stage.FRAME, **batch)


def fitted_file(source: str, data: bytes, tables: phymodel.Tables) -> str:
    """Fit every offset to the figures in a CSV file, and return the text of the chip's whole file.

    `data` is the given file, and `source` names it in errors. What that file leaves out is borrowed
    from the SX1301, or derived from the nearest figure that it has.
    """
    figures = read_figures(source, data)
    given = [one for one in figures if one.sf is not None and one.value is not None]
    if not any(one.quantity == SENSITIVITY for one in given):
        raise ValueError(f"{source} needs at least one row of {SENSITIVITY} with a value")
    settings = _settings(figures, given)
    sfs = range(int(settings["lowest_sf"].value or 0), int(settings["highest_sf"].value or 0) + 1)
    outside = [one for one in given if one.sf not in sfs]
    if outside:
        raise ValueError(f"{source} gives {outside[0].label}, outside lowest_sf to highest_sf")

    stated = {one.key for one in given}
    given += [one for one in _borrowed(SIR) if one.key not in stated and one.value is not None]
    ideal = Reception(receiver="noncoherent", synchronisation="single", tables=tables)
    known = {one.key: _fitted(source, ideal, one) for one in given}
    levels = [*_sensitivities(sfs, known), *_thresholds(sfs, known)]
    text = as_text([*settings.values(), *levels])

    chip = Reception(receiver=chip_of(source, text.encode()), tables=tables)
    for one in levels:
        if one.key not in stated:
            continue
        level = level_of(chip, one)
        if abs(level - one.value) > _TOLERANCE_DB:
            raise ValueError(
                f"{source}: the fit gives {level:.1f} for {one.label}, not {one.value:g}"
            )
    return text


def _settings(figures: list[Figure], levels: list[Figure]) -> dict[str, Figure]:
    """Gather the rows that are neither sensitivities nor SIRs, by their quantity.

    The file's own rows replace the defaults. A chip has SF5 or SF6 only if one of its rows does.
    """
    lowest = min(FIRST_LONG_SF, *(one.sf or FIRST_LONG_SF for one in levels))
    rows = [
        Figure("format_version", value=CHIP_FORMAT_VERSION, basis=""),
        Figure("lowest_sf", value=lowest, basis=DERIVED, source="From the SFs of the figures"),
        Figure("highest_sf", value=ALL_SFS[-1], basis=DERIVED, source="LoRa's highest"),
        *_borrowed("demodulators"),
        *_borrowed("lock"),
        *(one for one in figures if one.sf is None and one.quantity != "format_version"),
    ]
    return {one.quantity: one for one in rows}


@functools.cache
def _borrowed(quantity: str) -> list[Figure]:
    """List the SX1301's figures of one quantity, marked as borrowed."""
    figures = read_figures(DEFAULT_RECEIVER, receiver_record(DEFAULT_RECEIVER).file)
    return [
        one._replace(basis=BORROWED, source=f"{DEFAULT_RECEIVER}: {one.source}")
        for one in figures
        if one.quantity == quantity
    ]


def _with_conditions(figure: Figure) -> Any:
    """Fill in those conditions of its test that a figure does not state."""
    defaults = _CONDITIONS[figure.quantity]
    missing = {name: value for name, value in defaults.items() if getattr(figure, name) is None}
    return figure._replace(**missing)


def _fitted(source: str, ideal: Reception, figure: Figure) -> Figure:
    """Fill in a figure's `ideal` level and its offset, or refuse it as implausible."""
    complete = _with_conditions(figure)
    level = round(level_of(ideal, complete), 2)
    offset_db = round(level - complete.value, 2)
    low, high = _PLAUSIBLE_OFFSETS_DB[figure.quantity]
    if not low <= offset_db <= high:
        raise ValueError(
            f"{source} gives {figure.value:g} for {figure.label}, where a LoRa receiver has "
            f"{level - high:.0f} to {level - low:.0f}"
        )
    return complete._replace(ideal=level, offset_db=offset_db)


def _sensitivities(sfs: range, known: dict[Any, Any]) -> Iterator[Any]:
    """Yield a sensitivity for each SF, at 125 kHz and at each bandwidth that has a figure.

    Offsets are interpolated between the SFs that have a figure, and stay constant beyond them. If
    125 kHz has no figure, it takes the offsets of the narrowest bandwidth that has.
    """
    measured = [one for one in known.values() if one.quantity == SENSITIVITY]
    bandwidths_khz = {one.bandwidth_khz for one in measured}
    for khz in sorted({BANDWIDTHS_KHZ[0], *bandwidths_khz}):
        source_khz = khz if khz in bandwidths_khz else min(bandwidths_khz)
        by_sf = {one.sf: one.offset_db for one in measured if one.bandwidth_khz == source_khz}
        nodes = sorted(by_sf)
        offsets_db = [by_sf[node] for node in nodes]
        for sf in sfs:
            below = [node for node in nodes if node <= sf]
            above = [node for node in nodes if node > sf]
            neighbours = " and ".join(f"SF{node}" for node in below[-1:] + above[:1])
            derived = Figure(
                SENSITIVITY,
                sf,
                bandwidth_khz=khz,
                offset_db=round(float(np.interp(sf, nodes, offsets_db)), 2),
                basis=DERIVED,
                source=f"From {neighbours} at {source_khz} kHz",
            )
            yield known.get(derived.key, derived)


def _thresholds(sfs: range, known: dict[Any, Any]) -> Iterator[Any]:
    """Yield an SIR threshold for each pair of a wanted SF and an interfering one.

    A pair with no figure takes the offset of another pair. That is the one whose two SFs differ by
    most nearly as much, and among several such, the one with the nearest wanted SF.
    """
    pairs = [one for one in known.values() if one.quantity == SIR]
    for sf in sfs:
        for other in ALL_SFS:
            nearest = min(
                pairs,
                key=lambda one: (abs(one.interferer_sf - one.sf - other + sf), abs(one.sf - sf)),
            )
            source = f"From the offset of SF{nearest.sf} under SF{nearest.interferer_sf}"
            derived = Figure(
                SIR, sf, other, offset_db=nearest.offset_db, basis=DERIVED, source=source
            )
            yield known.get(derived.key, derived)
