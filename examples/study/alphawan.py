"""Our prediction of the only load curve that we found measured, beside that measurement.

Zhang, Xia, Li and Zheng (AlphaWAN, SIGCOMM 2025, figure 13b) emulated users who send 10 bytes at a
duty cycle of 1%, with no ADR, to 15 SX1302 gateways on three plans of eight channels. We simulate
one plan: five gateways and a third of the users. The paper gives neither the geometry nor the mix
of SFs, so we try six guesses. Nothing is fitted.
"""

import itertools
from typing import Any

import pandas as pd

import netsim
import phymodel

# The share of frames delivered against the number of users, read off the figure to about 0.02.
MEASURED = pd.Series({2000: 0.82, 4000: 0.66, 6000: 0.53, 8000: 0.40, 10_000: 0.33, 12_000: 0.25})
RECEIVERS = ["sx1302", "capture", "energy_goursaud"]

_PLANS, _GATEWAYS_IN_A_PLAN = 3, 5
_PAYLOAD_BYTES, _LORAWAN_BYTES, _DUTY_CYCLE = 10, 13, 0.01
_GUESSED_RADII_M = (250, 2000)
_GUESSED_SFS = (range(7, 13), range(7, 11), range(10, 13))  # Equal numbers of users take each.


def predictions(**where: Any) -> pd.DataFrame:
    """The mean results of three seeds, for each receiver, guess and number of users.

    `where` holds the `workers` or the `scheduler` of `netsim.sweep`.
    """
    users = dict(zip(MEASURED.index // _PLANS, MEASURED.index, strict=True))
    tables = []
    for radius_m, sfs in itertools.product(_GUESSED_RADII_M, _GUESSED_SFS):
        rows = netsim.sweep(_one_plan(radius_m, sfs), seeds=3, **where).summary
        guess = f"SF{sfs[0]} to SF{sfs[-1]} within {radius_m:,} m"
        tables.append(rows.assign(guess=guess, users=rows["devices.count"].map(users)))
    return pd.concat(tables).set_index(["receiver", "guess", "users"]).sort_index()


def _one_plan(radius_m: float, sfs: range) -> netsim.Scenario:
    groups = {}
    for sf in sfs:
        airtime_s = phymodel.airtime(sf=sf, phy_bytes=_PAYLOAD_BYTES + _LORAWAN_BYTES)
        groups[f"sf{sf}"] = {"sf": sf, "share": 1 / len(sfs), "period_s": airtime_s / _DUTY_CYCLE}
    return netsim.Scenario(
        {
            "duration_s": 125,
            "warmup_s": 5,
            "receivers": RECEIVERS,
            "groups": groups,
            "devices.count": (MEASURED.index // _PLANS).tolist(),
            "devices.radius_m": radius_m,
            "devices.payload_bytes": _PAYLOAD_BYTES,
            "radio.channels_mhz": [867.1, 867.3, 867.5, 867.7, 867.9, 868.1, 868.3, 868.5],
            "radio.duty_cycle": False,  # The periods already give the 1%.
            "gateways.count": _GATEWAYS_IN_A_PLAN,
            # The threshold rules get the SX1302's two pools of demodulators too.
            "gateways.demodulators": 8,
            "gateways.extra_demodulators": 8,
            "propagation.model": "okumura_hata",
            "propagation.shadowing_db": 8,
            "propagation.channel_spread_db": 3,
            "propagation.frame_spread_db": 2.5,
        }
    )
