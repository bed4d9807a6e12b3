"""The SNR of each reception, where the reported one has saturated."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._logs import Log

KNEE_DB = 7.0
"""Chips report at most 8 to 14 dB, however strong a frame is. Below this they are about linear."""
_HIGHEST_REPORTED_DB = 16.0
_LINEAR_DB = (0.0, 6.0)
_USUAL_FLOOR_DBM = -117.0
_FLOOR_FRAMES = 5


def with_levels(log: Log) -> Log:
    """Its receptions gain the column `level_db`."""
    receptions = log.receptions.assign(level_db=_levels_db(log.receptions))
    return dataclasses.replace(log, receptions=receptions)


def _levels_db(receptions: pd.DataFrame) -> NDArray[np.float64]:
    """From the knee on, the RSSI over the gateway's noise floor. With no RSSI that is infinite,
    which stands for anything over the knee."""
    snr_db, rssi_dbm = (receptions[name].to_numpy(float) for name in ("snr_db", "rssi_dbm"))
    if (snr_db > _HIGHEST_REPORTED_DB).mean() > 0.01:
        return snr_db
    if receptions["rssi_dbm"].nunique() < 2:
        rssi_dbm = np.full(snr_db.size, np.nan)
    linear = (snr_db >= _LINEAR_DB[0]) & (snr_db <= _LINEAR_DB[1])
    floors_dbm = pd.Series(rssi_dbm - snr_db)[linear].dropna()
    usual_dbm = floors_dbm.median() if len(floors_dbm) >= _FLOOR_FRAMES else _USUAL_FLOOR_DBM
    gateway = receptions["gateway"].to_numpy()
    own = floors_dbm.groupby(gateway[floors_dbm.index]).agg(["median", "size"])
    own = own["median"][own["size"] >= _FLOOR_FRAMES].reindex(range(gateway.max() + 1))
    by_rssi_db = np.maximum(rssi_dbm - own.fillna(usual_dbm).to_numpy()[gateway], snr_db)
    return np.where(snr_db >= KNEE_DB, np.nan_to_num(by_rssi_db, nan=np.inf), snr_db)
