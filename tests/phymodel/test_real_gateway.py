"""The default radio against what a real gateway made of overlapping frames. Nothing is fitted.

The 60 pairs of SF12 frames are from CampusIoT/datasets, LR-FHSS/urban_lyon (ODbL 1.0).
"""

import math

import numpy as np
import pandas as pd
import pytest

import phymodel

NOISE_DBM = -174 + 10 * math.log10(125e3) + 6
SEEDS = 100


@pytest.fixture(scope="module")
def pairs(outside):
    return pd.read_csv(outside("hardware/overlaps_lyon.csv"))


def frames_of(pair):
    for which, start_s in (("first", 0.0), ("second", pair["delay_s"])):
        packet = {name: pair[f"{which}_{name}"] for name in ("phy_bytes", "coding_rate")}
        end_s = start_s + phymodel.airtime(sf=12, **packet)
        rssi_dbm = NOISE_DBM + pair[f"{which}_snr_db"]
        yield phymodel.Transmission(
            start_s=start_s, end_s=end_s, rssi_dbm=rssi_dbm, sf=12, **packet
        )


def share_received(pair):
    frames, received = list(frames_of(pair)), np.zeros(2)
    for seed in range(SEEDS):
        radio = phymodel.GatewayRadio(seed=seed)
        arrivals = [radio.hear(frame) for frame in frames]
        received += [radio.received(arrival) for arrival in arrivals]
    return received / SEEDS


def verdicts_right(pairs, shares):
    logged = pairs[["first_received", "second_received"]].to_numpy(bool)
    return np.where(logged, shares, 1 - shares).sum()


def test_the_radio_gets_more_verdicts_right_than_a_6_db_rule(pairs):
    radio = np.array([share_received(pair) for pair in pairs.to_dict("records")])
    sir_db = (pairs["first_snr_db"] - pairs["second_snr_db"]).to_numpy()
    capture = np.column_stack([sir_db > 6, -sir_db > 6]).astype(float)
    assert len(pairs) == 60
    assert verdicts_right(pairs, capture) == 92
    assert verdicts_right(pairs, radio) >= 113
    assert verdicts_right(pairs, radio.round()) >= 113
