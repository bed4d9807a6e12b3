"""The gateway radio: its lock by staged frames, and its tables against the waveform."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import phymodel
from phymodel import GatewayRadio, Transmission
from phymodel.gateway import Reception, Stage

SYMBOL_S = 1.024e-3
OK, BUSY, HIT = "delivered", "receiver_busy", "interference"


def frame(start, above_db=0, sf=7, **fields):
    """22 bytes, from `start` in symbols of SF7. At 0 dB its SNR is 17 dB."""
    start_s = start * SYMBOL_S
    shape = {name: fields[name] for name in ("preamble", "bandwidth_hz") if name in fields}
    end_s = start_s + phymodel.airtime(sf=sf, phy_bytes=22, **shape)
    return Transmission(start_s=start_s, end_s=end_s, rssi_dbm=above_db - 100, sf=sf, **fields)


def outcomes(*frames, **settings):
    radio = GatewayRadio(**settings)
    arrivals = [radio.hear(one) for one in frames]
    return [radio.outcome(one) for one in arrivals]


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([frame(0), frame(30, -8)], [OK, BUSY]),
        ([frame(0), frame(30, 12)], [HIT, BUSY]),
        ([frame(0), frame(3, 8)], [HIT, OK]),
        ([frame(0), frame(5.5, 12)], [HIT, BUSY]),
        ([frame(0), frame(0, -8)], [OK, BUSY]),
        # The first ends 2.9 and 3.1 symbols into the second, of whose 8 upchirps 5 are needed.
        ([frame(0), frame(52.35, -8)], [OK, OK]),
        ([frame(0), frame(52.15, -8)], [OK, BUSY]),
        ([frame(0), frame(48.35, -8, preamble=12)], [OK, OK]),
        ([frame(0), frame(9, sf=8), frame(20, frequency_hz=868.3e6)], [OK, OK, OK]),
        # The second corrupts the first's header, which frees the receiver for the third.
        ([frame(0), frame(8, 15), frame(20, 30)], [HIT, BUSY, OK]),
        # The third is hidden by the second, so it is never acquired and holds nothing.
        ([frame(0, 30), frame(40, 15), frame(60), frame(75, 30)], [OK, BUSY, HIT, OK]),
        ([frame(0, -29.5), frame(20), frame(100, -40)], ["noise", OK, "out_of_range"]),
    ],
)
def test_staged_frames(frames, expected):
    assert outcomes(*frames, receiver="noncoherent", synchronisation="single") == expected


def test_the_takeover_lasts_as_long_as_asked():
    assert outcomes(frame(0), frame(8, 12), takeover_symbols=9)[1] == OK
    assert outcomes(frame(0), frame(1, 12), takeover_symbols=0)[1] == BUSY


@pytest.mark.parametrize("upchirps", [6, 8, 16, 32, 1000])
@pytest.mark.parametrize("others", [8, 32, 1000])
def test_the_takeover_is_counted_back_from_the_end_of_the_preamble(upchirps, others):
    def second(start):
        return outcomes(frame(0, preamble=upchirps), frame(start, 10, preamble=others))

    # With 8 upchirps the time ends after 5, so 3 before the last.
    assert [second(start)[1] for start in np.linspace(0.3, upchirps - 3.1, 12)] == [OK] * 12
    # Later, it only corrupts the first's header. A long preamble outlasts that and is found.
    assert second(upchirps - 2.9) == [HIT, BUSY if others == 8 else OK]


def test_a_preamble_needs_five_upchirps():
    assert [outcomes(frame(0, preamble=n))[0] for n in (1, 4, 5)] == [*["short_preamble"] * 2, OK]


def test_a_long_preamble_outlasts_a_transmission():
    def after(start, end, upchirps):
        radio = GatewayRadio()
        radio.transmit(start * SYMBOL_S, end * SYMBOL_S)
        arrivals = [radio.hear(frame(at, -8 * at // 30, preamble=upchirps)) for at in (0, 30)]
        return [radio.outcome(one) for one in arrivals]

    assert after(-5, 23, 32) == after(-5, -0.1, 6) == [OK, BUSY]
    assert after(-5, 25, 32)[0] == "gateway_transmitting"


@pytest.mark.parametrize("sir_db", [-6, -1.5, 2])
@pytest.mark.parametrize(("start", "upchirps"), [(-50, 100), (-30, 20), (-8, 32), (-12, 6)])
def test_a_preamble_under_one_of_another_length_agrees_with_the_waveform(start, upchirps, sir_db):
    reception, count = Reception(receiver="noncoherent", synchronisation="single"), 200
    shift = np.random.default_rng(0).uniform(-0.5, 0.5, count)
    batch = {"sf": 7, "phy_bytes": 22, "snr_db": 5, "offsets": np.arange(count + 1), "end": 200}
    batch |= {"sir_db": sir_db, "preamble_symbols": upchirps + 4.25}
    looked_up = reception.loss_chances(Stage.PREAMBLE, **batch, start=start)[0]
    lost = reception.simulate(Stage.PREAMBLE, **batch, start=start + shift, seed=np.arange(count))
    assert looked_up == pytest.approx(lost.mean(), abs=0.03 + 0.2 * lost.mean())


def test_an_ideal_receiver_follows_both():
    assert outcomes(frame(0), frame(50, -8), receiver="coherent") == [OK, OK]


def test_a_demodulator_is_taken_at_acquisition():
    # The SF12 frame starts first, but the other's preamble ends first.
    frames = frame(0, sf=12), frame(360), frame(500)
    assert outcomes(*frames, demodulators=1) == ["no_demodulator", OK, OK]
    assert outcomes(*frames, demodulators=1, receiver="coherent") == [OK, *["no_demodulator"] * 2]
    assert outcomes(frame(0), frame(4.9, 3), demodulators=1)[1] != "no_demodulator"


def test_a_downlink_ends_receptions_and_frees_the_lock():
    radio = GatewayRadio(demodulators=1)
    first = radio.hear(frame(0))
    radio.transmit(20 * SYMBOL_S, 30 * SYMBOL_S)
    arrivals = [first, radio.hear(frame(25)), radio.hear(frame(31, 15))]
    assert [radio.outcome(one) for one in arrivals] == ["gateway_transmitting"] * 2 + [OK]


def test_the_pools_of_demodulators():
    def on_channels(*kinds, **pools):
        frames = [frame(0, **kind, frequency_hz=860e6 + 1e6 * n) for n, kind in enumerate(kinds)]
        found = outcomes(*frames, receiver="noncoherent", demodulators=1, **pools)
        return [one == OK for one in found]

    fast, slow, wide = {"sf": 7}, {"sf": 11}, {"bandwidth_hz": 250e3}
    assert on_channels(fast, fast, fast, extra_demodulators=1) == [True, True, False]
    assert on_channels(slow, slow, fast, extra_demodulators=1) == [True, False, True]
    assert on_channels(wide, wide, fast, wide_demodulators=1) == [True, False, True]
    assert on_channels(wide, fast) == [True, False]


def test_other_bands_are_judged():
    wide, beside = {"bandwidth_hz": 250e3}, {"frequency_hz": 868.2e6}
    assert outcomes(frame(0, sf=11, **wide), frame(100, -50, sf=12)) == [OK, "out_of_range"]
    assert outcomes(frame(0), frame(20, **wide), frame(1000), demodulators=2) == [OK] * 3
    assert outcomes(frame(0), frame(50_000, **beside)) == [OK, OK]
    # SF9 at 250 kHz has the slope of SF7 at 125 kHz, and SF7 at 250 kHz has not.
    assert [outcomes(frame(0), frame(20, 5, sf=sf, **wide))[0] for sf in (9, 7)] == [HIT, OK]
    assert [outcomes(frame(0), frame(20, db, **beside))[0] for db in (5, 25)] == [OK, HIT]


def traffic(count):
    rng = np.random.default_rng(1)
    starts = rng.exponential(40, count).cumsum()
    return [frame(start, rng.normal(-15, 6), int(rng.choice([7, 7, 7, 10]))) for start in starts]


def test_it_forgets_old_frames_and_not_their_outcomes():
    radio, frames, prompt = GatewayRadio(), traffic(2000), GatewayRadio()
    arrivals = [radio.hear(one) for one in frames]
    assert len(pickle.dumps(radio)) < 100_000
    asked, waiting = {}, []
    for one in frames:
        asked |= {
            old.frame: prompt.outcome(old) for old in waiting if old.frame.end_s <= one.start_s
        }
        waiting = [old for old in waiting if old.frame not in asked] + [prompt.hear(one)]
    assert len(asked) > 1980
    assert asked.items() <= {(one.frame, radio.outcome(one)) for one in arrivals}


def test_a_pickled_radio_goes_on_alike():
    radio, frames = GatewayRadio(seed=5), traffic(100)
    radio, arrivals = pickle.loads(pickle.dumps((radio, [radio.hear(one) for one in frames[:50]])))
    arrivals += [radio.hear(one) for one in frames[50:]]
    assert [radio.outcome(one) for one in arrivals] == outcomes(*frames, seed=5)


def test_a_refused_frame_leaves_the_radio_as_it_was():
    radio, frames, arrivals = GatewayRadio(), traffic(100), []
    for one in frames:
        arrivals.append(radio.hear(one))
        in_milliseconds = Transmission(start_s=1e4, end_s=1e4 + 56.6, rssi_dbm=0, sf=7)
        for bad in (frame(-1, 30), in_milliseconds, None):
            with pytest.raises(ValueError):
                radio.hear(bad)
    assert [radio.outcome(one) for one in arrivals] == outcomes(*frames)


def test_a_frame_beyond_a_users_tables_is_refused_as_it_is_heard():
    tables = phymodel.load_tables(Path(__file__).parents[1] / "data" / "table_v1.parquet")
    radio = GatewayRadio(receiver="noncoherent", tables=tables, demodulators=1)
    with pytest.raises(ValueError, match="do not cover a frame at sf=8"):
        radio.hear(frame(0, -22, sf=8))
    assert radio.received(radio.hear(frame(0, -22)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: outcomes(frame(9), frame(0)), "in time order"),
        (lambda: GatewayRadio().outcome(GatewayRadio().hear(frame(0))), "is another's"),
        (lambda: GatewayRadio().hear("frame"), "must each be a Transmission"),
        (lambda: GatewayRadio(receiver="sx1303"), "receiver must be sx1262, .* or a chip from"),
        (lambda: GatewayRadio(synchronisation="ideal"), "must be single for sx1301"),
        (lambda: GatewayRadio(decoding=False), "decoding must be True for sx1301"),
        (lambda: GatewayRadio(takeover_symbols=-1), "takeover_symbols must be 0 to 32"),
        (lambda: GatewayRadio(phase_std_rad=0.1), "must be 0 for the noncoherent"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("snr_db", "start", "end", "sir_db", "sf"),
    [
        (-12.3, -99, -50, 0, 7),
        (5, -40, -4.4, -4.5, 7),
        (-5, -40, 30, -1.5, 7),
        (10, -14.5, 40, -0.5, 7),
        (0, -200, 200, -14, 10),
    ],
)
@pytest.mark.parametrize("stage", [Stage.PREAMBLE, Stage.HEADER])
def test_the_early_stages_agree_with_the_waveform(request, stage, snr_db, start, end, sir_db, sf):
    if stage == Stage.PREAMBLE and sf != 7:
        reason = "a known miss: too kind by 3 dB; see docs/gateways.md"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    reception, count = Reception(receiver="noncoherent", synchronisation="single"), 300
    shift = np.random.default_rng(0).uniform(-0.5, 0.5, count)
    batch = {"sf": 7, "phy_bytes": 22, "snr_db": snr_db, "offsets": np.arange(count + 1)}
    batch |= {"sir_db": sir_db, "interferer_sf": sf, "preamble_symbols": 12.25}
    looked_up = reception.loss_chances(stage, **batch, start=start, end=end)[0]
    lost = reception.simulate(
        stage, **batch, start=start + shift, end=end + shift, seed=np.arange(count)
    )
    assert looked_up == pytest.approx(lost.mean(), abs=0.03 + 0.2 * lost.mean())


@pytest.mark.parametrize("decoding", [False, True])
def test_a_simulated_frame_whose_header_fails_is_lost(decoding):
    reception = Reception(receiver="noncoherent", synchronisation="single", decoding=decoding)
    batch = {"sf": 7, "phy_bytes": 0, "snr_db": -12, "seed": np.arange(100), "sir_db": 9}
    batch |= {"offsets": np.arange(101), "start": -5, "end": 50}
    header, whole = (reception.simulate(stage, **batch) for stage in (Stage.HEADER, Stage.FRAME))
    assert header.sum() > 10 and whole[header].all() and whole.sum() > header.sum()


def test_a_host_may_keep_its_own_attributes_on_an_arrival():
    radio = GatewayRadio(seed=1)
    arrival = radio.hear(frame(0))
    arrival.packet = "mine"
    assert radio.received(arrival) and arrival.packet == "mine"
