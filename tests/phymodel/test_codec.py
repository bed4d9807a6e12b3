"""`encode` and `decode`, against frames from a real chip and from another codec."""

import itertools

import numpy as np
import pandas as pd
import pytest

import phymodel

RATES = ("4/5", "4/6", "4/7", "4/8")
PAYLOAD = bytes(range(40, 62))


def frames_in(path):
    for row in pd.read_csv(path, dtype=str).itertuples():
        form = {"sf": int(row.sf), "ldro": row.ldro == "1"}
        yield form, row.cr, bytes.fromhex(row.payload_hex), list(map(int, row.symbols.split()))


@pytest.mark.parametrize(
    ("name", "count"), [("frame_from_sx1262.csv", 1), ("frames_from_lora_phy.csv", 72)]
)
def test_outside_frames_decode_and_ours_equal_them(outside, name, count):
    frames = list(frames_in(outside(f"hardware/{name}")))
    assert len(frames) == count
    for form, rate, payload, symbols in frames:
        assert phymodel.decode(symbols, **form) == payload
        ours = phymodel.encode(payload, coding_rate=rate, **form).tolist()
        padded = int(rate[-1])  # Implementations fill the last block differently.
        assert len(ours) == len(symbols) and ours[:-padded] == symbols[:-padded]


def test_the_header_is_that_of_a_real_chip():
    """The first block of an SX1262's frame of 32 bytes (Lay007/zynq-lora-phy-positioning)."""
    assert phymodel.encode(bytes(32), sf=7)[:8].tolist() == [33, 77, 29, 13, 113, 101, 97, 9]


@pytest.mark.parametrize("sf", range(7, 13))
def test_every_format_comes_back_and_has_the_length_of_airtime(sf):
    rng = np.random.default_rng(sf)
    flags = itertools.product(RATES, (True, False), (True, False), (True, False, None))
    for (rate, crc, header, ldro), size in itertools.product(flags, (0, 1, 2, 3, 22, 255)):
        form = {"sf": sf, "coding_rate": rate, "crc": crc, "explicit_header": header, "ldro": ldro}
        payload = rng.bytes(size)
        symbols = phymodel.encode(payload, **form)
        assert len(symbols) == phymodel.payload_symbols(phy_bytes=size, **form)
        known = {"sf": sf, "ldro": ldro} if header else {**form, "phy_bytes": size}
        assert phymodel.decode([*symbols, 5, 6], **known) == payload


@pytest.mark.parametrize("rate", RATES)
def test_one_wrong_symbol_is_corrected_or_caught(rate):
    symbols, length = phymodel.encode(PAYLOAD, sf=7, coding_rate=rate), int(rate[-1])
    for place in range(len(symbols) - length):
        damaged = symbols.copy()
        damaged[place] ^= 0b1010100
        harmless = place < 8 or length >= 7 or (place - 8) % length >= 4
        assert phymodel.decode(damaged, sf=7) == (PAYLOAD if harmless else None)


def test_ldro_tolerates_an_error_of_one_bin_on_every_symbol():
    symbols = phymodel.encode(PAYLOAD, sf=12)
    assert set(symbols % 4) == {1}
    for slip in (-1, 1):
        assert phymodel.decode((symbols + slip) % 4096, sf=12) == PAYLOAD


def test_a_failed_header_and_a_cut_frame_give_none():
    damaged = phymodel.encode(PAYLOAD, sf=7)
    damaged[:3] ^= 0b1010100
    assert phymodel.decode(damaged, sf=7) is None
    symbols = phymodel.encode(PAYLOAD, sf=7)
    assert [phymodel.decode(symbols[:size], sf=7) for size in (0, 7, 42)] == [None] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phymodel.encode("text", sf=7), "payload must be bytes"),
        (lambda: phymodel.encode(bytes(256), sf=7), "payload must be 0 to 255 bytes, got 256"),
        (lambda: phymodel.encode(b"", sf=4), "sf must be 5 to 12, got 4"),
        (lambda: phymodel.encode(b"", sf=[7, 8]), "must be single numbers"),
        (lambda: phymodel.encode(b"", sf=7, coding_rate=5), "coding_rate must be"),
        (lambda: phymodel.decode([128] * 8, sf=7), "symbols must be 0 to 127, got 128"),
        (lambda: phymodel.decode([[1] * 8], sf=7), "symbols must be a flat list"),
        (lambda: phymodel.decode([1] * 8, sf=7, explicit_header=False), "phy_bytes must be given"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
