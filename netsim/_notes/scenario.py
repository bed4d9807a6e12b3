"""The notes that follow from a scenario alone, before anything is simulated."""

from collections.abc import Iterator

import numpy as np

from netsim._inputs.checked import Inputs
from netsim._inputs.energy import currents_of
from netsim._inputs.files.tables import some_of
from netsim._inputs.plan import RadioPlan, downlink_dbm
from netsim._inputs.receivers import MIXED, POOLS, USUAL_POOLS, pools_of
from netsim._lorawan.regions import LONG_SFS, REGIONS
from netsim._note import BATTERY_LIFE, Note, Rank, distinct, the_devices
from netsim._notes.unused_keys import receivers_in_use, unused_in_network
from netsim._world.siting import Siting
from phymodel.gateway import DEFAULT_RECEIVER

_FEW_DEVICES = 10

_FAR_RX2_MHZ = 2.5
"""The usual channels of EU868 start at 867.1 MHz, which is just within this of its RX2."""

_CAP_ROUNDING_DB = 0.15
"""A cap on the EIRP is 2.15 dB above a round ERP, and stacks round it down."""


def scenario_notes(inputs: Inputs) -> list[Note]:
    """Return all notes on a scenario but those of `unused_keys`, each once."""
    notes = [
        *map(Note, inputs.notes),
        *_input_limits(inputs),
        *_size_notes(inputs),
        *_mixed_fleet_notes(inputs),
        *_table_notes(inputs),
        *_list_notes(inputs),
        *_siting_notes(inputs),
        *_region_notes(inputs),
        *_channel_notes(inputs),
        *_payload_notes(inputs),
        *_adr_notes(inputs),
        *_device_power_notes(inputs),
        *_gateway_notes(inputs),
        *_battery_notes(inputs),
        *_receiver_notes(inputs),
        *_chip_notes(inputs),
    ]
    return distinct(notes)


def copy_notes(inputs: Inputs) -> Iterator[Note]:
    """Yield the limit of results in which a few listed or measured devices have been copied."""
    count = sum(_listed_counts(inputs).values())
    if count < _FEW_DEVICES:
        kind = inputs.link_source.devices_are
        few = f"one {kind} device" if count == 1 else f"only {count} {kind} devices"
        yield Note(
            f"All added devices are copies of {few}. Real ones would have other links, which can "
            "change the answer by far more than the simulation's luck does.",
            Rank.LIMIT,
        )


# Devices and their lists.


def _input_limits(inputs: Inputs) -> Iterator[Note]:
    """Yield what limits the inputs themselves, which no interval over seeds covers."""
    yield from inputs.link_source.notes(inputs.counts())
    listed = _listed_counts(inputs)
    if sum(inputs.counts()[name] for name in listed) > sum(listed.values()):
        yield from copy_notes(inputs)


def _listed_counts(inputs: Inputs) -> dict[str, int]:
    """Return the number of rows in the list of each group that has one, before any growth."""
    lists = {name: inputs.device_list(name) for name in inputs.settings.device_groups()}
    return {name: len(listed.names) for name, listed in lists.items() if listed}


def _size_notes(inputs: Inputs) -> Iterator[Note]:
    """Say so if the groups do not add up to devices.count, by more than their shares' rounding."""
    settings, counts = inputs.settings, inputs.counts()
    placed = [name for name in settings.groups if not inputs.device_list(name)]
    sharing = [name for name in placed if "count" not in settings.groups[name].model_fields_set]
    if not placed or not (sharing or "devices.count" in inputs.given):
        return
    # A user may mean devices.count to include the listed devices, or only the placed ones.
    total, total_placed = sum(counts.values()), sum(counts[name] for name in placed)
    miss = min(abs(total - settings.devices.count), abs(total_placed - settings.devices.count))
    if miss > len(sharing) / 2:
        sizes = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        yield Note(
            f"The groups have {total:,} devices ({sizes}), though devices.count is "
            f"{settings.devices.count:,}. A group has its own count, or its share of "
            "devices.count, which by default is all of it. There are no devices outside the groups."
        )


