"""The exported C++ header against the Python package."""

import csv
import dataclasses
import math
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import phymodel
from lut.__main__ import app as lut
from lut._export import cpp
from phymodel._gateway.receivers import SYNCHRONISATIONS
from phymodel.gateway import OUTCOMES, RECEIVER_NAMES, receiver_record

DATA = Path(__file__).parents[1] / "data"
COMPILER = shutil.which("c++")
pytestmark = [
    pytest.mark.skipif(not COMPILER, reason="needs a C++ compiler"),
    pytest.mark.filterwarnings("ignore:a frame lasts"),
    pytest.mark.filterwarnings("ignore:.* receives SF"),
]
MODELS = ("sx1301", "noncoherent", "coherent", "sx1302", "sx1262", "sx1276")
POOLS = ("demodulators", "extra_demodulators", "wide_demodulators")

# A made-up chip. It is more sensitive than the usual margin allows, except in a wide channel.
BENCH = """\
quantity,sf,interferer_sf,bandwidth_khz,value,source
sensitivity_dbm,7,,125,-131.5,"Our bench, with its ""good"" amplifier"
sensitivity_dbm,10,,125,-138,Our bench
sensitivity_dbm,7,,250,-119,Our bench
sir_db,7,7,,5,Our bench
demodulators,,,,1,
extra_demodulators,,,,1,
lowest_sf,,,,6,
highest_sf,,,,10,
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cpp")
    cpp.export(folder, None, overwrite=False)
    flags = [
        "-std=c++17",
        "-O1",
        "-Wall",
        "-Wextra",
        "-Wpedantic",
        "-Wshadow",
        "-Werror",
        "-pthread",
    ]
    source = Path(__file__).with_name("driver.cpp")
    subprocess.run([COMPILER, *flags, f"-I{folder}", source, "-o", folder / "driver"], check=True)
    return folder


@pytest.fixture(scope="module")
def mine(folder):
    """The made-up chip's file, of which the exported tables know nothing."""
    (folder / "bench.csv").write_text(BENCH)
    line = ["chip", str(folder / "bench.csv"), "--out", str(folder / "mine.csv")]
    CliRunner().invoke(lut, line, catch_exceptions=False)
    return folder / "mine.csv"


@pytest.fixture
def receiver(request):
    """As Python takes it, and as the driver does."""
    if request.param != "mine":
        return request.param, request.param
    path = request.getfixturevalue("mine")
    return phymodel.load_chip(path), path


def ask(folder, queries, table="phymodel.tables"):
    text = "".join(" ".join(map(str, query)) + "\n" for query in queries)
    command = [folder / "driver", folder / table]
    return subprocess.run(command, input=text, capture_output=True, text=True)


