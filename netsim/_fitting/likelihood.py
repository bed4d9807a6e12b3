"""The model of a link, the likelihood of a log under it, and the derivatives of that likelihood.

`counts` defines a link, a mode and a row, which index the arrays here. φ and Φ are the density and
the distribution function of the standard normal distribution.

The model. A device sends each frame on channel c with the probability π_c. With the probability q,
the frame is lost at all gateways at once. Otherwise each gateway receives it independently:

    x ~ N(μ_c, σ²)                                   the frame's SNR at that gateway
    P(decoded | x) = (1 − L) Φ((x − T − t) / w)

    Symbol  Unit  One for each         Meaning
    μ_c     dB    link and channel     the mean SNR
    σ       dB    link                 the spread: the SNR's standard deviation between frames
    L             link                 the fixed loss, which no SNR prevents
    t       dB    gateway              the threshold: how much more SNR it needs than T
    q             device               the shared loss
    π_c           device and channel   the channel's share of the device's frames
    T, w    dB    mode                 the middle and the width of the chip's `decoding_curve`

T and w are known, and the rest are estimated. Averaged over x, a frame is decoded with

    p = (1 − L) Φ(m),    m = (μ_c − T − t) / s,    s² = σ² + w².

So the margin m is the mean SNR over the gateway's needs, in units of s.

The likelihood. Take one row on one channel. Suppose that n frames escaped the shared loss, and the
gateway logged k of them, with the levels (SNRs) x_1 … x_k. Their weighted log-likelihood is

    κ [k log p + (n − k) log(1 − p)]                                          the count
    + τ Σ_i [log N(x_i; μ_c, σ²) + log Φ((x_i − T − t) / w) − log Φ(m)]       the levels

The first line is binomial. The second is the density of x given that the frame was decoded: its
last two terms undo the bias of logging only the lucky frames. A saturated level is censored, since
it is known only to be over the knee K. It has Φ((μ_c − K) / σ) in place of the density N. κ and τ
are the `Weights`, and the whole log's likelihood is the sum over rows and channels.

A log does not give n, because a frame that no gateway heard has no known channel and no known cause
of loss. `attribute_missed` supplies its expected value.

If the log's devices collided with each other, a `Survival` multiplies 1 − L and 1 − q.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from netsim._fitting.counts import KNEE_DB, Counts
from netsim._types import Floats

MEAN, SPREAD, LOSS = range(3)
"""The places of μ, log σ and logit L in a link's parameter vector θ."""
TINY = 1e-12
"""This keeps a divisor, or the argument of a logarithm, away from 0."""

# However many levels a link logs, they count for at most so many. See `Weights`.
_MOST_LEVELS = 300.0
_MOST_NEAR_LEVELS = 8.0
_LOWEST_Z = -4.0  # See `threshold_slope`.


class Parameters(NamedTuple):
    """The estimated parameters of the model, for a whole network.

    Attributes:
        snr_db: μ_c, of shape (links, channels).
        spread_db: σ, of shape (links,).
        loss: L, of shape (links,).
        threshold_db: t, of shape (gateways,).
        shared_loss: q, of shape (devices,).
        shares: π_c, of shape (devices, channels). Each device's sum to 1.
        channel_spread_db: d, the standard deviation of μ_c between the channels of a link.
    """

    snr_db: Floats
    spread_db: Floats
    loss: Floats
    threshold_db: Floats
    shared_loss: Floats
    shares: Floats
    channel_spread_db: float

    def without_fixed_losses(self) -> "Parameters":
        """The same network with L = q = 0, so that only noise takes its frames."""
        return self._replace(
            loss=np.zeros_like(self.loss), shared_loss=np.zeros_like(self.shared_loss)
        )


class Survival(NamedTuple):
    """The probability that a frame survives collisions with the log's other frames, in two factors.

    Attributes:
        at_device: The factor on 1 − q, of shape (devices,). It stands for the collisions that take
            a frame at all of its gateways at once.
        at_link: The factor on 1 − L, of shape (links,). It stands for those at one gateway alone.
    """

    at_device: Floats
    at_link: Floats

    @classmethod
    def certain(cls, counts: Counts) -> "Survival":
        """The survival in a network with no collisions, which is 1 throughout."""
        return cls(np.ones(len(counts.uses)), np.ones(counts.link_device.size))


