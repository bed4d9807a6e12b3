"""Estimate the links at given thresholds: the priors, and the search for the posterior's maximum.

`likelihood` has the model and its symbols, and `thresholds` chooses t.

The priors. Each link has the parameters θ = (μ, log σ, logit L), where μ is the centre of its
channels' means. They have independent normal priors in three tiers, so that a link with few frames
borrows from the other links of its gateway, and a gateway from the rest of the network:

    θ_network ~ N(usual, s_network²)
    θ_gateway ~ N(θ_network, s_gateway²)
    θ_link    ~ N(θ_gateway, s_link²)

                   usual    s_network  s_gateway  s_link
    μ in dB          0         20         3         10
    log σ         log 2.5      0.5        0.15      0.25
    logit L      logit 0.05     2         1          1

So before any frame is seen, a network's typical fixed loss is within 0.1% to 70%, 19 times in 20.
Noise could explain a weak link's misses as well as a fixed loss, and such a link gets about the
loss that its gateway's strong links show. Some links lose far more than their neighbours, so the
upper tail of a link's logit L is that of Student's t with 2 degrees of freedom.

On each channel, μ_c ~ N(μ, d²), with one d for the whole network. The table's values are fixed.
θ_gateway, θ_network and d are estimated along with the links (empirical Bayes).

The search is the EM algorithm with one step of Fisher scoring as its M step. Each round

1. divides the missed frames among channels and causes (`attribute_missed`),
2. updates each link's θ and μ_c, then d, and then θ_gateway and θ_network (`_scoring_step`),
3. updates the shared losses q (`_shared_loss`) and the channels' shares π (`_shares`).

The caller fixes the number of rounds. There is no test of convergence.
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
    Attribution,
    Decoding,
    Parameters,
    Survival,
    Weights,
    attribute_missed,
    derivatives,
)
from netsim._types import Floats

# Each array is in the order of θ: μ in dB, log σ and logit L. See the table above.
_USUAL_THETA = np.array([0.0, math.log(2.5), logit(0.05)])
_NETWORK_SD = np.array([20.0, 0.5, 2.0])
_GATEWAY_SD = np.array([3.0, 0.15, 1.0])
_LINK_SD = np.array([10.0, 0.25, 1.0])
_LOSS_FREEDOM = 2.0  # The degrees of freedom of the upper tail of logit L.

# These bounds keep the search stable.
_LONGEST_STEP = np.array([2.0, 0.3, 1.0])
_LOWEST = np.array([-60.0, math.log(0.1), -12.0])
_HIGHEST = np.array([150.0, math.log(20), 7.0])

# The prior on d counts for as much as two channels that lie 3 dB from their link's mean.
_CHANNEL_SPREAD_DB, _PRIOR_CHANNELS = 3.0, 2.0
# See `_shared_loss`.
_SHARED_LOSS, _PRIOR_FRAMES = 0.005, 100.0
# See `_shares` and `improve`.
_EQUAL_SHARES_ODDS = 4.0
_MOST_DELIVERY_ERROR = 0.01
_EQUAL_ROUNDS = 6


class Estimate(NamedTuple):
    """The state of the search.

    Attributes:
        of_links: θ_link, of shape (links, 3).
        of_gateways: θ_gateway, of shape (gateways, 3).
        of_network: θ_network, of shape (3,).
        channels_db: μ_c − μ, of shape (links, channels).
        threshold_db, shared_loss, shares, channel_spread_db: t, q, π and d, as in `Parameters`.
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
    def parameters(self) -> Parameters:
        """The state in the model's own terms: σ and L in place of log σ and logit L."""
        theta = self.of_links
        return Parameters(
            snr_db=theta[:, MEAN, None] + self.channels_db,
            spread_db=np.exp(theta[:, SPREAD]),
            loss=expit(theta[:, LOSS]),
            threshold_db=self.threshold_db,
            shared_loss=self.shared_loss,
            shares=self.shares,
            channel_spread_db=self.channel_spread_db,
        )


