"""The likeliest links, given the frames that were logged and those that were not.

On each channel a link's SNR is normal, and a frame is decoded by its mode's curve. Whatever its
SNR, it may also be lost at that gateway alone, or at all at once. Each round shares the missed
frames out among channels and causes (expectation), and takes a step of Fisher scoring on each link.
The priors are fitted along with the links (empirical Bayes), so links with few frames borrow from
the rest.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr

from netsim._fitting.counts import Counts
from netsim._fitting.levels import KNEE_DB
from netsim._types import Floats

# A link's parameters: its mean SNR, the logarithm of its spread, and the logit of its loss.
_MEAN, _SPREAD, _LOSS = range(3)
# Before any log is seen: their likeliest values, and how far networks differ from those, gateways
# from their network, and links from their gateway.
_USUAL = np.array([0.0, math.log(2.5), logit(0.05)])
_NETWORKS, _GATEWAYS, _LINKS = np.array([[20.0, 0.5, 2.0], [3.0, 0.15, 1.0], [10.0, 0.25, 1.0]])
_LONGEST_STEP = np.array([2.0, 0.3, 1.0])
_LOWEST, _HIGHEST = np.array([[-60.0, math.log(0.1), -12.0], [150.0, math.log(20), 7.0]])
# What the priors on the channels' spread and on the shared loss are worth, in channels and frames.
_CHANNEL_SPREAD_DB, _CHANNELS_WORTH = 3.0, 2.0
_SHARED_LOSS, _FRAMES_WORTH = 0.005, 100.0
_LEVELS_WORTH = 300.0
_ROUNDS = 30
_TINY = 1e-12


class Links(NamedTuple):
    """`snr_db` is by link and channel, and `shared_loss` by device."""

    snr_db: Floats
    spread_db: Floats
    loss: Floats
    shared_loss: Floats
    channel_spread_db: float


class Load(NamedTuple):
    """The share of frames that the log's own traffic spared: at all of a device's gateways at
    once, and of those at each link."""

    shared: Floats
    own: Floats

    @classmethod
    def none(cls, counts: Counts) -> "Load":
        return cls(np.ones(len(counts.uses)), np.ones(counts.link_device.size))


def chances(links: Links, counts: Counts, load: Load) -> Floats:
    """By row and channel, that of being decoded, for a frame that is not lost at all gateways."""
    ceiling = ((1 - links.loss) * load.own)[counts.row_link, None]
    return np.clip(ceiling * ndtr(_margins(links, counts)[0]), _TINY, 1 - _TINY)


def expected(links: Links, counts: Counts, load: Load) -> tuple[Floats, Floats]:
    """How many of the frames that were sent should arrive, by link and by device."""
    each, hops = chances(links, counts, load), _hops(counts)
    spared = counts.sent * ((1 - links.shared_loss) * load.shared)[counts.mode_device]
    by_row = (each * hops[counts.row_mode]).sum(axis=1) * spared[counts.row_mode]
    somewhere = -np.expm1(counts.by_mode @ np.log1p(-each))
    return counts.by_link @ by_row, counts.by_device((somewhere * hops).sum(axis=1) * spared)


def estimate(counts: Counts, load: Load) -> Links:
    gateway, uses = counts.link_gateway, counts.uses[counts.link_device]
    logged = (counts.by_link @ (counts.levelled + counts.saturated)).sum(axis=1)
    total_db = (counts.by_link @ (counts.sum_db + KNEE_DB * counts.saturated)).sum(axis=1)
    network, gateways = _USUAL.copy(), np.tile(_USUAL, (gateway.max() + 1, 1))
    own = gateways[gateway]
    own[:, _MEAN] = np.where(logged, total_db / np.maximum(logged, 1), counts.threshold_db.min())
    off_db, channel_spread_db = np.zeros(uses.shape), _CHANNEL_SPREAD_DB
    shared_loss = np.full(len(counts.uses), _SHARED_LOSS)

    for _ in range(_ROUNDS):
        links = _links(own, off_db, shared_loss, channel_spread_db)
        trials, shared_loss = _share_out(links, counts, load)
        score, information = _score(links, counts, load, trials)

        # Each channel's deviation is solved for first, which leaves three equations a link.
        with_mean = information[:, :, _MEAN]
        variance = 1 / (with_mean[..., _MEAN] + channel_spread_db**-2)
        pull = score[..., _MEAN] - off_db / channel_spread_db**2
        rest = score.sum(axis=1) - np.einsum("lci,lc->li", with_mean, variance * pull)
        rest[:, _SPREAD] += _freedom_spent(links, counts, variance)
        known = information.sum(axis=1)
        known -= np.einsum("lci,lcj->lij", with_mean * variance[..., None], with_mean)
        covariance = np.linalg.inv(known + np.diag(_LINKS**-2))
        step = np.einsum("lij,lj->li", covariance, rest - (own - gateways[gateway]) / _LINKS**2)
        step /= np.maximum(abs(step / _LONGEST_STEP).max(axis=1, keepdims=True), 1)
        own = np.clip(own + step, _LOWEST, _HIGHEST)
        off_step = variance * (pull - np.einsum("lci,li->lc", with_mean, step))
        off_db += np.clip(off_step, -_LONGEST_STEP[_MEAN], _LONGEST_STEP[_MEAN])

        channel_spread_db = _channel_spread_db(off_db, 1 - variance / channel_spread_db**2)
        certainty = 1 - np.einsum("lii->li", covariance) / _LINKS**2
        gateways, network = _pooled(own, certainty, counts, gateways, network)
    return _links(own, off_db, shared_loss, channel_spread_db)


def _links(own: Floats, off_db: Floats, shared_loss: Floats, channel_spread_db: float) -> Links:
    spread_db, loss = np.exp(own[:, _SPREAD]), expit(own[:, _LOSS])
    return Links(own[:, _MEAN, None] + off_db, spread_db, loss, shared_loss, channel_spread_db)


def _hops(counts: Counts) -> Floats:
    """By mode and channel, the share of the frames."""
    return (counts.uses / counts.uses.sum(axis=1, keepdims=True))[counts.mode_device]


def _margins(links: Links, counts: Counts) -> tuple[Floats, Floats]:
    """By row and channel, the mean SNR over the threshold in deviations; and that deviation."""
    deviation_db = np.hypot(links.spread_db[counts.row_link], counts.width_db[counts.row_mode])
    over_db = links.snr_db[counts.row_link] - counts.threshold_db[counts.row_mode, None]
    return over_db / deviation_db[:, None], deviation_db[:, None]


def _share_out(links: Links, counts: Counts, load: Load) -> tuple[Floats, Floats]:
    """By mode and channel, the frames that each link had its own chance at; and the shared loss."""
    shared_loss, spared = (one[counts.mode_device] for one in (links.shared_loss, load.shared))
    nowhere = np.exp(counts.by_mode @ np.log1p(-chances(links, counts, load)))
    singly = ((1 - shared_loss) * spared)[:, None] * _hops(counts) * nowhere
    per_chance = counts.unseen / (singly.sum(axis=1) + 1 - (1 - shared_loss) * spared + _TINY)
    at_once = counts.by_device(per_chance * shared_loss)
    sent = counts.by_device(counts.heard.sum(axis=1) + counts.unseen)
    usual = (at_once.sum() + _SHARED_LOSS) / (sent.sum() + 1)
    trials = counts.heard + per_chance[:, None] * singly
    return trials, (at_once + _FRAMES_WORTH * usual) / (sent + _FRAMES_WORTH)


def _score(links: Links, counts: Counts, load: Load, trials: Floats) -> tuple[Floats, Floats]:
    """By link and channel, the gradient of the log-likelihood, and the Fisher information."""
    mean_db, spread_db = links.snr_db[counts.row_link], links.spread_db[counts.row_link, None]
    loss, tried = links.loss[counts.row_link, None], trials[counts.row_mode]
    (margin, deviation_db), chance = _margins(links, counts), chances(links, counts, load)
    ratio, own_share = _mills(margin), (spread_db / deviation_db) ** 2
    over_knee = (mean_db - KNEE_DB) / spread_db
    knee_ratio = _mills(over_knee)

    # The gradients of the logarithms of two chances: of being decoded, and of passing the knee.
    decoding = [ratio / deviation_db, -ratio * margin * own_share, -loss]
    passing = [knee_ratio / spread_db, -knee_ratio * over_knee]
    odds, levelled = chance / (1 - chance), counts.levelled
    off_db = counts.sum_db - levelled * mean_db
    squares = counts.sum_db2 - mean_db * (counts.sum_db + off_db)
    by_levels = [
        off_db / spread_db**2 + counts.saturated * passing[_MEAN],
        squares / spread_db**2 - levelled + counts.saturated * passing[_SPREAD],
    ]
    by_count = counts.got - np.maximum(tried - counts.got, 0) * odds
    score, trust = [by_count * one for one in decoding], _trust(counts)[counts.row_link]
    for i in (_MEAN, _SPREAD):
        score[i] += trust * (by_levels[i] - (levelled + counts.saturated) * decoding[i])

    # Information is from the count, and from the levels of the frames that made it. Those are
    # nearly normal, but higher, and narrower by the factor `kept`.
    curvature = ratio * (ratio + margin)
    kept = 1 - own_share * curvature
    rising = [
        kept,
        own_share * deviation_db * (ratio * (2 - own_share) + own_share * curvature * margin),
    ]
    by_knee = counts.saturated * (knee_ratio + over_knee) / np.maximum(knee_ratio, _TINY)
    information = np.empty((*links.snr_db.shape, 3, 3))
    for i, j in itertools.combinations_with_replacement(range(3), 2):
        part = tried * odds * decoding[i] * decoding[j]
        if j != _LOSS:
            shape = rising[i] * rising[j] / (spread_db**2 * kept) + 2 * kept * (i == _SPREAD)
            part += trust * (levelled * shape + by_knee * passing[i] * passing[j])
        information[..., i, j] = information[..., j, i] = counts.by_link @ part
    return np.stack([counts.by_link @ one for one in score], axis=-1), information


def _trust(counts: Counts) -> Floats:
    """By link, the weight of a level. Days differ and no spread is quite normal, so more levels
    soon tell nothing new. In full, they would outweigh the count of frames, which is the aim."""
    return 1 / (1 + (counts.by_link @ counts.got).sum(axis=1, keepdims=True) / _LEVELS_WORTH)


def _mills(deviations: Floats) -> Floats:
    """The normal density over the normal distribution function."""
    return np.exp(-(deviations**2) / 2 - log_ndtr(deviations)) / math.sqrt(2 * math.pi)


def _freedom_spent(links: Links, counts: Counts, variance: Floats) -> Floats:
    """The degrees of freedom that a link's means take from its spread, which would come out low."""
    trust = _trust(counts)
    shares = counts.by_link @ counts.levelled * trust / links.spread_db[:, None] ** 2 * variance
    shares = np.minimum(shares, 1)
    total = shares.sum(axis=1)
    return trust[:, 0] * (total + (total - (shares**2).sum(axis=1)) / np.maximum(total, _TINY))