class Weights(NamedTuple):
    """How much each part of the likelihood counts.

    A real link changes from day to day, and its SNR is not quite normal. So beyond a few hundred
    frames, more levels tell nothing new of it, and their weight is cut. In the formulas of the two
    methods, k is the number of frames that a link logged on all channels, and j is the number of
    those whose level is under T + 5 dB.

    Attributes:
        frames: κ, the weight of the count of frames, of shape (links, 1).
        levels: τ, the weight of the levels, of shape (links, channels) or (links, 1).
        lean: β, of shape (links, 1). The term β L is added to each link's log-likelihood, so a
            positive β leans towards more fixed loss. It is 0 in the best fit.
    """

    frames: Floats
    levels: Floats
    lean: Floats

    @classmethod
    def for_links(cls, counts: Counts, lean: float = 0.0) -> "Weights":
        """The weights for estimating the links, once the thresholds are chosen.

            κ = 1,    τ = 1 / (1 + k / 300 + f² j / 8),    β = lean × j / (j + 8)

        The count keeps its full weight, since it is what the fit must reproduce. f is the share of
        a channel's logged frames that are under T + 5 dB. Where f is large, the log shows only the
        upper tail of the SNR. Real fading makes that tail shorter than a normal one, and at full
        weight it would pass for a stronger, steadier link with a fixed loss. The L of such a link
        stays in doubt, and a `lean` other than 0 finds out how far it could move.
        """
        by_channel = counts.by_link @ counts.near_edge
        near = by_channel.sum(axis=1, keepdims=True)
        share = by_channel / np.maximum(counts.by_link @ counts.logged, 1)
        excess = counts.link_logged[:, None] / _MOST_LEVELS + share**2 * near / _MOST_NEAR_LEVELS
        return cls(np.ones_like(near), 1 / (1 + excess), lean * near / (near + _MOST_NEAR_LEVELS))

    @classmethod
    def for_thresholds(cls, counts: Counts) -> "Weights":
        """The weights for estimating the thresholds: κ = τ = 1 / (1 + k / 300), and β = 0.

        A threshold shows in the lower edge of the levels. With a larger κ, small faults of the
        model in a long log's counts by channel and SF would outvote that edge.
        """
        levels = 1 / (1 + counts.link_logged[:, None] / _MOST_LEVELS)
        return cls(levels, levels, np.zeros_like(levels))


class Decoding(NamedTuple):
    """The probability of decoding a frame, and its terms. Each has the shape (rows, channels).

    Attributes:
        margin: m = (μ_c − T − t) / s.
        scale_db: s = √(σ² + w²). It is the same on all channels, so its shape is (rows, 1).
        chance: p = (1 − L) Φ(m), times the link's survival of collisions.
        mills: λ = φ(m) / Φ(m), the inverse Mills ratio, which is the derivative of log Φ(m).
    """

    margin: Floats
    scale_db: Floats
    chance: Floats
    mills: Floats

    @classmethod
    def of(cls, parameters: Parameters, counts: Counts, survival: Survival) -> "Decoding":
        link, mode = counts.row_link, counts.row_mode
        scale_db = np.hypot(parameters.spread_db[link], counts.width_db[mode])[:, None]
        margin = (parameters.snr_db[link] - _needed_db(parameters, counts)[:, None]) / scale_db
        log_passes = log_ndtr(margin)
        chance = ((1 - parameters.loss) * survival.at_link)[link, None] * np.exp(log_passes)
        mills = np.exp(_log_density(margin) - log_passes)
        return cls(margin, scale_db, np.clip(chance, TINY, 1 - TINY), mills)


class Attribution(NamedTuple):
    """The expected fate of the frames that were sent, given those that were logged.

    Attributes:
        sent: All frames, of shape (modes, channels).
        tried: n, the frames that were not lost at all gateways at once, of the same shape.
        reach: The probability that at least one gateway logs a frame, of the same shape.
        lost_at_once: The frames that the shared loss q took, of shape (devices,).
    """

    sent: Floats
    tried: Floats
    reach: Floats
    lost_at_once: Floats


