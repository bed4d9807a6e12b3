import sys

import pandas as pd
import pytest

import netsim
from netsim.__main__ import main

ONE_CHANNEL = {
    "receivers": ["capture"],
    "radio.channels_mhz": [868.1],
    "radio.duty_cycle": False,
    "propagation.model": "fixed_snr",
}


def pytest_itemcollected(item):
    """A library's warning would reach a user's terminal, so it fails the test."""
    shown = ("error::RuntimeWarning", "error::UserWarning", "error::FutureWarning")
    item.add_marker(pytest.mark.filterwarnings(*shown, "default::pytest.PytestWarning"))


def _scenario(**keys):
    return netsim.Scenario(ONE_CHANNEL).replace({k.replace("__", "."): v for k, v in keys.items()})


@pytest.fixture(scope="session")
def cell():
    """A scenario on one channel at equal powers. `devices__count=5` sets devices.count."""
    return _scenario


@pytest.fixture(scope="session")
def notes_with():
    """`notes_with(results, words)` are the notes that have these words."""
    return lambda results, words: [note for note in results.metadata["notes"] if words in note]


@pytest.fixture
def traced(tmp_path):
    """Run a scenario, and give the results and the trace."""

    def run(scenario, **plugins):
        path = tmp_path / "trace.parquet"
        results = netsim.run(
            scenario, plugins=netsim.Plugins(**plugins), trace=path, overwrite=True
        )
        return results, pd.read_parquet(path)

    return run


@pytest.fixture
def staged(traced):
    """Device i sends one frame: `frames[i]` is its time and the arguments of `transmit`."""

    def run(frames, **keys):
        def process(device):
            time_s, arguments = frames[device.index]
            yield device.env.timeout(time_s)
            device.transmit(**arguments)

        scenario = _scenario(devices__count=len(frames), duration_s=100, **keys)
        _, trace = traced(scenario, processes={"devices": process})
        return trace.sort_values(["receiver", "device"])["outcome"].tolist()

    return run


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run `netsim` in an empty folder, and give its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["netsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run
