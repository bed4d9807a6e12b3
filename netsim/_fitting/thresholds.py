"""Estimate each gateway's threshold t, and how far the log leaves it open.

`likelihood` has the model and its symbols. A weak link's misses can be put down to a deaf gateway
(a high t) or to a fixed loss L. The two explanations agree on the log, and disagree at any other SF
or power. What tells them apart is the lower edge of the logged SNRs, and a log with no frames near
that edge cannot show it. So t gets a whole posterior, on a grid from −3 to 5 dB:

1. The links are fitted anew at nine trial thresholds, with all gateways at the same one. The other
   parameters are then at their best, so `threshold_slope` there is also the slope of the profile
   log-likelihood R_g(t) of each gateway g.
2. The slopes are interpolated by a monotone cubic and integrated, which gives R_g(t) up to a
   constant. The gateways' likelihoods are treated as independent.
3. The prior is t ~ N(c, 0.8²) for each gateway, about a centre c ~ N(0, 0.7²) that the network
   shares, in dB. So a log that shows nothing of its thresholds leaves them on the chip's curve.
4. The links are fitted once more with each t at its posterior's median, and again at its 5% and
   95% points.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import softmax

from netsim._fitting.counts import Counts
from netsim._fitting.estimate import Estimate, first_guess, improve
from netsim._fitting.likelihood import TINY, Parameters, Survival, Weights, threshold_slope
from netsim._types import Floats

_USUAL_DB, _NETWORK_SD_DB, _GATEWAY_SD_DB = 0.0, 0.7, 0.8  # The prior of step 3.
# The trials go outwards from the usual threshold, so that each starts from its neighbour's links.
_KEENER_TRIALS_DB = (-0.8, -1.6, -3.0)
_DEAFER_TRIALS_DB = (0.8, 1.5, 2.3, 3.4, 5.0)
_GRID_DB = np.linspace(_KEENER_TRIALS_DB[-1], _DEAFER_TRIALS_DB[-1], 161)  # Steps of 0.05 dB.
_QUANTILES = (0.05, 0.5, 0.95)
# The `lean` of `Weights.for_links`: the log-likelihood that a fixed loss of 1 gains. The fading of
# real links already makes the best fit err towards more loss, so the deafer fit leans further.
_KEENER_LEAN, _DEAFER_LEAN = 2.0, -14.0
# The rounds of `improve` from a first guess or under new weights, and from a neighbouring trial.
_FIRST_ROUNDS, _LATER_ROUNDS = 20, 7


class Fits(NamedTuple):
    """Three sets of parameters that all fit the log.

    Attributes:
        keener: The fit with the most sensitive gateways that the log allows. Each threshold is at
            the 5% point of its posterior, and weak links lean towards more fixed loss.
        best: The fit that is simulated. Each threshold is at its posterior's median.
        deafer: The fit with the least sensitive gateways. Each threshold is at its 95% point, and
            weak links lean towards less fixed loss.
    """

    keener: Parameters
    best: Parameters
    deafer: Parameters


def at_usual_thresholds(counts: Counts, survival: Survival) -> Parameters:
    """Fit the links quickly with t = 0, for a use that hardly depends on the thresholds."""
    weights = Weights.for_links(counts)
    return improve(
        first_guess(counts), counts, survival, weights, _USUAL_DB, _FIRST_ROUNDS
    ).parameters


def fit_links(counts: Counts, survival: Survival) -> Fits:
    """Fit the thresholds and the links, by the four steps that this module describes."""
    weights = Weights.for_thresholds(counts)
    usual = improve(first_guess(counts), counts, survival, weights, _USUAL_DB, _FIRST_ROUNDS)
    cumulative = _posterior(_profile(usual, counts, survival, weights)).cumsum(axis=1)
    keener_db, best_db, deafer_db = (_GRID_DB[(cumulative < one).sum(axis=1)] for one in _QUANTILES)
    best = improve(usual, counts, survival, Weights.for_links(counts), best_db, _FIRST_ROUNDS)

    def leaning(lean: float, threshold_db: Floats) -> Parameters:
        leant = Weights.for_links(counts, lean)
        return improve(best, counts, survival, leant, threshold_db, 2 * _LATER_ROUNDS).parameters

    return Fits(leaning(_KEENER_LEAN, keener_db), best.parameters, leaning(_DEAFER_LEAN, deafer_db))


def _profile(usual: Estimate, counts: Counts, survival: Survival, weights: Weights) -> Floats:
    """The profile log-likelihood R_g(t), up to a constant, of shape (gateways, grid points).

    `usual` is the fit at t = 0, from which the trials start.
    """
    slopes = {_USUAL_DB: threshold_slope(usual.parameters, counts, survival, weights)}
    for trials_db in (_KEENER_TRIALS_DB, _DEAFER_TRIALS_DB):
        state = usual
        for trial_db in trials_db:
            state = improve(state, counts, survival, weights, trial_db, _LATER_ROUNDS)
            slopes[trial_db] = threshold_slope(state.parameters, counts, survival, weights)
    tried_db = sorted(slopes)
    slope = PchipInterpolator(tried_db, [slopes[one] for one in tried_db])(_GRID_DB)
    return cumulative_trapezoid(slope.T, _GRID_DB, initial=0)


def _posterior(profile: Floats) -> Floats:
    """The posterior probability of each gateway's threshold, of shape (gateways, grid points).

        P(t | log) ∝ exp R_g(t) × Σ_c P(t | c) P(c | the other gateways)
        P(c | the other gateways) ∝ P(c) Π_{h ≠ g} Σ_t exp R_h(t) P(t | c)

    The centre c runs over the same grid as t. `given_centre` is P(t | c), with a row for each c,
    and `log_evidence` is the logarithm of the last sum, by gateway and c.
    """
    likelihood = softmax(profile, axis=1)
    given_centre = softmax(-(((_GRID_DB - _GRID_DB[:, None]) / _GATEWAY_SD_DB) ** 2) / 2, axis=1)
    log_evidence = np.log(likelihood @ given_centre.T + TINY)
    log_prior = -(((_GRID_DB - _USUAL_DB) / _NETWORK_SD_DB) ** 2) / 2
    centres = softmax(log_prior + log_evidence.sum(axis=0) - log_evidence, axis=1)
    return softmax(profile + np.log(centres @ given_centre), axis=1)
