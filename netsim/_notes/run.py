"""The notes that need a finished run: what its figures leave out, and where it left a model.

`run_notes` is for one run with one receiver. None of its notes holds a figure that varies with the
seed, so that an experiment gives each only once. `summary_notes` and `range_notes` read the tables
of several runs together.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netsim._engine.records import UNHEARD
from netsim._inputs.energy import currents_of
from netsim._lorawan.regions import NOMINAL_DB, SFS
from netsim._note import BATTERY_LIFE, Note, Rank, the_devices
from netsim._notes.prediction_range import prediction_range_notes
from netsim._notes.settling import queues_grew, settling_notes
from netsim._reception import THRESHOLD_RULES
from netsim._results.tables import Tally
from netsim._world.deployment import Deployment

_NOTABLE_SHARE = 0.02  # What concerns a smaller share of the frames or devices gets no note.
_NOTABLE_UNSENT_SHARE = 0.01
_SHELF_LIFE_YEARS = 20
_HATA_RANGE_KM, _HATA_HEIGHTS_M = (1, 20), (30, 200)


def run_notes(tally: Tally) -> Iterator[Note]:
    """Yield the notes on one run with one receiver."""
    yield from _duty_cycle_notes(tally)
    yield from _alignment_notes(tally)
    yield from map(Note, tally.outcome.notes)
    yield from _lacking_sf_notes(tally)
    yield from _hata_notes(tally.deployment)
    yield from _power_notes(tally)
    yield from prediction_range_notes(tally)
    yield from settling_notes(tally)
    yield from _queue_notes(tally)


def summary_notes(runs: pd.DataFrame) -> Iterator[Note]:
    """Yield the notes on what a summary's figures leave out. `runs` has a summary in each row."""
    if (runs["sent"] == 0).any():
        yield Note("A run sent no message in the measured time, so it has no delivery ratio.")
    unsent = runs["unsent_share"].max()
    if unsent > _NOTABLE_UNSENT_SHARE:
        yield Note(
            f"Up to {unsent:.0%} of messages were never sent, as their device was busy or waiting "
            "for its duty cycle. The delivery ratio leaves them out: see the columns dropped and "
            "queued."
        )
    if "battery_life_days" in runs and runs["battery_life_days"].max() > 365 * _SHELF_LIFE_YEARS:
        yield Note(
            f"The battery's life comes out at over {_SHELF_LIFE_YEARS} years, and few batteries "
            "keep that long. Check that energy.other_ua includes the battery's self-discharge.",
            topic=BATTERY_LIFE,
        )


def range_notes(devices: pd.DataFrame, deployment: Deployment) -> Iterator[Note]:
    """Yield a note that counts the devices that are out of range with every receiver.

    A device is so if none of its frames was detected. If it sent none, or if its frames may only
    have faded, its link's mean SNR must also be too weak for detection.
    """
    margin_db = deployment.settings.reception.detection_margin_db
    margins_db = np.where(devices["receiver"].isin(THRESHOLD_RULES), 0.0, margin_db)
    too_weak = devices["link_snr_db"] < NOMINAL_DB[devices["sf"]] - margins_db
    propagation = deployment.settings.propagation
    fades = propagation.scattered or propagation.by_frame_and_channel_db
    is_steady = not fades and not deployment.link_source.has_own_spread
    undetected = devices["lost_out_of_range"] == devices["sent"]
    unheard = undetected & (too_weak | ((devices["sent"] > 0) & is_steady))
    if count := unheard.groupby(devices["device"]).all().sum():
        yield Note(
            f"{count:,} of {len(deployment.devices):,} devices are out of range: "
            "no gateway detects their frames."
        )


def _duty_cycle_notes(tally: Tally) -> Iterator[Note]:
    """Say so if the default rule for the duty cycle shaped the results."""
    radio, outcome = tally.deployment.settings.radio, tally.outcome
    if "duty_cycle_rule" in radio.model_fields_set:
        return
    affected = outcome.held_back
    if radio.duty_cycle and any(band.duty < 1 for band in tally.deployment.plan.region.sub_bands):
        affected += int(outcome.devices["dropped"].sum())
    frames = outcome.ledger.totals["transmissions"].sum() + outcome.gateways["downlinks"].sum()
    if affected > _NOTABLE_SHARE * frames:
        yield Note(
            "The duty cycle held frames back. By default a transmitter keeps it by a silence after "
            "each frame, as in ns-3. Real stacks keep a budget over an hour instead: for that, set "
            'radio.duty_cycle_rule = "budget".'
        )


