"""What `phymodel receive` finds in a recording of any format."""

import csv
import tracemalloc

import numpy as np
import pytest
from scipy.signal import resample_poly

import phymodel

from .files import (
    HELLO,
    SF7,
    hello,
    write_archive,
    write_sigmf,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_inverted_chirps_off_the_centre_of_a_wide_band(command):
    wide = resample_poly(hello().conj(), 40, 1)
    (wide * np.exp(2j * np.pi * -0.35 * np.arange(wide.size))).astype("<c8").tofile("a.cf32")
    run = command("a.cf32 --rate-hz 20e6 --offset-hz -7e6 --inverted")
    assert run.has_hello_at(0)
    assert float(run.rows[0]["cfo_hz"]) == pytest.approx(13 * 868.1, abs=30)  # Mirrored above.


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.sigmf-data", "a.sigmf.gz"])
def test_the_command_needs_no_more_memory_for_a_longer_file(command, name):
    def peak(seconds):
        write_sigmf(phymodel.transmit([HELLO], **SF7, duration_s=seconds))
        if name.endswith("gz"):
            write_archive(name)
        tracemalloc.start()
        assert command(name).has_hello_at(0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20) < 1.2 * peak(5)


@pytest.mark.parametrize("receiver", ["noncoherent", "coherent"])
@pytest.mark.parametrize("number", range(9))
def test_real_transmitters(command, outside, number, receiver):
    """The payloads are an independent decoder's. Of some with no CRC only the start is known."""
    row = list(csv.DictReader(outside("recordings/recordings.csv").read_text().splitlines()))[
        number
    ]
    names = ["rate_hz", "sf", "bandwidth_hz", "carrier_hz", "offset_hz"]
    flags = [f"--{name.replace('_', '-')}={row[name]}" for name in names if row[name]]
    flags += ["--ldro" if row["ldro"] == "1" else "--no-ldro", f"--receiver={receiver}"]
    crc, file = row["crc"] == "1", str(outside(f"recordings/{row['file']}"))
    run = command(" ".join(flags), file)
    if not crc:
        assert not run.rows and "try --no-require-crc" in run.told
        run = command(" ".join(flags), file, "--no-require-crc")
        assert {one["crc"] for one in run.rows} == {"unchecked"} and "may be wrong" in run.told
    payloads = [one["payload_hex"][2:] for one in run.rows]
    known = [one if crc else one[: len(row["payload_hex"])] for one in payloads]
    assert known == [row["payload_hex"]] * int(row["frames"])
