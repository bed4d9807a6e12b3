"""What a reader should know of a finished run: where it left a model or its steady state.

No note holds a figure that varies with the seed, so that an experiment gives each only once.
"""

from collections.abc import Iterator

import numpy as np

from netsim._engine.records import UNHEARD
from netsim._inputs.energy import currents_of
from netsim._lorawan.regions import SFS
from netsim._note import Note, Rank
from netsim._notes.prediction_range import prediction_range_notes
from netsim._notes.settling import have_grown, settling_notes
from netsim._results.tables import Tally

_NOTABLE_SHARE = 0.02
_HATA_KM, _HATA_HEIGHT_M = (1, 20), (30, 200)


def run_notes(tally: Tally) -> Iterator[Note]:
    settings, outcome = tally.deployment.settings, tally.outcome
    frames = outcome.ledger.totals["transmissions"].sum() + outcome.gateways["downlinks"].sum()
    chosen = "duty_cycle_rule" in settings.radio.model_fields_set
    if not chosen and outcome.held_back + _dropped_in_silence(tally) > _NOTABLE_SHARE * frames:
        yield Note(
            "The duty cycle held frames back, and by default it is a silence after each, as in "
            'ns-3. Real stacks keep a budget over an hour: set radio.duty_cycle_rule = "budget".'
        )
    tabulated = settings.reception.method == "tables"
    if outcome.aligned and tabulated and any(one.record for one in tally.fleet):
        yield Note(
            "Many frames start together, as in slotted access. Such aligned starts are outside the "
            "tables, which assume random offsets and then overstate delivery: use "
            'reception.method = "waveform".'
        )
    yield from map(Note, outcome.notes)
    yield from _lacking_sf_notes(tally)
    if tally.deployment.range_m and settings.propagation.model == "okumura_hata":
        yield from _hata_notes(tally)
    currents, most_dbm = currents_of(settings), outcome.ledger.most_power_dbm
    own_choice = most_dbm > tally.deployment.devices["power_dbm"].max()
    if own_choice and currents.output_dbm(most_dbm) > currents.tx_dbm[-1]:
        yield Note(
            f"Frames were sent with more than the {currents.tx_dbm[-1]:g} dBm at which the chip's "
            "currents end. Energy takes that last one, and so is too low."
        )
    yield from prediction_range_notes(tally)
    yield from settling_notes(tally)
    yield from _queue_notes(tally)


def _lacking_sf_notes(tally: Tally) -> Iterator[Note]:
    """In a mixed fleet, on each chip that lacks an SF at which frames were sent."""
    sent = np.compress(tally.outcome.ledger.accounts.any(axis=1), SFS).tolist()
    for chip in dict.fromkeys(one.record for one in tally.fleet):
        if chip and not set(sent) <= set(chip.sfs):
            yield Note(
                f"Gateways with {chip.name} receive only SF{chip.sfs[0]} to SF{chip.sfs[-1]}. "
                "Frames at other SFs count as out of range there, and still interfere. "
                "link_budget and ADR choose an SF without regard to a gateway's chip."
            )


def _queue_notes(tally: Tally) -> Iterator[Note]:
    world, state, sessions = tally.deployment, tally.outcome.devices, tally.outcome.sessions
    for name, group in world.settings.device_groups().items():
        own = world.members[name]
        if have_grown(state["fell_due"][own] - state["dropped"][own], tally.sent[own]):
            yield Note(
                f"The queues of {name} grew in the measured time. Where a device has more to send "
                "than it may, no warm-up settles them, and delay_s grows with duration_s."
            )
        if not group.downlink_period_s:
            continue
        came, went = sessions["fell_due"][own], sessions["outcomes"][own].sum(axis=1)
        heard = sessions["gateway"][own] != UNHEARD
        if came[~heard].any():
            yield Note(
                f"Downlinks to some of {name} were never sent, as no gateway has heard those "
                "devices. down_pdr leaves them out: see down_queued."
            )
        if have_grown(came[heard], went[heard]):
            yield Note(
                f"Downlinks to {name} fell due faster than they could go, so some were never sent. "
                "down_pdr leaves them out: see down_queued. While that lasts, down_delay_s grows."
            )


def _dropped_in_silence(tally: Tally) -> int:
    plan, limited = tally.deployment.plan, tally.deployment.settings.radio.duty_cycle
    limited &= any(band.duty < 1 for band in plan.region.sub_bands)
    return int(tally.outcome.devices["dropped"].sum()) * limited


def _hata_notes(tally: Tally) -> Iterator[Note]:
    world, (near_km, far_km) = tally.deployment, _HATA_KM
    east_m, north_m = (
        world.devices[side].to_numpy() - world.gateways[side].to_numpy()[world.paths.best]
        for side in ("x_m", "y_m")
    )
    distances_km, range_km = np.hypot(east_m, north_m) / 1e3, max(world.range_m.values()) / 1e3
    heights_m = world.gateways["height_m"].to_numpy()
    validity = (
        f"Okumura-Hata holds from {near_km} to {far_km} km, with gateways {_HATA_HEIGHT_M[0]} "
        f"to {_HATA_HEIGHT_M[1]} m high. It is extrapolated for"
    )
    if range_km > far_km:
        yield Note(f"{validity} the range of {range_km:.0f} km.")
    if (distances_km > far_km).any():
        yield Note(f"{validity} devices further from their gateway.")
    if (distances_km < near_km).mean() > _NOTABLE_SHARE:  # As in nearly every cell.
        yield Note(f"{validity} devices nearer to their gateway.", Rank.DETAIL)
    if heights_m.min() < _HATA_HEIGHT_M[0] or heights_m.max() > _HATA_HEIGHT_M[1]:
        yield Note(f"{validity} gateways of other heights.")
