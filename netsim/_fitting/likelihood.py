"""How likely a log is, given its links: the model, and its derivatives.

A device sends a frame on channel c with the chance π_c, its *share*. With the chance q, the *shared
loss*, the frame is lost at all gateways at once. Otherwise it reaches each gateway by itself:

    x ~ N(μ_c, σ²)                                   its SNR there, in dB
    P(decoded | x) = (1 − L) Φ((x − T − t) / w)

μ_c is the link's mean on that channel and σ its *spread*. L is its *fixed loss*, which no SNR
prevents. T and w are the decoding curve of the frame's SF and size, and t is the gateway's
*threshold*: how much more SNR it needs than that curve says. All but L, q and π are in dB. Over
all x, the chance of being decoded is

    p = (1 − L) Φ(m),    m = (μ_c − T − t) / s,    s² = σ² + w²,

and m is called the *margin*. If the link had n *trials* on a channel, and logged k frames with the
levels x_1 … x_k, their log-likelihood is

    κ [k log p + (n − k) log(1 − p)]                                          the count
    + τ Σ_i [log N(x_i; μ_c, σ²) + log Φ((x_i − T − t) / w) − log Φ(m)]       the levels

The levels are those of the frames that were lucky enough to be decoded, hence their last two terms.
A level that is only known to be over the knee K of the reported SNR has Φ((μ_c − K) / σ) in place
of the density N. κ and τ are the `Weights`. The trials are not logged, since a frame that no
gateway heard has no known channel, and `share_out` estimates them.

The log's own collisions, a `Load`, multiply 1 − L and 1 − q.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from netsim._fitting.counts import KNEE_DB, Counts
from netsim._types import Floats

MEAN, SPREAD, LOSS = range(3)
"""The order of a link's parameters: μ, log σ and logit L."""
TINY = 1e-12
_MOST_LEVELS, _MOST_NEAR_LEVELS = 300.0, 8.0
_LOWEST_Z = -4.0


class Links(NamedTuple):
    """The model's parameters.

    Attributes:
        snr_db: μ, by link and channel.
        spread_db, loss: σ and L, by link.
        threshold_db: t, by gateway.
        shared_loss: q, by device.
        shares: π, by device and channel.
        channel_spread_db: The standard deviation of μ between a link's channels.
    """

    snr_db: Floats
    spread_db: Floats
    loss: Floats
    threshold_db: Floats
    shared_loss: Floats
    shares: Floats
    channel_spread_db: float

    def without_fixed_losses(self) -> "Links":
        return self._replace(loss=0 * self.loss, shared_loss=0 * self.shared_loss)


class Load(NamedTuple):
    """The share of frames that the log's own traffic spared: at all of a device's gateways at
    once, and of those at each link."""

    shared: Floats
    own: Floats

    @classmethod
    def none(cls, counts: Counts) -> "Load":
        return cls(np.ones(len(counts.uses)), np.ones(counts.link_device.size))


class Weights(NamedTuple):
    """κ, τ and β, by link and channel. The log-likelihood gains β L, and the best fit has β = 0.

    Days differ and no spread is quite normal, so more frames soon tell nothing new of a link's
    levels. Below, k counts its logged frames, and j those within 5 dB of T.
    """

    frames: Floats
    levels: Floats
    loss: Floats

    @classmethod
    def for_links(cls, counts: Counts, lean: float = 0.0) -> "Weights":
        """κ = 1, as the count is what the fit is to reproduce. τ = 1 / (1 + k / 300 + f² j / 8).

        f is the share of a channel's levels that are within 5 dB of T. Where it is large, the log
        shows only the upper tail of the SNR. Real fading makes that tail shorter than a normal one,
        which in full weight would pass for a narrower and stronger link with a fixed loss. Such a
        link's L stays in doubt, and β = lean × j / (j + 8) asks how far it could move.
        """
        by_channel = counts.by_link @ counts.near
        near = by_channel.sum(axis=1, keepdims=True)
        share = by_channel / np.maximum(counts.by_link @ counts.got, 1)
        excess = counts.link_logged[:, None] / _MOST_LEVELS + share**2 * near / _MOST_NEAR_LEVELS
        return cls(np.ones_like(near), 1 / (1 + excess), lean * near / (near + _MOST_NEAR_LEVELS))

    @classmethod
    def for_thresholds(cls, counts: Counts) -> "Weights":
        """κ = τ = 1 / (1 + k / 300). With a larger κ, small faults of the model in a long log's
        counts by channel and SF would outvote the lower edge of its levels."""
        levels = 1 / (1 + counts.link_logged[:, None] / _MOST_LEVELS)
        return cls(levels, levels, np.zeros_like(levels))


