"""What a log's own traffic cost it. A run of the fitted network loses those frames by itself, so
they must not stay in the links' losses too.

The network is simulated once with no such losses. What each link then decodes, over what it would
with the air to itself, is the share that the traffic spares.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from netsim._fitting.counts import Counts
from netsim._fitting.likelihood import Links, Load, expected
from netsim._fitting.scenario import Draft, duties, loaded
from netsim._inputs.measured.network import Network
from netsim._inputs.scenario import inputs_of
from netsim._logs import Log
from netsim._run import Plugins, tally_of
from netsim._types import Floats
from netsim._world.deployment import deploy

_NOTABLE_ERLANG = 0.002
_FRAMES_WORTH = 100.0
_ALIKE_DB = 4.0
_LEAST_SPARED = 0.02


def own_load(log: Log, draft: Draft, counts: Counts, links: Links) -> Load | None:
    """None if the log's devices hardly ever meet."""
    clean = links.without_fixed_losses()
    network = _as_busy_as(log, draft.network(counts, clean))
    duty = duties(network.devices, log.coding_rate)
    if len(duty) < 2 or (duty @ links.shares).max() < _NOTABLE_ERLANG:
        return None
    inputs = inputs_of(loaded(draft.text(network), network))
    tally = tally_of(inputs, deploy(inputs), inputs.settings.receivers[0], Plugins())
    sent = pd.Series(tally.sent, tally.deployment.devices["name"])[log.devices].to_numpy()
    sfs = network.devices["sf"].to_numpy()
    in_modes = sent[counts.mode_device] * (counts.mode_sf == sfs[counts.mode_device])
    as_run = dataclasses.replace(counts, heard=0 * counts.heard, missed=in_modes)

    alone = expected(clean, as_run, Load.none(counts))[0]
    channels = np.unique(counts.uses, axis=0, return_inverse=True)[1].ravel()[counts.link_device]
    table = network.links.assign(channels=channels)
    spared = _pooled(tally.outcome.measured["decoded"], alone, table)
    at_best = np.zeros(len(counts.uses))
    np.maximum.at(at_best, counts.link_device, spared)

    delivered = tally.summary()["delivered"]

    # One collision can cost a frame at several gateways. That shows in how many arrive at all.
    def split(together: float) -> Load:
        return Load(at_best**together, spared / at_best[counts.link_device] ** together)

    def excess(together: float) -> float:
        return expected(clean, as_run, split(together))[1].sum() - delivered

    return split(0 if excess(0) <= 0 else 1 if excess(1) >= 0 else brentq(excess, 0, 1, xtol=0.01))


def _as_busy_as(log: Log, network: Network) -> Network:
    """A device that was there for a part of the log loaded the air for only that part."""
    span_s = log.frames.groupby("device")["elapsed_s"].sum().max()
    periods_s = np.maximum(network.links["period_s"], span_s / network.links["sent"])
    return dataclasses.replace(network, links=network.links.assign(period_s=periods_s))


def _pooled(decoded: Floats, alone: Floats, links: pd.DataFrame) -> Floats:
    """Their ratio by link, steadied by those of the links that are ever more like it."""
    table = links.assign(decoded=decoded, alone=alone, level=links["snr_db"] // _ALIKE_DB)
    ratio = decoded.sum() / max(alone.sum(), 1)
    alike = ["sf", "level", "group", "channels", "gateway", "device"]
    for depth in range(1, len(alike) + 1):
        sums = table.groupby(alike[:depth])[["decoded", "alone"]].transform("sum").to_numpy().T
        ratio = (sums[0] + _FRAMES_WORTH * ratio) / (sums[1] + _FRAMES_WORTH)
    return np.clip(ratio, _LEAST_SPARED, 1)
