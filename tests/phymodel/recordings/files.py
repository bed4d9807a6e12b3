"""One frame, and the files of each format that hold it."""

import json
import struct
import tarfile
import zipfile
from pathlib import Path

import numpy as np

import phymodel
from phymodel import Burst

SF7 = {"sf": 7, "oversampling": 4}
HELLO = Burst(payload=b"hello", start_s=0.0123, snr_db=5, crystal_ppm=-13)
COUNT, MIDDLE = 25_000, 16_000  # samples in all, and one within the frame's data
COLUMNS = "start_s,cfo_hz,coding_rate,payload_hex"


def hello(offset_hz=0, burst=HELLO):
    samples = phymodel.transmit([burst], **SF7, duration_s=COUNT / 5e5)[:COUNT]
    return (samples * np.exp(2j * np.pi * offset_hz / 5e5 * np.arange(COUNT))).astype("<c8")


def as_recorded(samples):
    """Add what the model lacks: DC, a spur, an image of the mirrored band, and a wandering gain."""
    index = np.arange(len(samples))
    gain = 1 + 0.1 * np.sin(index / 9000)
    spur = 3 * np.exp(2j * np.pi * 0.31 * index)
    return (gain * (samples + 0.02 * samples.conj()) + spur + (4 - 3j)).astype("<c8")


def parts(part="<f4", scale=8, middle=0):
    return (scale * hello().view(np.float32).astype(float) + middle).astype(part)


def write_sigmf(data=None, captures=({"frequency": 868.1e6},), **more):
    def core(fields):
        return {f"core:{name}": value for name, value in fields.items()}

    Path("a.sigmf-data").write_bytes(bytes(hello() if data is None else data))
    whole = core({"datatype": "cf32_le", "sample_rate": 5e5} | more)
    meta = {"global": whole, "captures": [core(one) for one in captures]}
    Path("a.sigmf-meta").write_text(json.dumps(meta))


def write_archive(name, *more):
    if name.endswith("zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in ("a.sigmf-meta", "a.sigmf-data"):
                archive.write(file, f"a/{file}")
        return
    with tarfile.open(name, f"w:{name.partition('.sigmf.')[2]}") as archive:
        for file in ("a.sigmf-data", "a.sigmf-meta"):
            archive.add(file, f"a/{file}")
        for other in more:
            archive.add("a.sigmf-meta", other)


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def fmt(tag=1, channels=2, bits=16, more=b""):
    size = channels * bits // 8
    fields = struct.pack("<HHIIHH", tag, channels, 500_000, 500_000 * size, size, bits)
    return chunk(b"fmt ", fields + more)


def write_wav(*chunks, magic=b"RIFF", name="a.wav"):
    Path(name).write_bytes(magic + bytes(4) + b"WAVE" + b"".join(chunks))