def _list_notes(inputs: Inputs) -> Iterator[Note]:
    """Yield the notes from reading the lists, and say what their rows' own settings do."""
    settings, unused = inputs.settings, unused_in_network(inputs)
    if listed := inputs.gateway_list():
        yield from map(Note, listed.notes)
        for key in listed.settings:
            if reason := unused.get(f"gateways.{key}"):
                yield Note(f"{listed.source}: {key} has no effect {reason}.")
    for name, group in settings.device_groups().items():
        listed = inputs.device_list(name)
        if not listed:
            continue
        yield from map(Note, listed.notes)
        own = {key: values for key, values in listed.settings.items() if key != "bandwidth_khz"}
        if own and group.file is not None:
            counts = [f"{key} in {np.isfinite(values).sum():,}" for key, values in own.items()]
            text = (
                f"{listed.source}: its rows' own values take the place of the scenario's: "
                f"{', '.join(counts)} of {len(listed.names):,} rows."
            )
            if "sf" in own and group.sf == "adr":
                text += " ADR starts from a row's sf."
            yield Note(text, Rank.DETAIL)
        if "power_dbm" in own and settings.propagation.model == "fixed_snr":
            yield Note(
                f"{listed.source}: power_dbm has no effect on uplinks under the model fixed_snr."
            )


def _siting_notes(inputs: Inputs) -> Iterator[Note]:
    """Yield the notes on the map, if the devices and gateways have positions."""
    if inputs.link_source.has_places:
        yield from Siting(inputs).notes()


def _payload_notes(inputs: Inputs) -> Iterator[Note]:
    """Name the groups whose payload keeps ADR or the link budget from the slowest SFs."""
    for name, group in inputs.settings.device_groups().items():
        plan, payloads = inputs.plan.groups[name], inputs.per_row(name, "payload_bytes")
        sf_is_chosen = np.isnan(inputs.per_row(name, "sf")) | (group.sf == "adr")
        slowest = plan.slowest_sf(np.unique(payloads[sf_is_chosen]))
        if slowest.size and slowest.min() < max(plan.airtimes_s):
            who = the_devices([name], inputs.settings.groups)
            if slowest.min() < slowest.max():
                who = f"some of {who}"
            yield Note(
                f"In {inputs.settings.radio.region}, the payload of {who} is too long for any SF "
                f"above {slowest.min()}, so they use no slower one even where their link needs it."
            )


def _adr_notes(inputs: Inputs) -> Iterator[Note]:
    """Say so if ADR is not told whether to set the repeats too."""
    settings, assignments = inputs.settings, []
    for name, group in settings.device_groups().items():
        if group.sf == "adr" and not group.confirmed and "nb_trans" not in group.model_fields_set:
            table = f"groups.{name}" if name in settings.groups else "devices"
            assignments.append(f'{table}.nb_trans = "adr"')
    if assignments:
        yield Note(
            "Here ADR sets only the SF and the power. ChirpStack's ADR also makes devices repeat "
            "their messages when many are lost, which adds load. For that, set "
            f"{some_of(assignments, 5)}."
        )


def _device_power_notes(inputs: Inputs) -> Iterator[Note]:
    """Name the powers that are over the region's cap, or beyond the chip's known currents."""
    settings, plan, currents = inputs.settings, inputs.plan, currents_of(inputs.settings)
    for name in settings.device_groups():
        power_dbm, source = _highest_power(inputs, name)
        cap_dbm, capped = plan.region.power_cap(plan.groups[name].channels)
        if power_dbm > cap_dbm:
            yield Note(
                f"{source} is {power_dbm:g} dBm, over {settings.radio.region}'s cap of {cap_dbm:g} "
                f"dBm on {capped} of these channels. Real stacks send with less."
            )
        output_dbm = currents.output_dbm(power_dbm)
        if output_dbm > currents.tx_dbm[-1]:
            yield Note(
                f"{source} needs {output_dbm:g} dBm from the chip, whose known currents end at "
                f"{currents.tx_dbm[-1]:g} dBm. Frames are charged the current at that power, so "
                "the energy is too low."
            )