class Decoding(NamedTuple):
    """By row and channel: the margin m, its unit s, the chance p, and λ = φ(m) / Φ(m)."""

    margin: Floats
    unit_db: Floats
    chance: Floats
    mills: Floats

    @classmethod
    def of(cls, links: Links, counts: Counts, load: Load) -> "Decoding":
        link, mode = counts.row_link, counts.row_mode
        unit_db = np.hypot(links.spread_db[link], counts.width_db[mode])[:, None]
        margin = (links.snr_db[link] - _needed_db(links, counts)[:, None]) / unit_db
        log_passes = log_ndtr(margin)
        chance = ((1 - links.loss) * load.own)[link, None] * np.exp(log_passes)
        mills = np.exp(_log_density(margin) - log_passes)
        return cls(margin, unit_db, np.clip(chance, TINY, 1 - TINY), mills)


class Trials(NamedTuple):
    """Where the frames went, on average, given those that were logged.

    Attributes:
        sent: By mode and channel, all frames.
        tried: Of those, the ones that were not lost at all gateways at once: n.
        reach: By mode and channel, the chance that some gateway logs a frame.
        lost_at_once: By device, the frames that the shared loss took.
    """

    sent: Floats
    tried: Floats
    reach: Floats
    lost_at_once: Floats


def expected(links: Links, counts: Counts, load: Load) -> tuple[Floats, Floats]:
    """How many of the frames that were sent should arrive, by link and by device."""
    chance = Decoding.of(links, counts, load).chance
    spared = ((1 - links.shared_loss) * load.shared)[counts.mode_device]
    tried = (counts.sent * spared)[:, None] * links.shares[counts.mode_device]
    by_row = (chance * tried[counts.row_mode]).sum(axis=1)
    by_mode = ((1 - _nowhere(chance, counts)) * tried).sum(axis=1)
    return counts.by_link @ by_row, counts.by_device(by_mode)


def share_out(links: Links, counts: Counts, load: Load, decoding: Decoding) -> Trials:
    """Divide the frames that no gateway heard among channels and causes, by Bayes' rule.

    Such a frame was lost at all gateways at once, with the weight π_c q, or at each one by itself,
    with the weight π_c (1 − q) Π(1 − p).
    """
    device, nowhere = counts.mode_device, _nowhere(decoding.chance, counts)
    spared = ((1 - links.shared_loss) * load.shared)[device, None]
    singly, at_once = links.shares[device] * spared * nowhere, links.shares[device] * (1 - spared)
    per_weight = counts.unseen[:, None] / ((singly + at_once).sum(axis=1, keepdims=True) + TINY)
    tried = counts.heard + per_weight * singly
    lost_at_once = counts.by_device(per_weight[:, 0]) * links.shared_loss
    return Trials(tried + per_weight * at_once, tried, spared * (1 - nowhere), lost_at_once)


