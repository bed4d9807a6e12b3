"""The uplinks in the JSON events of ChirpStack, The Things Stack and Helium.

`documents` cuts a log's text into JSON objects, and `batches` takes the uplinks from those.
Protobuf's JSON leaves out a zero, so an absent counter, SNR or data rate is 0 in the formats that
use it.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic_core import from_json

from netsim._logs.gathering import BATCH_ROWS, Batch
from netsim._logs.stream import MAX_LINE_CHARACTERS, line_too_long
from netsim._logs.values import NOT_LORA

HELIUM = "Helium"
HOTSPOTS = "helium"
"""The one gateway that stands for all of Helium's hotspots."""
THINGS_STACK = "The Things Stack"
THINGS_GATEWAY = "The Things Stack's gateway events"
CHIRPSTACK_3, CHIRPSTACK_4 = "ChirpStack v3", "ChirpStack v4"
NOT_UPLINKS = "events that are not uplinks"
UNKNOWN = "JSON objects of a format that we do not know"
_FIELDS = (
    *("device", "address", "time", "counter", "sf", "dr", "bandwidth", "frequency"),
    *("payload", "payload_bytes", "confirmed", "adr", "coding_rate", "region"),
)
"""The meanings of an uplink's values, in the order in which each format's reader gives them."""
_CHIRPSTACK_NAMES = {
    "sf": "spreadingFactor",
    "payload_bytes": "data",
    "counter": "fCnt",
}
_THINGS_NAMES = {
    "sf": "spreading_factor",
    "dr": "data_rate_index",
    "payload_bytes": "frm_payload",
    "counter": "f_cnt",
}
_FIELD_NAMES = {
    CHIRPSTACK_3: _CHIRPSTACK_NAMES | {"snr": "loRaSNR"},
    CHIRPSTACK_4: _CHIRPSTACK_NAMES,
    THINGS_STACK: _THINGS_NAMES,
    THINGS_GATEWAY: _THINGS_NAMES,
    HELIUM: {
        "sf": "spreading",
        "dr": "spreading",
        "bandwidth": "spreading",
        "payload_bytes": "payload_size",
        "counter": "fcnt",
    },
}
"""What each format calls the field with a meaning, where that is not the meaning's own name."""
_KNOWN_KEYS = {
    "deviceInfo",
    "devEUI",
    "end_device_ids",
    "identifiers",
    "uplink_message",
    "hotspots",
}
"""An event of a known format has one of these, whether it is an uplink or not."""
_EMPTY: dict[str, Any] = {}

Event = dict[str, Any]
Uplink = tuple[str, tuple[Any, ...], list[tuple[Any, Any, Any]]]
"""The format's name, the values of `_FIELDS`, and for each copy its gateway, SNR and RSSI."""

BROKEN = "lines that are not valid JSON, or are cut short"
_OTHER_LINE = re.compile(r"\n[ \t\[\],]*[^\s\[\],].*(?=\n)")
_decode = json.JSONDecoder().raw_decode


def batches(events: Iterable[Event], skipped: Counter[str], formats: set[str]) -> Iterator[Batch]:
    """Yield the events' uplinks in batches. Other events are counted in `skipped`, and the name of
    each format that is met is added to `formats`.
    """
    rows: list[tuple[Any, ...]] = []
    copies: list[tuple[Any, ...]] = []
    counts: list[int] = []
    for event in events:
        for inner in _unwrapped(event):
            try:
                uplinks = _uplinks(inner)
                for _, values, heard in uplinks:
                    hash((values, *heard))  # It fails on a list or object in a value's place.
            except (AttributeError, KeyError, TypeError):
                skipped["events with a field of the wrong kind"] += 1
                continue
            if not uplinks:
                skipped[NOT_UPLINKS if _is_known(inner) else UNKNOWN] += 1
            for source, values, heard in uplinks:
                formats.add(source)
                rows.append(values)
                copies += heard
                counts.append(len(heard))
        if len(rows) + len(copies) >= BATCH_ROWS:
            yield _batch(rows, copies, counts)
            rows, copies, counts = [], [], []
    if rows:
        yield _batch(rows, copies, counts)


