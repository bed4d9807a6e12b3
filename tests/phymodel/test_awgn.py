import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, special, stats

import phymodel


def alternating_sum(sf, snr_db):
    """Proakis's closed form for orthogonal signals, with digits enough for its cancellation."""
    n = 2**sf
    with localcontext(prec=n // 3 + 60):
        energy = Decimal(n * 10 ** (snr_db / 10))
        terms = (math.comb(n - 1, k) * (-energy * k / (k + 1)).exp() / (k + 1) for k in range(1, n))
        return float(sum(term if k % 2 == 0 else -term for k, term in enumerate(terms)))


def coherent_integral(sf, amplitude):
    def integrand(y):
        return stats.norm.pdf(y - amplitude) * -math.expm1((2**sf - 1) * special.log_ndtr(y))

    return integrate.quad(integrand, -12, 25, points=[0, 4, 8], epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize(("sf", "snr_db"), [(7, -25), (7, -8), (7, -2.9), (7, 5), (9, -9.1)])
def test_noncoherent_matches_the_closed_form(sf, snr_db):
    expected = alternating_sum(sf, snr_db)
    assert phymodel.awgn_ser(sf=sf, snr_db=snr_db) == pytest.approx(expected, rel=1e-6, abs=0)


def test_noncoherent_meets_the_union_bound_at_sf12():
    union = 4095 / 2 * math.exp(-4096 * 10**-1.4 / 2)
    assert phymodel.awgn_ser(sf=12, snr_db=-14) == pytest.approx(union, rel=1e-6, abs=0)


@pytest.mark.parametrize(("sf", "snr_db"), [(7, -8), (12, -30), (12, -22), (12, -17.8)])
def test_coherent_matches_adaptive_quadrature(sf, snr_db):
    expected = coherent_integral(sf, math.sqrt(2 ** (sf + 1) * 10 ** (snr_db / 10)))
    ser = phymodel.awgn_ser(sf=sf, snr_db=snr_db, receiver="coherent")
    assert ser == pytest.approx(expected, rel=1e-6, abs=0)


def test_limits():
    assert phymodel.awgn_ser(sf=[7, 12], snr_db=-np.inf) == pytest.approx([127 / 128, 4095 / 4096])
    assert phymodel.awgn_ser(sf=7, snr_db=np.inf) == 0
    # Without noise, only a phase error past a right angle loses the symbol.
    floor = phymodel.awgn_ser(sf=7, snr_db=np.inf, receiver="coherent", phase_std_rad=0.4)
    assert floor == pytest.approx(2 * stats.norm.sf(math.pi / 2 / 0.4), rel=1e-6)


@pytest.mark.parametrize("receiver", ["noncoherent", "coherent"])
def test_the_tables_hold_the_exact_rate_down_to_1e_12(receiver):
    sf = np.arange(7, 13)[:, None]
    case = {"sf": sf, "snr_db": np.linspace(-60, 18.9, 401) - 3 * sf, "receiver": receiver}
    exact = phymodel.awgn_ser(**case)
    assert exact.min() < 1e-12
    np.testing.assert_allclose(phymodel.ser(**case), exact, rtol=1e-4)


def test_the_tables_follow_the_phase_error_between_nodes():
    case = {"sf": 9, "snr_db": np.linspace(-20, 0, 41), "receiver": "coherent"}
    case["phase_std_rad"] = np.array([[0.255], [0.333], [0.395]])
    np.testing.assert_allclose(phymodel.ser(**case), phymodel.awgn_ser(**case), rtol=0.02)
