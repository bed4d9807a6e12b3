"""What a summary's figures leave out: unsent messages, devices out of range, a battery's age."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netsim._lorawan.regions import NOMINAL_DB
from netsim._note import Note
from netsim._reception import THRESHOLD_RULES
from netsim._world.deployment import Deployment

BATTERY = "the battery's life"
"""The topic of the notes that doubt it."""

_NOTABLE_UNSENT = 0.01
_SHELF_LIFE_YEARS = 20


def summary_notes(runs: pd.DataFrame) -> Iterator[Note]:
    """`runs` has the summary of each run."""
    if (runs["sent"] == 0).any():
        yield Note("A run sent no message in the measured time, so it has no delivery ratio.")
    unsent = runs["unsent_share"].max()
    if unsent > _NOTABLE_UNSENT:
        yield Note(
            f"Up to {unsent:.0%} of messages were never sent, as their device was busy or waiting "
            "for its duty cycle. pdr leaves them out: see dropped and queued."
        )
    if "battery_life_days" in runs and runs["battery_life_days"].max() > 365 * _SHELF_LIFE_YEARS:
        yield Note(
            f"Few batteries keep for over {_SHELF_LIFE_YEARS} years. Check that energy.other_ua "
            "includes the battery's self-discharge.",
            topic=BATTERY,
        )


def range_notes(devices: pd.DataFrame, deployment: Deployment) -> Iterator[Note]:
    """A device that sent nothing, or whose frames may only have faded, is judged by its link."""
    margin_db = deployment.settings.reception.detection_margin_db
    margins_db = np.where(devices["receiver"].isin(THRESHOLD_RULES), 0.0, margin_db)
    too_weak = devices["link_snr_db"] < NOMINAL_DB[devices["sf"]] - margins_db
    propagation = deployment.settings.propagation
    fades = propagation.scattered or propagation.by_frame_and_channel_db
    steady = not fades and not deployment.link_source.has_own_spread
    undetected = devices["lost_out_of_range"] == devices["sent"]
    unheard = undetected & (too_weak | ((devices["sent"] > 0) & steady))
    if count := unheard.groupby(devices["device"]).all().sum():
        yield Note(
            f"{count:,} of {len(deployment.devices):,} devices are out of range: "
            "no gateway detected any of their frames, or would have if they had sent one."
        )
