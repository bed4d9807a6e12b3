"""Estimate each device's chance of delivery, which is its delivery ratio in a very long run.

A device sends few messages in a run, so its own ratio is mostly luck. The estimate has two steps.

1. A logistic regression over all devices gives the typical chance u of a device like this one:

       ln(u / (1 − u)) = f(m₁) + g(m₂) + a[group] + b[SF] + c[best gateway]

   m₁ and m₂ are the margins of its two best links over the nominal SNR of its SF, in dB, and f and
   g are piecewise linear. Every coefficient has a normal prior, which keeps f and g smooth.

2. Devices also differ in ways that the regression does not see. So a device's own chance is taken
   to follow Beta(w u, w (1 − u)). If it delivered k of its n messages, the estimate is the mean of
   the posterior, (k + w u) / (n + w). The weight w is the one that makes all the counts likeliest.

As n grows, the estimate tends to the device's own ratio k / n.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._lorawan.regions import NOMINAL_DB
from netsim._types import Floats
from netsim._world.paths import Paths

# The margins at which f and g may bend. They lie close together around the sensitivity, where a
# link without fading goes from good to useless within a few dB.
_KNOTS_DB = np.array([-12.0, -8, -6, -4, -2, 0, 2, 5, 10, 15, 20, 30])
# The priors' standard deviations, in log-odds: of the mean level of f and of g, of their steps from
# one knot to the next, and of the terms a, b and c.
_LEVEL_STD = 10.0
_STEP_STDS = np.where(_KNOTS_DB[1:] <= 0, 2.0, 0.5)
_CATEGORY_STDS = {"group": 2.0, "sf": 1.0, "gateway": 0.5}

_WEIGHTS = np.geomspace(1, 1e4, 13)  # The values of w that are tried, in messages.
_MAX_EXTRAPOLATION_DB = 3  # How far a margin may lie below those of all devices that sent.
_MAX_FITTED_DEVICES = 100_000
_MAX_NEWTON_STEPS = 100
_LONGEST_STEP, _CONVERGED_STEP = 2, 1e-3  # In any one device's log-odds.

_Sparse = Any  # A sparse array of scipy, which is imported late as it is slow to load.


def delivery_chances(devices: pd.DataFrame, paths: Paths | None = None) -> Floats:
    """Return each device's chance of delivery, or NaN if no device like it sent anything.

    `devices` has the rows of one receiver, with `group`, `sf`, `link_snr_db`, `sent` and
    `delivered`. Stored results have no `paths`, so for them the terms g and c are left out.
    """
    from scipy.special import expit

    sent, delivered = (devices[name].to_numpy(float) for name in ("sent", "delivered"))
    margins_db = np.minimum(devices["link_snr_db"] - NOMINAL_DB[devices["sf"]], _KNOTS_DB[-1])
    weakest_db = margins_db.where(sent > 0).groupby(devices["group"]).transform("min")
    can_tell = (margins_db >= weakest_db - _MAX_EXTRAPOLATION_DB).to_numpy()
    if not delivered.any():
        return np.where(can_tell, 0.0, np.nan)
    if delivered.sum() == sent.sum():
        return np.where(can_tell, 1.0, np.nan)

    features, precision = _features(devices, paths)
    sample = _sample(margins_db.to_numpy(), sent)
    coefficients = _regression(features[sample], precision, sent[sample], delivered[sample])
    typical = expit(features @ coefficients).clip(1e-9, 1 - 1e-9)
    weight = _likeliest_weight(typical[sample], sent[sample], delivered[sample])
    return np.where(can_tell, (delivered + weight * typical) / (sent + weight), np.nan)


def _sample(margins_db: Floats, sent: Floats) -> NDArray[np.intp]:
    """Return the indices of the devices that the regression is fitted to.

    In a large network, an even sample of those that sent is enough. The weakest are all kept,
    since poor links may be rare.
    """
    senders = np.flatnonzero(sent)
    weakest = senders[margins_db[senders].argsort(kind="stable")[: _MAX_FITTED_DEVICES // 10]]
    stride = len(senders) // _MAX_FITTED_DEVICES + 1
    return np.union1d(senders[::stride], weakest)


def _features(devices: pd.DataFrame, paths: Paths | None) -> tuple[_Sparse, Floats]:
    """Return the design matrix X, by [device, coefficient], and the prior's precision matrix P."""
    from scipy import sparse

    links_db = [devices["link_snr_db"].to_numpy()]
    categories = {name: devices[name].to_numpy() for name in ("group", "sf")}
    if paths is not None:
        links_db.append(_second_best_snr_db(paths))
        categories["gateway"] = paths.best
    nominal_db = NOMINAL_DB[categories["sf"]]
    blocks = [_interpolation_weights(snr_db - nominal_db) for snr_db in links_db]
    steps = np.diff(np.eye(len(_KNOTS_DB)), axis=0) / _STEP_STDS[:, None]
    curve_precision = steps.T @ steps + 1 / (len(_KNOTS_DB) * _LEVEL_STD) ** 2
    precisions = [curve_precision for _ in links_db]
    for name, values in categories.items():
        codes, levels = pd.factorize(values)
        blocks.append(sparse.eye_array(len(levels), format="csr")[codes])
        precisions.append(np.eye(len(levels)) / _CATEGORY_STDS[name] ** 2)
    return sparse.hstack(blocks, format="csr"), sparse.block_diag(precisions).toarray()


