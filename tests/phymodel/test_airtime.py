import numpy as np
import pandas as pd
import pytest

import phymodel


def test_every_vector_of_three_lorawan_stacks(outside):
    for row in pd.read_csv(outside("airtime_vectors.csv")).itertuples():
        frame = {"sf": row.sf, "phy_bytes": row.phy_bytes, "bandwidth_hz": row.bw_hz}
        for ldro in (bool(row.ldro), None):
            seconds = phymodel.airtime(**frame, coding_rate=f"4/{4 + row.cr_index}", ldro=ldro)
            assert seconds == row.airtime_us / 1e6


@pytest.mark.parametrize(
    ("frame", "milliseconds"),
    [  # Worked from Semtech's formula.
        ({"sf": 12, "phy_bytes": 23}, 1482.752),
        ({"sf": 7, "phy_bytes": 23}, 61.696),
        ({"sf": 12, "phy_bytes": 12, "crc": False}, 991.232),
        ({"sf": 12, "phy_bytes": 23, "ldro": False}, 1318.912),
        ({"sf": 5, "phy_bytes": 10}, 12.096),
        ({"sf": 6, "phy_bytes": 10}, 21.632),
        ({"sf": 6, "phy_bytes": 10, "ldro": True}, 21.632),
        ({"sf": 12, "phy_bytes": 23, "bandwidth_hz": 250e3}, 741.376),
        ({"sf": 7, "phy_bytes": 0, "crc": False, "explicit_header": False}, 20.736),
    ],
)
def test_known_frames(frame, milliseconds):
    assert phymodel.airtime(**frame) * 1e3 == pytest.approx(milliseconds, abs=1e-9)


def test_scalars_give_plain_numbers_and_arrays_broadcast():
    assert type(phymodel.airtime(sf=7, phy_bytes=22)) is float
    assert type(phymodel.payload_symbols(sf=7, phy_bytes=22)) is int
    small = np.array([7, 12], dtype=np.uint8)
    symbols = phymodel.payload_symbols(sf=small, phy_bytes=np.array([[22], [255]], dtype=np.uint8))
    assert symbols.tolist() == [[43, 33], [378, 263]]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"sf": 13}, "sf must be 5 to 12, got 13"),
        ({"phy_bytes": 256}, "phy_bytes must be 0 to 255"),
        ({"phy_bytes": 2.5}, "phy_bytes must be a whole number"),
        ({"bandwidth_hz": 125}, "bandwidth_hz must be 7800 to 500000, got 125"),
        ({"coding_rate": "4/9"}, "coding_rate must be"),
        ({"crc": "no"}, "crc must be True or False"),
    ],
)
def test_refusals(wrong, message):
    with pytest.raises(ValueError, match=message):
        phymodel.airtime(**{"sf": 7, "phy_bytes": 10, **wrong})
