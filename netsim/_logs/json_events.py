"""The uplinks in the JSON events of ChirpStack, The Things Stack and Helium.

Protobuf's JSON leaves out a zero, so there an absent counter, SNR or data rate is 0.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic_core import from_json

from netsim._logs.gathering import BATCH_ROWS, Batch
from netsim._logs.stream import MAX_LINE_CHARACTERS, too_long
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
_MEANINGS = ("snr", "rssi", "frequency", "sf", "dr", "bandwidth", "payload_bytes", "counter")
_THINGS_NAMES = "snr rssi frequency spreading_factor data_rate_index bandwidth frm_payload f_cnt"
_NAMES = {
    CHIRPSTACK_3: "loRaSNR rssi frequency spreadingFactor dr bandwidth data fCnt",
    CHIRPSTACK_4: "snr rssi frequency spreadingFactor dr bandwidth data fCnt",
    THINGS_STACK: _THINGS_NAMES,
    THINGS_GATEWAY: _THINGS_NAMES,
    HELIUM: "snr rssi frequency spreading spreading spreading payload_size fcnt",
}
"""What each format calls the field with each of `_MEANINGS`."""
_KNOWN_KEYS = {
    "deviceInfo",
    "devEUI",
    "end_device_ids",
    "identifiers",
    "uplink_message",
    "hotspots",
}
"""An event of a known format has one of these, whether it is an uplink or not."""
_NONE: dict[str, Any] = {}

Event = dict[str, Any]
Uplink = tuple[str, tuple[Any, ...], list[tuple[Any, Any, Any]]]
"""The format, the values of `_FIELDS`, and each gateway with its SNR and RSSI."""

BROKEN = "lines that are not valid JSON, or are cut short"
_OTHER_LINE = re.compile(r"\n[ \t\[\],]*[^\s\[\],].*(?=\n)")
_decode = json.JSONDecoder().raw_decode


def batches(events: Iterable[Event], skipped: Counter[str], formats: set[str]) -> Iterator[Batch]:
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
    return _NAMES[source].split()[_MEANINGS.index(meaning)]


def _is_known(event: Event) -> bool:
    """Helium's other events have only an EUI and a type, and an empty object has no format."""
    return not event or not _KNOWN_KEYS.isdisjoint(event) or event.keys() >= {"dev_eui", "type"}


def _batch(rows: list[Any], copies: list[Any], counts: list[int]) -> Batch:
    heard = zip(*copies, strict=True) if copies else ((), (), ())
    return {
        **dict(zip(_FIELDS, zip(*rows, strict=True), strict=True)),
        **dict(zip(("gateway", "snr", "rssi"), heard, strict=True)),
        "copies": counts,
    }


def _unwrapped(event: Event) -> list[Any]:
    """What is inside the wrapper of a storage query, a console or an MQTT client."""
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
    """An event's messages: none if it is no uplink, and else one for each frequency in it."""
    if "txInfo" in event:
        # A join has gateways but no counter, and a downlink's receipt a counter but no gateways.
        if "fPort" in event or "data" in event or ("fCnt" in event and "rxInfo" in event):
            return [_chirpstack_4(event) if "deviceInfo" in event else _chirpstack_3(event)]
    elif "uplink_message" in event:
        return [] if event.get("simulated") else [_things_stack(event)]
    elif event.get("name") == "gs.up.receive":
        return _things_gateway_event(event.get("data") or _NONE, event.get("time"))
    elif "hotspots" in event and "fcnt" in event and event.get("type") in (None, "uplink"):
        return [_helium(event, heard) for heard in _by_frequency(event["hotspots"] or ())]
    return []


def _chirpstack_4(event: Event) -> Uplink:
    get, device, sent = event.get, event["deviceInfo"], event["txInfo"]
    heard = get("rxInfo") or ()
    modulation = sent.get("modulation") or _NONE
    lora = modulation.get("lora") or _NONE
    metadata = (heard and heard[0].get("metadata")) or _NONE
    values = (
        device.get("devEui") or device.get("deviceName"),
        get("devAddr"),
        get("time") or _first(heard, "nsTime", "gwTime", "time"),
        get("fCnt", 0),
        NOT_LORA if modulation and not lora else lora.get("spreadingFactor"),
        get("dr", 0),
        lora.get("bandwidth"),
        sent.get("frequency"),
        None,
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
    lora = sent.get("loRaModulationInfo") or _NONE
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
        None,
        get("confirmedUplink"),
        get("adr"),
        lora.get("codeRate"),
        None,
    )
    copies = [(one.get("gatewayID"), one.get("loRaSNR", 0), one.get("rssi")) for one in heard]
    return CHIRPSTACK_3, values, copies


