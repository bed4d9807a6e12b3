"""Calls on single numbers take a cheap way through the checks. It must lead to the same place."""

import math
from functools import partial

import numpy as np
import pytest

import phymodel

OTHERS = [phymodel.Interferer(3, 30, 1.5), phymodel.Interferer(-9, 9, -7, sf=np.int64(9))]
FRAME = {"sf": 7, "snr_db": -6, "n_symbols": 20, "phase_std_rad": 0}
PACKET = {"sf": 7, "phy_bytes": 22, "bandwidth_hz": 125_000}
CALLS = [
    (phymodel.fer, FRAME | {"sir_db": 3, "n_interfered": 12, "lambda_cfo": 2}),
    (partial(phymodel.frame_fer, interferers=OTHERS, receiver="coherent"), FRAME),
    (partial(phymodel.per, interferers=OTHERS), PACKET | {"snr_db": -6, "phase_std_rad": 0}),
    (phymodel.airtime, PACKET | {"preamble": 16}),
]
each_argument = pytest.mark.parametrize(
    ("call", "good", "name"), [(call, good, name) for call, good in CALLS for name in good]
)


@each_argument
def test_every_kind_of_number_gives_what_an_array_does(call, good, name):
    (expected,) = call(**good | {name: [good[name]]})
    for kind in (int, float, np.float32, np.float64, np.int32, np.longlong, np.array):
        answer = call(**good | {name: kind(good[name])})
        assert type(answer) is float and answer == pytest.approx(expected, rel=1e-9)


@each_argument
def test_a_bad_call_is_refused_after_a_good_one(call, good, name):
    call(**good)
    for bad in (math.nan, np.float32("nan"), True, "7", 7j, {}):
        with pytest.raises(ValueError, match=name):
            call(**good | {name: bad})


def test_whole_numbers_first_do_not_round_later_fractions():
    whole, fraction = (phymodel.per(**PACKET, snr_db=snr_db) for snr_db in (-9, -9.5))
    assert fraction > whole + 0.1


def test_a_result_is_the_callers_own():
    phymodel.airtime(sf=(7, 8), phy_bytes=22)[:] = 0
    assert phymodel.airtime(sf=(7, 8), phy_bytes=22)[0] == 0.056576  # Semtech's calculator