def field_name(source: str, meaning: str) -> str:
    """Return the name that the format `source` has for a field, for use in an error."""
    return _FIELD_NAMES[source].get(meaning, meaning)


def _is_known(event: Event) -> bool:
    """Whether an event that is no uplink is of a known format.

    Helium's other events have only an EUI and a type, and an empty object is not held against a
    file.
    """
    return not event or not _KNOWN_KEYS.isdisjoint(event) or event.keys() >= {"dev_eui", "type"}


def _batch(rows: list[Any], copies: list[Any], counts: list[int]) -> Batch:
    """Turn rows of messages and of copies into columns. `counts` has each message's copies."""
    heard = zip(*copies, strict=True) if copies else ((), (), ())
    return {
        **dict(zip(_FIELDS, zip(*rows, strict=True), strict=True)),
        **dict(zip(("gateway", "snr", "rssi"), heard, strict=True)),
        "copies": counts,
    }


def _unwrapped(event: Event) -> list[Any]:
    """Return the events inside the wrapper of a storage query, a console or an MQTT client."""
    if "txInfo" not in event:
        for key in ("result", "data", "payload"):
            inner = event.get(key)
            if isinstance(inner, dict) and ("end_device_ids" in inner or "txInfo" in inner):
                return [inner]
            if key == "result" and isinstance(inner, dict) and "identifiers" in inner:
                event = inner  # The Things Stack's stream of events wraps them once more.
                continue
            if isinstance(inner, list) and inner and isinstance(inner[0], dict):
                return inner
    return [event]


def _uplinks(event: Event) -> list[Uplink]:
    """Return an event's messages: none if it is no uplink, and else one for each frequency."""
    if "txInfo" in event:
        # A join has gateways but no counter, and a downlink's receipt a counter but no gateways.
        if "fPort" in event or "data" in event or ("fCnt" in event and "rxInfo" in event):
            return [_chirpstack_4(event) if "deviceInfo" in event else _chirpstack_3(event)]
    elif "uplink_message" in event:
        return [] if event.get("simulated") else [_things_stack(event)]
    elif event.get("name") == "gs.up.receive":
        return _things_gateway_event(event.get("data") or _EMPTY, event.get("time"))
    elif "hotspots" in event and "fcnt" in event and event.get("type") in (None, "uplink"):
        return [_helium(event, heard) for heard in _by_frequency(event["hotspots"] or ())]
    return []


def _chirpstack_4(event: Event) -> Uplink:
    get, device, sent = event.get, event["deviceInfo"], event["txInfo"]
    heard = get("rxInfo") or ()
    modulation = sent.get("modulation") or _EMPTY
    lora = modulation.get("lora") or _EMPTY
    metadata = (heard and heard[0].get("metadata")) or _EMPTY
    values = (
        device.get("devEui") or device.get("deviceName"),
        get("devAddr"),
        get("time") or _first(heard, "nsTime", "gwTime", "time"),
        get("fCnt", 0),
        NOT_LORA if modulation and not lora else lora.get("spreadingFactor"),
        get("dr", 0),
        lora.get("bandwidth"),
        sent.get("frequency"),
        None,  # payload: it is always base64, so its size follows at once.
        _base64_bytes(get("data")),
        get("confirmed"),
        get("adr"),
        lora.get("codeRate"),
        metadata.get("region_common_name") or get("regionConfigId"),
    )
    copies = [(one.get("gatewayId"), one.get("snr", 0), one.get("rssi")) for one in heard]
    return CHIRPSTACK_4, values, copies


