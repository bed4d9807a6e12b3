"""Keys that a scenario sets, and that have no effect beside its others."""

from collections.abc import Iterator, Sequence

from netsim._inputs.checked import Inputs
from netsim._inputs.files.tables import some_of
from netsim._inputs.schema import Devices, Section
from netsim._note import Note
from netsim._reception import THRESHOLD_RULES
from phymodel.gateway import DEFAULT_RECEIVER

_FILE_KEYS = ("encoding", "sheet", "columns")
_LOCATING_KEYS = ("crs", "skip_unplaced", "within")
_NO_DOWNLINKS = 'without downlinks, which need confirmed = true, sf = "adr" or downlink_period_s'
_MODEL_KEYS = {
    "log_distance": ("exponent", "reference_loss_db", "reference_m"),
    "okumura_hata": ("environment", "device_height_m"),
    "fixed_snr": ("snr_db", "spread_db"),
    "measured": ("file",),
}


def unused_keys(points: Sequence[Inputs]) -> Iterator[Note]:
    """A note for each key that was changed from its default, and has an effect at no point."""
    uses = [use for inputs in points for use in _uses(inputs)]
    working = {key for key, _, reason in uses if reason is None}
    idle: dict[str, str | None] = {}
    for key, changed, reason in uses:
        if changed and key not in working:
            idle.setdefault(key, reason)
    yield from (Note(f"{key} has no effect {reason}.") for key, reason in idle.items())


def _uses(inputs: Inputs) -> Iterator[tuple[str, bool, str | None]]:
    """Keys, whether each was changed, and why it has no effect here, if it has none."""
    settings, reasons = inputs.settings, unused_in_network(inputs)
    for section in ("radio", "propagation", "gateways", "reception", "energy"):
        table = getattr(settings, section)
        for name in type(table).model_fields:
            yield f"{section}.{name}", _changed(table, name), reasons.get(f"{section}.{name}")
    groups = settings.device_groups()
    for name, group in groups.items():
        in_group = _idle_in_group(group, inputs.device_list(name) is not None)
        for key in Devices.model_fields:
            reason = reasons.get(f"devices.{key}") or in_group.get(key)
            yield settings.key_of(name, key), _changed(group, key), reason
    for key in Devices.model_fields:
        yield f"devices.{key}", _changed(settings.devices, key), "where every group has its own"
    for name, own in settings.groups.items():
        counted = "count" in own.model_fields_set or inputs.device_list(name)
        yield (
            f"groups.{name}.share",
            own.share != 1,
            "beside a count or a file" if counted else None,
        )


def unused_in_network(inputs: Inputs) -> dict[str, str]:
    """By dotted key, the end of a sentence on why it would have no effect."""
    settings = inputs.settings
    propagation = settings.propagation
    reasons = {
        f"propagation.{name}": f"without the model {model}"
        for model, names in _MODEL_KEYS.items()
        for name in names
        if model != propagation.model
    }
    if propagation.fading != "rician":
        reasons["propagation.rician_k_db"] = "without Rician fading"
    if settings.energy.battery_mah is None:
        reasons["energy.other_ua"] = "without battery_mah"
    reasons |= _idle_for_traffic(inputs) | _idle_in_gateways(inputs) | unused_in_reception(inputs)
    return reasons | inputs.link_source.unused_keys()


def fleet_of(inputs: Inputs) -> set[tuple[str, str]]:
    """Each receiver that some gateway will have, with its synchronisation there."""
    settings, listed = inputs.settings, inputs.gateway_list()
    return {
        (name, own.get("synchronisation", settings.reception.synchronisation))
        for own in (listed.own if listed else [{}])
        for name in ([own["receiver"]] if "receiver" in own else settings.receivers)
    }