def _highest_power(inputs: Inputs, name: str) -> tuple[float, str]:
    """Return the highest power in a group in dBm, and the key or the list's row that gives it."""
    listed, key = inputs.device_list(name), "power_dbm"
    if listed and key in listed.settings:
        row = int(inputs.per_row(name, key).argmax())
        if key in listed.own[row]:
            return listed.own[row][key], f"{listed.source}: {listed.label(row)}: {key}"
    return inputs.settings.device_groups()[name].power_dbm, inputs.settings.key_of(name, key)


def _battery_notes(inputs: Inputs) -> Iterator[Note]:
    """Say so if a battery's life is asked for, and nothing but the radio draws current."""
    energy = inputs.settings.energy
    if energy.battery_mah and not energy.other_ua:
        yield Note(
            "Battery life counts the radio alone, so it is too long. Set energy.other_ua to the "
            "mean current of the rest of the device in µA, with the battery's self-discharge.",
            topic=BATTERY_LIFE,
        )


# The region and its channels.


def _region_notes(inputs: Inputs) -> Iterator[Note]:
    """Name a rule of the region that is not modelled, and any min_sf that the region lacks."""
    settings, region = inputs.settings, inputs.plan.region
    if country := region.listen_before_talk:
        # It matters less where a duty cycle stands in for listening.
        has_duty_cycle = any(band.duty < 1 for band in region.sub_bands)
        yield Note(
            f"In {country}, devices on {settings.radio.region} must listen before they talk. That "
            "is not modelled: here they send without sensing the channel.",
            Rank.DETAIL if has_duty_cycle else Rank.CAUTION,
        )
    for name, group in settings.device_groups().items():
        plan, sf_is_chosen = inputs.plan.groups[name], isinstance(group.sf, str)
        if sf_is_chosen and group.min_sf < min(plan.fastest_sf, *LONG_SFS):
            yield Note(
                f"{settings.key_of(name, 'min_sf')} is {group.min_sf}, but the fastest in "
                f"{plan.description} is SF{plan.fastest_sf}."
            )


def _channel_notes(inputs: Inputs) -> Iterator[Note]:
    """Say so if the channels suit another region better, or lie far from RX2."""
    name, plan = inputs.settings.radio.region, inputs.plan
    if plan.region.downlinks:
        return  # With separate downlink channels, a network may use any part of the uplink grid.
    rx2_mhz = plan.rx2.frequency_mhz
    has_downlinks = any(group.has_downlinks for group in inputs.settings.device_groups().values())
    apart_mhz = _distance_to_channels_mhz(plan, rx2_mhz)
    if others := _likelier_regions(name, plan):
        choices = ", or ".join(
            f'"{other}", with RX2 on {REGIONS[other].rx2.frequency_mhz:g} MHz' for other in others
        )
        yield Note(
            f"The channels look like those of {' or '.join(others)}, but the rules here are "
            f"{name}'s, with RX2 on {rx2_mhz:g} MHz. If that is not meant, set radio.region to "
            f"{choices}."
        )
    elif has_downlinks and apart_mhz > _FAR_RX2_MHZ:
        yield Note(
            f"RX2 is on {rx2_mhz:g} MHz, {apart_mhz:.1f} MHz from the nearest channel. If your "
            "network has RX2 elsewhere, set radio.rx2_mhz to its frequency, or correct "
            "radio.region."
        )


def _likelier_regions(name: str, plan: RadioPlan) -> list[str]:
    """Return the regions that suit the channels better, if these lack all defaults of `name`.

    Those are the regions whose default channels they are. Failing that, it is the variant of the
    same region, such as AS923-2 for AS923, whose RX2 is nearest to them.
    """
    frequencies_mhz = {channel.frequency_mhz for channel in plan.channels}
    if frequencies_mhz & set(plan.region.channels_mhz[125]):
        return []
    possible = [
        other
        for other, region in REGIONS.items()
        if all(
            khz in region.channels_mhz and region.has_channel(mhz, khz)
            for mhz, khz in plan.channels
        )
    ]
    if marked := [other for other in possible if REGIONS[other].is_marked_by(frequencies_mhz)]:
        return marked
    variants = [other for other in possible if other.partition("-")[0] == name.partition("-")[0]]
    nearest = min(
        variants, key=lambda one: _distance_to_channels_mhz(plan, REGIONS[one].rx2.frequency_mhz)
    )
    return [] if nearest == name else [nearest]


