"""Simulate, fit and write the constants of the rule for other bands, and of carrier sense.

Carrier sense is channel activity detection (CAD). The constants are written as source code, for
Python and for C++, since the kernels of both are compiled with them.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from lut._batches import checkpoints_beside
from lut._measuring import activity, bands
from phymodel.runtime.files import atomic_path
from phymodel.runtime.workers import Workers

Constants = Mapping[str, Mapping[str, float]]
"""The constants, as `[name of the rule][name of the constant]`."""

_CAD_SHARE = 0.5  # CAD has fewer constants to fit, so it gets this share of the cases.


def remake(
    module_path: Path, header_path: Path, count: int, seed: int, workers: Workers
) -> list[str]:
    """Fit the constants to `count` pairs of bands and to frames for CAD, and write both files.

    Return lines of text that say how far each fit is from the cases that it was fitted to.
    """
    band_cases = bands.draw_cases(count, seed)
    cad_cases = activity.draw_cases(round(_CAD_SHARE * count), seed)
    with checkpoints_beside(module_path, workers) as checkpoints:
        sirs_db = [one["sir_db"] for one in checkpoints.run("Bands", bands.simulate, band_cases)]
        shares = [one["found"] for one in checkpoints.run("CAD", activity.simulate, cad_cases)]
        band_fit, cad_fit = bands.fit_to(band_cases, sirs_db), activity.fit_to(cad_cases, shares)

    constants = {"BANDS": band_fit._asdict(), "CAD": cad_fit._asdict()}
    command = f"lut constants --cases {count} --seed {seed}"
    for path, lines in ((module_path, module_lines), (header_path, header_lines)):
        with atomic_path(path) as temporary:
            temporary.write_bytes("\n".join([*lines(constants, command), ""]).encode())

    errors_db = abs(bands.errors_db(band_fit, band_cases, sirs_db))
    kinds = np.array([case.kind for case in band_cases])
    errors = {f"Bands, {kind}, in dB": errors_db[kinds == kind] for kind in dict.fromkeys(kinds)}
    errors["CAD, as a chance"] = abs(activity.errors(cad_fit, cad_cases, shares))
    return [
        f"{name}: {sizes.size} fitted cases are off by {sizes.mean():.2g} on average, "
        f"and {sizes.max():.2g} at most"
        for name, sizes in errors.items()
    ]


def module_lines(constants: Constants, command: str) -> Iterator[str]:
    """Yield the lines of the Python module. `command` is the one that made the constants."""
    yield f'"""Written by `{command}`. Remake it, and do not edit it."""'
    for rule, values in constants.items():
        yield f"\n{rule} = {{"
        yield from (f'    "{name}": {_rounded(value)},' for name, value in values.items())
        yield "}"


def header_lines(constants: Constants, command: str) -> Iterator[str]:
    """Yield the lines of the C++ header, which has a namespace for each rule."""
    yield f"// Written by `{command}`. Remake it, and do not edit it.\n\n#pragma once"
    for rule, values in constants.items():
        space = f"namespace phymodel::detail::{rule.lower()}_fit"
        yield f"\n{space} {{"
        yield from (f"constexpr double {name} = {_rounded(one)};" for name, one in values.items())
        yield f"}}  // {space}"


def _rounded(value: float) -> float:
    """Round to three digits, which is more than the simulations determine."""
    return float(f"{value:.3g}")
