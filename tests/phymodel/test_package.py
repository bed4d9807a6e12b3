"""phymodel as an installed thing: its imports, its command, threads and a read-only install."""

import os
import pydoc
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import phymodel
from phymodel.runtime.workers import Workers


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_a_lookup_loads_no_heavy_library():
    code = "import sys, phymodel; phymodel.fer(sf=7, snr_db=0, n_symbols=9); print(*sys.modules)"
    loaded = set(python("-c", code, check=True).stdout.split())
    assert "phymodel" in loaded
    assert not loaded & {"simpy", "pandas", "matplotlib", "typer", "pydantic", "lut", "netsim"}


def test_threads_get_the_same_answers():
    def curve(sir_db):
        others = [phymodel.Interferer(3, 40, sir_db), phymodel.Interferer(-5, 9, 2)]
        snr_db = np.linspace(-12, 10, 5000)
        return phymodel.frame_fer(sf=7, snr_db=snr_db, n_symbols=20, interferers=others)

    with ThreadPoolExecutor(8) as pool:
        threaded = list(pool.map(curve, range(16)))
    np.testing.assert_array_equal(threaded, [curve(sir_db) for sir_db in range(16)])


def test_workers_leave_no_thread_behind():
    before = set(threading.enumerate())
    with Workers(2) as workers:
        assert dict(workers.map(abs, [-1, -2, -3])) == {0: 1, 1: 2, 2: 3}
    assert set(threading.enumerate()) <= before


@pytest.mark.slow
def test_a_worker_that_grows_is_not_restarted(monkeypatch):
    pytest.importorskip("psutil")  # Without it, loky does not watch the workers' memory.
    monkeypatch.setenv("LOKY_MAX_MEMORY_LEAK_SIZE", "1e6")

    def grow(megabytes):
        vars(sys).setdefault("kept", []).append(b"x" * megabytes * 10**6)
        time.sleep(0.55)  # loky looks once a second.
        return os.getpid()

    with Workers(2) as workers:
        assert len({pid for _, pid in workers.map(grow, [5] * 10)}) <= 2


def test_help_shows_a_short_signature_and_the_whole_docstring():
    text = pydoc.render_doc(phymodel.fer, renderer=pydoc.plaintext)
    assert "Args:" in text and "Example:" in text
    assert max(map(len, text.splitlines())) < 400


def test_the_command_answers():
    assert python("-m", "phymodel", "airtime", "--sf=12", "--phy-bytes=23").stdout == "1.482752\n"
    fer = python("-m", "phymodel", "fer", "--sf", "7", "--snr-db", "-8", "--n-symbols", "1")
    assert float(fer.stdout) == pytest.approx(1.6107e-3, rel=1e-4)  # Proakis's closed form


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("--sf=13", "error: sf must be 5 to 12, got 13\n"),
        ("--tables=missing.parquet", "error: missing.parquet: No such file or directory\n"),
    ],
)
def test_the_command_refuses_in_one_line(wrong, message):
    result = python("-m", "phymodel", "fer", "--sf=7", "--snr-db=0", "--n-symbols=9", wrong)
    assert (result.returncode, result.stderr) == (2, message)
