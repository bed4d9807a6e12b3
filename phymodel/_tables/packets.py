"""Lookups for a receiver that decodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._interferers import Collisions, Columns, Interferer, coded_frames, packed
from phymodel._packet import Packet
from phymodel._tables.inverse import checked_target, lowest_snr
from phymodel._tables.loading import TableFile
from phymodel._transmissions import Transmission
from phymodel._wanted import wanted_packets


class PacketLookups(TableFile):
    def per(
        self,
        *,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        snr_db: ArrayLike,
        interferers: Iterable[Interferer] = (),
        coding_rate: str = "4/5",
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
    ) -> Any:
        """The chance that a packet is lost after decoding with hard decisions.

        The packet is described as for `airtime`, and the noise, the `interferers` and the
        receiver as for `frame_fer`. With no CRC, a packet with a wrong payload counts as lost.
        """
        wanted = wanted_packets(
            receiver, sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        return self._loss(wanted, snr_db, phase_std_rad, packed(interferers))

    def per_batch(
        self,
        *,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        snr_db: ArrayLike,
        offsets: ArrayLike,
        start: ArrayLike,
        end: ArrayLike,
        sir_db: ArrayLike,
        interferer_sf: ArrayLike | None = None,
        lambda_cfo: ArrayLike | None = None,
        preamble_symbols: ArrayLike = 0,
        coding_rate: str = "4/5",
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
        stop_above: ArrayLike = 1.0,
    ) -> Floats:
        """`per` for many packets, on flat arrays as in `frame_fer_batch`.

        `phy_bytes` and `bandwidth_hz` may differ between packets; the rate and the flags may not.
        """
        phase = check.phase_error(phase_std_rad, receiver)
        form = (bandwidth_hz, coding_rate, crc, explicit_header, ldro)
        frames = coded_frames(Packet.checked(sf, phy_bytes, *form), snr_db, phase)
        others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
        collisions = Collisions.from_arrays(frames, offsets, *others)
        stops = check.within("stop_above", stop_above, 0, 1)
        return self._collide(collisions, receiver, collisions.for_each_frame("stop_above", stops))

    def transmission_per(
        self,
        *,
        wanted: Transmission,
        others: Iterable[Transmission],
        noise_figure_db: float = 6.0,
        receiver: str = "noncoherent",
        phase_std_rad: float = 0.0,
    ) -> float:
        """`per` from times and powers, with the arguments of `transmission_fer`."""
        return self._loss_on_air(wanted, others, noise_figure_db, receiver, phase_std_rad, True)

    def sensitivity_snr(
        self,
        *,
        target_per: ArrayLike,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        interferers: Iterable[Interferer] = (),
        coding_rate: str = "4/5",
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
    ) -> Any:
        """The lowest `snr_db` at which `per` is at most `target_per`; inf under the error floor.

        Add the noise power, −174 dBm/Hz over the bandwidth plus the noise figure, for dBm.
        """
        phase = check.phase_error(phase_std_rad, receiver)
        form = (bandwidth_hz, coding_rate, crc, explicit_header, ldro)
        case = coded_frames(Packet.checked(sf, phy_bytes, *form), 0.0, phase)
        del case["snr_db"]
        case["target_per"] = checked_target("target_per", target_per)
        others = packed(interferers)

        def pers(columns: Columns) -> Floats:
            collisions, shape = Collisions.from_packed(columns, others)
            never_stop = np.ones(collisions.frames.size)
            return self._collide(collisions, receiver, never_stop, strict=False).reshape(shape)

        return self._covered(lowest_snr(pers, case, "target_per"), receiver, case)
