"""Public logs of real networks. The expected counts are those of their description."""

import pytest

from netsim._logs import read_logs


def test_a_steady_device_has_its_known_delivery(outside):
    log = read_logs([outside("logs/sainteynard_steady.ndjson.gz")])
    assert (len(log.frames), len(log.frames) + log.frames.missed.sum()) == (6880, 6924)
    assert (len(log.gateways), log.region, set(log.frames.sf)) == (11, "EU868", {7})


def test_a_table_of_totals_is_refused(outside):
    with pytest.raises(ValueError, match=r"lyon_delivery\.csv: .* no column for time or counter"):
        read_logs([outside("logs/lyon_delivery.csv")])


@pytest.mark.parametrize(
    ("name", "frames", "gateways", "region"),
    [
        ("helium.ndjson.gz", 600, 1, "EU868"),
        ("things_stack.ndjson.gz", 199, 1, "AU915"),
        ("lyon_sf12.csv", 890, 1, "EU868"),
        ("gateway_export.csv.gz", 3694, 2, "EU868"),
    ],
)
def test_every_uplink_is_read(outside, name, frames, gateways, region):
    """The counts are the files' uplink lines, and for the export its distinct counters."""
    log = read_logs([outside(f"logs/{name}")])
    assert (len(log.frames), len(log.gateways), log.region) == (frames, gateways, region)
