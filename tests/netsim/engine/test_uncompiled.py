"""The engine under NUMBA_DISABLE_JIT, against itself compiled."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import netsim

SCENARIO = """
receivers = ["sx1301", "coherent", "energy_croce"]
duration_s = 400
[propagation]
fading = "rayleigh"
[gateways]
count = 2
[groups.near]
count = 15
period_s = 20
radius_m = 2000
sf = "adr"
confirmed = true
[groups.far]
count = 25
period_s = 60
sf = 11
device_class = "C"
downlink_period_s = 300
"""


@pytest.mark.slow
def test_a_small_run_gives_the_same_results_uncompiled(tmp_path):
    (tmp_path / "small.toml").write_text(SCENARIO)
    code = (
        "import netsim; run = netsim.run(netsim.load_scenario('small.toml'), trace='t.parquet');"
        "run.devices.to_pickle('devices.pickle')"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    results = netsim.run(
        netsim.load_scenario(tmp_path / "small.toml"), trace=tmp_path / "c.parquet"
    )
    assert 0 < results.summary["pdr"].min() < 0.99
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "devices.pickle"), results.devices)
    plain, compiled = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in "tc")
    pd.testing.assert_frame_equal(plain, compiled)
