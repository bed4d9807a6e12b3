"""Listen to one channel of a recording: settle the rates, and where it lies in each capture."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from phymodel import _checks as check
from phymodel._modem.dc import WithoutDc
from phymodel._modem.finite import Finite
from phymodel._modem.front_end import MAX_WIDE_OVERSAMPLING, tuned, wide_rates
from phymodel._modem.receiver import Received, packets_in
from phymodel._modem.recording import Capture, Recording
from phymodel._modem.resampling import Rates
from phymodel._modem.tally import Tally

_USUAL_CARRIER_HZ = 868.1e6


class Channel(NamedTuple):
    """A capture, its samples as they are read, and where the channel lies in it."""

    capture: Capture
    samples: Finite
    rates: Rates
    offset_hz: float

    @property
    def start_s(self) -> float:
        """From the recording's first sample."""
        return self.capture.start / self.rates.sample_hz + self.capture.start_s


def samples_a_chip(
    recording: Recording, bandwidth_hz: float, oversampling: float | None, rate_hz: float | None
) -> float:
    """`rate_hz` overrules the recording, and `oversampling` must agree with either."""
    sample_hz = recording.sample_hz if rate_hz is None else rate_hz
    if sample_hz is None:
        if oversampling is None:
            raise ValueError(
                "the recording states no sample rate: give --rate-hz, in samples a second, "
                "or give --oversampling, in samples a chip"
            )
        return oversampling
    stated = sample_hz / float(check.bandwidth(bandwidth_hz))
    if not 1 <= stated <= MAX_WIDE_OVERSAMPLING:
        raise ValueError(
            f"{'the sample rate' if rate_hz is None else '--rate-hz'} must be 1 to "
            f"{MAX_WIDE_OVERSAMPLING} times the bandwidth of {bandwidth_hz:g} Hz, "
            f"got {sample_hz:.10g} samples a second"
        )
    if oversampling is not None and not math.isclose(oversampling, stated, rel_tol=1e-6):
        raise ValueError(f"the recording has {stated:g} samples a chip, and not {oversampling:g}")
    return stated


def channels_in(
    recording: Recording,
    *,
    sf: int,
    oversampling: float,
    bandwidth_hz: float,
    carrier_hz: float | None,
    offset_hz: float | None,
) -> list[Channel]:
    """The captures whose band holds the channel.

    A capture's tuning gives `offset_hz` from `carrier_hz`, or the other way about.
    """
    given_hz = _USUAL_CARRIER_HZ if carrier_hz is None else carrier_hz
    rates = wide_rates(sf, oversampling, bandwidth_hz, given_hz)
    if offset_hz is not None:
        tuned(recording.captures[0], rates, offset_hz=offset_hz, inverted=False)  # for its checks
    most_hz, channels = (rates.sample_hz - bandwidth_hz) / 2, []
    for capture in recording.captures:
        samples = Finite(capture)
        if capture.tuned_hz and carrier_hz is None:
            own = rates._replace(carrier_hz=capture.tuned_hz + (offset_hz or 0))
            channels.append(Channel(capture, samples, own, offset_hz or 0))
        elif not capture.tuned_hz or offset_hz is not None:
            channels.append(Channel(capture, samples, rates, offset_hz or 0))
        elif abs(given_hz - capture.tuned_hz) <= most_hz:
            channels.append(Channel(capture, samples, rates, given_hz - capture.tuned_hz))
    if not channels:
        nearest = min(
            (one.tuned_hz or 0 for one in recording.captures), key=lambda hz: abs(hz - given_hz)
        )
        raise ValueError(
            f"--carrier-hz must be within {most_hz:.0f} Hz of the {nearest:.0f} that the recording "
            f"was tuned to, got {given_hz:.0f}; if the recording is wrong, give --offset-hz too"
        )
    return channels


def packets_of(
    channels: list[Channel],
    *,
    inverted: bool,
    receiver: str,
    ldro: bool | None,
    require_crc: bool,
    tally: Tally,
) -> Iterator[Received]:
    """Their times count from the recording's first sample, and their offsets are as recorded."""
    for channel in channels:
        for one in packets_in(
            WithoutDc(channel.samples),
            channel.rates,
            receiver=receiver,
            ldro=ldro,
            offset_hz=channel.offset_hz,
            inverted=inverted,
            require_crc=require_crc,
            tally=tally,
        ):
            yield replace(one, start_s=channel.start_s + one.start_s)
