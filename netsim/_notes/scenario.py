"""What a reader of results should know about their scenario."""

from collections.abc import Iterator

import numpy as np

from netsim._inputs.checked import Inputs
from netsim._inputs.energy import currents_of
from netsim._inputs.plan import downlink_dbm
from netsim._inputs.receivers import MIXED, POOLS, USUAL_POOLS, pools_of
from netsim._note import Note, Rank, distinct
from netsim._notes.inputs import input_notes
from netsim._notes.regions import region_notes
from netsim._notes.summaries import BATTERY
from netsim._notes.unused_keys import fleet_of, unused_in_network
from netsim._world.siting import Siting
from phymodel.gateway import DEFAULT_RECEIVER


def scenario_notes(inputs: Inputs) -> list[Note]:
    return distinct(_notes(inputs))


def _notes(inputs: Inputs) -> Iterator[Note]:
    yield from map(Note, inputs.notes)
    yield from input_notes(inputs)
    yield from _size_notes(inputs)
    some, every = _own_receivers(inputs)
    if every:
        yield Note(f"Every gateway names its own receiver, so there is one fleet: {MIXED}.")
    elif some:
        yield Note("Gateways that name their own receiver keep it in every comparison.")
    reception = inputs.settings.reception
    if reception.decoding and reception.tables and "severities" in inputs.tables().info:
        yield Note(
            f"{reception.tables} is a version 1 table, which lacks the grids for decoding. Packets "
            "were decoded with its error rates and the shipped tables' severities."
        )
    yield from _list_notes(inputs)
    if inputs.link_source.has_places:
        yield from Siting(inputs).notes()
    yield from region_notes(inputs)
    yield from _group_notes(inputs)
    yield from _hardware_notes(inputs)
    yield from _battery_notes(inputs)
    yield from _receiver_notes(inputs)
    yield from _chip_notes(inputs)


def _size_notes(inputs: Inputs) -> Iterator[Note]:
    """Groups that do not add up to devices.count, by more than their shares' rounding."""
    settings, counts = inputs.settings, inputs.counts()
    placed = [name for name in settings.groups if not inputs.device_list(name)]
    sharing = [name for name in placed if "count" not in settings.groups[name].model_fields_set]
    if not placed or not (sharing or "devices.count" in inputs.given):
        return
    totals = sum(counts.values()), sum(counts[name] for name in placed)
    if all(abs(total - settings.devices.count) > len(sharing) / 2 for total in totals):
        sizes = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        yield Note(
            f"The groups have {totals[0]:,} devices ({sizes}), though devices.count is "
            f"{settings.devices.count:,}. A group has its own count, or its share of "
            "devices.count, which by default is all of it. There are no devices outside the groups."
        )


def _list_notes(inputs: Inputs) -> Iterator[Note]:
    settings, idle = inputs.settings, unused_in_network(inputs)
    if listed := inputs.gateway_list():
        yield from map(Note, listed.notes)
        for key in (key for key in listed.settings if f"gateways.{key}" in idle):
            yield Note(f"{listed.source}: {key} has no effect {idle[f'gateways.{key}']}.")
    for name, group in settings.device_groups().items():
        if not (listed := inputs.device_list(name)):
            continue
        yield from map(Note, listed.notes)
        own = {key: values for key, values in listed.settings.items() if key != "bandwidth_khz"}
        counts = [f"{key} in {np.isfinite(values).sum():,}" for key, values in own.items()]
        if counts and group.file is not None:
            start = " ADR starts from a row's sf." if "sf" in own and group.sf == "adr" else ""
            yield Note(
                f"{listed.source}: its rows' own values take the place of the scenario's: "
                f"{', '.join(counts)} of {len(listed.names):,} rows.{start}",
                Rank.DETAIL,
            )
        if "power_dbm" in own and settings.propagation.model == "fixed_snr":
            yield Note(
                f"{listed.source}: power_dbm has no effect on uplinks under the model fixed_snr."
            )


def _largest(inputs: Inputs, name: str, key: str) -> tuple[float, str]:
    """The largest value of a setting in a group, and the key or the row that gives it."""
    listed, shared = inputs.device_list(name), inputs.settings.device_groups()[name]
    if listed and key in listed.settings:
        row = int(inputs.per_row(name, key).argmax())
        if key in listed.own[row]:
            return listed.own[row][key], f"{listed.source}: {listed.label(row)}: {key}"
    return getattr(shared, key), inputs.settings.key_of(name, key)


def _group_notes(inputs: Inputs) -> Iterator[Note]:
    for name, group in inputs.settings.device_groups().items():
        plan = inputs.plan.groups[name]
        payloads = inputs.per_row(name, "payload_bytes")
        ruled = np.isnan(inputs.per_row(name, "sf")) | (group.sf == "adr")
        slowest = plan.slowest_sf(np.unique(payloads[ruled]))
        if slowest.size and slowest.min() < max(plan.airtimes_s):
            whose = name if slowest.min() == slowest.max() else f"some of {name}"
            yield Note(f"The payload of {whose} is too long for any SF above {slowest.min()}.")
        if group.sf == "adr" and not group.confirmed and "nb_trans" not in group.model_fields_set:
            yield Note(
                "ADR sets only the rate and the power here. ChirpStack's also has devices repeat "
                'their messages when many are lost, which adds load: set nb_trans = "adr".'
            )


