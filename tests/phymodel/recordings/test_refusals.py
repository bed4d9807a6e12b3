"""Files and flags that `phymodel receive` refuses."""

from pathlib import Path

import pytest

from .files import chunk, fmt, write_archive, write_sigmf, write_wav

pytestmark = pytest.mark.filterwarnings("error")


def write(name, data):
    return lambda: Path(name).write_bytes(data)


@pytest.mark.parametrize(
    ("prepare", "line", "message"),
    [
        (lambda: None, "a.cf32", "a.cf32: No such file"),
        (lambda: Path("a.cf32").mkdir(), "a.cf32", "must be a file"),
        (write("a.bin", bytes([127, 128, 128]) * 99), "a.bin", "cf64; its bytes look like cu8"),
        (write("a.bin", bytes(16)), "a.bin --format mp3", "--format must be cf32"),
        (write("a.cf32", b""), "a.cf32", "empty or cut short"),
        (write("a.cf32", bytes(7)), "a.cf32", "empty or cut short"),
        (write("a.cf32", b"0.1,0.2\n"), "a.cf32", "is text or another format"),
        (write("a.cu8", b"\x93NUMPY\1\0"), "a.cu8", "is text or another format"),
        (write("a.cf32", bytes(16)), "a.cf32", "give --oversampling"),
        (write("a.cf32", bytes(16)), "a.cf32 --rate-hz 2.4", "--rate-hz must be 1 to 8192 times"),
        (write("a.cf32", bytes(16)), "a.cf32 --rate-hz nan", "--rate-hz must be"),
        (write("a.cf32", bytes(16)), "a.cf32 --oversampling 2e6", "must be 1 to 8192"),
        (write("a.wav", b""), "a.wav", "no RIFF or RF64 header"),
        (lambda: write_wav(fmt()), "a.wav", "is cut short"),
        (lambda: write_wav(bytes(10**6)), "a.wav", "none of its first 1000 chunks"),
        (lambda: write_wav(fmt()), "a.wav --format cs16", "leave out --format"),
        (lambda: write_wav(chunk(b"data", bytes(8))), "a.wav", "no whole fmt chunk"),
        (lambda: write_wav(fmt(channels=1), chunk(b"data", bytes(8))), "a.wav", "2 channels"),
        (lambda: write_wav(fmt(tag=85), chunk(b"data", bytes(8))), "a.wav", "got format 85"),
        (write("a.sigmf", b"no"), "a.sigmf", "not a whole SigMF archive"),
        (lambda: (write_sigmf(), write_archive("a.sigmf", "b.sigmf-meta")), "a.sigmf", "got 2"),
        (write("a.sigmf-data", bytes(8)), "a.sigmf-data", ".sigmf-meta is not beside it"),
        (write("a.sigmf-meta", b"[" * 10**5), "a.sigmf-meta", "is not JSON"),
        (write("a.sigmf-meta", b"[]"), "a.sigmf-meta", 'no "global"'),
        (lambda: write_sigmf(datatype="rf32_le"), "a.sigmf-meta", "must hold complex samples"),
        (lambda: write_sigmf(num_channels=2), "a.sigmf-meta", "one channel"),
        (lambda: write_sigmf(sample_rate="fast"), "a.sigmf-meta", "core:sample_rate must be"),
        (lambda: write_sigmf(trailing_bytes=10**9), "a.sigmf-meta", "empty or cut short"),
        (lambda: write_sigmf(dataset="../b"), "a.sigmf-meta", "in the same folder"),
        (lambda: write_sigmf(None, [{"sample_start": 0.5}]), "a.sigmf-meta", "must be whole"),
        (write_sigmf, "a.sigmf-meta --oversampling 8", "has 4 samples a chip, and not 8"),
        (write_sigmf, "a.sigmf-meta --offset-hz 2e5", "must be within ±187500"),
        (write_sigmf, "a.sigmf-meta --carrier-hz 868.3e6", "187500 Hz of the 868100000"),
    ],
)
def test_the_command_refuses_anything_else(command, prepare, line, message):
    prepare()
    status, table, told = command(line)
    assert (status, table, told.count("\n")) == (2, "", 1) and message in told