def random_query(rng):
    """A query for the driver, and Python's answer."""

    def level_db(low, high):
        edge = rng.choice([-math.inf, math.inf, 0, 3, -48, 24, -1e9, 1e9])
        return rng.choices([rng.uniform(low, high), rng.uniform(-90, 90), edge], [7, 2, 1])[0]

    def cfo():
        return rng.choice([None, None, 0, 0.5, rng.uniform(-30, 30)])

    sf, coherent = rng.randint(5, 12), rng.randint(0, 1)
    length = rng.choice([1, 1024, rng.randint(1, 60), rng.randint(1, 60)])
    phase = rng.choice([0, 0.4, rng.uniform(0, 0.4)])
    if not coherent:
        phase = 0
    frame = (sf, level_db(10 - 3 * sf, 40 - 3 * sf), length, coherent, phase)
    named = {"sf": sf, "snr_db": frame[1], "n_symbols": length, "phase_std_rad": phase}
    named["receiver"] = "coherent" if coherent else "noncoherent"
    if rng.random() < 0.3:
        rest = {"sir_db": level_db(-4, 6)}
        rest["n_interfered"] = rng.choice([None, 0, rng.randint(1, length), rng.uniform(0, length)])
        rest["lambda_cfo"] = cfo()
        return ("fer", *frame, *rest.values()), phymodel.fer(**named, **rest)
    others = []
    for _ in range(rng.choice([0, 1, 2, 3, 5, 20])):
        start = rng.choice([0, rng.randint(-30, length), rng.uniform(-60, length)])
        own_sf = rng.choice([None, sf, rng.randint(5, 12)])
        shift = 0 if own_sf in (None, sf) else 7 - 3 * sf
        sir_db = rng.choice([3, level_db(-1, 14), level_db(-1, 14)]) + shift
        end, preamble = start + rng.uniform(0, 90), rng.choice([0, 12.25, 3, 70])
        others.append(phymodel.Interferer(start, end, sir_db, own_sf, cfo(), preamble))
    fields = [field for one in others for field in dataclasses.astuple(one)]
    if rng.random() < 0.4:
        return ("frame", *frame, *fields), phymodel.frame_fer(**named, interferers=others)
    rate, named["phy_bytes"] = rng.randint(5, 8), named.pop("n_symbols") // 2 % 257
    form = {"bandwidth_hz": rng.choice([125e3, 500e3]), "crc": rng.randint(0, 1)}
    form |= {"explicit_header": rng.randint(0, 1), "ldro": rng.choice([None, 0, 1])}
    query = ("per", sf, frame[1], named["phy_bytes"], coherent, phase, rate, *form.values())
    return (*query, *fields), phymodel.per(
        **named, **form, coding_rate=f"4/{rate}", interferers=others
    )


def test_ten_thousand_random_inputs_agree(folder):
    rng = random.Random(1)
    queries, expected = zip(*(random_query(rng) for _ in range(10_000)), strict=True)
    identity, *answers = ask(folder, queries).stdout.splitlines()
    assert identity == phymodel.load_tables().identity
    assert sum(0.001 < fer < 0.999 for fer in expected) > 2000
    assert min(map(float, answers)) >= 0
    np.testing.assert_allclose(np.array(answers, dtype=float), expected, rtol=1e-6, atol=1e-15)


def random_frame(rng, start_s):
    """The fields of a `Transmission`, in the driver's order."""
    sf = rng.choices([5, 6, 7, 8, 9, 11], [15, 15, 40, 10, 5, 1])[0]
    bandwidth_hz = rng.choices([125e3, 250e3, 500e3, 41.7e3], [40, 8, 3, 1])[0]
    shape = {"sf": sf, "bandwidth_hz": bandwidth_hz, "phy_bytes": rng.choice([0, 22])}
    shape["preamble"] = rng.choices([8, 16, 40, 6, 3], [20, 5, 3, 3, 1])[0]
    mean_dbm = -120 + 3 * max(7 - sf, 0)
    return {
        "start_s": start_s,
        "end_s": start_s + phymodel.airtime(**shape) * rng.choice([1, 1, rng.uniform(0.9, 1.6)]),
        "rssi_dbm": rng.gauss(mean_dbm, 6) + rng.choices([0, rng.uniform(20, 80)], [19, 1])[0],
        "sf": sf,
        "bandwidth_hz": bandwidth_hz,
        "frequency_hz": rng.choice([868.1e6, 868.1e6, 868.3e6, rng.uniform(868e6, 868.3e6)]),
        "preamble": shape["preamble"],
        "phy_bytes": rng.choice([None, shape["phy_bytes"]]),
        "sync_word": rng.choice([None, None, 0x34, 0x12]),
        "inverted": int(rng.random() < 0.05),
    }


