"""Servers' JSON, with the field names of their API definitions, and the files that hold it."""

import gzip
import json
import math
import os

import pytest

from netsim._logs import read_logs

TIME, TIME_S = "2024-01-01T00:00:00.500000001Z", 1_704_067_200.5


def version_3(counter=1, **more):
    return {
        "devEUI": "0102030405060a0b",
        "publishedAt": TIME_S + 600 * counter,
        "rxInfo": [{"gatewayID": "0303030303030303", "rssi": -90, "loRaSNR": 7}],
        "txInfo": {"frequency": 868100000, "dr": 2},
        "fCnt": counter,
        "fPort": 1,
        **more,
    }


def things_stack(**more):
    lora = {"bandwidth": 500000, "spreading_factor": 8, "coding_rate": "4/6"}
    broker = {"forwarder_gateway_id": "far"}
    message = {
        "frm_payload": "AQI=",
        "rx_metadata": [
            {"gateway_ids": {"gateway_id": "roof"}, "rssi": -99},
            {"gateway_ids": {"gateway_id": "packetbroker"}, "packet_broker": broker, "snr": -4},
        ],
        "settings": {"data_rate": {"lora": lora}, "frequency": "904600000"},
        "confirmed": True,
    }
    ids = {"device_id": "00123"}
    return {"end_device_ids": ids, "received_at": TIME, "uplink_message": message, **more}


def test_chirpstack_4(read, uplink):
    event = uplink(0, time=TIME, adr=True, regionConfigId="in865", hz=866.1e6)
    del event["fCnt"], event["rxInfo"][0]["snr"]
    receipt = {"deviceInfo": event["deviceInfo"], "fCntDown": 3, "txInfo": event["txInfo"]}
    log = read([event, receipt, uplink(2, time=TIME_S + 1200)])
    first = log.frames.drop(columns="elapsed_s").iloc[0].tolist()
    assert first == [0, TIME_S, 9, 125, 866.1, 3, 0, False, True]
    assert (log.frames.missed[1], log.receptions.snr_db[0], log.region) == (1, 0, "IN865")
    assert log.skipped == {"events that are not uplinks": 1}


def test_both_of_chirpstack_3s_marshalers_name_one_device(read):
    protobuf = version_3(2, devEUI="AQIDBAUGCgs=", txInfo={"frequency": 868100000})
    protobuf["rxInfo"] = [{"gatewayID": "AwMDAwMDAwM=", "rssi": -90}]
    join = {key: value for key, value in version_3().items() if key not in ("fCnt", "fPort")}
    log = read([join, version_3(1)], [protobuf], [version_3(3, devEUI="0102030405060A0B")])
    assert (log.devices, log.gateways) == (["0102030405060A0B"], ["0303030303030303"])
    assert log.frames.sf.tolist() == [10, 12, 10]
    assert log.receptions.snr_db.tolist() == [7, 0, 7]


@pytest.mark.parametrize(
    ("payloads", "sizes"),
    [
        (["01020304", "ff", None], [4, 1, 0]),
        (["01020304", "/w==", None], [6, 1, 0]),
        (["AAAA", "AAAAAAAA"], [3, 6]),
    ],
)
def test_hex_or_base64_is_decided_for_the_file(read, payloads, sizes):
    log = read([version_3(n, data=data) for n, data in enumerate(payloads)])
    assert log.frames.payload_bytes.tolist() == sizes


@pytest.mark.parametrize(
    "wrap",
    [lambda e: e, lambda e: {"result": e}, lambda e: {"name": "as.up.data.forward", "data": e}],
)
def test_the_things_stack(read, wrap):
    log = read([wrap(things_stack()), wrap(things_stack(simulated=True))])
    frame = log.frames.drop(columns="elapsed_s").iloc[0].tolist()
    assert frame == [0, TIME_S, 8, 500, 904.6, 2, 0, True, False]
    assert (log.devices, log.gateways) == (["00123"], ["far", "roof"])
    assert (log.region, log.coding_rate) == ("US915", "4/6")
    assert log.receptions.snr_db.tolist() == [-4, 0]
    assert math.isnan(log.receptions.rssi_dbm[0])


def test_helium_is_one_gateway(read):
    radio = {"frequency": 868.2999877929688, "spreading": "SF11BW125"}
    spots = [{"id": str(n), "snr": snr, "rssi": -n, **radio} for n, snr in enumerate((-9, 2, 1))]
    event = {"dev_eui": "AB", "fcnt": 3, "reported_at": 1704067200500, "payload_size": 7}
    log = read([{**event, "hotspots": spots}, {**event, "hotspots": spots, "type": "join"}])
    assert (log.gateways, log.receptions.to_numpy().tolist()) == (["helium"], [[0, 0, 2, -1]])
    assert log.frames.iloc[0].tolist()[1:6] == [TIME_S, 11, 125, 868.3, 7]
    assert any("paid for" in note for note in log.notes)