def _chirpstack_3(event: Event) -> Uplink:
    get, sent = event.get, event["txInfo"]
    heard = get("rxInfo") or ()
    lora = sent.get("loRaModulationInfo") or _EMPTY
    other = sent.get("fskModulationInfo") or sent.get("lrFHSSModulationInfo")
    values = (
        get("devEUI") or get("deviceName"),
        get("devAddr"),
        get("publishedAt") or get("_timestamp") or get("time") or _first(heard, "time"),
        get("fCnt", 0),
        NOT_LORA if other else lora.get("spreadingFactor"),
        sent.get("dr", get("dr", 0)),
        lora.get("bandwidth"),
        sent.get("frequency"),
        (get("data") or "").strip(),
        None,  # payload_bytes: the payload may be in hex or in base64.
        get("confirmedUplink"),
        get("adr"),
        lora.get("codeRate"),
        None,  # region
    )
    copies = [(one.get("gatewayID"), one.get("loRaSNR", 0), one.get("rssi")) for one in heard]
    return CHIRPSTACK_3, values, copies


def _things_stack(event: Event) -> Uplink:
    device, message = event.get("end_device_ids") or _EMPTY, event["uplink_message"]
    get, eui = message.get, device.get("dev_eui") or ""
    settings = get("settings") or _EMPTY
    radio, coding_rate = _things_radio(settings)
    values = (
        eui if eui.strip("0") else device.get("device_id"),
        device.get("dev_addr"),
        get("received_at") or event.get("received_at") or settings.get("time"),
        get("f_cnt", 0),
        *radio,
        None,  # payload
        _base64_bytes(get("frm_payload")),
        get("confirmed"),
        None,  # adr
        coding_rate,
        (get("version_ids") or _EMPTY).get("band_id"),
    )
    return THINGS_STACK, values, _things_copies(message)


def _things_gateway_event(data: Event, time: Any) -> list[Uplink]:
    """Read the event gs.up.receive, in which a gateway knows a device only by its DevAddr.

    Older servers have no "message" around the uplink.
    """
    message = data.get("message") or data
    frame = message.get("payload") or _EMPTY
    kind = (frame.get("m_hdr") or _EMPTY).get("m_type")
    if kind not in ("UNCONFIRMED_UP", "CONFIRMED_UP") or message.get("crc_status") is False:
        return []
    content = frame.get("mac_payload") or _EMPTY
    header = content.get("f_hdr") or _EMPTY
    radio, coding_rate = _things_radio(message.get("settings") or _EMPTY)
    values = (
        None,  # device
        header.get("dev_addr"),
        message.get("received_at") or time,
        header.get("f_cnt", 0),
        *radio,
        None,  # payload
        _base64_bytes(content.get("frm_payload")),
        kind == "CONFIRMED_UP",
        (header.get("f_ctrl") or _EMPTY).get("adr"),
        coding_rate,
        data.get("band_id"),
    )
    return [(THINGS_GATEWAY, values, _things_copies(message))]


def _things_radio(settings: Event) -> tuple[tuple[Any, ...], Any]:
    """Return a tuple of the SF, data rate, bandwidth and frequency, and then the coding rate."""
    rate = settings.get("data_rate") or _EMPTY
    lora = rate.get("lora") or _EMPTY
    sf = NOT_LORA if rate and not lora else lora.get("spreading_factor")
    radio = sf, settings.get("data_rate_index"), lora.get("bandwidth"), settings.get("frequency")
    return radio, lora.get("coding_rate") or settings.get("coding_rate")


def _things_copies(message: Event) -> list[tuple[Any, Any, Any]]:
    return [
        (_things_gateway(one), one.get("snr", 0), one.get("rssi", one.get("channel_rssi")))
        for one in message.get("rx_metadata") or ()
    ]


def _things_gateway(heard: Event) -> Any:
    """Return a gateway's id. Other networks' gateways are all called "packetbroker", and have their
    own ids in another field.
    """
    broker, ids = heard.get("packet_broker") or _EMPTY, heard.get("gateway_ids") or _EMPTY
    forwarder = broker.get("forwarder_gateway_id") or broker.get("forwarder_gateway_eui")
    return forwarder or ids.get("gateway_id") or ids.get("eui")


