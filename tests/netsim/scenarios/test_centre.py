"""`centre` pins placed devices, and comparisons say when they moved."""

import re

import numpy as np
import pytest

import netsim
from netsim._inputs.keys import parse_assignment
from netsim._inputs.scenario import inputs_of
from netsim._notes.scenario import scenario_notes
from netsim._notes.unused_keys import unused_keys
from netsim._world.deployment import deploy

FLAT = [{"x_m": x_m, "y_m": 0} for x_m in (-500, 500, 3000)]
EARTH = [{"latitude": 60.1, "longitude": east} for east in (24.9, 24.92, 24.99)]
HERE, HELSINKI = {"x_m": 100, "y_m": -4000}, {"latitude": 60.17, "longitude": 24.94}


def scenario(sites=None, **keys):
    values = {"gateways.sites": sites, "devices.count": 300, "receivers": ["aloha"]}
    return netsim.Scenario(values | {key.replace("__", "."): one for key, one in keys.items()})


def places(one):
    devices = deploy(inputs_of(one)).devices
    return devices[
        ["latitude", "longitude"] if "latitude" in devices else ["x_m", "y_m"]
    ].to_numpy()


def notes(one):
    return "\n".join(note.text for note in scenario_notes(inputs_of(one)))


@pytest.mark.parametrize(("sites", "centre"), [(FLAT, HERE), (EARTH, HELSINKI)])
def test_a_pinned_disc_stays_when_a_gateway_is_added(sites, centre):
    before, after = (scenario(some, devices__centre=centre) for some in (sites[:2], sites))
    assert places(after) == pytest.approx(places(before), abs=1e-9)
    assert "pin it" not in notes(after)
    spot = places(after.replace({"devices.radius_m": 0}))
    assert spot[0].tolist() == pytest.approx(list(centre.values()))


def test_a_group_has_its_own_centre_or_inherits_it():
    keys = {"groups__a__count": 1, "groups__b__count": 1, "groups__b__centre": {"x_m": 7, "y_m": 8}}
    one = scenario(devices__centre=HERE, devices__radius_m=0, **keys)
    assert places(one).tolist() == places(netsim.Scenario(one.to_dict())).tolist()
    assert places(one).tolist() == [[100, -4000], [7, 8]]


@pytest.mark.parametrize("keys", [{"centre": HELSINKI}, {"placement": "around_gateways"}])
def test_an_empty_group_is_placed_too(keys):
    assert len(places(scenario(EARTH, groups__a=keys | {"count": 0}, groups__b__count=2))) == 2


def test_a_centre_is_replaced_whole():
    moved = {"gateways.sites": EARTH, "devices.centre": HELSINKI}
    assert scenario(devices__centre=HERE).replace(moved)["devices.centre"] == HELSINKI


@pytest.mark.parametrize(("sites", "tolerance"), [(FLAT, 0.1), (EARTH, 1e-6)])
def test_a_run_gives_the_centre_that_keeps_its_devices(sites, tolerance):
    written = re.search(r"pin it: (centre = \{.*\})", notes(scenario(sites[:2])))[1]
    pinned = scenario(sites, devices__centre=parse_assignment(written)[1])
    assert places(pinned) == pytest.approx(places(scenario(sites[:2])), abs=tolerance)


def test_simple_runs_have_no_such_note():
    fixed = scenario(FLAT, propagation__model="fixed_snr")
    assert [notes(one) for one in (scenario(gateways__count=3), scenario(FLAT[:1]), fixed)] == [
        ""
    ] * 3


def test_an_added_gateway_takes_only_its_share_of_the_devices_around_gateways():
    around = {"devices__placement": "around_gateways", "devices__radius_m": 100}
    before, after = places(scenario(FLAT[:2], **around)), places(scenario(FLAT[::-1], **around))
    moved = (before != after).any(axis=1)
    assert (after[moved, 0] > 2800).all()
    assert moved.mean() == pytest.approx(1 / 3, abs=4 * np.sqrt(2 / 9 / 300))
    assert "move the devices, whose placement is around" in notes(scenario(FLAT, **around))


@pytest.mark.parametrize(
    ("sites", "centre", "message"),
    [
        (
            None,
            {"x_m": 0},
            "devices.centre must have x_m and y_m, or latitude and longitude, got x_m",
        ),
        (None, {"x_m": 0, "latitude": 0}, "got x_m, latitude"),
        (None, {}, "got nothing"),
        (None, [3, 4], "devices.centre must be a table"),
        (None, {"x_m": np.nan, "y_m": 0}, "devices.centre.x_m must be a finite number"),
        (None, HELSINKI, "is in degrees, but no list is on the earth"),
        (FLAT, HELSINKI, "is in degrees, but gateways.sites is in metres"),
        (EARTH, HERE, "is in metres, but gateways.sites is on the earth"),
        (EARTH, {"latitude": 91, "longitude": 0}, "latitude must be -90 to 90, got 91"),
        (EARTH, {"latitude": 24.9, "longitude": 60.1}, "devices.centre: it lies .* swapped"),
    ],
)
def test_a_wrong_centre_is_refused(sites, centre, message):
    with pytest.raises(ValueError, match=message):
        places(scenario(sites, devices__centre=centre))


def test_half_a_centre_is_refused():
    with pytest.raises(ValueError, match=r"give devices\.centre as a whole"):
        scenario(devices__centre__x_m=5)


def test_a_centre_without_a_disc_has_a_note():
    one = inputs_of(scenario(devices__centre=HERE, devices__placement="around_gateways"))
    assert [note.text for note in unused_keys([one])] == [
        'devices.centre has no effect without placement = "disc".'
    ]


@pytest.mark.parametrize(
    ("keys", "moving"),
    [
        ({"gateways__sites": [FLAT[:2], FLAT], "devices__sf": [7, 8]}, ["gateways.sites"]),
        ({"gateways__sites": [EARTH[:1], EARTH[1:2]]}, ["gateways.sites"]),
        ({"gateways__sites": [EARTH, EARTH[::-1]]}, []),
        ({"gateways__sites": [FLAT[:2], FLAT], "devices__centre": HERE}, []),
        ({"gateways__count": [1, 3], "devices__centre": [HERE, FLAT[0]]}, []),
        ({"gateways__count": [1, 3], "devices__radius_m": [500, 900]}, []),
        ({"gateways__count": [1, 3], "devices__placement": "around_gateways"}, ["gateways.count"]),
    ],
)
def test_a_sweep_says_which_key_moves_the_devices(keys, moving):
    swept = netsim.sweep(scenario(duration_s=10, **keys), seeds=1, workers=1)
    said = swept.metadata["notes"]
    assert [note.split()[0] for note in said if "also moves the devices," in note] == moving
    assert not [note for note in said if "To compare lists" in note]