def _alignment_notes(tally: Tally) -> Iterator[Note]:
    """Say so if frames that started together were judged by the tables."""
    by_tables = tally.deployment.settings.reception.method == "tables"
    if tally.outcome.aligned and by_tables and any(one.record for one in tally.fleet):
        yield Note(
            "Many frames start together, as in slotted access. The tables assume random offsets, "
            'and overstate delivery for such aligned starts: set reception.method = "waveform".'
        )


def _lacking_sf_notes(tally: Tally) -> Iterator[Note]:
    """Name each chip of a mixed fleet that cannot receive an SF at which frames were sent."""
    used_sfs = set(np.compress(tally.outcome.ledger.accounts.any(axis=1), SFS).tolist())
    for chip in dict.fromkeys(one.record for one in tally.fleet):
        if chip and not used_sfs <= set(chip.sfs):
            yield Note(
                f"Gateways with {chip.name} receive only SF{chip.sfs[0]} to SF{chip.sfs[-1]}. "
                "Frames at other SFs count as out of range there, and still interfere. "
                'sf = "link_budget" and ADR choose an SF without regard to a gateway\'s chip.'
            )


def _hata_notes(deployment: Deployment) -> Iterator[Note]:
    """Say where the Okumura-Hata formula is used outside the range for which it was made."""
    if not deployment.range_m or deployment.settings.propagation.model != "okumura_hata":
        return
    (nearest_km, furthest_km), (lowest_m, highest_m) = _HATA_RANGE_KM, _HATA_HEIGHTS_M
    devices, gateways, best = deployment.devices, deployment.gateways, deployment.paths.best
    east_m = devices["x_m"].to_numpy() - gateways["x_m"].to_numpy()[best]
    north_m = devices["y_m"].to_numpy() - gateways["y_m"].to_numpy()[best]
    distances_km = np.hypot(east_m, north_m) / 1e3
    range_km = max(deployment.range_m.values()) / 1e3
    opening = (
        f"Okumura-Hata holds from {nearest_km} to {furthest_km} km, with gateways {lowest_m} "
        f"to {highest_m} m high. It is extrapolated for"
    )
    if range_km > furthest_km:
        yield Note(f"{opening} the longest range, of {range_km:.0f} km.")
    if (distances_km > furthest_km).any():
        yield Note(f"{opening} devices further from their gateway.")
    if (distances_km < nearest_km).mean() > _NOTABLE_SHARE:  # Nearly every cell has these.
        yield Note(f"{opening} devices nearer to their gateway.", Rank.DETAIL)
    if not gateways["height_m"].between(lowest_m, highest_m).all():
        yield Note(f"{opening} gateways of other heights.")


def _power_notes(tally: Tally) -> Iterator[Note]:
    """Say so if a user's process or ADR rule chose a power for which no current is known."""
    currents = currents_of(tally.deployment.settings)
    most_dbm = tally.outcome.ledger.most_power_dbm
    is_over_scenario = most_dbm > tally.deployment.devices["power_dbm"].max()
    if is_over_scenario and currents.output_dbm(most_dbm) > currents.tx_dbm[-1]:
        yield Note(
            f"Frames were sent with more than the {currents.tx_dbm[-1]:g} dBm at which the chip's "
            "known currents end. They are charged the current at that power, so the energy is too "
            "low."
        )


def _queue_notes(tally: Tally) -> Iterator[Note]:
    """Name the groups whose queues of uplinks or downlinks did not keep up."""
    settings, state = tally.deployment.settings, tally.outcome.devices
    growing, unheard, flooded = [], [], []
    for name, group in settings.device_groups().items():
        members = tally.deployment.members[name]
        if queues_grew(state["fell_due"][members] - state["dropped"][members], tally.sent[members]):
            growing.append(name)
        if not group.downlink_period_s:
            continue
        sessions = tally.outcome.sessions[members]
        fell_due, sent = sessions["fell_due"], sessions["outcomes"].sum(axis=1)
        heard = sessions["gateway"] != UNHEARD
        if fell_due[~heard].any():
            unheard.append(name)
        if queues_grew(fell_due[heard], sent[heard]):
            flooded.append(name)
    if growing:
        yield Note(
            f"The queues of {the_devices(growing, settings.groups)} grew in the measured time. If "
            "a device has more to send than it may, no warm-up settles its queue, and delay_s "
            "grows with duration_s."
        )
    if unheard:
        yield Note(
            f"Downlinks to some of {the_devices(unheard, settings.groups)} were never sent, as no "
            "gateway has heard those devices. down_pdr leaves them out: see the column down_queued."
        )
    if flooded:
        yield Note(
            f"Downlinks to {the_devices(flooded, settings.groups)} fell due faster than they could "
            "go, so some were never sent, and down_delay_s grows with duration_s. down_pdr leaves "
            "the unsent ones out: see the column down_queued."
        )