def _by_frequency(hotspots: Iterable[Event]) -> list[list[Event]]:
    """Group Helium's hotspots by the frequency that each states, since a ghost's differs from the
    frame's.
    """
    groups: dict[Any, list[Event]] = {}
    for one in hotspots:
        groups.setdefault(one.get("frequency"), []).append(one)
    return list(groups.values()) or [[]]


def _helium(event: Event, heard: list[Event]) -> Uplink:
    get = event.get
    values = (
        get("dev_eui") or get("id") or get("name"),
        get("devaddr"),
        get("reported_at") or _first(event["hotspots"] or (), "reported_at"),
        get("fcnt"),
        _first(heard, "spreading"),
        None,  # dr
        None,  # bandwidth: it is a part of "spreading", as in SF7BW125.
        _first(heard, "frequency"),
        None,  # payload
        get("payload_size", _base64_bytes(event["payload"]) if "payload" in event else None),
        None,  # confirmed
        None,  # adr
        None,  # coding_rate
        None,  # region
    )
    return HELIUM, values, [(HOTSPOTS, one.get("snr"), one.get("rssi")) for one in heard]


def _first(heard: Iterable[Event], *keys: str) -> Any:
    """Return the first value that any gateway has for one of the keys, which are tried in order."""
    return next((one[key] for key in keys for one in heard if one.get(key)), None)


def _base64_bytes(payload: str | None) -> int:
    return len((payload or "").strip().rstrip("=")) * 3 // 4


def documents(blocks: Iterator[str], skipped: Counter[str]) -> Iterator[dict[str, Any]]:
    """Yield the JSON objects in a text: one a line, behind a topic, in an array or pretty-printed.

    Broken objects, and lines that have no object, are counted in `skipped`.
    """
    text, at = "\n", 0  # A window on the log, and the index in it up to which all has been read.
    has_more, is_one_a_line = True, True
    while True:
        while has_more and len(text) - at <= 2 * MAX_LINE_CHARACTERS:
            block = next(blocks, None)
            has_more = block is not None
            text, at = text[at:] + ("\n" if block is None else block), 0
        start = text.find("{", at, at + MAX_LINE_CHARACTERS)
        if start != at + 1:  # More than a line end comes before the next object, if there is one.
            stop = start if start >= 0 else text.rfind("\n", at, at + MAX_LINE_CHARACTERS) + 1
            skipped[BROKEN] += len(_OTHER_LINE.findall(text, at, stop))
            if start < 0:
                if stop == len(text):
                    return
                if stop <= at + 1:
                    raise line_too_long()
                at = stop - 1
                continue
        if is_one_a_line:
            # Pydantic's parser is twice as fast, but it must be told where the object ends.
            at = text.find("\n", start, start + MAX_LINE_CHARACTERS)
            try:
                yield from_json(text[start : max(at, start)])
                continue
            except ValueError:
                pass
        try:
            document, at = _decode(text, start)
        except (ValueError, RecursionError) as error:
            at = _after_broken(text, start)
            if max(at, getattr(error, "pos", 0)) - start > MAX_LINE_CHARACTERS and has_more:
                raise line_too_long() from None
            skipped[BROKEN] += 1
            continue
        if at - start > MAX_LINE_CHARACTERS:
            raise line_too_long()
        is_one_a_line = text[at : at + 1] == "\n" and text[start + 1] != "\n"
        yield document


def _after_broken(text: str, start: int) -> int:
    """Return the index at which to go on after a broken object.

    That is the end of its line or, if it is pretty-printed, the next object that is as far
    indented.
    """
    indent = text[text.rfind("\n", 0, start) + 1 : start]
    pretty = text[start + 1 : start + 2] == "\n" and not indent.strip()
    found = text.find(f"\n{indent}{{" if pretty else "\n", start)
    return found if found >= 0 else len(text) - 1
