"""When a recording gave no packet, run the receiver on parts of it with other settings.

A setting is a remedy only if a trial with it gives a packet or a valid header. Each trial takes the
command's own path from its flags to its packets, so the command with those flags finds the same.
The trials stop at the first packet, or when they have read a fixed number of samples.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from phymodel import _checks as check
from phymodel._modem.listening import CapturedChannel, ReceiveSettings, channels_in, packets_on
from phymodel._modem.receiver import Received
from phymodel._modem.recording import RAW_FORMATS, Recording, open_recording
from phymodel._modem.resampling import Source
from phymodel._modem.spectrogram import MAX_SAMPLES, BusyPart, busy_parts
from phymodel._modem.tally import FrameOutcome, FrameTally
from phymodel._packet import FIRST_LONG_SF

_SFS = range(FIRST_LONG_SF, check.MAX_SF + 1)
_BANDWIDTHS_HZ = (125e3, 250e3, 500e3, 62.5e3)
_USUAL_RATES_HZ = (
    *(1e6, 2e6, 2.048e6, 2.4e6, 1.024e6, 500e3, 250e3, 125e3, 1.2e6, 1.8e6, 1.92e6),
    *(2.5e6, 2.56e6, 3e6, 3.2e6, 4e6, 5e6, 6e6, 8e6, 10e6, 20e6),
)

# The trials' cost is counted in samples and not in seconds, so that their result is reproducible.
_BUDGET_SAMPLES, _TRIAL_SAMPLES = 2**26, 2**25
_SET_UP_COST, _CHIP_COST = 2**16, 3  # A trial, and a chip of its search, cost as so many samples.
_SEARCH_MARGIN_SYMBOLS = 22  # The search filters so many even if they lie outside the capture.

# A trial searches a part from a little before it, for the longer of these two lengths.
_LEAD_SYMBOLS, _SPAN_SYMBOLS, _SPAN_SAMPLES = 8, 64, 2**20
_SHORTEST_FRAME_SYMBOLS = 18  # Six upchirps, the sync word, the downchirps and a header.
_WIDTH_WEIGHT = 1.5  # A bandwidth that does not suit the signal counts as so many changes.
_SAME_OFFSET = 1 / 16  # in bandwidths. The receiver finds frames within 1/4.


class Remedy(NamedTuple):
    """Settings that gave this `packet` in a trial or, if that is None, only a valid header."""

    settings: ReceiveSettings
    packet: Received | None


@dataclass
class TrialResults:
    """What the trials showed.

    Attributes:
        remedies: No remedy, or one, or two that the samples cannot tell apart.
        tried: The settings of each trial.
        looked_at_s: How much of the longest capture the trials could choose their parts from.
        silent: Whether the samples there are all alike, so that nothing was tried.
    """

    remedies: list[Remedy] = field(default_factory=list)
    tried: list[ReceiveSettings] = field(default_factory=list)
    looked_at_s: float = 0.0
    silent: bool = False


def changes(given: ReceiveSettings, other: ReceiveSettings) -> dict[str, Any]:
    """The settings in which `other` differs from those `given`, by name."""
    return {name: value for name, value in asdict(other).items() if value != getattr(given, name)}


def try_other_settings(path: Path, recording: Recording, given: ReceiveSettings) -> TrialResults:
    """Look for settings that give a packet, those with the fewest changes first."""
    results, budget = TrialResults(), _Budget(_BUDGET_SAMPLES)
    if recording.looks_like:
        with open_recording(path, recording.looks_like) as reread:
            trials = _Trials(reread, replace(given, format=recording.looks_like), results, budget)
            if trials.try_the_opening() or trials.search(share=0.5):
                return results
    trials = _Trials(recording, given, results, budget)
    trials.skip_the_given()
    if trials.search(share=1.0) or not results.tried or recording.container != "raw":
        return results
    # Formats that the bytes do not suggest come last, since one can hide a wrong rate: floats that
    # are read as cs16 still hold the signal, at twice the rate.
    known = (str(recording.captures[0].encoding), recording.looks_like)
    other_formats = [name for name in RAW_FORMATS if name not in known]
    for name in other_formats:
        with open_recording(path, name) as reread:
            if _Trials(reread, replace(given, format=name), results, budget).try_the_opening():
                break
    return results


@dataclass
class _Budget:
    """The samples that all trials together may still read."""

    samples: float


class _SpentError(Exception):
    """A trial has read as many samples as it may."""


class _Metered:
    """A view of `source` that counts the samples read from it, and stops the reader at a limit."""

    def __init__(self, source: Source, limit: float) -> None:
        self._source, self._limit, self.count = source, limit, 0

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, indices: slice, /) -> NDArray[np.complexfloating]:
        if self.count > self._limit:
            raise _SpentError
        samples = self._source[indices]
        self.count += samples.size
        return samples


class _Form(NamedTuple):
    """The settings that decide what a chirp looks like in the samples."""

    sf: int
    inverted: bool
    bandwidth_hz: float
    rate_hz: float


class _Searched(NamedTuple):
    """What a trial searched: a kind of chirp, an offset in bandwidths, and a span of samples."""

    chirps: tuple[int, float, bool]
    offset: float
    span: tuple[int, int]

    @classmethod
    def of(cls, channel: CapturedChannel, settings: ReceiveSettings, span: tuple[int, int]) -> Self:
        chirps = (settings.sf, channel.rates.oversampling, settings.inverted)
        return cls(chirps, channel.offset_hz / settings.bandwidth_hz, span)

    def covers(self, other: "_Searched") -> bool:
        """Whether the other trial could find nothing that this one did not."""
        return (
            self.chirps == other.chirps
            and abs(self.offset - other.offset) < _SAME_OFFSET
            and self.span[0] <= other.span[0]
            and other.span[1] <= self.span[1]
        )


class _Trials:
    """Trials on the longest capture of a recording in one format. They add to `results`."""

    def __init__(
        self, recording: Recording, given: ReceiveSettings, results: TrialResults, budget: _Budget
    ) -> None:
        self._channel = max(channels_in(recording, given), key=lambda one: len(one.capture))
        self._recording = replace(recording, captures=[self._channel.capture])
        self._given, self._results, self._budget = given, results, budget
        self._searched: list[_Searched] = []

    def skip_the_given(self) -> None:
        """Note that the command itself has searched the whole capture with the given settings."""
        whole = (0, len(self._channel.capture))
        self._searched.append(_Searched.of(self._channel, self._given, whole))

    def try_the_opening(self) -> bool:
        """Try the given settings on the capture's start. Give whether a packet was found."""
        opening = BusyPart(0, len(self._channel.capture), np.empty(0), None)
        return self._try(self._given, opening)

    def search(self, share: float) -> bool:
        """Try the candidates with this share of the budget. Give whether a packet was found."""
        rates = self._channel.rates
        parts = busy_parts(self._channel.samples, rates.oversampling)
        self._results.silent = not parts
        self._results.looked_at_s = min(len(self._channel.capture), MAX_SAMPLES) / rates.sample_hz
        reserve = (1 - share) * self._budget.samples
        for settings, part in self._candidates(parts):
            if self._budget.samples <= reserve:
                break
            if self._try(settings, part):
                return True
        return False

    def _candidates(self, parts: list[BusyPart]) -> Iterator[tuple[ReceiveSettings, BusyPart]]:
        """Yield other settings, each with the part to try it in.

        Those come first that change little, that suit the width of the part's signal, and whose
        part is among the strongest.
        """
        ranked, forms = [], self._forms()
        for rank, part in enumerate(parts):
            width = part.width()
            for form, unlikeliness in forms.items():
                octaves = abs(math.log2(form.bandwidth_hz / form.rate_hz / width))
                misfit = _WIDTH_WEIGHT * min(octaves, 1)
                ranked.append((unlikeliness + misfit + rank / 2, form, part))
        for _, form, part in sorted(ranked, key=lambda candidate: candidate[0]):
            settings = replace(self._given, sf=form.sf, inverted=form.inverted)
            settings = self._at_rates(settings, form.bandwidth_hz, form.rate_hz)
            centre_hz = round(part.centre(form.rate_hz / form.bandwidth_hz) * form.rate_hz, -3)
            near = abs(centre_hz - self._channel.offset_hz) < form.bandwidth_hz
            if near or part.peak_bin is None:
                yield settings, part
            most_hz = (form.rate_hz - form.bandwidth_hz) / 2
            yield replace(settings, offset_hz=min(max(centre_hz, -most_hz), most_hz)), part

    def _forms(self) -> dict[_Form, float]:
        """The forms to try, each with how unlikely it is: mostly its number of changes."""
        rates, stated_hz = self._channel.rates, self._recording.sample_hz
        given = _Form(rates.sf, self._given.inverted, rates.bandwidth_hz, rates.sample_hz)
        forms: dict[_Form, float] = {}
        for bandwidth_hz, sf, inverted in product(
            (given.bandwidth_hz, *_BANDWIDTHS_HZ), (given.sf, *_SFS), (False, True)
        ):
            form = _Form(sf, inverted, bandwidth_hz, given.rate_hz)
            forms[form] = sum(new != old for new, old in zip(form, given, strict=True))
        if stated_hz:
            forms.setdefault(given._replace(rate_hz=stated_hz), 0)
        for rate_hz in _USUAL_RATES_HZ:
            # A file that states its sample rate is seldom wrong about it.
            forms.setdefault(given._replace(rate_hz=rate_hz), 3 if stated_hz else 1)
        return {form: cost for form, cost in forms.items() if form.rate_hz >= form.bandwidth_hz}

    def _at_rates(
        self, settings: ReceiveSettings, bandwidth_hz: float, rate_hz: float
    ) -> ReceiveSettings:
        """The settings for this bandwidth and sample rate, in the flags that the user chose."""
        given, rates = self._given, self._channel.rates
        settings = replace(settings, bandwidth_hz=bandwidth_hz)
        rate_is_known = given.rate_hz is not None or self._recording.sample_hz is not None
        if rate_is_known and rate_hz != rates.sample_hz:
            settings = replace(settings, rate_hz=rate_hz)
        if given.oversampling and (bandwidth_hz, rate_hz) != (rates.bandwidth_hz, rates.sample_hz):
            settings = replace(settings, oversampling=rate_hz / bandwidth_hz)
        return settings

    def _try(self, settings: ReceiveSettings, part: BusyPart) -> bool:
        """Run a trial, and note any remedy. Give whether a packet was found."""
        channel = self._channel_for(settings)
        if channel is None:
            return False
        span = self._span(channel, part)
        searched = _Searched.of(channel, settings, span)
        if any(earlier.covers(searched) for earlier in self._searched):
            return False
        self._searched.append(searched)
        remedy = self._run(settings, span)
        if remedy is None:
            return False
        if remedy.packet is None:
            self._results.remedies = self._results.remedies or [remedy]
            return False
        remedy = self._centred(remedy.settings, remedy.packet, span) or remedy
        self._results.remedies = [remedy, *self._by_the_rate(remedy.settings, span)]
        return True

    def _channel_for(self, settings: ReceiveSettings) -> CapturedChannel | None:
        """The channel with these settings, unless they are out of range or no frame would fit."""
        try:
            (channel,) = channels_in(self._recording, settings)
        except ValueError:
            return None
        if len(channel.capture) < _SHORTEST_FRAME_SYMBOLS * channel.rates.symbol_samples:
            return None
        return channel._replace(samples=self._channel.samples)  # These have their DC measured.

    def _span(self, channel: CapturedChannel, part: BusyPart) -> tuple[int, int]:
        """The first and last sample at which a trial in this part searches for preambles."""
        symbol_samples = channel.rates.symbol_samples
        lead = round(_LEAD_SYMBOLS * symbol_samples)
        length = max(round(_SPAN_SYMBOLS * symbol_samples), _SPAN_SAMPLES)
        last = min(part.last + lead, part.first + length, len(channel.capture))
        return max(part.first - lead, 0), last

    def _run(self, settings: ReceiveSettings, span: tuple[int, int]) -> Remedy | None:
        """Receive a span of samples. A frame that needs one more flag is run again with that."""
        channel, tally = self._channel_for(settings), FrameTally()
        if channel is None:
            return None
        rates, (first, last) = channel.rates, span
        during_s = (first / rates.sample_hz, last / rates.sample_hz)
        metered = _Metered(channel.samples, _TRIAL_SAMPLES)
        self._results.tried.append(settings)
        try:
            with np.errstate(all="ignore"):
                packets = packets_on(channel._replace(samples=metered), settings, tally, during_s)
                packet = next(packets, None)
        except (_SpentError, ValueError):  # Samples in a wrong format can be too large to receive.
            packet = None
        read = max(metered.count, _SEARCH_MARGIN_SYMBOLS * rates.symbol_samples)
        self._budget.samples -= _SET_UP_COST + read * (1 + _CHIP_COST / rates.oversampling)
        if packet is None and tally.outcomes[FrameOutcome.NO_CRC]:
            return self._run(replace(settings, require_crc=False), span)
        if packet is None and tally.outcomes[FrameOutcome.OTHER_LDRO]:
            return self._run(replace(settings, ldro=not settings.uses_ldro), span)
        return Remedy(settings, packet) if tally.headers else None

    def _centred(
        self, settings: ReceiveSettings, packet: Received, span: tuple[int, int]
    ) -> Remedy | None:
        """If the offset came from the spectrum, try the better one that the packet gives."""
        if settings.offset_hz is None or settings.offset_hz == self._given.offset_hz:
            return None
        offset_hz = round(settings.offset_hz + packet.cfo_hz, -3)
        remedy = self._run(replace(settings, offset_hz=offset_hz), span)
        return remedy if remedy and remedy.packet else None

    def _by_the_rate(self, settings: ReceiveSettings, span: tuple[int, int]) -> list[Remedy]:
        """If another bandwidth worked, try the sample rate that gives the same samples a chip.

        Nothing in the samples tells those two apart. A rate that the file states is believed.
        """
        given = self._given
        scale = given.bandwidth_hz / settings.bandwidth_hz
        if scale == 1 or (self._recording.sample_hz and given.rate_hz is None):
            return []
        by_rate = self._at_rates(
            settings, given.bandwidth_hz, scale * self._channel.rates.sample_hz
        )
        offsets_hz = [given.offset_hz, scale * (settings.offset_hz or self._channel.offset_hz)]
        for offset_hz in offsets_hz:
            remedy = self._run(replace(by_rate, offset_hz=offset_hz, ldro=given.ldro), span)
            if remedy and remedy.packet:
                return [remedy]
        return []