@pytest.mark.parametrize(
    ("hz", "given", "region", "sf"),
    [
        (868.1e6, None, "EU868", 10),
        (903.9e6, None, "US915", 8),
        (916.8e6, None, "AU915", 10),
        (923.2e6, None, "AS923", 10),
        (865_062_500, None, "IN865", 10),
        (433_175_000, None, "EU433", 10),
        (None, None, "EU868", 10),
        (None, "us915", "US915", 8),
    ],
)
def test_the_region_turns_a_data_rate_into_an_sf(read, hz, given, region, sf):
    log = read([version_3(txInfo={"frequency": hz, "dr": 2})], region=given)
    assert (log.region, log.frames.sf[0]) == (region, sf)
    assert any("EU868 is assumed" in note for note in log.notes) == (not hz and not given)


LAYOUTS = {
    "topics": lambda events: "".join(f"app/1/up {json.dumps(e)}\r\n" for e in events),
    "array": json.dumps,
    "pretty array": lambda events: json.dumps(events, indent=2),
    "pretty objects": lambda events: "\n".join(json.dumps(e, indent=2) for e in events),
    "run together": lambda events: "".join(map(json.dumps, events)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_layouts_and_encodings(read, uplink, layout, encoding):
    log = read(gzip.compress(LAYOUTS[layout]([uplink(n) for n in (1, 2, 4)]).encode(encoding)))
    assert (log.frames.missed.tolist(), log.skipped) == ([0, 0, 1], {})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_long_file_that_is_cut_short(read, uplink, layout):
    log = read(LAYOUTS[layout]([uplink(n, pad="x" * 9000) for n in range(400)])[:-9100])
    assert (len(log.frames), log.frames.missed.sum()) == (399, 0)
    assert list(log.skipped.values()) == [1]


def test_a_gzip_file_that_is_cut_short(read, uplink):
    text = LAYOUTS["topics"]([uplink(n) for n in range(10)])
    log = read(gzip.compress(text.encode(), compresslevel=0)[:-100])
    assert (len(log.frames), log.skipped) == (9, {"ends of gzip files that were cut short": 1})


def test_all_that_is_skipped_is_counted(read, uplink):
    events = [uplink(1), uplink(2, rxInfo=[]), uplink(3), uplink(4, fCnt=[]), uplink(5, time="x")]
    lines = [json.dumps(event) for event in events]
    log = read("\n".join(["Connected", lines[0][:50], "", *lines, "{}", "Bye"]))
    assert log.frames.missed.tolist() == [0, 0]
    assert log.skipped == {
        "lines that are not valid JSON, or are cut short": 3,
        "events that are not uplinks": 1,
        "events with a field of the wrong kind": 1,
        "uplinks without a readable device, time or counter": 1,
        "uplinks without a gateway (not counted as lost)": 1,
    }
    assert any("cannot be read (4)" in note for note in log.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no uplinks"),
        ([{"devEUI": "01", "margin": 3}], r"only events that are not uplinks \(1\)"),
        ([{"count": 1, "list": [{"fCntUp": 1}]}], "a format that we do not know.* to CSV"),
        ([{"data": [{"fCntUp": 1}]}], "a format that we do not know.* to CSV"),
        ([version_3(publishedAt=None)], "date and time"),
        ([version_3(rxInfo=[])], "a gateway"),
        ([version_3(txInfo={"dr": 7})], "no uplink is LoRa"),
        (b"PK\x03\x04 a workbook", "neither text nor gzipped"),
        (b"\x1f\x8b\x08" + b"\0" * 7 + b"\xff" * 50, "damaged"),
        pytest.param([version_3(pad="x" * 4_000_000)], "1,000,000 characters", id="long"),
        pytest.param('{"a":' * 50_000, "not valid JSON", id="deep"),
    ],
)
def test_a_file_with_no_usable_uplink_is_refused(read, content, cause):
    with pytest.raises(ValueError, match=f"log0: .*{cause}"):
        read(content)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="absent: No such file"):
        read_logs([tmp_path / "absent"])
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        read_logs([tmp_path / "pipe"])
    with pytest.raises(ValueError, match="no files of a log"):
        read_logs([tmp_path])