def expected_arrivals(
    parameters: Parameters, counts: Counts, survival: Survival
) -> tuple[Floats, Floats]:
    """How many of the frames in `counts.sent` the model expects to arrive.

    Of the N frames of a mode, a link gets N (1 − q) Σ_c π_c p_c, and at least one gateway gets
    N (1 − q) Σ_c π_c (1 − Π(1 − p_c)), with the product over the device's links. The two arrays
    hold those numbers, summed over modes. Their shapes are (links,) and (devices,).
    """
    chance = Decoding.of(parameters, counts, survival).chance
    survives = ((1 - parameters.shared_loss) * survival.at_device)[counts.mode_device]
    tried = (counts.sent * survives)[:, None] * parameters.shares[counts.mode_device]
    by_row = (chance * tried[counts.row_mode]).sum(axis=1)
    by_mode = ((1 - _all_miss(chance, counts)) * tried).sum(axis=1)
    return counts.by_link @ by_row, counts.by_device(by_mode)


def attribute_missed(
    parameters: Parameters, counts: Counts, survival: Survival, decoding: Decoding
) -> Attribution:
    """Divide the frames that no gateway heard among channels and causes: the E step of EM.

    By Bayes' rule, such a frame was sent on channel c and

    - lost at all gateways at once, with a probability in proportion to π_c q, or
    - lost at each gateway by itself, in proportion to π_c (1 − q) Π(1 − p_c).

    Frames of the second kind count in n, together with those that some gateway heard.
    """
    device, all_miss = counts.mode_device, _all_miss(decoding.chance, counts)
    survives = ((1 - parameters.shared_loss) * survival.at_device)[device, None]
    singly = parameters.shares[device] * survives * all_miss
    at_once = parameters.shares[device] * (1 - survives)
    per_weight = counts.missed_adjusted[:, None] / (
        (singly + at_once).sum(axis=1, keepdims=True) + TINY
    )
    tried = counts.heard + per_weight * singly
    lost_at_once = counts.by_device(per_weight[:, 0]) * parameters.shared_loss
    return Attribution(tried + per_weight * at_once, tried, survives * (1 - all_miss), lost_at_once)


def derivatives(
    parameters: Parameters,
    counts: Counts,
    weights: Weights,
    decoding: Decoding,
    attribution: Attribution,
) -> tuple[Floats, Floats]:
    """The gradient and the Fisher information of the log-likelihood in θ = (μ_c, log σ, logit L).

    Both are summed over a link's modes, so their shapes are (links, channels, 3) and
    (links, channels, 3, 3). With ρ = σ² / s², the gradient of log p is

        g = (λ / s, −λ m ρ, −L).

    The count, with the weight κ, has

        gradient = (k − (n − k) p / (1 − p)) g,    information = n p / (1 − p) g gᵀ.

    The levels, with the weight τ, bear only on μ_c and log σ. One level x has

        gradient = ((x − μ_c) / σ², (x − μ_c)² / σ² − 1) − (λ / s, −λ m ρ).

    Its information is approximate, which changes the steps of the search but not where they end.
    A logged level has the mean M = μ_c + σ² λ / s and the variance v σ², where
    v = 1 − ρ λ (λ + m). It is treated as normal, which gives

        information = ∇M ∇Mᵀ / (v σ²), and about 2 v more on log σ,
        ∇M = (v, ρ s (λ (2 − ρ) + ρ m λ (λ + m))).

    For a saturated level, let u = (μ_c − K) / σ and λ_u = φ(u) / Φ(u). The first bracket of the
    gradient becomes h = (λ_u / σ, −λ_u u), and the information is (λ_u + u) / λ_u h hᵀ.
    """
    link = counts.row_link
    margin, scale_db, chance, mills = decoding
    mean_db, spread_db = parameters.snr_db[link], parameters.spread_db[link, None]
    tried, tau = attribution.tried[counts.row_mode], weights.levels[link]
    rho = (spread_db / scale_db) ** 2

    # The gradient of the count.
    g = [mills / scale_db, -mills * margin * rho, -parameters.loss[link, None]]
    score = weights.frames[link] * _count_score(counts, decoding, attribution)
    gradient = [score * entry for entry in g]

    # The gradient of the levels, from the sums Σ(x − μ_c) and Σ(x − μ_c)².
    residuals_db = counts.sum_db - counts.with_level * mean_db
    squares_db2 = counts.squares_db2 - mean_db * (counts.sum_db + residuals_db)
    of_density = [residuals_db / spread_db**2, squares_db2 / spread_db**2 - counts.with_level]
    u = (mean_db - KNEE_DB) / spread_db
    knee_mills = np.zeros_like(u)
    if counts.saturated.any():  # Most logs have none, and log Φ is slow.
        knee_mills = np.exp(_log_density(u) - log_ndtr(u))
    h = [knee_mills / spread_db, -knee_mills * u]
    for i in (MEAN, SPREAD):
        of_selection = (counts.with_level + counts.saturated) * g[i]
        gradient[i] += tau * (of_density[i] + counts.saturated * h[i] - of_selection)

    # The information of both.
    mills_slope = mills * (mills + margin)  # −dλ/dm
    v = 1 - rho * mills_slope
    of_logged_mean = [v, rho * scale_db * (mills * (2 - rho) + rho * mills_slope * margin)]  # ∇M
    by_saturated = counts.saturated * (knee_mills + u) / np.maximum(knee_mills, TINY)
    by_count = weights.frames[link] * tried * chance / (1 - chance)
    information = np.empty((*parameters.snr_db.shape, 3, 3))
    for i, j in itertools.combinations_with_replacement((MEAN, SPREAD, LOSS), 2):
        entry = by_count * g[i] * g[j]
        if j != LOSS:
            per_level = of_logged_mean[i] * of_logged_mean[j] / (v * spread_db**2)
            if i == SPREAD:
                per_level += 2 * v
            entry += tau * (counts.with_level * per_level + by_saturated * h[i] * h[j])
        information[..., i, j] = information[..., j, i] = counts.by_link @ entry
    return np.stack([counts.by_link @ entry for entry in gradient], axis=-1), information