def first_guess(counts: Counts) -> Estimate:
    """Start each link's μ at the mean of its logged levels, and all else at the priors' centres."""
    logged = (counts.by_link @ (counts.with_level + counts.saturated)).sum(axis=1)
    total_db = (counts.by_link @ (counts.sum_db + KNEE_DB * counts.saturated)).sum(axis=1)
    of_gateways = np.tile(_USUAL_THETA, (counts.gateways, 1))
    of_links = of_gateways[counts.link_gateway]
    of_links[:, MEAN] = np.where(logged, total_db / np.maximum(logged, 1), counts.needed_db.min())
    return Estimate(
        of_links,
        of_gateways,
        _USUAL_THETA,
        channels_db=np.zeros(counts.uses[counts.link_device].shape),
        threshold_db=np.zeros(counts.gateways),
        shared_loss=np.full(len(counts.uses), _SHARED_LOSS),
        shares=counts.equal_shares,
        channel_spread_db=_CHANNEL_SPREAD_DB,
    )


def improve(
    start: Estimate,
    counts: Counts,
    survival: Survival,
    weights: Weights,
    threshold_db: Floats | float,
    rounds: int,
) -> Estimate:
    """Do so many `rounds` of the search, with the gateways' thresholds held at `threshold_db`.

    `threshold_db` is one value for all gateways, or an array of shape (gateways,).

    In a first guess all channels of a link have the same mean, so a weak channel would pass for one
    that is seldom used. The shares therefore stay equal for the first rounds, until the channels
    have found their means.
    """
    is_first_guess = not start.channels_db.any()
    equal_rounds = _EQUAL_ROUNDS if is_first_guess else 0
    state = start._replace(threshold_db=np.zeros(counts.gateways) + threshold_db)
    for round_number in range(rounds):
        parameters = state.parameters
        decoding = Decoding.of(parameters, counts, survival)
        attribution = attribute_missed(parameters, counts, survival, decoding)
        gradient, information = derivatives(parameters, counts, weights, decoding, attribution)
        state = _scoring_step(state, counts, weights, gradient, information)
        shares = state.shares if round_number < equal_rounds else _shares(counts, attribution)
        state = state._replace(shared_loss=_shared_loss(counts, attribution), shares=shares)
    return state


def _scoring_step(
    state: Estimate, counts: Counts, weights: Weights, gradient: Floats, information: Floats
) -> Estimate:
    """Take one step of Fisher scoring for every link, and then update d and the upper tiers.

    `gradient` and `information` are those of `derivatives`. A link's unknowns are θ and the offset
    δ_c = μ_c − μ of each channel. The step solves

        (information + the prior's precision) × step = gradient + the log prior's gradient.

    No equation holds two of the δ_c, so the δ_c are eliminated first (a Schur
    complement). Let I_c be a channel's 3 × 3 information, G_c its gradient, b_c the column of I_c
    for μ_c, and P the diagonal precision of the prior on θ. Then

        V_c = 1 / (I_c[μ, μ] + 1 / d²)                                    `channel_variance`
        r_c = G_c[μ] − δ_c / d²                                           `channel_gradient`
        (Σ(I_c − V_c b_c b_cᵀ) + P) Δθ = Σ(G_c − V_c b_c r_c) − P (θ − θ_gateway)
        Δδ_c = V_c (r_c − b_cᵀ Δθ)

    In the einsums, l is a link, c a channel, and i and j are entries of θ.
    """
    precision = state.channel_spread_db**-2
    coupling = information[:, :, MEAN]
    channel_variance = 1 / (coupling[..., MEAN] + precision)
    channel_gradient = gradient[..., MEAN] - precision * state.channels_db
    gain = coupling * channel_variance[..., None]

    # The reduced gradient in θ, with the terms of the prior, of REML and of the lean β L.
    reduced = gradient.sum(axis=1) - np.einsum("lci,lc->li", gain, channel_gradient)
    offset = state.of_links - state.of_gateways[counts.link_gateway]
    prior_precision = _link_precision(offset)
    reduced -= prior_precision * offset
    reduced[:, SPREAD] += _reml_correction(state, counts, weights.levels, channel_variance)
    loss = expit(state.of_links[:, LOSS])
    reduced[:, LOSS] += weights.lean[:, 0] * loss * (1 - loss)

    curvature = information.sum(axis=1) - gain.transpose(0, 2, 1) @ coupling
    covariance = np.linalg.inv(curvature + prior_precision[..., None] * np.eye(3))
    step = np.einsum("lij,lj->li", covariance, reduced)
    # A step that is too long in any parameter is shortened as a whole, so it keeps its direction.
    step /= np.maximum(abs(step / _LONGEST_STEP).max(axis=1, keepdims=True), 1)
    channel_step = channel_variance * channel_gradient - np.einsum("lci,li->lc", gain, step)

    channels_db = state.channels_db + channel_step.clip(-_LONGEST_STEP[MEAN], _LONGEST_STEP[MEAN])
    state = state._replace(
        of_links=np.clip(state.of_links + step, _LOWEST, _HIGHEST),
        channels_db=channels_db,
        channel_spread_db=_channel_spread_db(channels_db, 1 - precision * channel_variance),
    )
    determined = 1 - prior_precision * np.einsum("lii->li", covariance)
    return _upper_tiers(state, counts, prior_precision, determined)