@pytest.mark.parametrize(
    "limit",
    [
        "reading.MAX_LOGGED_UPLINKS",
        "gathering.MAX_RECEPTIONS",
        "gathering.MAX_DEVICES",
        "gathering.MAX_GATEWAYS",
        "stream.MAX_UNPACKED_BYTES",
    ],
)
def test_limits(read, uplink, monkeypatch, limit):
    monkeypatch.setattr(f"netsim._logs.{limit}", 2)
    with pytest.raises(ValueError, match="the limit"):
        read([uplink(n, eui=f"d{n}", heard=[(f"g{n}", 0)]) for n in range(3)])


def test_progress_counts_the_bytes_of_all_files(read, uplink):
    text, seen = json.dumps(uplink(1)), []
    read(text, text, progress=lambda done, total: seen.append((done, total)))
    assert seen == [(len(text), 2 * len(text)), (2 * len(text), 2 * len(text))]


def test_one_damaged_payload_does_not_turn_hex_into_base64(read):
    log = read([version_3(n, data="0102" if n else "01zz") for n in range(30)])
    assert log.frames.payload_bytes.fillna(-1).tolist() == [-1] + [2] * 29


def test_gateways_that_are_no_list_are_counted(read, uplink):
    log = read([uplink(1), uplink(2, rxInfo={"gatewayId": "g1"})])
    assert log.skipped == {"events with a field of the wrong kind": 1}


def test_a_payloads_size_survives_events_of_other_formats(read, uplink):
    log = read([version_3(1, data="/w=="), uplink(1), uplink(2), things_stack()])
    assert log.frames.payload_bytes.tolist() == [3, 3, 2, 1]


def gateway_event(counter, kind="UNCONFIRMED_UP", gateway="roof", old=False, **more):
    header = {"dev_addr": "260B0001", "f_ctrl": {"adr": True}, "f_cnt": counter}
    if not counter:
        del header["f_cnt"]
    lora = {"bandwidth": 125000, "spreading_factor": 9, "coding_rate": "4/5"}
    message = {
        "payload": {
            "m_hdr": {"m_type": kind} if kind else {},
            "mac_payload": {"f_hdr": header, "f_port": 1, "frm_payload": "AQI="},
        },
        "settings": {"data_rate": {"lora": lora}, "frequency": "867100000"},
        "rx_metadata": [{"gateway_ids": {"gateway_id": gateway}, "rssi": -99, "snr": 4.5}],
        **more,
    }
    return {
        "name": "gs.up.receive",
        "time": f"2024-01-01T00:{counter}0:00.5Z",
        "identifiers": [{"gateway_ids": {"gateway_id": gateway}}],
        "data": message if old else {"message": message, "band_id": "IN_865_867"},
    }


@pytest.mark.parametrize("wrap", [lambda e: e, lambda e: {"result": e}], ids=["console", "stream"])
def test_the_things_stacks_gateway_events(read, wrap):
    status = {"name": "gs.status.receive", "identifiers": [], "data": {"versions": {}}}
    events = [
        gateway_event(0, "CONFIRMED_UP"),
        gateway_event(0, "CONFIRMED_UP", "mast"),
        gateway_event(1, crc_status=False),
        gateway_event(2, kind=None),  # A join, whose type is 0 and so is left out.
        status,
        gateway_event(3, old=True),
    ]
    log = read(list(map(wrap, events)))
    frame = log.frames.drop(columns="elapsed_s").iloc[0].tolist()
    assert frame == [0, TIME_S, 9, 125, 867.1, 2, 0, True, True]
    assert (log.devices, log.gateways, log.region) == (["260B0001"], ["mast", "roof"], "IN865")
    assert (log.frames.missed.tolist(), len(log.receptions)) == ([0, 2], 3)
    assert log.skipped == {"events that are not uplinks": 3}


def test_a_gateways_events_join_the_applications_by_their_address(read):
    ids = {"device_id": "meter", "dev_addr": "260B0001"}
    assert read([things_stack(end_device_ids=ids), gateway_event(1)]).devices == ["meter"]


@pytest.mark.parametrize("filler", ["\n", "\r\n", " \n", ",,\n", "{}\n", "{},"])
@pytest.mark.parametrize("start", ["", "time,device,counter,sf\n"])
def test_millions_of_empty_lines_are_refused(read, start, filler):
    with pytest.raises(ValueError, match=r"log0: .*all but empty, which is the limit"):
        read(gzip.compress((start + filler * 3_000_000).encode(), 1))


def test_a_spreadsheets_empty_rows_are_within_the_limit(read):
    assert len(read("time,device,counter,sf\n61,d,1,7\n" + ",,,,,,,,\n" * 1_048_574).frames) == 1