@pytest.mark.parametrize("decoded", [False, True])
def test_transmissions_agree(folder, decoded):
    rng = random.Random(2)
    queries, expected = [], []
    for _ in range(600):
        frames = [random_frame(rng, rng.uniform(0, 0.1)) for _ in range(6)]
        air = [phymodel.Transmission(**one) for one in frames]
        look_up = phymodel.transmission_per if decoded else phymodel.transmission_fer
        fields = [field for one in frames for field in one.values()]
        queries.append(("air_per" if decoded else "air", 4, 1, *fields))
        expected.append(look_up(wanted=air[0], others=air, noise_figure_db=4, receiver="coherent"))
    result = ask(folder, queries)
    assert result.stderr.count("a frame lasts") == decoded
    answers = result.stdout.splitlines()[1:]
    np.testing.assert_allclose(np.array(answers, dtype=float), expected, rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize(
    ("pools", "sync_word"), [((2, 0, None), None), ((1, 1, 1), 0x34), ((), 0x12)]
)
@pytest.mark.parametrize(
    ("receiver", "synchronisation"),
    [
        *((name, "single") for name in (*RECEIVER_NAMES, "mine")),
        ("coherent", "parallel"),
        ("noncoherent", "ideal"),
    ],
    indirect=["receiver"],
)
def test_the_radios_give_the_same_outcomes(folder, receiver, synchronisation, pools, sync_word):
    rng, sizes = random.Random(3), dict(zip(POOLS, pools, strict=False))
    radio = phymodel.GatewayRadio(
        receiver=receiver[0], synchronisation=synchronisation, sync_word=sync_word, seed=7, **sizes
    )
    written = [-1 if size is None else size for size in pools] or [None] * len(POOLS)
    query = ["radio", receiver[1], SYNCHRONISATIONS.index(synchronisation), *written, sync_word, 7]
    arrivals, start_s = [], 0
    for _ in range(3000):
        start_s += rng.expovariate(35)
        fields = random_frame(rng, start_s)
        if rng.random() < 0.02:
            fields |= {"sf": 0, "end_s": start_s + rng.uniform(0, 0.05)}
            radio.transmit(start_s, fields["end_s"])
        else:
            arrivals.append(radio.hear(phymodel.Transmission(**fields)))
        query += fields.values()
    expected = [radio.outcome(one) for one in arrivals]
    assert len(set(expected)) >= 6
    result = ask(folder, [query])
    assert [OUTCOMES[int(code)] for code in result.stdout.split()[1]] == expected
    lacks_some = any(one.frame.sf not in receiver_record(receiver[0]).sfs for one in arrivals)
    assert result.stderr.count("Such frames interfere, and are ignored") == lacks_some


@pytest.mark.parametrize(("synchronisation", "wait_s"), [("ideal", 0), ("single", 0.012544)])
def test_demodulators_are_in_use_from_finding_a_frame_to_its_end(folder, synchronisation, wait_s):
    """At SF7 a preamble lasts 12.25 symbols of 1.024 ms, and 22 bytes last 56.576 ms in all."""

    def frame(start_s, frequency_hz, sf=7):
        return (start_s, start_s + 0.056576, -90, sf, 125e3, frequency_hz, 8, 22, None, 0)

    query = ["paths", 1, SYNCHRONISATIONS.index(synchronisation), 1, 1, None, None, 0]
    query += [*frame(0, 868.1e6), *frame(0.02, 868.3e6), *frame(0.03, 868.5e6)]  # one too many
    query += [*frame(1, 868.1e6), *frame(1.03, 868.1e6, sf=0)]  # cut short by a downlink
    changes = np.array(ask(folder, [query]).stdout.split()[1:], dtype=float).reshape(-1, 2)
    times_s = [wait_s, 0.02 + wait_s, 0.056576, 0.076576, 1 + wait_s, 1.03]
    np.testing.assert_allclose(changes, np.transpose([times_s, [1, 2, 1, 0, 1, 0]]), atol=1e-9)


@pytest.mark.parametrize("receiver", [*RECEIVER_NAMES, "mine"], indirect=True)
def test_the_nodes_give_the_same_answers(folder, receiver):
    rng, radio = random.Random(4), phymodel.NodeRadio(receiver=receiver[0], sf=7, seed=9)
    query, arrivals, answers, now_s = ["node", receiver[1], 9], [], [], 0
    for _ in range(20_000):
        now_s += rng.expovariate(140)
        fields = random_frame(rng, now_s)
        (call,) = rng.choices(["hear", "busy", "tune", "transmit"], [30, 60, 3, 1])
        if call == "tune" and fields["sf"] not in receiver_record(receiver[0]).sfs:
            continue
        if call == "hear":
            arrivals.append(radio.hear(phymodel.Transmission(**fields)))
        elif call == "busy":
            answers.append(int(radio.busy(now_s)))
        elif call == "tune":
            names = ("sf", "frequency_hz", "bandwidth_hz", "sync_word", "inverted")
            radio.tune(now_s, **{name: fields[name] for name in names})
        else:
            radio.transmit(now_s, fields["end_s"])
        fields["sf"] = {"busy": 1, "tune": -fields["sf"], "transmit": 0}.get(call, fields["sf"])
        query += fields.values()
    assert 0.1 < np.mean(answers) < 0.9
    answers += [OUTCOMES.index(radio.outcome(one)) for one in arrivals]
    assert len(set(answers)) >= 8
    result = ask(folder, [query])
    assert list(map(int, result.stdout.split()[1])) == answers
    assert "receives SF" not in result.stderr


def test_the_records_are_pythons(folder, mine):
    records = [*map(receiver_record, (*RECEIVER_NAMES, *MODELS)), phymodel.load_chip(mine)]
    queries = [["about", one] for one in (*RECEIVER_NAMES, *range(len(MODELS)), mine)]
    _, names, *answers = ask(folder, [["names"], *queries]).stdout.splitlines()
    assert tuple(names.split()) == RECEIVER_NAMES
    assert records[-1].extra_margin_db > 4
    for one, answer in zip(records, answers, strict=True):
        sizes = (getattr(one, pool) or 0 for pool in POOLS)
        fields = (one.name, one.sfs[0], one.sfs[-1], *sizes, round(100 * one.extra_margin_db))
        assert answer == " ".join(map(str, (*fields, one.caveat)))


@pytest.mark.parametrize(
    ("chosen", "pools", "taken", "warns"),
    [  # The SX1302 has 8 demodulators and 8 extra ones, and the SX1262 has one.
        ("sx1302", (None, None, None), 16, False),
        ("sx1302", (None, 0, None), 8, False),
        ("sx1262", (8, None, None), 8, False),
        (MODELS.index("sx1302"), (None, None, None), 16, False),
        (MODELS.index("sx1262"), (None, None, None), 1, False),
        (MODELS.index("sx1302"), (2, None, None), 10, True),
        (MODELS.index("sx1301"), (2, None, None), 2, False),
    ],
)
def test_a_chip_has_its_own_pools_unless_they_are_set(folder, chosen, pools, taken, warns):
    query = ["radio", chosen, None, *pools, None, 0]
    for channel in range(20):
        query += [0, 0.056576, -90, 7, 125e3, 863e6 + 4e5 * channel, 8, 22, None, 0]
    result = ask(folder, [query])
    assert result.stdout.split()[1].count(str(OUTCOMES.index("delivered"))) == taken
    assert ("keeps its own demodulators" in result.stderr) == warns


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("quantity,", "what,"),
        ("ideal,", "idea,"),
        ("format_version,,,,1", "format_version,,,,0"),
        ("format_version,,,,1,", "lock,,,,1,"),
        ("lowest_sf,,,,5", "lowest_sf,,,,4"),
        ("lowest_sf,,,,5", "lowest_sf,,,,5.5"),
        ("lowest_sf,,,,5", "lowest_sf,,,,"),
        ("lowest_sf,,,,5", "lowest_sf,7,,,5"),
        ("lowest_sf,,,,5", "lowest,,,,5"),
        ("highest_sf,,,,12", "highest_sf,,,,12,,,,,,,,more"),
        ("\ndemodulators,,,,8", "\ndemodulators,,,,0"),
        ("sensitivity_dbm,7,,125,-127", "sensitivity_dbm,7,,125,-120"),
        ("sensitivity_dbm,7,,125,-127", "sensitivity_dbm,7,,125,nan"),
        ("sensitivity_dbm,7,,125,-127", "sensitivity_dbm,7,,125,-127 db"),
        ("sensitivity_dbm,7,,125", "sensitivity_dbm,7,,200"),
        ("sensitivity_dbm,7,,125", "sensitivity_dbm,7,,250"),
        ("sensitivity_dbm,7,,125", "sensitivity_dbm,,,125"),
        ("0.1,12,4/5", "1,12,4/5"),
        ("0.1,12,4/5", "0.1,12,4/9"),
        ("borrowed", "stolen"),
        ("sir_db,5,6,", "sir_db,5,5,"),
    ],
)
def test_a_bad_chip_is_refused_in_pythons_words(folder, tmp_path, old, new):
    path = tmp_path / "bad.csv"
    path.write_text(receiver_record("sx1302").file.decode().replace(old, new, 1))
    with pytest.raises(ValueError, match=r"bad\.csv") as refusal:
        phymodel.load_chip(path)
    _, answer = ask(folder, [["about", path]], DATA / "table_v3.tables").stdout.splitlines()
    assert answer == str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_chip_opens_as_a_spreadsheet_saves_it(folder, mine, tmp_path, encoding):
    minus = "-" if encoding == "cp1252" else "−"
    with (tmp_path / "mine.csv").open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=";")
        for row in [["Prüfstand"], *csv.reader(mine.read_text().splitlines())]:
            writer.writerow(cell.replace(".", ",").replace("-", minus) for cell in row)
    queries = [["about", mine], ["about", tmp_path / "mine.csv"]]
    _, plain, saved = ask(folder, queries, DATA / "table_v3.tables").stdout.splitlines()
    assert saved == plain and plain.startswith("mine 6 10 1 1 0")


