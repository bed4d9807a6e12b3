"""The wanted frames of a lookup, checked. A simulator asks about the same few again and again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._interferers import FRAME, Columns, packet_columns
from phymodel._packet import Packet


class Wanted(NamedTuple):
    """Frames and their receiver, but for the SNR and the phase error.

    If there is just one, `record` is its `FRAME` in bytes. Else that is empty, and `n_symbols` 0.
    """

    receiver: str
    coherent: bool
    columns: Columns
    record: bytes
    n_symbols: int

    def is_plain(self, snr_db: ArrayLike, phase_std_rad: ArrayLike) -> bool:
        """Whether it is one frame, and these are valid numbers that a kernel takes as they are."""
        return (
            len(self.record) > 0
            and check.is_plain(snr_db)
            and check.is_plain(phase_std_rad, 0.0, check.MAX_PHASE_STD_RAD * self.coherent)
        )

    def at(self, snr_db: ArrayLike, phase_std_rad: ArrayLike) -> Columns:
        phase = check.phase_error(phase_std_rad, self.receiver)
        return self.columns | {"snr_db": check.numbers("snr_db", snr_db), "phase_std_rad": phase}


@check.remembered
def wanted_frames(receiver: str, sf: ArrayLike, n_symbols: ArrayLike) -> Wanted:
    columns = {"sf": check.spreading_factor(sf), "n_symbols": check.frame_length(n_symbols)}
    return _wanted(receiver, columns)


@check.remembered
def wanted_packets(
    receiver: str,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike,
    coding_rate: str,
    crc: bool,
    explicit_header: bool,
    ldro: bool | None,
) -> Wanted:
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    columns = packet_columns(packet)
    return _wanted(receiver, columns)


def _wanted(receiver: str, columns: Columns) -> Wanted:
    coherent, record = check.is_coherent(receiver), np.zeros((), FRAME)
    if any(column.ndim for column in columns.values()):
        return Wanted(receiver, coherent, columns, b"", 0)
    for name, column in columns.items():
        record[name] = column
    return Wanted(receiver, coherent, columns, record.tobytes(), int(record["n_symbols"]))
