"""A scenario's keys, their checks and their overrides."""

import json
import re
from pathlib import Path

import pytest

import netsim
from netsim._inputs.keys import KEYS, parse_assignment
from netsim._inputs.scenario import inputs_of
from netsim._inputs.schema import Settings
from netsim._notes.scenario import scenario_notes

ROOT = Path(__file__).parents[3]
TEXT = (
    '# Zürich\nseed = 3\n[radio]\nregion = "EU868"\n[devices]\ncount = 50\ntraffic = "periodic"\n'
)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.upper().encode(),
        TEXT.lower().replace("50", "5e1").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    expected = netsim.Scenario({"seed": 3, "devices.count": 50, "devices.traffic": "periodic"})
    assert netsim.load_scenario(tmp_path / "s.toml").to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("devices.cuont", "devices.count"),
        ("device.count", "devices.count"),
        ("gateway.count", "gateways.count"),
        ("devices.period", "devices.period_s"),
        ("duration", "duration_s"),
        ("radio.sf", "devices.sf"),
        ("devices.seed", "seed"),
        ("groups.Meters.payload", "groups.Meters.payload_bytes"),
    ],
)
def test_a_misspelt_key_is_refused_with_the_nearest(wrong, right):
    with pytest.raises(ValueError, match=rf"unknown key '{wrong}'; did you mean {right}\?"):
        netsim.Scenario({wrong: 1})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"devices.count": -1}, "devices.count must be at least 0, got -1"),
        ({"devices.count": 0}, "count of devices must be 1 to 1,000,000, got 0"),
        ({"devices.count": 10**7}, "devices.count must be at most 1000000"),
        ({"devices.count": True}, "devices.count must be a whole number, got True"),
        ({"gateways.count": 2001}, "gateways.count must be at most 2000"),
        ({"duration_s": 1e9, "devices.period_s": 1}, "uplinks; the limit is 2,000,000,000"),
        ({"duration_s": float("nan")}, "duration_s must be a finite number"),
        ({"warmup_s": 3600}, "warmup_s is a part of duration_s"),
        (
            {"devices.sf": 13},
            "devices.sf must be 5, 6, 7, 8, 9, 10, 11, 12, 'link_budget' or 'adr'",
        ),
        ({"receivers": ["coherant"]}, "receivers must be one of .*, coherent, .* got 'coherant'"),
        ({"receivers": ["aloha", "ALOHA"]}, "lists a receiver twice"),
        ({"gateways.phase_std_rad": 0.5}, "gateways.phase_std_rad must be at most 0.4"),
        ({"devices.sf": 12, "devices.payload_bytes": 52}, "payload_bytes must be 0 to 51 at SF12"),
        (
            {"groups.a.sf": 9, "devices.payload_bytes": 116},
            "devices.payload_bytes must be 0 to 115",
        ),
        (
            {"radio.region": "US915", "devices.sf": 11},
            "devices.sf must be one of 5, 6, 7, 8, 9, 10 in US915",
        ),
        ({"radio.region": "US915", "radio.dwell_time": False}, "dwell_time must be true in US915"),
        ({"radio.region": "US915", "radio.channels_mhz": [904.0]}, "no channel of US915"),
        ({"radio.channels_mhz": [868.65]}, "no channel of EU868"),
        ({"radio.channels_mhz": [868.1, 868.1]}, "lists 868.1 twice"),
        ({"radio.channels_mhz": [868.1, 868.2]}, "overlap"),
        ({"devices.bandwidth_khz": 500}, "bandwidth_khz must be 125 or 250 in EU868"),
        ({"devices.power_dbm": 20}, "devices.power_dbm must be at most 16 in EU868"),
        ({"devices.inner_radius_m": 3000}, "inner_radius_m must be at most radius_m"),
        ({"energy.tx_ma": [10]}, "one current for each"),
        ({"gateways.file": "absent.csv"}, "gateways.file: cannot read .*absent.csv"),
        ({"reception.tables": __file__}, "reception.tables: .*test_scenario.py"),
        ({"gateways.sites": [{"x_m": 0, "y_m": 0, "reciever": "aloha"}]}, "did you mean receiver"),
        ({"devices": 5}, r"devices must be a table, written \[devices\]"),
        ({"groups": [{"count": 1}]}, r"a table such as \[groups.meters\]"),
        ({"devices.count": 1, "devices": {"COUNT": 2}}, "devices.count is given twice"),
        ({"devices.count": []}, "a value or a list of values"),
        ({"devices.count": [5, 5]}, "lists a value twice"),
        ({"seed": [1, 2]}, "pass --seeds"),
        ({"format_version": 2, "new_key": 1}, "format_version is 2, and this netsim reads up to 1"),
    ],
)
def test_what_is_impossible_is_refused(values, message):
    with pytest.raises(ValueError, match=f"^my.toml: .*{message}"):
        netsim.Scenario(values, name="my.toml")


# The largest application payloads from SF12 down, in the regional parameters. None: no such rate.
@pytest.mark.parametrize(
    ("region", "dwell", "largest"),
    [
        ("EU868", None, [51, 51, 51, 115, 242, 242]),
        ("US915", None, [None, None, 11, 53, 125, 242]),
        ("AU915", None, [None, None, 11, 53, 125, 242]),
        ("AU915", False, [51, 51, 51, 115, 242, 242]),
        ("AS923", None, [None, None, 11, 53, 125, 242]),
        ("AS923", False, [51, 51, 115, 115, 242, 242]),
        ("IN865", None, [51, 51, 51, 115, 242, 242]),
    ],
)
def test_each_region_has_its_payload_limits(region, dwell, largest):
    base = netsim.Scenario({"radio.region": region, "radio.dwell_time": dwell, "devices.count": 3})
    for sf, size in zip(range(12, 6, -1), largest, strict=True):
        if size:
            base.replace({"devices.sf": sf, "devices.payload_bytes": size})
        with pytest.raises(ValueError, match="payload_bytes" if size else "devices.sf"):
            base.replace({"devices.sf": sf, "devices.payload_bytes": size + 1 if size else 0})
    closed_loop = {"devices.confirmed": True, "devices.sf": "adr", "receivers": ["capture"]}
    row = netsim.run(base.replace(closed_loop)).summary.iloc[0]
    assert row["downlinks_received"] == row["sent"] > 0