def _link_precision(offset: Floats) -> Floats:
    """The precision P of the prior on each link's θ, given its `offset` θ_link − θ_gateway.

    Both have the shape (links, 3). P is 1 / s_link², except in the upper tail of logit L. Student's
    t with ν degrees of freedom pulls on a value z scales from its centre as a normal prior would
    with (ν + 1) / (ν + z²) times the precision. That factor applies from z = 1 on, where it is 1.
    """
    precision = np.tile(_LINK_SD**-2, (len(offset), 1))
    z = np.maximum(offset[:, LOSS] / _LINK_SD[LOSS], 1)
    precision[:, LOSS] *= (_LOSS_FREEDOM + 1) / (_LOSS_FREEDOM + z**2)
    return precision


def _reml_correction(
    state: Estimate, counts: Counts, weight: Floats, channel_variance: Floats
) -> Floats:
    """The degrees of freedom that estimating a link's means takes from its levels, by link.

    They are added to the gradient of log σ. That turns the divisor k of a variance into k − 1, as
    in restricted maximum likelihood (REML). Without it, a link with few frames gets too low a σ.

    A channel with k_c levels takes h_c = min(τ k_c V_c / σ², 1), the leverage of its mean, with the
    V_c of `_scoring_step`. The link's own μ takes Σ h_c (1 − h_c) / H more, where H = Σ h_c. The
    result is the sum of those, weighted by τ:

        Σ τ h_c × (1 + Σ h_c (1 − h_c) / H²).
    """
    variance_db2 = np.exp(2 * state.of_links[:, SPREAD, None])
    by_channel = counts.by_link @ counts.with_level * weight / variance_db2 * channel_variance
    by_channel = np.minimum(by_channel, 1)
    total = by_channel.sum(axis=1)
    of_link_mean = (total - (by_channel**2).sum(axis=1)) / np.maximum(total, TINY)
    return (weight * by_channel).sum(axis=1) * (1 + of_link_mean / np.maximum(total, TINY))


def _channel_spread_db(channels_db: Floats, determined: Floats) -> float:
    """Update d from the channels' offsets δ_c, by MacKay's rule for the variance of a prior.

        d² = (Σ δ_c² + 2 × (3 dB)²) / (F + 2),    F = Σ_links (Σ γ_c − Σ γ_c² / Σ γ_c)

    γ = 1 − posterior variance / prior variance says how far the frames have `determined` a value:
    it is 0 with no frames, and tends to 1 with many. F is the offsets' degrees of freedom, less the
    part that each link's own μ takes. Both arguments have the shape (links, channels).
    """
    total = determined.sum(axis=1)
    freedom = (total - (determined**2).sum(axis=1) / np.maximum(total, TINY)).sum()
    squares = (channels_db**2).sum() + _PRIOR_CHANNELS * _CHANNEL_SPREAD_DB**2
    return math.sqrt(squares / (freedom + _PRIOR_CHANNELS))


