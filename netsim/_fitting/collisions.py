"""Find what collisions among a log's own frames cost it.

A first fit takes those collisions for fixed losses. But a run of the fitted network makes them
anew, so they would count twice. They are therefore measured here, and given to the final fit as a
known `Survival`:

1. The network of the first fit is simulated once, with no fixed losses.
2. Each link's survival r is the number of frames that it decoded in that run, divided by the number
   that it would be expected to decode with no other traffic.
3. One collision can take a frame at several gateways. So r is split into a factor a = (max r)^γ
   for the device, with the maximum over its links, and a factor r / a for the link. With γ = 0 the
   gateways lose frames independently, and with γ = 1 they lose them gamma as far as they can.
   One γ for the network is chosen so that the model delivers as many messages as the run did.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from netsim._fitting.counts import Counts
from netsim._fitting.likelihood import Parameters, Survival, expected_arrivals
from netsim._fitting.scenario import Draft, as_scenario, duty_cycles
from netsim._inputs.measured.network import Network
from netsim._inputs.scenario import inputs_of
from netsim._logs import Log
from netsim._run import Plugins, tally_of
from netsim._types import Floats
from netsim._world.deployment import deploy

_NOTABLE_ERLANG = 0.002  # Collisions are ignored if the busiest channel carries less.
_PRIOR_FRAMES, _ALIKE_DB = 100.0, 4.0  # See `_pooled`.
_LEAST_SURVIVAL = 0.02  # A survival of 0 would leave the fit nothing to explain a logged frame by.


def collision_survival(
    log: Log, draft: Draft, counts: Counts, first_fit: Parameters
) -> Survival | None:
    """The survival of collisions under a first fit, or None if the devices hardly ever meet."""
    lossless = first_fit.without_fixed_losses()
    network = _as_busy_as(log, draft.network(counts, lossless))
    duty = duty_cycles(network.devices, log.coding_rate)
    if len(duty) < 2 or (duty @ first_fit.shares).max() < _NOTABLE_ERLANG:
        return None
    inputs = inputs_of(as_scenario(draft.text(network), network))
    tally = tally_of(inputs, deploy(inputs), inputs.settings.receivers[0], Plugins())

    # The run's frames, in the form of a log's counts. Each device sent at one SF.
    sent = pd.Series(tally.sent, tally.deployment.devices["name"])[log.devices].to_numpy()
    sfs = network.devices["sf"].to_numpy()
    in_modes = np.where(counts.mode_sf == sfs[counts.mode_device], sent[counts.mode_device], 0)
    as_run = dataclasses.replace(counts, heard=np.zeros_like(counts.heard), missed=in_modes)

    alone, _ = expected_arrivals(lossless, as_run, Survival.certain(counts))
    _, channel_set = np.unique(counts.uses, axis=0, return_inverse=True)
    table = network.links.assign(channels=channel_set.ravel()[counts.link_device])
    ratios = _pooled(tally.outcome.measured["decoded"], alone, table)
    at_best = np.zeros(len(counts.uses))
    np.maximum.at(at_best, counts.link_device, ratios)

    delivered = tally.summary()["delivered"]

    def split(gamma: float) -> Survival:
        return Survival(at_best**gamma, ratios / at_best[counts.link_device] ** gamma)

    def excess(gamma: float) -> float:
        """How many more messages the model delivers than the run did. It falls as γ grows."""
        _, by_device = expected_arrivals(lossless, as_run, split(gamma))
        return by_device.sum() - delivered

    if excess(0) <= 0:
        return split(0)
    if excess(1) >= 0:
        return split(1)
    return split(brentq(excess, 0, 1, xtol=0.01))


def _as_busy_as(log: Log, network: Network) -> Network:
    """Stretch each device's period so that it loads the air as it did on average over the log.

    That matters for a device that sent during only a part of the log.
    """
    span_s = log.frames.groupby("device")["elapsed_s"].sum().max()
    periods_s = np.maximum(network.links["period_s"], span_s / network.links["sent"])
    return dataclasses.replace(network, links=network.links.assign(period_s=periods_s))


def _pooled(decoded: Floats, alone: Floats, links: pd.DataFrame) -> Floats:
    """Each link's ratio `decoded` / `alone`, drawn towards the ratios of links that resemble it.

    All arrays have the shape (links,). One link has too few frames for a steady ratio. So the links
    are grouped ever more finely: by SF, then also by SNR in steps of 4 dB, and so on down to the
    single link. A group's ratio is (Σ decoded + 100 r) / (Σ alone + 100), where r is the ratio of
    the coarser group that holds it.
    """
    table = links.assign(decoded=decoded, alone=alone, level=links["snr_db"] // _ALIKE_DB)
    ratio = decoded.sum() / max(alone.sum(), 1)
    alike = ["sf", "level", "group", "channels", "gateway", "device"]
    for depth in range(1, len(alike) + 1):
        sums = table.groupby(alike[:depth])[["decoded", "alone"]].transform("sum").to_numpy().T
        ratio = (sums[0] + _PRIOR_FRAMES * ratio) / (sums[1] + _PRIOR_FRAMES)
    return np.clip(ratio, _LEAST_SURVIVAL, 1)