def test_a_wide_channel_apart_from_the_others_is_simulated(cell, traced):
    wide = {"count": 1, "bandwidth_khz": 250, "channels_mhz": [868.4]}
    _, trace = traced(cell(groups__wide=wide, groups__narrow={"count": 1}))
    airtimes_s = (trace["end_s"] - trace["start_s"]).groupby(trace["bandwidth_khz"]).mean()
    assert airtimes_s.to_dict() == pytest.approx({125: 0.056576, 250: 0.028288})


def test_groups_take_their_share_and_defaults_from_devices(cell):
    scenario = cell(devices__sf=9, groups__a={"share": 0.25}, groups__B={"count": 7, "sf": 8})
    scenario = scenario.replace({"devices.count": 40})
    devices = netsim.run(scenario).devices
    assert devices.groupby(["group", "sf"]).size().to_dict() == {("B", 8): 7, ("a", 9): 10}
    assert (scenario["groups.a.count"], scenario["groups.B.sf"]) == (10, 8)
    assert netsim.Scenario(scenario.to_dict()).to_dict() == scenario.to_dict()


def test_a_key_with_no_effect_is_pointed_out(cell):
    scenario = cell(propagation__exponent=3, devices__count=9, groups__a={"count": 1, "retries": 1})
    assert netsim.run(scenario).metadata["notes"][:3] == [
        'propagation.exponent has no effect without propagation.model = "log_distance".',
        "groups.a.retries has no effect without confirmed = true.",
        "devices.count has no effect where every group has its own.",
    ]


def test_an_absurd_load_is_refused_before_the_run(cell):
    with pytest.raises(ValueError, match="frames on the air at once; the limit is 20,000"):
        netsim.run(cell(devices__count=100_000, devices__sf=12, devices__period_s=1))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "g.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(ValueError, match="the limit is 200 MB"):
        netsim.Scenario({"gateways.file": "g.csv"}, folder=tmp_path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("devices.count=500", 500),
        ("devices.sf = adr", "adr"),
        ("devices.sf=[7,adr]", [7, "adr"]),
        ("radio.duty_cycle=False", False),
        ("radio.coding_rate=4/8", "4/8"),
        ("receivers=aloha", ["aloha"]),
        ("receivers=aloha,capture", ["aloha", "capture"]),
        ("radio.channels_mhz=868.1", [868.1]),
    ],
)
def test_values_on_the_command_line(text, value):
    assert parse_assignment(text)[1] == value


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("*.toml")), ids=lambda p: p.name)
def test_every_point_of_every_example_loads(path):
    assert list(inputs_of(netsim.load_scenario(path)).points())


def documented_keys():
    """Each key in the manual, with the cells of its default and its allowed values."""
    section = ""
    for line in (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            heading = re.fullmatch(r"## `\[(\w+)\]`", line)
            section = f"{heading[1]}." if heading else "" if line == "## Top level" else None
        elif section is not None and line.startswith("| `"):
            keys, _, default, allowed = (cell.strip() for cell in line.split("|")[1:5])
            for key in re.findall(r"`(\w+)`", keys):
                yield section + key, default, allowed


def test_the_manual_has_every_key_and_no_other():
    assert {key for key, _, _ in documented_keys()} == set(KEYS)


def test_the_manual_has_the_defaults_and_ranges_of_the_schema():
    number, compared = r"−?\d[\d,.e]*", 0

    def value(text):
        return float(text.replace("−", "-").replace(",", ""))

    for key, default, allowed in documented_keys():
        section, _, name = key.rpartition(".")
        table = type(Settings.model_fields[section].default) if section else Settings
        field = table.model_fields[name]
        if isinstance(field.default, bool | str):
            assert default.lower() == f"`{json.dumps(field.default)}`".lower() or not default, key
        elif isinstance(field.default, int | float):
            assert value(re.match(number, default)[0]) == field.default, key
        limits = [
            getattr(rule, end)
            for rule in field.metadata
            for end in ("ge", "le")
            if hasattr(rule, end)
        ]
        if limits and (ends := re.fullmatch(f"({number}) to ({number})", allowed)):
            assert list(map(value, ends.groups())) == limits, key
            compared += 1
    assert compared > 40


@pytest.mark.parametrize(
    ("table", "who"), [("devices", "the devices"), ("groups.a", "the devices in group a")]
)
def test_a_note_names_a_group_only_if_the_scenario_does_and_gives_the_key_to_set(table, who):
    scenario = netsim.Scenario({f"{table}.sf": "adr", f"{table}.payload_bytes": 100})
    too_long, repeats = [note.text for note in scenario_notes(inputs_of(scenario))][:2]
    assert f"the payload of {who} is too long for any SF above 9" in too_long
    assert repeats.endswith(f'set {table}.nb_trans = "adr".')
    followed = scenario.replace({f"{table}.nb_trans": "adr"})
    assert not any("nb_trans" in note.text for note in scenario_notes(inputs_of(followed)))