def derivatives(
    links: Links, counts: Counts, weights: Weights, decoding: Decoding, trials: Trials
) -> tuple[Floats, Floats]:
    """The log-likelihood's gradient and Fisher information in θ = (μ_c, log σ, logit L).

    Their shapes are (links, channels, 3) and (links, channels, 3, 3). With ρ = σ² / s²,

        g = ∂ log p / ∂θ = (λ / s, −λ m ρ, −L).

    The count has the gradient (k − (n − k) p / (1 − p)) g, and the information n p / (1 − p) g gᵀ.
    The levels add to the entries for μ_c and log σ.
    """
    link, (margin, unit_db, chance, mills) = counts.row_link, decoding
    mean_db, spread_db = links.snr_db[link], links.spread_db[link, None]
    tried, weight = trials.tried[counts.row_mode], weights.levels[link]
    rho = (spread_db / unit_db) ** 2
    of_chance = [mills / unit_db, -mills * margin * rho, -links.loss[link, None]]
    surplus = weights.frames[link] * _surplus(counts, decoding, trials)
    gradient = [surplus * one for one in of_chance]

    # A level x gives (x − μ) / σ² and (x − μ)² / σ² − 1, less the gradient of log Φ(m).
    residuals_db = counts.sum_db - counts.levelled * mean_db
    squares_db2 = counts.sum_db2 - mean_db * (counts.sum_db + residuals_db)
    of_levels = [residuals_db / spread_db**2, squares_db2 / spread_db**2 - counts.levelled]
    # A saturated one gives that of log Φ(u) in their place, where u = (μ − K) / σ.
    u = (mean_db - KNEE_DB) / spread_db
    knee_mills = np.exp(_log_density(u) - log_ndtr(u)) if counts.saturated.any() else 0 * u
    of_knee = [knee_mills / spread_db, -knee_mills * u]
    for i in (MEAN, SPREAD):
        selection = (counts.levelled + counts.saturated) * of_chance[i]
        gradient[i] += weight * (of_levels[i] + counts.saturated * of_knee[i] - selection)

    # The logged levels are taken as normal, with their true mean μ + σ² λ / s and variance v σ².
    # Each then has the information ∂mean ∂meanᵀ / (v σ²), and about 2 v more on log σ.
    bend = mills * (mills + margin)  # −dλ/dm
    v = 1 - rho * bend
    of_mean = [v, rho * unit_db * (mills * (2 - rho) + rho * bend * margin)]
    knee_bend = counts.saturated * (knee_mills + u) / np.maximum(knee_mills, TINY)
    by_count = weights.frames[link] * tried * chance / (1 - chance)
    information = np.empty((*links.snr_db.shape, 3, 3))
    for i, j in itertools.combinations_with_replacement(range(3), 2):
        entry = by_count * of_chance[i] * of_chance[j]
        if j != LOSS:
            level = of_mean[i] * of_mean[j] / (v * spread_db**2) + (2 * v if i == SPREAD else 0)
            entry += weight * (counts.levelled * level + knee_bend * of_knee[i] * of_knee[j])
        information[..., i, j] = information[..., j, i] = counts.by_link @ entry
    return np.stack([counts.by_link @ one for one in gradient], axis=-1), information


def threshold_slope(links: Links, counts: Counts, load: Load, weights: Weights) -> Floats:
    """By gateway, the derivative of the log-likelihood in its threshold t, per dB.

        −Σ (κ (k − (n − k) p / (1 − p)) − τ k) λ / s  −  τ Σ_i φ(z_i) / Φ(z_i) / w

    Here z_i = (x_i − T − t) / w, so the second sum is where the lower edge of the levels tells.
    No level pulls harder than one at z = −4, so that a stray one does not decide it.
    """
    decoding, weight = Decoding.of(links, counts, load), weights.levels[counts.row_link]
    surplus = _surplus(counts, decoding, share_out(links, counts, load, decoding))
    surplus *= weights.frames[counts.row_link]
    surplus -= weight * (counts.levelled + counts.saturated)
    by_margin = (surplus * decoding.mills / decoding.unit_db).sum(axis=1)
    width_db = counts.width_db[counts.row_mode]
    z = (counts.low_db - _needed_db(links, counts)[counts.low_row]) / width_db[counts.low_row]
    z = np.maximum(z, _LOWEST_Z)
    edge = np.exp(_log_density(z)) / ndtr(z)
    by_edge = weight[:, 0] * np.bincount(counts.low_row, edge, width_db.size) / width_db
    return -np.bincount(counts.link_gateway, counts.by_link @ (by_margin + by_edge)).astype(float)


def _needed_db(links: Links, counts: Counts) -> Floats:
    """T + t, by row."""
    own_db = links.threshold_db[counts.link_gateway[counts.row_link]]
    return counts.needed_db[counts.row_mode] + own_db


def _nowhere(chance: Floats, counts: Counts) -> Floats:
    """Π(1 − p) over a device's gateways, by mode and channel."""
    return np.exp(counts.by_mode @ np.log1p(-chance))


def _surplus(counts: Counts, decoding: Decoding, trials: Trials) -> Floats:
    """k − (n − k) p / (1 − p), by row and channel. It is 0 where the count is as expected."""
    lost = np.maximum(trials.tried[counts.row_mode] - counts.got, 0)
    return counts.got - lost * decoding.chance / (1 - decoding.chance)


def _log_density(z: Floats) -> Floats:
    """log φ(z), of the standard normal distribution."""
    return -(z**2 + math.log(2 * math.pi)) / 2
