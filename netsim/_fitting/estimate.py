"""The likeliest links at given thresholds: the priors, and the search for the posterior's mode.

`likelihood` has the model and its symbols. A link's θ = (μ, log σ, logit L) has normal priors in
three tiers, so that a link with few frames borrows from the others:

    θ of the network ~ N(usual, networks²)
    θ of a gateway   ~ N(θ of the network, gateways²)
    θ of a link      ~ N(θ of its gateway, links²)

                   usual    networks  gateways  links
    μ in dB          0         20        3       10
    log σ         log 2.5      0.5      0.15     0.25
    logit L      logit 0.05     2        1        1

So a network's usual fixed loss is within 0.1% to 70%, and a weak link, whose misses noise could
explain as well, is given about the loss that its gateway's strong links show. Some links lose far
more than their neighbours, so the upper tail of a link's logit L is that of Student's t with 2
degrees of freedom. On each channel, μ_c ~ N(μ, d²), with one d for the whole network. The tiers
and d are fitted along with the links (empirical Bayes).

Each round shares out the missed frames (the E step of EM), and takes one step of Fisher scoring.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit

from netsim._fitting.counts import KNEE_DB, Counts
from netsim._fitting.likelihood import (
    LOSS,
    MEAN,
    SPREAD,
    TINY,
    Decoding,
    Links,
    Load,
    Trials,
    Weights,
    derivatives,
    share_out,
)
from netsim._types import Floats

_USUAL = np.array([0.0, math.log(2.5), logit(0.05)])
_NETWORKS, _GATEWAYS, _LINKS = np.array([[20.0, 0.5, 2.0], [3.0, 0.15, 1.0], [10.0, 0.25, 1.0]])
_LOSS_FREEDOM = 2.0
_LONGEST_STEP = np.array([2.0, 0.3, 1.0])
_LOWEST, _HIGHEST = np.array([[-60.0, math.log(0.1), -12.0], [150.0, math.log(20), 7.0]])
# The priors on d and on the shared loss, and what they are worth in channels and in frames.
_CHANNEL_SPREAD_DB, _CHANNELS_WORTH = 3.0, 2.0
_SHARED_LOSS, _FRAMES_WORTH = 0.005, 100.0
_EQUAL_SHARES_ODDS, _EQUAL_ROUNDS = 4.0, 6
_MOST_DELIVERY_ERROR = 0.01


class Estimate(NamedTuple):
    """Where the search stands.

    Attributes:
        of_links, of_gateways, of_network: θ in the three tiers, along the last axis.
        channels_db: μ_c − μ, by link and channel.

    The others are as in `Links`.
    """

    of_links: Floats
    of_gateways: Floats
    of_network: Floats
    channels_db: Floats
    threshold_db: Floats
    shared_loss: Floats
    shares: Floats
    channel_spread_db: float

    @property
    def links(self) -> Links:
        theta = self.of_links
        return Links(
            snr_db=theta[:, MEAN, None] + self.channels_db,
            spread_db=np.exp(theta[:, SPREAD]),
            loss=expit(theta[:, LOSS]),
            threshold_db=self.threshold_db,
            shared_loss=self.shared_loss,
            shares=self.shares,
            channel_spread_db=self.channel_spread_db,
        )


def first_guess(counts: Counts) -> Estimate:
    """Each link at the mean of its logged levels, and all else as usual."""
    logged = (counts.by_link @ (counts.levelled + counts.saturated)).sum(axis=1)
    total_db = (counts.by_link @ (counts.sum_db + KNEE_DB * counts.saturated)).sum(axis=1)
    of_gateways = np.tile(_USUAL, (counts.gateways, 1))
    of_links = of_gateways[counts.link_gateway]
    of_links[:, MEAN] = np.where(logged, total_db / np.maximum(logged, 1), counts.needed_db.min())
    return Estimate(
        of_links,
        of_gateways,
        _USUAL,
        channels_db=np.zeros(counts.uses[counts.link_device].shape),
        threshold_db=np.zeros(counts.gateways),
        shared_loss=np.full(len(counts.uses), _SHARED_LOSS),
        shares=counts.equal_shares,
        channel_spread_db=_CHANNEL_SPREAD_DB,
    )


def improve(
    start: Estimate,
    counts: Counts,
    load: Load,
    weights: Weights,
    threshold_db: Floats | float,
    rounds: int,
) -> Estimate:
    """Move towards the posterior's mode, with the gateways' thresholds held at `threshold_db`.

    A first guess has all of a link's channels alike, so one that is weak would pass for one that
    is seldom used. The shares therefore stay equal until the channels have found their levels.
    """
    held = 0 if start.channels_db.any() else _EQUAL_ROUNDS
    now = start._replace(threshold_db=np.zeros(counts.gateways) + threshold_db)
    for done in range(rounds):
        links = now.links
        decoding = Decoding.of(links, counts, load)
        trials = share_out(links, counts, load, decoding)
        now = _scoring_step(
            now, counts, weights, *derivatives(links, counts, weights, decoding, trials)
        )
        shares = now.shares if done < held else _shares(counts, trials)
        now = now._replace(shared_loss=_shared_loss(counts, trials), shares=shares)
    return now


def _scoring_step(
    now: Estimate, counts: Counts, weights: Weights, gradient: Floats, information: Floats
) -> Estimate:
    """θ ← θ + (I + prior precision)⁻¹ (gradient + prior's gradient), for each link.

    A link has three parameters, and one more for each channel. Those of the channels meet only
    through θ, so they are eliminated first (a Schur complement), which leaves three equations.
    """
    precision = now.channel_spread_db**-2
    coupling = information[:, :, MEAN]
    channel_variance = 1 / (coupling[..., MEAN] + precision)
    channel_gradient = gradient[..., MEAN] - precision * now.channels_db
    gain = coupling * channel_variance[..., None]

    reduced = gradient.sum(axis=1) - np.einsum("lci,lc->li", gain, channel_gradient)
    own = now.of_links - now.of_gateways[counts.link_gateway]
    prior_precision = _link_precision(own)
    reduced -= prior_precision * own
    reduced[:, SPREAD] += _freedom_spent(now, counts, weights.levels, channel_variance)
    loss = expit(now.of_links[:, LOSS])
    reduced[:, LOSS] += weights.loss[:, 0] * loss * (1 - loss)
    curvature = information.sum(axis=1) - gain.transpose(0, 2, 1) @ coupling
    covariance = np.linalg.inv(curvature + prior_precision[..., None] * np.eye(3))
    step = np.einsum("lij,lj->li", covariance, reduced)
    step /= np.maximum(abs(step / _LONGEST_STEP).max(axis=1, keepdims=True), 1)
    channel_step = channel_variance * channel_gradient - np.einsum("lci,li->lc", gain, step)

    channels_db = now.channels_db + channel_step.clip(-_LONGEST_STEP[MEAN], _LONGEST_STEP[MEAN])
    now = now._replace(
        of_links=np.clip(now.of_links + step, _LOWEST, _HIGHEST),
        channels_db=channels_db,
        channel_spread_db=_channel_spread_db(channels_db, 1 - precision * channel_variance),
    )
    certainty = 1 - prior_precision * np.einsum("lii->li", covariance)
    return _upper_tiers(now, counts, prior_precision, certainty)


def _link_precision(own: Floats) -> Floats:
    """That of the prior on links that lie `own` from their gateways' θ.

    Student's t with f degrees of freedom pulls on a value z scales away as a normal prior would
    with (f + 1) / (f + z²) times the precision. Up to z = 1, the prior is the normal one.
    """
    precision = np.tile(_LINKS**-2, (len(own), 1))
    z = np.maximum(own[:, LOSS] / _LINKS[LOSS], 1)
    precision[:, LOSS] *= (_LOSS_FREEDOM + 1) / (_LOSS_FREEDOM + z**2)
    return precision


def _freedom_spent(
    now: Estimate, counts: Counts, weight: Floats, channel_variance: Floats
) -> Floats:
    """The degrees of freedom that a link's means take from its levels, by link.

    Added to the gradient of log σ, they turn the divisor k of a variance into k − 1, as in
    restricted maximum likelihood. Without them the spread of a link with few frames comes out low.
    """
    variance_db2 = np.exp(2 * now.of_links[:, SPREAD, None])
    by_channel = counts.by_link @ counts.levelled * weight / variance_db2 * channel_variance
    by_channel = np.minimum(by_channel, 1)
    total = by_channel.sum(axis=1)
    of_link_mean = (total - (by_channel**2).sum(axis=1)) / np.maximum(total, TINY)
    return (weight * by_channel).sum(axis=1) * (1 + of_link_mean / np.maximum(total, TINY))


def _channel_spread_db(channels_db: Floats, certainty: Floats) -> float:
    """d² = Σ (μ_c − μ)² / degrees of freedom, with the prior's channels in both (MacKay's update).

    A `certainty` is 1 − posterior variance / prior variance: how far the frames decide a value.
    """
    total = certainty.sum(axis=1)
    freedom = (total - (certainty**2).sum(axis=1) / np.maximum(total, TINY)).sum()
    squares = (channels_db**2).sum() + _CHANNELS_WORTH * _CHANNEL_SPREAD_DB**2
    return math.sqrt(squares / (freedom + _CHANNELS_WORTH))


def _upper_tiers(now: Estimate, counts: Counts, precision: Floats, certainty: Floats) -> Estimate:
    """A Newton step for each gateway's θ, and half of one for the network's.

    A link that its frames leave open follows its gateway, so it adds curvature only in proportion
    to its `certainty`.
    """
    gateway, network = counts.link_gateway, now.of_network
    gradient, curvature = np.zeros((2, *now.of_gateways.shape))
    np.add.at(gradient, gateway, precision * (now.of_links - now.of_gateways[gateway]))
    np.add.at(curvature, gateway, precision * certainty)
    step = (gradient - (now.of_gateways - network) / _GATEWAYS**2) / (curvature + _GATEWAYS**-2)
    gateways = now.of_gateways + step.clip(-_LONGEST_STEP, _LONGEST_STEP)

    gradient = (gateways - network).sum(axis=0) / _GATEWAYS**2 - (network - _USUAL) / _NETWORKS**2
    curvature = (curvature / (1 + curvature * _GATEWAYS**2)).sum(axis=0) + _NETWORKS**-2
    step = np.clip(gradient / curvature, -_LONGEST_STEP, _LONGEST_STEP) / 2
    return now._replace(of_gateways=gateways, of_network=network + step)


def _shared_loss(counts: Counts, trials: Trials) -> Floats:
    """q by device: its share of frames lost at once, drawn towards that of the whole network."""
    sent = counts.by_device(trials.sent.sum(axis=1))
    usual = (trials.lost_at_once.sum() + _SHARED_LOSS) / (sent.sum() + 1)
    return (trials.lost_at_once + _FRAMES_WORTH * usual) / (sent + _FRAMES_WORTH)


def _shares(counts: Counts, trials: Trials) -> Floats:
    """π by device and channel, from the frames n_c that it sent, lost ones included.

    LoRaWAN asks for equal shares, and few frames are weak evidence against them. So π lies between
    1 / C, on the C channels where the device was heard, and the counted n_c / N. The weight of
    equal shares is their posterior chance. They have the prior odds 4 to 1 against shares that are
    uniformly unknown, and the Bayes factor

        C^−N / (Γ(C) Π Γ(n_c + 1) / Γ(N + C)).

    That weight is cut where it would move the device's delivery over a point from the counted one.
    """
    sent, equal = counts.modes_by_device @ trials.sent, counts.equal_shares
    total, used = sent.sum(axis=1), counts.uses.sum(axis=1)
    counted = np.where(total[:, None] > 0, sent / np.maximum(total, TINY)[:, None], equal)
    if_unknown = gammaln(used) + gammaln(sent + 1).sum(axis=1) - gammaln(total + used)
    weight = expit(math.log(_EQUAL_SHARES_ODDS) - total * np.log(used) - if_unknown)
    by_mode = ((equal - counted)[counts.mode_device] * trials.reach).sum(axis=1) * counts.sent
    error = abs(counts.by_device(by_mode)) / np.maximum(total, 1)
    weight = np.minimum(weight, _MOST_DELIVERY_ERROR / np.maximum(error, TINY))[:, None]
    return weight * equal + (1 - weight) * counted
