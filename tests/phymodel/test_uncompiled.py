"""Kernels as plain Python: under NUMBA_DISABLE_JIT, and before compiling pays."""

import json
import math
import os
import random
import subprocess
import sys

import numpy as np
import pytest

import phymodel
from phymodel.gateway import Reception, Stage


def python(*arguments, **environment):
    command = [sys.executable, "-W", "error", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == 0, result.stderr
    return result


def random_answers(count):
    """Random lookups of every kind, with many arguments at the edges of their ranges."""
    rng, chip, answers = random.Random(1), Reception(), []

    def level_db(low, high):
        edge = rng.choice([-math.inf, math.inf, 0, 3, -48, 24, -1e9, 1e9])
        return rng.choices([rng.uniform(low, high), rng.uniform(-90, 90), edge], [6, 2, 2])[0]

    def interferer(sf):
        start = rng.choice([0, -12.25, rng.uniform(-60, 40)])
        return phymodel.Interferer(
            start=start,
            end=start + rng.choice([0, 0.4, rng.uniform(0, 90)]),
            sir_db=level_db(-3, 9),
            sf=rng.choice([sf, sf, rng.randint(7, 12)]),
            lambda_cfo=rng.choice([None, rng.uniform(-3, 3)]),
            preamble_symbols=rng.choice([0, 12.25, 40]),
        )

    for _ in range(count):
        sf, size, coherent = rng.randint(7, 12), rng.choice([0, 5, 22, 255]), rng.random() < 0.5
        link = {"sf": sf, "snr_db": level_db(10 - 3 * sf, 40 - 3 * sf)}
        phase = {"receiver": "coherent", "phase_std_rad": rng.choice([0, 0.3])}
        own = link | phase if coherent else link
        others = [interferer(sf) for _ in range(rng.choice([0, 1, 1, 2, 3, 13]))]
        names = ("start", "end", "sir_db", "preamble_symbols")
        batch = {name: [getattr(one, name) for one in others] for name in names}
        batch |= {"interferer_sf": [one.sf for one in others], "offsets": [0, len(others)]}
        one = {"sir_db": level_db(-3, 9), "n_interfered": rng.choice([None, 0, 0.5, 7])}
        rate = rng.choice(["4/5", "4/8"])
        answers += [
            phymodel.fer(**own, n_symbols=20, **one),
            *phymodel.fer(**own, n_symbols=[9, 1024], **one),
            phymodel.frame_fer(**own, n_symbols=30, interferers=others),
            phymodel.per(**own, phy_bytes=size, coding_rate=rate, interferers=others),
            *(chip.loss_chances(stage, **link, phy_bytes=9, **batch)[0] for stage in Stage),
        ]
    return answers


@pytest.mark.parametrize("count", [150, pytest.param(2500, marks=pytest.mark.slow)])
def test_lookups_give_the_same_numbers_uncompiled(count):
    plain = json.loads(python(__file__, count, NUMBA_DISABLE_JIT="1").stdout)
    np.testing.assert_allclose(plain, random_answers(count), rtol=1e-7, atol=1e-15)


def test_a_few_lookups_do_not_wait_for_the_compiler(tmp_path):
    code = (
        "import phymodel as p; one = dict(sf=7, phy_bytes=22);"
        "p.per(**one, snr_db=[-9, 0], interferers=[p.Interferer(0, 9, 3)]);"
        "p.sensitivity_snr(**one, target_per=0.1); p.fer(sf=7, snr_db=-9, n_symbols=9);"
        "r = p.GatewayRadio(); r.outcome(r.hear(p.Transmission(start_s=0, end_s=0.0566, "
        "rssi_dbm=-99, **one))); print(p.per(**one, snr_db=-9))"
    )
    result = python("-c", code, NUMBA_CACHE_DIR=str(tmp_path))
    assert float(result.stdout) == pytest.approx(phymodel.per(sf=7, phy_bytes=22, snr_db=-9))
    assert (result.stderr, list(tmp_path.rglob("*.nbi"))) == ("", [])


def test_a_cached_kernel_is_loaded_only_for_more_than_a_few_lookups():
    phymodel.fer(sf=7, snr_db=-9, n_symbols=9)  # This fills the cache.
    code = (
        "import sys, phymodel as p; from phymodel._lookup.one_interferer import fer_at\n"
        "for count in (5, 500):\n"
        "    [p.fer(sf=7, snr_db=-9, n_symbols=9) for _ in range(count)]\n"
        "    print(fer_at._is_compiled)"
    )
    result = python("-c", code)
    assert (result.stdout, result.stderr) == ("False\nTrue\n", "")


@pytest.mark.slow
def test_many_lookups_are_compiled_with_a_word_and_only_once(tmp_path):
    code = (
        "import phymodel as p; print(len({round(p.fer(sf=7, snr_db=-9, n_symbols=9, sir_db=3), 12)"
        " for _ in range(200_000)}))"
    )
    first, second = (python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.startswith("Compiling") and first.stderr.count("\n") == 1
    assert (first.stdout, second.stdout, second.stderr) == ("1\n", "1\n", "")


def test_the_simulator_and_the_modem_run_uncompiled():
    code = (
        "import phymodel as p; rates = dict(sf=7, oversampling=2);"
        "stream = p.transmit([p.Burst(payload=b'hi', start_s=0.002, snr_db=9)], **rates);"
        "print(p.receive(stream, **rates)[0].payload,"
        " p.simulate_per(sf=7, phy_bytes=2, snr_db=[-20, 9], frames=3).lost)"
    )
    assert python("-c", code, NUMBA_DISABLE_JIT="1").stdout == "b'hi' [3 0]\n"


if __name__ == "__main__":
    print(json.dumps(random_answers(int(sys.argv[1]))))
