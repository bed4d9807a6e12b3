"""Each page of the manual is followed in an empty folder, with the package installed from a wheel.

A block is run if its language is sh, python or pycon. An `output` block is a part of what the block
before it printed, where `...` stands for anything. A block of any language is written to a file
if the paragraph before it says "Save … as `NAME`".
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import phymodel

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

# The starts of lines that are not run here, and why.
NOT_RUN = {
    "pip install": "The fixture `installed` does this.",
    "make ": "It needs a clone, or OMNeT++. CI itself runs the targets that test.",
    "python examples/": "It needs a clone. test_examples.py runs the examples.",
    "python benchmarks/": "It needs a clone, and speed is not tested.",
    "dask ": "The fixture `dask_cluster` starts these, on a free port.",
    "./ns3 ": "It needs ns-3.",
    "opp_run ": "It needs OMNeT++.",
}
# Commands that take minutes, by their starts, and the flags that are added to make them small.
SHORTENED = {
    "netsim capacity town.toml --target 0.9": "--max-seeds 3 --workers 1",
    'netsim capacity town.toml --set "reception': "--max-seeds 3 --workers 1",
    "lut recordings FOLDER": "--frames 20",
    "lut receiver --frames 800": "--frames 8",
    # So few frames are too noisy for the command's limit, so this asks only for a verdict.
    "lut verify --streams 1500": "--streams 20 --points 2 --collisions 0 --packets 0 --frames 200"
    " | grep 'parallel against the receiver'",
    "lut figures figures": "--frames 100",
    "lut verify --points 100 --collisions 96": "--points 2 --collisions 0 --packets 0 --frames 200",
}
CLUSTER = "tcp://HOST:8786"


def made_up_log(path):
    """Six devices send every ten minutes for two days. Three gateways hear the stronger frames."""
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [range(288), range(6), range(3)], names=["counter", "device", "gateway"]
    ).to_frame(index=False)
    link_db = rng.normal(-2, 4, (6, 3))[rows["device"], rows["gateway"]]
    rows["snr"] = (link_db + rng.laplace(0, 2, len(rows))).round(1)
    rows["rssi"] = (rows["snr"] - 117).round()
    rows["time"] = 1_700_000_000 + 600 * rows["counter"] + 97 * rows["device"]
    rows["frequency"] = np.array([868.1, 868.3, 868.5])[(rows["counter"] + rows["device"]) % 3]
    rows.assign(sf=7)[rows["snr"] > -7.5].to_csv(path, index=False)


def made_up_export(path):
    """The same log, with a heading that netsim does not know."""
    made_up_log(path)
    pd.read_csv(path).rename(columns={"snr": "Quality"}).to_csv(path, index=False)


def made_up_recordings(folder):
    """One frame from a transmitter whose crystal is off, and the list that describes it."""
    folder.mkdir()
    burst = phymodel.Burst(payload=b"hello", start_s=0.007, snr_db=30, crystal_ppm=4)
    samples = phymodel.transmit([burst], sf=7, oversampling=4, seed=1)
    samples.astype(np.complex64).tofile(folder / "node.cf32")
    (folder / "recordings.csv").write_text(
        "file,source,rate_hz,sf,bandwidth_hz,carrier_hz,offset_hz,ldro,crc,payload_hex\n"
        f"node.cf32,made up,500000,7,125000,,0,0,1,{burst.payload.hex()}\n"
    )


# A reader's own files, by the names that the pages give them, and what makes a stand-in for each.
OWN_FILES = {
    "uplinks.ndjson.gz": made_up_log,
    "export.csv": made_up_export,
    "FOLDER": made_up_recordings,
}


def steps(page):
    """The page as (kind, text, name): the kind is a block's language, or "save" into `name`."""
    parts = re.split(r"^```(\S*)\n(.*?)^```", page.read_text("utf-8"), flags=re.M | re.S)
    for before, language, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        paragraph = before.strip().rpartition("\n\n")[2]
        saved = re.search(r"\b[Ss]ave\b[^.]*?\sas\s+`([^`]+)`", paragraph)
        if saved:
            yield "save", text, saved[1]
        elif language == "sh":
            yield "sh", as_tested(text), page.name
        elif language in ("python", "pycon", "output"):
            yield language, text, page.name


def as_tested(script):
    lines = []
    for line in script.replace("\\\n", " ").splitlines():
        command = line.partition(" #")[0].strip()
        if not command.startswith(tuple(NOT_RUN)):
            flags = [flags for start, flags in SHORTENED.items() if command.startswith(start)]
            lines.append(" ".join([command, *flags]))
    return "\n".join(lines)


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The environment of a user who has installed the wheel. All test processes share it."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "installed"
    site = folder / "site"
    with FileLock(f"{folder}.lock"):
        if not site.exists():
            build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
            subprocess.run(build, cwd=ROOT, check=True)
            install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index"]
            subprocess.run([*install, "--target", site, *folder.glob("*.whl")], check=True)
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, [site / "bin", Path(sys.executable).parent]))
        + os.pathsep
        + os.environ["PATH"],
        "PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")])),
        "MPLBACKEND": "agg",
    }
    where = [sys.executable, "-c", "import netsim; print(netsim.__file__)"]
    found = subprocess.check_output(where, cwd=folder, env=environment, text=True)
    assert Path(found.strip()).is_relative_to(site)
    return environment


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if any(steps(p))], ids=lambda page: page.stem)
def test_a_page_can_be_followed(page, installed, tmp_path, request):
    folder = tmp_path / "empty"
    folder.mkdir()
    plan = json.dumps(list(steps(page)))
    if "c++ " in plan and not shutil.which("c++"):
        pytest.skip("there is no C++ compiler")
    if CLUSTER in plan:
        plan = plan.replace(CLUSTER, request.getfixturevalue("dask_cluster").address)
    for name, make in OWN_FILES.items():
        if name in plan:
            make(folder / name)
    (tmp_path / "steps.json").write_text(plan, "utf-8")
    command = [sys.executable, Path(__file__).with_name("follow_page.py"), tmp_path / "steps.json"]
    done = subprocess.run(command, cwd=folder, env=installed, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