def _hardware_notes(inputs: Inputs) -> Iterator[Note]:
    settings, plan, currents = inputs.settings, inputs.plan, currents_of(inputs.settings)
    for name in settings.device_groups():
        (power_dbm, key), channels = _largest(inputs, name, "power_dbm"), plan.groups[name].channels
        cap_dbm, capped = plan.region.power_cap(channels)
        if power_dbm > cap_dbm:
            yield Note(
                f"{key} is {power_dbm:g} dBm, over {settings.radio.region}'s cap of {cap_dbm:g} "
                f"dBm on {capped} of these channels. Real stacks send with less."
            )
        if (output_dbm := currents.output_dbm(power_dbm)) > currents.tx_dbm[-1]:
            yield Note(
                f"{key} needs {output_dbm:g} dBm from the chip, whose currents end at "
                f"{currents.tx_dbm[-1]:g} dBm. Energy takes that last one, and so is too low."
            )
    sfs = {rate.bandwidth_khz: rate.sf for rate in plan.region.rates.values()}
    rx1 = [plan.region.rx1(mhz, sfs[khz], khz) for mhz, khz in plan.channels]
    for window, downlink in [*(("RX1", one) for one in rx1), ("RX2", plan.rx2)]:
        cap_dbm = plan.region.band_of(downlink)[1].downlink_dbm or plan.region.max_power_dbm
        # The caps are 2.15 dB above a round ERP, and stacks round them down.
        if (power_dbm := downlink_dbm(settings, downlink, window == "RX2")) > cap_dbm + 0.15:
            yield Note(
                f"Gateways send {window} with a power of {power_dbm:g} dBm EIRP, over "
                f"{settings.radio.region}'s cap of {cap_dbm:g} dBm there."
            )
    wide = sum(channel.bandwidth_khz > 125 for channel in plan.channels)
    if wide > settings.gateways.wide_demodulators:
        yield Note(
            f"A real gateway's modem for 250 and 500 kHz listens to one channel. Here {wide} "
            "share it, so more frames are heard."
        )


def _battery_notes(inputs: Inputs) -> Iterator[Note]:
    energy = inputs.settings.energy
    if energy.battery_mah and not energy.other_ua:
        yield Note(
            "Battery life counts the radio alone, so it is too long. Set energy.other_ua to the "
            "mean draw of the rest of the device, with the battery's self-discharge.",
            topic=BATTERY,
        )


def _receiver_notes(inputs: Inputs) -> Iterator[Note]:
    fleet = fleet_of(inputs)
    if names := [name for name in ("coherent", "noncoherent") if (name, "ideal") in fleet]:
        yield Note(
            f"With ideal synchronisation, {' and '.join(names)} "
            f"{'are' if names[1:] else 'is'} told where every frame is, and can follow several of "
            f"one SF at once. No gateway on sale does: {DEFAULT_RECEIVER} is today's."
        )
    names, chips = [name for name, _ in fleet], [chip.name for chip in inputs.chips()]
    if ("coherent", "parallel") in fleet and chips and "noncoherent" not in names:
        yield Note(
            f"coherent here also follows several frames at once, which {' and '.join(chips)} "
            "cannot. For the gain of coherence alone, add noncoherent to the receivers."
        )
    if {("coherent", "single"), ("noncoherent", "single")} & fleet and chips:
        fitted = "are fitted to measurements of real chips"
        if len(chips) == 1:
            fitted = "is fitted to measurements of a real chip"
        yield Note(
            f"{' and '.join(chips)} {fitted}, while coherent and noncoherent are simulated "
            f"detectors. A difference of a tenth in capacity between {' or '.join(chips)} and "
            "either of them is no finding."
        )


def _chip_notes(inputs: Inputs) -> Iterator[Note]:
    """What was not measured on a chip, and keys that may hide what sets it apart."""
    keys, groups = inputs.settings.gateways, inputs.settings.device_groups()
    at_devices = [inputs.device_receiver(name) for name in groups if groups[name].has_downlinks]
    yield from (Note(chip.caveat) for chip in (*inputs.chips(), *at_devices) if chip.caveat)
    for chip in inputs.chips():
        for key, own, usual in zip(POOLS, pools_of(chip), USUAL_POOLS, strict=True):
            if own != usual and key in keys.model_fields_set and getattr(keys, key) != own:
                yield Note(
                    f"gateways.{key} is given, and takes the place of the {own} that {chip.name} "
                    "has. Leave the key out for the chip's own."
                )


def _own_receivers(inputs: Inputs) -> tuple[bool, bool]:
    """Whether some, and whether all, gateways name their own receiver."""
    listed = inputs.gateway_list()
    named = ["receiver" in own for own in listed.own] if listed else [False]
    return any(named), all(named)