def _channel_spread_db(off_db: Floats, certainty: Floats) -> float:
    """MacKay's update. `certainty` is the share of each deviation that the frames decide."""
    total = certainty.sum(axis=1)
    freedom = (total - (certainty**2).sum(axis=1) / np.maximum(total, _TINY)).sum()
    squares = (off_db**2).sum() + _CHANNELS_WORTH * _CHANNEL_SPREAD_DB**2
    return math.sqrt(squares / (freedom + _CHANNELS_WORTH))


def _pooled(
    own: Floats, certainty: Floats, counts: Counts, gateways: Floats, network: Floats
) -> tuple[Floats, Floats]:
    """A Newton step for the gateways' usual parameters, and for the network's."""
    pull, weight = np.zeros((2, *gateways.shape))
    np.add.at(pull, counts.link_gateway, (own - gateways[counts.link_gateway]) / _LINKS**2)
    np.add.at(weight, counts.link_gateway, certainty / _LINKS**2)
    step = (pull - (gateways - network) / _GATEWAYS**2) / (weight + _GATEWAYS**-2)
    gateways = gateways + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    pull = (gateways - network).sum(axis=0) / _GATEWAYS**2 - (network - _USUAL) / _NETWORKS**2
    weight = (weight / (1 + weight * _GATEWAYS**2)).sum(axis=0) + _NETWORKS**-2
    return gateways, network + np.clip(pull / weight, -_LONGEST_STEP, _LONGEST_STEP) / 2