def threshold_slope(
    parameters: Parameters, counts: Counts, survival: Survival, weights: Weights
) -> Floats:
    """The derivative of the log-likelihood in each gateway's threshold t, per dB.

    The result has the shape (gateways,). It is a sum over the gateway's rows and channels, of

        −(κ (k − (n − k) p / (1 − p)) − τ k) λ / s  −  τ Σ_i φ(z_i) / (w Φ(z_i)),

    where z_i = (x_i − T − t) / w. In τ k, only frames with a level or a saturated one count. The
    last sum is the evidence of the lowest levels, and holds the threshold down below them. z_i is
    kept from going under −4, so that one stray level does not decide the threshold.

    τ must be the same on all channels, as it is in `Weights.for_thresholds`.
    """
    decoding, weight = Decoding.of(parameters, counts, survival), weights.levels[counts.row_link]
    score = _count_score(counts, decoding, attribute_missed(parameters, counts, survival, decoding))
    score *= weights.frames[counts.row_link]
    score -= weight * (counts.with_level + counts.saturated)
    by_margin = (score * decoding.mills / decoding.scale_db).sum(axis=1)
    width_db = counts.width_db[counts.row_mode]
    z = (counts.edge_db - _needed_db(parameters, counts)[counts.edge_row]) / width_db[
        counts.edge_row
    ]
    z = np.maximum(z, _LOWEST_Z)
    edge = np.exp(_log_density(z)) / ndtr(z)
    by_edge = weight[:, 0] * np.bincount(counts.edge_row, edge, width_db.size) / width_db
    return -np.bincount(counts.link_gateway, counts.by_link @ (by_margin + by_edge)).astype(float)


def _needed_db(parameters: Parameters, counts: Counts) -> Floats:
    """The SNR T + t at which the gateway decodes half of the frames, of shape (rows,)."""
    own_db = parameters.threshold_db[counts.link_gateway[counts.row_link]]
    return counts.needed_db[counts.row_mode] + own_db


def _all_miss(chance: Floats, counts: Counts) -> Floats:
    """The probability Π(1 − p) that all gateways miss a frame, of shape (modes, channels)."""
    return np.exp(counts.by_mode @ np.log1p(-chance))


def _count_score(counts: Counts, decoding: Decoding, attribution: Attribution) -> Floats:
    """The derivative of the count's log-likelihood in log p: k − (n − k) p / (1 − p).

    Its shape is (rows, channels). It is 0 where k = n p, as the model expects.
    """
    lost = np.maximum(attribution.tried[counts.row_mode] - counts.logged, 0)
    return counts.logged - lost * decoding.chance / (1 - decoding.chance)


def _log_density(z: Floats) -> Floats:
    """The logarithm of the standard normal density φ(z)."""
    return -(z**2 + math.log(2 * math.pi)) / 2