def test_bad_arguments_are_refused(folder):
    cases = {
        "fer 13 0 20 0 0 3 None None": "sf must be 5 to 12, got 13",
        "node sx1276 0 0 0 0 -6 125e3 868.1e6 8 None None 0": receiver_record("sx1276").lacks(6),
        "about sx9": (
            f"receiver must be {', '.join(RECEIVER_NAMES)} or a chip from load_chip, got 'sx9'"
        ),
        "about absent.csv": "absent.csv cannot be opened",
        "radio sx1302 0 None None None None 0": (
            "sx1302 always decodes, and its synchronisation is single"
        ),
        "fer 7 nan 20 0 0 3 None None": "snr_db must be a number, got nan",
        "fer 7 0 20 0 0 3 21 None": "n_interfered must be 0 to 20, got 21",
        "fer 7 0 20 1 0.5 3 None None": "phase_std_rad must be 0 to 0.4, got 0.5",
        "fer 7 0 20 0 0 3 None inf": "lambda_cfo must be a finite number, got inf",
        "per 7 0 256 0 0 5 125e3 1 1 None": "phy_bytes must be 0 to 255, got 256",
        "frame 7 0 20 0 0 5 2 0 None None 0": "end must be 5 to 1e+07, got 2",
        "air 6 0 0 0.1 -99 7 125e3 868.1e6 8 None 256 0": "sync_word must be 0 to 255, got 256",
    }
    assert ask(folder, zip(cases)).stdout.splitlines()[1:] == list(cases.values())


