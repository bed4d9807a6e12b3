"""Put in words what was read and found in a recording, and which other settings do better."""

from collections.abc import Iterator
from typing import Any

from phymodel._modem.listening import CapturedChannel, ReceiveSettings
from phymodel._modem.recording import Recording
from phymodel._modem.tally import FrameOutcome, FrameTally
from phymodel._modem.trials import Remedy, TrialResults, changes

_EXPLAINED = (FrameOutcome.PACKET, FrameOutcome.OTHER_LDRO, FrameOutcome.NO_CRC)


def what_was_read(recording: Recording, channels: list[CapturedChannel]) -> Iterator[str]:
    """Say what the recording holds, which channel is listened to, and what is odd about either."""
    captures, rates = recording.captures, channels[0].rates
    count = sum(piece.length for capture in captures for piece in capture.pieces)
    read = (
        f"read {_counted(count, 'sample')} of {recording.container} {captures[0].encoding}: "
        f"{count / rates.sample_hz:.6g} s at {rates.sample_hz:,.0f} samples a second"
    )
    if len(captures) > 1:
        read += f", in {len(captures):,} captures"
    if tunings_hz := [capture.tuned_hz for capture in captures if capture.tuned_hz]:
        read += f", tuned to {_range(tunings_hz, 1e6)} MHz"
    yield read
    yield (
        f"listening for SF{rates.sf} at {rates.bandwidth_hz / 1e3:g} kHz, "
        f"on {_range([one.rates.carrier_hz for one in channels], 1e6)} MHz, "
        f"which is {_range([one.offset_hz for one in channels], 1e3)} kHz from the centre"
    )
    yield from (f"note: {note}" for note in recording.notes)
    if recording.sample_hz and abs(recording.sample_hz - rates.sample_hz) > 1:
        yield f"note: --rate-hz overrules the {recording.sample_hz:,.0f} that the recording states"
    if skipped := len(captures) - len(channels):
        yield f"note: skipped {_counted(skipped, 'capture')} whose band does not hold the channel"


def what_was_found(
    channels: list[CapturedChannel], settings: ReceiveSettings, tally: FrameTally, unchecked: int
) -> Iterator[str]:
    """Give the counts, and what became of the frames that are no packets.

    `unchecked` is the number of packets that had no CRC.
    """
    for channel in channels:
        if (first := channel.finite.first_blanked) is not None:
            yield (
                "note: samples that are NaN or infinite were read as 0; "
                f"the first is at {channel.start_s + first / channel.rates.sample_hz:.7f} s"
            )
            break
    doubt = f", of which {unchecked:,} had no CRC and may be wrong" if unchecked else ""
    yield (
        f"found {_counted(tally.preambles, 'preamble')}, {_counted(tally.headers, 'header')} "
        f"and {_counted(tally.packets, 'packet')}{doubt}"
    )
    outcomes = tally.outcomes
    if count := outcomes[FrameOutcome.CUT_BEFORE_HEADER] + outcomes[FrameOutcome.CUT_AFTER_HEADER]:
        yield f"the end of the samples cut {_counted(count, 'frame')} short"
    if count := outcomes[FrameOutcome.NO_HEADER]:
        yield f"{_counted(count, 'frame')} had no valid header; implicit headers are not read"
    if count := outcomes[FrameOutcome.BAD_PAYLOAD]:
        yield f"{_counted(count, 'frame')} failed after the header, with either setting of LDRO"
    if count := outcomes[FrameOutcome.OTHER_LDRO]:
        flag = _flag("ldro", not settings.uses_ldro)
        yield f"try {flag}: that decodes {_counted(count, 'frame')} that failed"
    if count := outcomes[FrameOutcome.NO_CRC]:
        yield f"try --no-require-crc: that decodes {_counted(count, 'frame')} with no CRC"


def needs_trials(tally: FrameTally) -> bool:
    """Whether no frame decoded in any way, and the end of the samples does not explain that."""
    outcomes = tally.outcomes
    cut = outcomes[FrameOutcome.CUT_BEFORE_HEADER] + outcomes[FrameOutcome.CUT_AFTER_HEADER]
    all_were_cut = 0 < cut == tally.preambles
    return not all_were_cut and not any(outcomes[outcome] for outcome in _EXPLAINED)


def what_the_trials_showed(
    given: ReceiveSettings, tally: FrameTally, results: TrialResults
) -> Iterator[str]:
    """Name each remedy that did better than the `given` settings, or else say what was tried."""
    remedies = [one for one in results.remedies if one.packet or not tally.headers]
    for remedy in remedies:
        yield _advice(given, remedy)
    if len(remedies) > 1:
        yield "the samples cannot tell whether the bandwidth or the sample rate was wrong"
    if remedies:
        return
    if results.silent:
        yield f"the first {results.looked_at_s:.6g} s hold no signal, nor any noise"
    elif not results.tried:
        yield "no cause was found: the samples are too few to try other settings on"
    else:
        yield (
            f"no cause was found: {_counted(len(results.tried), 'trial')} on parts of the first "
            f"{results.looked_at_s:.6g} s gave no packet, with {_what_was_tried(given, results)}"
        )


def _advice(given: ReceiveSettings, remedy: Remedy) -> str:
    flags = " ".join(_flag(name, value) for name, value in changes(given, remedy.settings).items())
    if remedy.packet is None:
        return f"try {flags}: in a trial, that gave a valid header, though no packet"
    return f"try {flags}: in a trial, that gave a packet at {remedy.packet.start_s:.4f} s"


def _what_was_tried(given: ReceiveSettings, results: TrialResults) -> str:
    """List how many other values of each setting the trials had."""
    tried = [changes(given, settings) for settings in results.tried]
    rates = [one for one in tried if "bandwidth_hz" not in one]
    values = {
        "other spreading factor": {one.get("sf") for one in tried},
        "other bandwidth": {one.get("bandwidth_hz") for one in tried},
        "other sample rate": {one.get("rate_hz", one.get("oversampling")) for one in rates},
        "other centre": {one.get("offset_hz") for one in tried},
        "other format": {one.get("format") for one in tried},
    }
    counts = {kind: len(others - {None}) for kind, others in values.items()}
    kinds = [_counted(count, kind) for kind, count in counts.items() if count]
    if any("inverted" in one for one in tried):
        kinds.append("both directions of chirps")
    return ", ".join(kinds)


def _flag(name: str, value: Any) -> str:
    """A setting as it is typed on the command line."""
    word = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{word}" if value else f"--no-{word}"
    if isinstance(value, float):
        return f"--{word} {value:z.10g}"  # The z writes an offset that was rounded to −0 as 0.
    return f"--{word} {value}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _range(values: list[float], unit: float) -> str:
    """The lowest to the highest value in this unit, or just one if those are alike."""
    lowest, highest = f"{min(values) / unit:.9g}", f"{max(values) / unit:.9g}"
    return lowest if lowest == highest else f"{lowest} to {highest}"