def _second_best_snr_db(paths: Paths) -> Floats:
    """Return the SNR of each device's second-best path, or −∞ if it has only one."""
    snrs_db = paths.records["snr_db"].copy()
    is_best = paths.records["gateway"] == paths.best.astype("i4").repeat(paths.counts)
    snrs_db[is_best] = -np.inf
    first_paths = paths.counts.cumsum() - paths.counts
    return np.maximum.reduceat(snrs_db, first_paths).astype(float)


def _interpolation_weights(margins_db: Floats) -> _Sparse:
    """Return the weights, by [device, knot], of linear interpolation between the knots.

    A margin beyond the first or the last knot counts as lying on that knot.
    """
    from scipy import sparse

    count = len(_KNOTS_DB)
    places = np.interp(margins_db, _KNOTS_DB, np.arange(count))
    below = np.minimum(places.astype(int), count - 2)
    fraction = (places - below)[:, None]
    knots = sparse.eye_array(count, format="csr")
    return knots[below].multiply(1 - fraction) + knots[below + 1].multiply(fraction)


def _regression(features: _Sparse, precision: Floats, sent: Floats, delivered: Floats) -> Floats:
    """Return the coefficients β that are likeliest under the prior, by Newton's method.

    With u = expit(X β), the log-posterior has the gradient Xᵀ (k − n u) − P β, and the curvature
    Xᵀ diag(n u (1 − u)) X + P.
    """
    from scipy.special import expit

    coefficients, log_odds = np.zeros(len(precision)), np.zeros(len(sent))
    for _ in range(_MAX_NEWTON_STEPS):
        typical = expit(log_odds)
        gradient = features.T @ (delivered - sent * typical) - precision @ coefficients
        curvature = features.T @ features.multiply((sent * typical * (1 - typical))[:, None])
        step = np.linalg.solve(curvature.toarray() + precision, gradient)
        longest = np.abs(features @ step).max()
        coefficients += step / max(longest / _LONGEST_STEP, 1)  # A longer step may overshoot.
        log_odds = features @ coefficients
        if longest < _CONVERGED_STEP:
            break
    return coefficients


def _likeliest_weight(typical: Floats, sent: Floats, delivered: Floats) -> float:
    """Return w, which says how many of a device's own messages the regression is worth.

    It maximises the beta-binomial log-likelihood Σ ln(B(α + k, β + n − k) / B(α, β)), where B is
    the beta function, α = w u and β = w (1 − u).
    """
    from scipy.special import betaln

    def log_likelihood(weight: float) -> float:
        alpha, beta = weight * typical, weight * (1 - typical)
        by_device = betaln(alpha + delivered, beta + sent - delivered) - betaln(alpha, beta)
        return float(by_device.sum())

    return float(max(_WEIGHTS, key=log_likelihood))
