"""Flags as people type them."""

import importlib

from typer.testing import CliRunner

from lut._flags import parse_axes


def invoke(name, line):
    return CliRunner().invoke(importlib.import_module(f"{name}.__main__").app, line.split())


def test_flags_take_sf7_dr5_and_any_letter_case():
    # Semtech's calculator gives 56.576 ms for 22 bytes at SF7.
    for sf in ("7", "SF7", "dr5"):
        assert invoke("phymodel", f"airtime --phy-bytes 22 --sf {sf}").output == "0.056576\n"
    wide = invoke("phymodel", "airtime --phy-bytes 22 --sf DR5 --bandwidth-hz 250000")
    assert "data rates of EU868" in str(wide.exception)
    fer = "fer --snr-db -9 --n-symbols 20 --sf "
    typed = invoke("phymodel", fer + "SF7 --receiver Non-Coherent").output
    assert float(typed) == float(invoke("phymodel", fer + "7").output)
    assert parse_axes(sf="SF7,dr0,DR1:DR4:2,sf8:SF9:1", receiver="Non-coherent,COHERENT") == {
        "sf": (7, 12, 9, 11, 8, 9),
        "receiver": ("noncoherent", "coherent"),
    }
