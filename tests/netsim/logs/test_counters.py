"""Order, repeats, losses and holes. Each expected value follows from how the log is made up."""

import pytest
from pandas.testing import assert_frame_equal


def starts(log):
    return log.frames.index[log.frames.elapsed_s.isna()].tolist()


def links(log):
    return [(r.frame, log.gateways[r.gateway], r.snr_db) for r in log.receptions.itertuples()]


def test_gaps_are_losses_whatever_the_order_of_lines(read, uplink):
    log = read([uplink(n) for n in (9, 8, 4, 3)])
    assert log.frames.missed.tolist() == [0, 0, 3, 0]
    assert log.frames.elapsed_s.tolist()[1:] == [600, 2400, 600]


def test_frames_are_by_sorted_device_and_keep_their_receptions(read, uplink):
    sent = [("b", 1, 1), ("a", 7, 2), ("b", 2, 3), ("a", 9, 4)]
    log = read([uplink(n, eui=eui, heard=[("z", snr), ("y", -snr)]) for eui, n, snr in sent])
    assert (log.devices, log.gateways) == (["a", "b"], ["y", "z"])
    assert log.frames[["device", "missed"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [1, 0]]
    assert log.receptions.snr_db.tolist() == [-2, 2, -4, 4, -1, 1, -3, 3]


def test_a_gateway_listed_twice_keeps_its_best_copy(read, uplink):
    log = read([uplink(1, heard=[("g1", -3), ("g2", 0), ("g1", 2.5)])])
    assert links(log) == [(0, "g1", 2.5), (0, "g2", 0)]
    assert log.skipped == {"second copies of a frame at one gateway": 1}


def test_files_may_overlap(read, uplink):
    events = [uplink(n) for n in (0, 1, 2, 4, 5, 6)]
    both, one = read(events[2:], events[:5]), read(events)
    assert_frame_equal(both.frames, one.frames)
    assert_frame_equal(both.receptions, one.receptions)


def test_a_frame_that_the_server_split_is_joined(read, uplink):
    log = read([uplink(5, 0), uplink(5, 0.4, heard=[("g2", 1)])])
    assert links(log) == [(0, "g1", 5), (0, "g2", 1)]


@pytest.mark.parametrize(("after_s", "hz"), [(4, 868.1e6), (1, 868.3e6), (150, 868.1e6)])
def test_only_the_first_transmission_counts(read, uplink, after_s, hz):
    again = uplink(5, after_s, heard=[("g1", 9), ("g2", 1)], hz=hz)
    log = read([again, uplink(5, 0), uplink(6, 600)])
    assert links(log) == [(0, "g1", 5), (1, "g1", 5)]
    assert log.skipped == {"receptions of a frame's later transmissions": 2}


def test_a_gateway_with_a_wrong_clock_is_not_taken_to_hear_repeats(read, uplink):
    late = [uplink(n, 600 * n + 18, heard=[("g2", 1)]) for n in range(0, 60, 2)]
    log = read([uplink(n) for n in range(60)] + late)
    assert log.receptions.gateway.value_counts().to_dict() == {0: 60, 1: 30}


def test_a_gateway_that_hears_only_repeats_gains_nothing(read, uplink):
    events = [uplink(n) for n in range(30)]
    events += [uplink(n, 600 * n + 5, heard=[(g, 1)]) for n in range(30) for g in ("g1", "g2")]
    assert read(events).gateways == ["g1"]


@pytest.mark.parametrize(
    ("counters", "missed", "runs"),
    [
        ((50, 51, 52, 0, 2), [0, 0, 0, 0, 1], [0, 3]),
        ((3, 4, 5, 1, 2), [0] * 5, [0, 3]),
        ((50, 51, 52, 9000, 9001), [0] * 5, [0, 3]),
        ((50, 51, 52, 90, 91), [0] * 5, [0, 3]),
        ((900, 901, 902, 800, 801), [0] * 5, [0, 3]),
        ((60000, 60001, 60002, 0, 1), [0] * 5, [0, 3]),
        ((0, 0, 0), [0] * 3, [0, 1, 2]),
        ((5, 70000), [0, 0], [0, 1]),
        ((65533, 65534, 1, 2), [0, 0, 2, 0], [0]),
        ((65534, 65535, 65536, 65538), [0, 0, 0, 1], [0]),
        ((2**32 - 3, 2**32 - 2, 0, 1), [0, 0, 1, 0], [0]),
    ],
)
def test_resets_and_wraps(read, uplink, counters, missed, runs):
    log = read([uplink(n, 600 * at) for at, n in enumerate(counters)])
    assert (log.frames.missed.tolist(), starts(log)) == (missed, runs)


def test_a_new_address_starts_a_run(read, uplink):
    log = read([uplink(1), uplink(2), uplink(5, devAddr="00000002")])
    assert (log.frames.missed.sum(), starts(log)) == (0, [0, 2])


def test_a_wrap_within_one_logged_minute_keeps_its_order(read, uplink):
    counters = [(65526 + n) % 65536 for n in range(18)]
    log = read([uplink(n, 40 + 60 * (at // 3), heard=[("g", at)]) for at, n in enumerate(counters)])
    assert log.receptions.snr_db.tolist() == list(range(18))
    assert (log.frames.missed.sum(), starts(log)) == (0, [0])


def test_the_end_of_summer_time_is_no_loss(read, uplink):
    log = read([uplink(n, 600 * n - 3600 * (n >= 120)) for n in range(100, 140)])
    assert (len(log.frames), log.frames.missed.sum(), starts(log)) == (40, 0, [0])


@pytest.mark.parametrize("modulation", [{"fsk": {"datarate": 50000}}, {"lrFhss": {}}])
def test_other_modulations_are_no_loss(read, uplink, modulation):
    other = uplink(2, txInfo={"frequency": 868800000, "modulation": modulation})
    log = read([uplink(1), other, uplink(3)])
    assert log.frames.missed.tolist() == [0, 0]
    assert list(log.skipped.values()) == [1]


def test_a_missing_file_is_a_hole(read, uplink):
    counters = [*range(10), 11, *range(72, 80)]
    log = read([uplink(n, eui=eui) for n in counters for eui in "ab"])
    assert (log.frames.missed.sum(), starts(log)) == (2, [0, 11, 19, 30])
    assert any("10.2 hours" in note and "120 frames" in note for note in log.notes)


def test_a_hole_shorter_than_the_period_is_found(read, uplink):
    sent = [(d, n, 86_400 * n + 200 * d) for d in range(432) for n in range(3)]
    log = read([uplink(n, s, eui=f"d{d}") for d, n, s in sent if not 100_000 <= s < 130_000])
    assert log.frames.missed.sum() == 0
    assert any("150 frames" in note for note in log.notes)


def test_one_silent_device_among_others_has_lost_its_frames(read, uplink):
    log = read([uplink(n) for n in (0, 1, 202)] + [uplink(n, eui="b") for n in range(203)])
    assert log.frames.missed.sum() == 200


def test_the_long_gaps_of_a_poor_link_are_losses(read, uplink):
    log = read([uplink(n) for n in (0, 60, 100, 250, 300, 420, 500)])
    assert log.frames.missed.sum() == 501 - 7