def test_a_version_1_file_opens_and_keeps_its_limits(folder):
    queries = ["fer 7 -7 20 0 0 3 None 0", "fer 7 5 20 0 0 3 None 0", "fer 8 -7 20 0 0 3 None 0"]
    _, inside, *outside = ask(folder, zip(queries), DATA / "table_v1.tables").stdout.splitlines()
    assert float(inside) == pytest.approx(0.178, rel=0.03)  # paper_curves.csv
    assert outside == [f"these tables do not cover this {x}" for x in ("snr_db", "sf and receiver")]


def test_a_version_1_file_collides_as_in_python_and_says_how_to_decode(folder):
    one = "0 20 3 None 0 0"
    queries = [
        "frame 7 -6 20 0 0 -9 9 3 None 0 0 9 30 4 None 0 0",
        f"per 7 -7 9 0 0 5 125e3 1 1 None {one}",
    ]
    _, fer, per = ask(folder, zip(queries), DATA / "table_v1.tables").stdout.splitlines()
    assert "run `lut export --format cpp` again" in per
    others = [phymodel.Interferer(-9, 9, 3, None, 0), phymodel.Interferer(9, 30, 4, None, 0)]
    tables = phymodel.load_tables(DATA / "table_v1.parquet")
    assert float(fer) == pytest.approx(
        tables.frame_fer(sf=7, snr_db=-6, n_symbols=20, interferers=others)
    )


