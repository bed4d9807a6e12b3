"""IQ WAV files, and the tunings that SDR programs record."""

import struct
import wave

import pytest
from scipy.io import wavfile

from .files import COUNT, chunk, fmt, hello, parts, write_wav

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("form", [("u1", 8, 128), ("<i2",), ("<i4", 2**24), ("<f4",), ("<f8",)])
def test_wav_as_scipy_writes_it(command, form):
    wavfile.write("a.wav", 500_000, parts(*form).reshape(-1, 2))
    run = command("a.wav")
    assert run.has_hello_at(0) and "note" not in run.told


def test_wav_of_24_bits_under_any_name(command):
    with wave.open("a.iq", "wb") as file:
        file.setparams((2, 3, 500_000, 0, "NONE", ""))
        file.writeframes(parts("<i4", 2**16).view("u1").reshape(-1, 4)[:, :3].tobytes())
    assert command("a.iq").has_hello_at(0)


def test_wav_with_more_in_it(command):
    extensible = fmt(0xFFFE, bits=32, more=struct.pack("<HHIH14x", 22, 32, 3, 3))
    data, after = bytes(parts()), chunk(b"LIST", bytes(800))
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), COUNT, 0))
    for odd in (chunk(b"JUNK", b"odd"), chunk(b"JUNK", b"odd")[:-1]):
        write_wav(sizes, odd, extensible, chunk(b"data", data, 2**32 - 1), after, magic=b"RF64")
        run = command("a.wav")
        assert run.has_hello_at(0) and "read 25,000 samples" in run.told


@pytest.mark.parametrize("size", [0, 4000, 10**9, 2**32 - 1])
def test_wav_that_was_not_finished(command, size):
    write_wav(fmt(), chunk(b"data", bytes(parts("<i2")), size))
    run = command("a.wav")
    assert run.has_hello_at(0) and "the 100,000 up to its end were read" in run.told


XML = '<?xml version="1.0"?><Definition RadioCenterFreq="868000000"/>'


@pytest.mark.parametrize(
    ("name", "auxi"),
    [
        ("a.wav", struct.pack("<32xI32x", 868_000_000)),
        ("a.wav", XML.encode("utf-16-le")),
        ("SDRSharp_20260101_120000Z_868000000Hz_IQ.wav", b""),
        ("HDSDR_20260101_120000Z_868000kHz_RF.wav", b""),
        ("gqrx_20260101_120000_868000000_500000_fc.raw", None),
    ],
)
def test_programs_say_where_they_were_tuned(command, name, auxi):
    if auxi is None:
        hello(1e5).tofile(name)
    else:
        write_wav(
            fmt(3, bits=32), chunk(b"data", bytes(hello(1e5))), chunk(b"auxi", auxi), name=name
        )
    run = command(f"{name} --carrier-hz 868.1e6")
    assert run.has_hello_at(0) and "tuned to 868 MHz" in run.told