def _upper_tiers(
    state: Estimate, counts: Counts, precision: Floats, determined: Floats
) -> Estimate:
    """Take a Newton step for each θ_gateway, and then half of one for θ_network.

    `precision` is P, and `determined` is γ as in `_channel_spread_db`. Both have the shape
    (links, 3). A link whose frames leave it open simply follows its gateway, so it adds curvature
    only in proportion to its γ. With A = Σ P γ over a gateway's links,

        Δθ_gateway = (Σ P (θ_link − θ_gateway) − (θ_gateway − θ_network) / s_gateway²)
                     / (A + 1 / s_gateway²).

    The network's step has the same form one tier up. There, each gateway adds the curvature
    A / (1 + A s_gateway²).
    """
    gateway, network = counts.link_gateway, state.of_network
    gradient, curvature = np.zeros((2, *state.of_gateways.shape))
    np.add.at(gradient, gateway, precision * (state.of_links - state.of_gateways[gateway]))
    np.add.at(curvature, gateway, precision * determined)
    step = (gradient - (state.of_gateways - network) / _GATEWAY_SD**2) / (
        curvature + _GATEWAY_SD**-2
    )
    gateways = state.of_gateways + step.clip(-_LONGEST_STEP, _LONGEST_STEP)

    gradient = (gateways - network).sum(axis=0) / _GATEWAY_SD**2 - (
        network - _USUAL_THETA
    ) / _NETWORK_SD**2
    curvature = (curvature / (1 + curvature * _GATEWAY_SD**2)).sum(axis=0) + _NETWORK_SD**-2
    step = np.clip(gradient / curvature, -_LONGEST_STEP, _LONGEST_STEP) / 2
    return state._replace(of_gateways=gateways, of_network=network + step)


def _shared_loss(counts: Counts, attribution: Attribution) -> Floats:
    """Update each device's q, of shape (devices,).

    q = (frames lost at all gateways at once + 100 q₀) / (frames sent + 100), where q₀ is that
    share in the whole network. So a device with few frames gets about the network's q.
    """
    sent = counts.by_device(attribution.sent.sum(axis=1))
    usual = (attribution.lost_at_once.sum() + _SHARED_LOSS) / (sent.sum() + 1)
    return (attribution.lost_at_once + _PRIOR_FRAMES * usual) / (sent + _PRIOR_FRAMES)


def _shares(counts: Counts, attribution: Attribution) -> Floats:
    """Update the channels' shares π, of shape (devices, channels).

    A device sent N frames, lost ones included, and n_c of them on channel c. It was heard on C
    channels, and any other has no share. LoRaWAN asks for equal shares, and a few frames are weak
    evidence against them. So

        π_c = W / C + (1 − W) n_c / N,

    where W is the posterior probability that the shares are equal. The alternative is that they are
    unknown, with a uniform Dirichlet prior. The prior odds for equal shares are 4 to 1, and the
    Bayes factor is

        C^−N / (Γ(C) Π Γ(n_c + 1) / Γ(N + C)).

    W is then lowered, if need be, until the device's delivery under π is within one percentage
    point of its delivery under n_c / N.
    """
    sent, equal = counts.modes_by_device @ attribution.sent, counts.equal_shares
    total, used = sent.sum(axis=1), counts.uses.sum(axis=1)
    counted = np.where(total[:, None] > 0, sent / np.maximum(total, TINY)[:, None], equal)
    if_unknown = gammaln(used) + gammaln(sent + 1).sum(axis=1) - gammaln(total + used)
    weight = expit(math.log(_EQUAL_SHARES_ODDS) - total * np.log(used) - if_unknown)
    by_mode = ((equal - counted)[counts.mode_device] * attribution.reach).sum(axis=1) * counts.sent
    error = abs(counts.by_device(by_mode)) / np.maximum(total, 1)
    weight = np.minimum(weight, _MOST_DELIVERY_ERROR / np.maximum(error, TINY))[:, None]
    return weight * equal + (1 - weight) * counted
