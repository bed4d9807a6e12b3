"""Listen to one channel of a recording: settle the sample rate, and where the channel lies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from phymodel import _checks as check
from phymodel._modem.front_end import (
    MAX_WIDE_OVERSAMPLING,
    Finite,
    WithoutDc,
    check_offset,
    wide_rates,
)
from phymodel._modem.receiver import Received, header_format, packets_in
from phymodel._modem.recording import Capture, Recording
from phymodel._modem.resampling import Rates, Source
from phymodel._modem.tally import FrameTally

_USUAL_CARRIER_HZ = 868.1e6


@dataclass(frozen=True, kw_only=True)
class ReceiveSettings:
    """The options of `phymodel receive`, named as its flags. None stands for one not given."""

    format: str | None
    sf: int
    bandwidth_hz: float
    rate_hz: float | None
    oversampling: float | None
    carrier_hz: float | None
    offset_hz: float | None
    inverted: bool
    ldro: bool | None
    require_crc: bool
    receiver: str

    @property
    def uses_ldro(self) -> bool:
        """Whether frames are read with the low-data-rate optimisation, by choice or by default."""
        return bool(header_format(self.sf, self.bandwidth_hz, self.ldro).ldro)


class CapturedChannel(NamedTuple):
    """The channel in one capture, which lies `offset_hz` above that capture's centre.

    `finite` is the capture with its NaN and infinite samples blanked, and `samples` is that with
    its DC offset removed too.
    """

    capture: Capture
    finite: Finite
    samples: Source
    rates: Rates
    offset_hz: float

    @property
    def start_s(self) -> float:
        """The time of the capture's first sample, from the recording's first."""
        return self.capture.start / self.rates.sample_hz + self.capture.start_s


def channels_in(recording: Recording, settings: ReceiveSettings) -> list[CapturedChannel]:
    """Find the channel in each capture whose band holds it.

    Where a capture states its tuning, that gives the channel's offset from its carrier, or its
    carrier from its offset.
    """
    carrier_hz = _USUAL_CARRIER_HZ if settings.carrier_hz is None else settings.carrier_hz
    oversampling = _oversampling(recording, settings)
    rates = wide_rates(settings.sf, oversampling, settings.bandwidth_hz, carrier_hz)
    offset_hz = check_offset(settings.offset_hz or 0.0, rates)
    channels = []
    for capture in recording.captures:
        if capture.tuned_hz and settings.carrier_hz is None:
            own_rates = rates._replace(carrier_hz=capture.tuned_hz + offset_hz)
            channels.append(_channel(capture, own_rates, offset_hz))
        elif not capture.tuned_hz or settings.offset_hz is not None:
            channels.append(_channel(capture, rates, offset_hz))
        elif abs(carrier_hz - capture.tuned_hz) <= rates.max_offset_hz:
            channels.append(_channel(capture, rates, carrier_hz - capture.tuned_hz))
    if not channels:
        tunings_hz = (capture.tuned_hz or 0 for capture in recording.captures)
        nearest_hz = min(tunings_hz, key=lambda tuned_hz: abs(tuned_hz - carrier_hz))
        raise ValueError(
            f"--carrier-hz must be within {rates.max_offset_hz:.0f} Hz of the {nearest_hz:.0f} "
            f"that the recording was tuned to, got {carrier_hz:.0f}; "
            "if the recording is wrong, give --offset-hz too"
        )
    return channels


def packets_on(
    channel: CapturedChannel,
    settings: ReceiveSettings,
    tally: FrameTally,
    during_s: tuple[float, float] | None = None,
) -> Iterator[Received]:
    """Yield the channel's packets, with their times from the recording's first sample.

    `during_s` limits the search for preambles to a part of the capture, in seconds from its start.
    """
    for packet in packets_in(
        channel.samples,
        channel.rates,
        receiver=settings.receiver,
        ldro=settings.ldro,
        offset_hz=channel.offset_hz,
        inverted=settings.inverted,
        require_crc=settings.require_crc,
        tally=tally,
        during_s=during_s,
    ):
        yield replace(packet, start_s=channel.start_s + packet.start_s)


def _channel(capture: Capture, rates: Rates, offset_hz: float) -> CapturedChannel:
    finite = Finite(capture)
    return CapturedChannel(capture, finite, WithoutDc(finite), rates, offset_hz)


def _oversampling(recording: Recording, settings: ReceiveSettings) -> float:
    """The samples a chip. --rate-hz overrules the recording, and --oversampling must agree."""
    sample_hz = recording.sample_hz if settings.rate_hz is None else settings.rate_hz
    given = settings.oversampling
    if sample_hz is None:
        if given is None:
            raise ValueError(
                "the recording states no sample rate: give --rate-hz, in samples a second, "
                "or give --oversampling, in samples a chip"
            )
        return given
    stated = sample_hz / float(check.bandwidth(settings.bandwidth_hz))
    if not 1 <= stated <= MAX_WIDE_OVERSAMPLING:
        raise ValueError(
            f"{'the sample rate' if settings.rate_hz is None else '--rate-hz'} must be 1 to "
            f"{MAX_WIDE_OVERSAMPLING} times the bandwidth of {settings.bandwidth_hz:g} Hz, "
            f"got {sample_hz:.10g} samples a second"
        )
    if given is not None and not math.isclose(given, stated, rel_tol=1e-6):
        raise ValueError(f"the recording has {stated:g} samples a chip, and not {given:g}")
    return stated
