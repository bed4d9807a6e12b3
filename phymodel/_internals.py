"""The private names that `lut` may import: all that building and checking tables needs.

It is no part of the public surface. The two packages ship together, and it changes with them.
"""

from phymodel import _checks as check
from phymodel._checks import RECEIVERS, Floats, Integers
from phymodel._codec import one_format
from phymodel._format import (
    HAZARD_FLOOR,
    MAX_ROWS,
    SEVERITY,
    Axes,
    Calibration,
    Contents,
    Grid,
    read_table,
    write_table,
)
from phymodel._gateway.chip_file import (
    BANDWIDTHS_KHZ,
    BORROWED,
    DERIVED,
    SENSITIVITY,
    SIR,
    Figure,
    as_text,
    read_figures,
)
from phymodel._gateway.chip_file import FORMAT_VERSION as CHIP_FORMAT_VERSION
from phymodel._gateway.receivers import (
    ALL_SFS,
    CHIP_PATHS,
    DEFAULT_RECEIVER,
    chip_bytes,
    chip_of,
    parallel_offsets,
)
from phymodel._interferers import (
    DOWNCHIRP_SYMBOLS,
    FRAME,
    INTERFERER,
    LISTENING_SYMBOLS,
    LORAWAN_PREAMBLE_SYMBOLS,
    Collisions,
    packed,
)
from phymodel._loading import SHIPPED_PATH, read_current
from phymodel._lookup.bands import BandFit, equivalent_under
from phymodel._lookup.layout import SLOTS, Arrays, pack
from phymodel._lookup.on_demand import stage_chances
from phymodel._lookup.sensing import CadFit, cad_chance_under
from phymodel._lookup.stages import WHOLE, plain_model
from phymodel._modem.decisions import Demodulator
from phymodel._modem.front_end import tuned, wide_rates
from phymodel._modem.receiver import demodulate
from phymodel._modem.recording import open_recording
from phymodel._modem.resampling import (
    FIRST_UPCHIRP,
    UPCHIRPS_MIDDLE,
    Rates,
    Samples,
    Stream,
    Timing,
    dechirped,
    spectra,
)
from phymodel._modem.search import find_preambles
from phymodel._modem.synchronisation import likely_timings
from phymodel._packet import CODING_RATES, FIRST_LONG_SF, fine_sync_symbols
from phymodel._transmissions import noise_dbm
from phymodel._waveform.activity import FALSE_ALARM, share_found
from phymodel._waveform.band import Band
from phymodel._waveform.frame import SimulatedFrame
from phymodel._waveform.threshold import half_lost_sir_db

__all__ = [
    "ALL_SFS",
    "BANDWIDTHS_KHZ",
    "BORROWED",
    "CHIP_FORMAT_VERSION",
    "CHIP_PATHS",
    "CODING_RATES",
    "DEFAULT_RECEIVER",
    "DERIVED",
    "DOWNCHIRP_SYMBOLS",
    "FALSE_ALARM",
    "FIRST_LONG_SF",
    "FIRST_UPCHIRP",
    "FRAME",
    "HAZARD_FLOOR",
    "INTERFERER",
    "LISTENING_SYMBOLS",
    "LORAWAN_PREAMBLE_SYMBOLS",
    "MAX_ROWS",
    "RECEIVERS",
    "SENSITIVITY",
    "SEVERITY",
    "SHIPPED_PATH",
    "SIR",
    "SLOTS",
    "UPCHIRPS_MIDDLE",
    "WHOLE",
    "Arrays",
    "Axes",
    "Band",
    "BandFit",
    "CadFit",
    "Calibration",
    "Collisions",
    "Contents",
    "Demodulator",
    "Figure",
    "Floats",
    "Grid",
    "Integers",
    "Rates",
    "Samples",
    "SimulatedFrame",
    "Stream",
    "Timing",
    "as_text",
    "cad_chance_under",
    "check",
    "chip_bytes",
    "chip_of",
    "dechirped",
    "demodulate",
    "equivalent_under",
    "find_preambles",
    "fine_sync_symbols",
    "half_lost_sir_db",
    "likely_timings",
    "noise_dbm",
    "one_format",
    "open_recording",
    "pack",
    "packed",
    "parallel_offsets",
    "plain_model",
    "read_current",
    "read_figures",
    "read_table",
    "share_found",
    "spectra",
    "stage_chances",
    "tuned",
    "wide_rates",
    "write_table",
]
