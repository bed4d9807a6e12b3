"""Find the keys that a scenario sets, and that have no effect beside its other keys.

A *reason* here is the end of a sentence that begins "This key has no effect", such as "without a
file".
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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


class _Use(NamedTuple):
    """How one scenario uses a dotted key. The `reason` is None if the key has an effect."""

    key: str
    is_changed: bool
    reason: str | None


def unused_keys(points: Sequence[Inputs]) -> Iterator[Note]:
    """Yield a note for each key that was changed from its default, and has no effect.

    `points` are the combinations of a sweep. A key that has an effect in any of them, or for any
    group, gets no note.
    """
    uses = [use for inputs in points for use in _uses(inputs)]
    effective = {use.key for use in uses if use.reason is None}
    reasons: dict[str, str | None] = {}
    for use in uses:
        if use.is_changed and use.key not in effective:
            reasons.setdefault(use.key, use.reason)
    for key, reason in reasons.items():
        yield Note(f"{key} has no effect {reason}.")


def _uses(inputs: Inputs) -> Iterator[_Use]:
    """Yield the uses of every key. One of [devices] comes once for each group that inherits it."""
    settings, reasons = inputs.settings, unused_in_network(inputs)
    for section in ("radio", "propagation", "gateways", "reception", "energy"):
        table = getattr(settings, section)
        for name in type(table).model_fields:
            key = f"{section}.{name}"
            yield _Use(key, _is_changed(table, name), reasons.get(key))
    for name, group in settings.device_groups().items():
        in_group = _unused_in_group(group, is_listed=inputs.device_list(name) is not None)
        for key in Devices.model_fields:
            reason = reasons.get(f"devices.{key}") or in_group.get(key)
            yield _Use(settings.key_of(name, key), _is_changed(group, key), reason)
    # These count only for a key that no group has inherited above.
    for key in Devices.model_fields:
        is_changed = _is_changed(settings.devices, key)
        yield _Use(f"devices.{key}", is_changed, "where every group has its own")
    for name, own in settings.groups.items():
        has_size = "count" in own.model_fields_set or inputs.device_list(name)
        reason = "beside a count or a file" if has_size else None
        yield _Use(f"groups.{name}.share", own.share != 1, reason)


def unused_in_network(inputs: Inputs) -> dict[str, str]:
    """Return the reason for each dotted key that would have no effect anywhere in the network."""
    settings = inputs.settings
    propagation = settings.propagation
    reasons = {
        f"propagation.{name}": f'without propagation.model = "{model}"'
        for model, names in _MODEL_KEYS.items()
        for name in names
        if model != propagation.model
    }
    if propagation.fading != "rician":
        reasons["propagation.rician_k_db"] = 'without propagation.fading = "rician"'
    if settings.energy.battery_mah is None:
        reasons["energy.other_ua"] = "without energy.battery_mah"
    reasons |= _unused_by_traffic(inputs)
    reasons |= _unused_in_gateways(inputs)
    reasons |= unused_in_reception(inputs)
    return reasons | inputs.link_source.unused_keys()


def receivers_in_use(inputs: Inputs) -> set[tuple[str, str]]:
    """Return each pair of a receiver and a synchronisation that some gateway will have."""
    settings, listed = inputs.settings, inputs.gateway_list()
    own_settings = listed.own if listed else [{}]
    pairs: set[tuple[str, str]] = set()
    for own in own_settings:
        synchronisation = own.get("synchronisation", settings.reception.synchronisation)
        names = [own["receiver"]] if "receiver" in own else settings.receivers
        pairs.update((name, synchronisation) for name in names)
    return pairs


def _unused_by_traffic(inputs: Inputs) -> dict[str, str]:
    """Return the reasons for the keys of a kind of traffic that no group has."""
    settings, reasons = inputs.settings, {}
    groups = settings.device_groups().values()
    if not any(group.confirmed for group in groups):
        reasons["radio.answer_repeats"] = "without confirmed = true"
    if not any(group.sf == "adr" for group in groups):
        reasons["radio.adr_margin_db"] = 'without sf = "adr"'
    if not _has_downlinks(inputs):
        names = [
            "radio.rx2_mhz",
            "gateways.power_dbm",
            "gateways.rx2_power_dbm",
            "gateways.duty_cycle",
        ]
        if not inputs.link_source.has_places:  # With places, carrier sense uses this key too.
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


def _unused_in_gateways(inputs: Inputs) -> dict[str, str]:
    """Return the reasons for the keys that place gateways, or read their list."""
    settings, reasons = inputs.settings, {}
    if settings.propagation.model != "okumura_hata":
        reasons["gateways.height_m"] = 'without propagation.model = "okumura_hata"'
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
    """Return the reasons for the keys that none of the gateways' receivers reads."""
    reasons: dict[str, str] = {}
    in_use = receivers_in_use(inputs)
    names = {name for name, _ in in_use}
    synchronisations = {kind for name, kind in in_use if name in ("coherent", "noncoherent")}
    if not synchronisations:
        keys = ("reception.decoding", "reception.synchronisation")
        reasons |= dict.fromkeys(keys, "without the receiver coherent or noncoherent")
    if "ideal" not in synchronisations:
        reasons["reception.sync_symbols"] = 'without synchronisation = "ideal"'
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


def _unused_in_group(group: Devices, is_listed: bool) -> dict[str, str]:
    """Return the reasons for the keys of one group, by their names within it."""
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
        reasons["jitter_s"] = 'without traffic = "periodic"'
    if not group.confirmed:
        reasons["retries"] = "without confirmed = true"
    elif group.nb_trans != "adr":
        reasons["nb_trans"] = "on confirmed messages, whose repeats the key retries sets"
    if not group.has_downlinks:
        reasons["receiver"] = _NO_DOWNLINKS
    if group.downlink_period_s is None:
        reasons["downlink_bytes"] = "without downlink_period_s"
    if group.sf != "adr":
        reasons["initial_sf"] = 'without sf = "adr"'
    if isinstance(group.sf, int):
        reasons["min_sf"] = 'without sf = "link_budget" or "adr"'
    first_sf = group.initial_sf if group.sf == "adr" else group.sf
    if first_sf != "link_budget":
        reasons["link_margin_db"] = 'unless sf, or initial_sf under ADR, is "link_budget"'
    return reasons


def _is_changed(table: Section, name: str) -> bool:
    """Return whether a key differs from its default."""
    return getattr(table, name) != type(table).model_fields[name].default