def _things_stack(event: Event) -> Uplink:
    device, message = event.get("end_device_ids") or _NONE, event["uplink_message"]
    get, eui = message.get, device.get("dev_eui") or ""
    settings = get("settings") or _NONE
    radio, coding_rate = _things_radio(settings)
    values = (
        eui if eui.strip("0") else device.get("device_id"),
        device.get("dev_addr"),
        get("received_at") or event.get("received_at") or settings.get("time"),
        get("f_cnt", 0),
        *radio,
        None,
        _base64_bytes(get("frm_payload")),
        get("confirmed"),
        None,
        coding_rate,
        (get("version_ids") or _NONE).get("band_id"),
    )
    return THINGS_STACK, values, _things_copies(message)


def _things_gateway_event(data: Event, time: Any) -> list[Uplink]:
    """A gateway knows a device only by its DevAddr. Older servers have no "message" around it."""
    message = data.get("message") or data
    frame = message.get("payload") or _NONE
    kind = (frame.get("m_hdr") or _NONE).get("m_type")
    if kind not in ("UNCONFIRMED_UP", "CONFIRMED_UP") or message.get("crc_status") is False:
        return []
    content = frame.get("mac_payload") or _NONE
    header = content.get("f_hdr") or _NONE
    radio, coding_rate = _things_radio(message.get("settings") or _NONE)
    values = (
        None,
        header.get("dev_addr"),
        message.get("received_at") or time,
        header.get("f_cnt", 0),
        *radio,
        None,
        _base64_bytes(content.get("frm_payload")),
        kind == "CONFIRMED_UP",
        (header.get("f_ctrl") or _NONE).get("adr"),
        coding_rate,
        data.get("band_id"),
    )
    return [(THINGS_GATEWAY, values, _things_copies(message))]


def _things_radio(settings: Event) -> tuple[tuple[Any, ...], Any]:
    """The SF, data rate, bandwidth and frequency; and the coding rate."""
    rate = settings.get("data_rate") or _NONE
    lora = rate.get("lora") or _NONE
    sf = NOT_LORA if rate and not lora else lora.get("spreading_factor")
    radio = sf, settings.get("data_rate_index"), lora.get("bandwidth"), settings.get("frequency")
    return radio, lora.get("coding_rate") or settings.get("coding_rate")


def _things_copies(message: Event) -> list[tuple[Any, Any, Any]]:
    return [
        (_things_gateway(one), one.get("snr", 0), one.get("rssi", one.get("channel_rssi")))
        for one in message.get("rx_metadata") or ()
    ]


def _things_gateway(heard: Event) -> Any:
    """Other networks' gateways all have the id "packetbroker", and their own elsewhere."""
    broker, ids = heard.get("packet_broker") or _NONE, heard.get("gateway_ids") or _NONE
    forwarder = broker.get("forwarder_gateway_id") or broker.get("forwarder_gateway_eui")
    return forwarder or ids.get("gateway_id") or ids.get("eui")


def _by_frequency(hotspots: Iterable[Event]) -> list[list[Event]]:
    """Each hotspot states its own frequency, and that of a ghost differs from the frame's."""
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
        None,
        None,
        _first(heard, "frequency"),
        None,
        get("payload_size", _base64_bytes(event["payload"]) if "payload" in event else None),
        *(None,) * 4,
    )
    return HELIUM, values, [(HOTSPOTS, one.get("snr"), one.get("rssi")) for one in heard]


def _first(heard: Iterable[Event], *keys: str) -> Any:
    return next((one[key] for key in keys for one in heard if one.get(key)), None)


def _base64_bytes(payload: str | None) -> int:
    return len((payload or "").strip().rstrip("=")) * 3 // 4


def documents(blocks: Iterator[str], skipped: Counter[str]) -> Iterator[dict[str, Any]]:
    text, at, more, by_line = "\n", 0, True, True
    while True:
        while more and len(text) - at <= 2 * MAX_LINE_CHARACTERS:
            block = next(blocks, None)
            more = block is not None
            text, at = text[at:] + ("\n" if block is None else block), 0
        start = text.find("{", at, at + MAX_LINE_CHARACTERS)
        if start != at + 1:
            stop = start if start >= 0 else text.rfind("\n", at, at + MAX_LINE_CHARACTERS) + 1
            skipped[BROKEN] += len(_OTHER_LINE.findall(text, at, stop))
            if start < 0:
                if stop == len(text):
                    return
                if stop <= at + 1:
                    raise too_long()
                at = stop - 1
                continue
        if by_line:  # Twice as fast, but it must be told where the object ends.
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
            if max(at, getattr(error, "pos", 0)) - start > MAX_LINE_CHARACTERS and more:
                raise too_long() from None
            skipped[BROKEN] += 1
            continue
        if at - start > MAX_LINE_CHARACTERS:
            raise too_long()
        by_line = text[at : at + 1] == "\n" and text[start + 1] != "\n"
        yield document


def _after_broken(text: str, start: int) -> int:
    """The end of the line, or for a pretty-printed object the next one as far indented."""
    indent = text[text.rfind("\n", 0, start) + 1 : start]
    pretty = text[start + 1 : start + 2] == "\n" and not indent.strip()
    found = text.find(f"\n{indent}{{" if pretty else "\n", start)
    return found if found >= 0 else len(text) - 1