def _idle_for_traffic(inputs: Inputs) -> dict[str, str]:
    """The keys for a kind of traffic that no group has."""
    settings, reasons = inputs.settings, {}
    groups = settings.device_groups().values()
    if not any(group.confirmed for group in groups):
        reasons["radio.answer_repeats"] = "without confirmed = true"
    if not any(group.sf == "adr" for group in groups):
        reasons["radio.adr_margin_db"] = 'without sf = "adr"'
    if not _has_downlinks(inputs):
        names = ["radio.rx2_mhz", "gateways.power_dbm", "gateways.rx2_power_dbm"]
        names.append("gateways.duty_cycle")
        if not inputs.link_source.has_places:  # Elsewhere a device may sense the channel.
            names.append("devices.noise_figure_db")
        reasons |= dict.fromkeys(names, _NO_DOWNLINKS)
    if all(group.bandwidth_khz == 125 for group in groups):
        reasons["gateways.wide_demodulators"] = "without frames of 250 or 500 kHz"
    if all(group.channels_mhz for group in groups):
        keys = dict.fromkeys(settings.key_of(name, "channels_mhz") for name in inputs.plan.groups)
        reasons["radio.channels_mhz"] = (
            f"where every group has its own channels: set {some_of(keys, 5)}"
        )
    return reasons


def _idle_in_gateways(inputs: Inputs) -> dict[str, str]:
    settings, reasons = inputs.settings, {}
    if settings.propagation.model != "okumura_hata":
        reasons["gateways.height_m"] = "without the model okumura_hata"
    if settings.gateways.file is None:
        reasons |= {f"gateways.{name}": "without a file" for name in _FILE_KEYS}
    if listed := inputs.gateway_list():
        reasons |= dict.fromkeys(("gateways.count", "gateways.radius_m"), "on listed gateways")
    else:
        reasons |= {f"gateways.{name}": "without a file or sites" for name in _LOCATING_KEYS}
    if listed and not inputs.link_source.has_places and settings.gateways.file is None:
        reasons |= {f"gateways.{name}": "without a file" for name in _LOCATING_KEYS}
    return reasons


def unused_in_reception(inputs: Inputs) -> dict[str, str]:
    """The keys that none of the gateways' receivers reads."""
    fleet, reasons = fleet_of(inputs), dict[str, str]()
    names = {name for name, _ in fleet}
    synchronisations = {kind for name, kind in fleet if name in ("coherent", "noncoherent")}
    if not synchronisations:
        keys = ("reception.decoding", "reception.synchronisation")
        reasons |= dict.fromkeys(keys, "without the receiver coherent or noncoherent")
    if "ideal" not in synchronisations:
        reasons["reception.sync_symbols"] = "without ideal synchronisation"
    if not inputs.chips() and "single" not in synchronisations:
        why = f'without a chip, such as {DEFAULT_RECEIVER}, or synchronisation = "single"'
        reasons["reception.takeover_symbols"] = why
    if "coherent" not in names:
        reasons["gateways.phase_std_rad"] = "on any built-in receiver but coherent"
    if names <= THRESHOLD_RULES.keys():
        reasons |= dict.fromkeys(("reception.method", "reception.tables"), "on threshold rules")
        if not _has_downlinks(inputs):
            reasons["reception.detection_margin_db"] = "on threshold rules"
    return reasons


def _has_downlinks(inputs: Inputs) -> bool:
    return any(group.has_downlinks for group in inputs.settings.device_groups().values())


def _idle_in_group(group: Devices, is_listed: bool) -> dict[str, str]:
    reasons: dict[str, str] = {}
    placing = ("placement", "centre", "radius_m", "inner_radius_m")
    if group.file is not None:
        reasons |= dict.fromkeys(("count", *placing), "on devices from a file")
    else:
        reasons |= dict.fromkeys((*_FILE_KEYS, *_LOCATING_KEYS), "without a file")
    if not is_listed:
        reasons["growth"] = "without a file"
        if group.placement != "disc":
            reasons["centre"] = 'without placement = "disc"'
    if group.traffic != "periodic":
        reasons["jitter_s"] = "without periodic traffic"
    if not group.confirmed:
        reasons["retries"] = "without confirmed = true"
    elif group.nb_trans != "adr":
        reasons["nb_trans"] = "on confirmed messages, which have retries"
    if not group.has_downlinks:
        reasons["receiver"] = _NO_DOWNLINKS
    if group.downlink_period_s is None:
        reasons["downlink_bytes"] = "without downlink_period_s"
    if group.sf != "adr":
        reasons["initial_sf"] = 'without sf = "adr"'
    if isinstance(group.sf, int):
        reasons["min_sf"] = 'without sf = "link_budget" or "adr"'
    if (group.initial_sf if group.sf == "adr" else group.sf) != "link_budget":
        reasons["link_margin_db"] = "without the rule link_budget"
    return reasons


def _changed(table: Section, name: str) -> bool:
    return getattr(table, name) != type(table).model_fields[name].default