@pytest.mark.parametrize("sample", ["table_v2.tables", "table_v3.tables"])
def test_a_later_file_gives_what_its_release_gave(folder, sample):
    query = "per 7 -7 9 0 0 5 125e3 1 1 None 0 20 3 None 0 0"
    identity, per = ask(folder, [[query]], DATA / sample).stdout.splitlines()
    assert identity == "6071f60239d15314ebe67d4fdccfb8e0"
    assert float(per) == pytest.approx(0.10002446247730536, rel=1e-6)


def test_a_version_2_file_says_how_to_get_more_sfs_and_chips(folder):
    queries = [
        "fer 6 -7 20 0 0 3 None 0",
        "frame 7 -7 20 0 0 0 20 3 5 None 0",
        "radio 0 None None None None None 0 0 0.017216 -90 5 125e3 868.1e6 8 None None 0",
        "about 3",
        "about sx1262",
    ]
    result = ask(folder, zip(["names", *queries]), DATA / "table_v2.tables")
    _, names, *answers = result.stdout.splitlines()
    assert names.split() == ["sx1301", "noncoherent", "coherent"]
    assert [one.endswith("run `lut export --format cpp` again") for one in answers] == [True] * 5


def test_a_users_table_without_the_short_sfs_exports_with_every_chip(folder, tmp_path):
    cpp.export(tmp_path, DATA / "table_v2.parquet", overwrite=False)
    queries = ["names", "fer 7 -7 20 0 0 3 None 0", "fer 5 0 20 0 0 3 None 0"]
    _, names, fer, short = ask(
        folder, zip(queries), tmp_path / "phymodel.tables"
    ).stdout.splitlines()
    assert tuple(names.split()) == RECEIVER_NAMES
    assert float(fer) == pytest.approx(0.178, rel=0.03)  # paper_curves.csv
    assert short == "these tables do not cover this sf and receiver"


def test_an_entry_that_a_later_release_adds_is_passed_over(folder, tmp_path, monkeypatch):
    entries = cpp._entries
    monkeypatch.setattr(cpp, "_entries", lambda fit: {"later": b"\xff" * 9} | entries(fit))
    cpp.export(tmp_path, DATA / "table_v2.parquet", overwrite=False)
    query = "per 7 -7 9 0 0 5 125e3 1 1 None 0 20 3 None 0 0"
    _, per = ask(folder, [[query]], tmp_path / "phymodel.tables").stdout.splitlines()
    assert float(per) == pytest.approx(0.10002446247730536, rel=1e-6)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-1], "is truncated"),
        (lambda data: data[:10], "is truncated"),
        (lambda data: b"", "is not a table"),
        (lambda data: b"PAR1" + data, "is not a table"),
        (lambda data: data + b"x", "is damaged"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "is damaged"),
        (lambda data: data[:8] + b"\4" + data[9:], "has the newer format version 4"),
    ],
)
def test_a_bad_file_is_refused(folder, tmp_path, damage, message):
    (tmp_path / "bad").write_bytes(damage((DATA / "table_v1.tables").read_bytes()))
    result = ask(folder, [], tmp_path / "bad")
    assert result.returncode == 1 and f"bad {message}" in result.stderr