def _distance_to_channels_mhz(plan: RadioPlan, frequency_mhz: float) -> float:
    """Return how far a frequency lies from the nearest uplink channel."""
    return min(abs(channel.frequency_mhz - frequency_mhz) for channel in plan.channels)


# Gateways and their receivers.


def _gateway_notes(inputs: Inputs) -> Iterator[Note]:
    """Say where the gateways do more than real ones: in power, or on wide channels."""
    settings, plan, region = inputs.settings, inputs.plan, inputs.plan.region
    any_sf = {rate.bandwidth_khz: rate.sf for rate in region.rates.values()}
    windows = [("RX1", region.rx1(mhz, any_sf[khz], khz)) for mhz, khz in plan.channels]
    for window, downlink in [*windows, ("RX2", plan.rx2)]:
        _, sub_band = region.band_of(downlink)
        cap_dbm = sub_band.downlink_dbm or region.max_power_dbm
        power_dbm = downlink_dbm(settings, downlink, is_rx2=window == "RX2")
        if power_dbm > cap_dbm + _CAP_ROUNDING_DB:
            yield Note(
                f"Gateways send in {window} with a power of {power_dbm:g} dBm EIRP, over "
                f"{settings.radio.region}'s cap of {cap_dbm:g} dBm there."
            )
    wide = sum(channel.bandwidth_khz > 125 for channel in plan.channels)
    if wide > settings.gateways.wide_demodulators:
        yield Note(
            f"A real gateway's modem for 250 and 500 kHz listens to one channel. Here {wide} such "
            "channels share it, so it hears more frames than a real one would."
        )


def _mixed_fleet_notes(inputs: Inputs) -> Iterator[Note]:
    """Say what is compared if listed gateways name their own receivers."""
    listed = inputs.gateway_list()
    if not listed:
        return
    has_own = ["receiver" in own for own in listed.own]
    if all(has_own):
        yield Note(
            "Every gateway names its own receiver, so there are no receivers to compare. The "
            f"results call this one fleet {MIXED}."
        )
    elif any(has_own):
        yield Note("Gateways that name their own receiver keep it in every comparison.")


def _table_notes(inputs: Inputs) -> Iterator[Note]:
    """Say so if a user's FER table is too old to decode packets alone."""
    reception = inputs.settings.reception
    if reception.decoding and reception.tables and "severities" in inputs.tables().info:
        yield Note(
            f"{reception.tables} is a version 1 table, which lacks the grids for decoding. Packets "
            "were decoded with its error rates, and with those grids from the shipped tables."
        )


def _receiver_notes(inputs: Inputs) -> Iterator[Note]:
    """Warn against reading too much into a comparison of these receivers."""
    in_use, chips = receivers_in_use(inputs), [chip.name for chip in inputs.chips()]
    ideal = [name for name in ("coherent", "noncoherent") if (name, "ideal") in in_use]
    if ideal:
        verb = "is" if len(ideal) == 1 else "are"
        yield Note(
            f"With ideal synchronisation, {' and '.join(ideal)} {verb} told where every frame is, "
            "and can follow several of one SF at once. No gateway on sale can do that. For "
            f"today's gateways, use the receiver {DEFAULT_RECEIVER}."
        )
    if not chips:
        return
    has_noncoherent = any(name == "noncoherent" for name, _ in in_use)
    if ("coherent", "parallel") in in_use and not has_noncoherent:
        yield Note(
            f"Here coherent also follows several frames at once, which {' and '.join(chips)} "
            "cannot. For the gain of coherence alone, add noncoherent to the receivers."
        )
    if ("coherent", "single") in in_use or ("noncoherent", "single") in in_use:
        fitted = "are fitted to measurements of real chips"
        if len(chips) == 1:
            fitted = "is fitted to measurements of a real chip"
        yield Note(
            f"{' and '.join(chips)} {fitted}, while coherent and noncoherent are simulated "
            f"detectors. So a difference of 10% in capacity between {' or '.join(chips)} and "
            "either of them is within the models' uncertainty."
        )


def _chip_notes(inputs: Inputs) -> Iterator[Note]:
    """Say what was not measured on a chip, and name the keys that hide what sets it apart."""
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
