"""`within`, which keeps the rows of a list that lie in a circle."""

import re
import tomllib

import pytest

import netsim
from netsim._inputs.scenario import inputs_of
from netsim._notes.unused_keys import unused_keys

WORLD = "name,lat,lon\na,48,11\nb,48.01,11\nc,-34,151\nd,-34.01,151\ne,35,-90\nf,35.01,-90\n"
MUNICH = {"latitude": 48, "longitude": 11, "radius_m": 5000}


@pytest.mark.parametrize("text", [WORLD, WORLD[: WORLD.index("d,")]])
def test_the_circle_that_the_error_suggests_keeps_one_region(world, text):
    with pytest.raises(ValueError, match=r"gateways\.within = ") as error:
        world(text)
    within = tomllib.loads(re.search(r"within = \{.*\}", str(error.value))[0])["within"]
    assert len(world(text, gateways__within=within).at) == 2


def test_the_radius_is_along_the_ground_and_the_rest_is_counted(world):
    # At 48° north, 0.01° of latitude is 1,111.9 m.
    for radius_m, kept in ((1111, 1), (1113, 2)):
        found = world(WORLD, gateways__within=MUNICH | {"radius_m": radius_m})
        assert len(found.at) == kept
        assert f"keeps {kept} of 6 rows, and leaves out {6 - kept}" in found.notes
    across = {"latitude": 0, "longitude": 180, "radius_m": 2000}
    assert len(world("lat,lon\n0,179.99\n0,-179.99\n0,179\n", gateways__within=across).at) == 2


def test_a_group_inherits_the_circle_or_has_its_own(world, scenario_of, tmp_path):
    keys = {"devices__within": MUNICH, "groups__x": {}}
    keys["groups__y__within"] = MUNICH | {"radius_m": 10}
    assert world(devices=WORLD, **keys).devices["name"].tolist() == ["a", "b", "a"]
    values = scenario_of(devices=WORLD, **keys).to_dict()
    assert netsim.Scenario(values, folder=tmp_path).to_dict() == values


def test_metres_on_a_flat_map_and_in_a_projection(world):
    text, within = "x_m,y_m\n500000,0\n500300,400\n501000,0\n", {"x_m": 5e5, "y_m": 0}
    for crs in (None, "EPSG:32631"):
        found = world(text, gateways__within=within | {"radius_m": 501}, gateways__crs=crs)
        assert len(found.gateways) == 2
    with pytest.raises(ValueError, match=r"in metres, so gateways\.within needs x_m and y_m"):
        world(text, gateways__within=MUNICH)


def test_the_limit_on_gateways_counts_those_that_are_kept(world):
    text = "lat,lon\n48,11\n" + "49,11\n" * 2000
    with pytest.raises(ValueError, match=r"more than 2,000 gateways.*gateways\.within"):
        world(text)
    assert len(world(text, gateways__within=MUNICH).at) == 1


@pytest.mark.parametrize(
    ("within", "message"),
    [
        ({"latitude": 48, "longitude": 11}, "must have latitude, longitude and radius_m"),
        (MUNICH | {"radius_m": -1}, "radius_m must be 0 to"),
        (MUNICH | {"latitude": 91}, "latitude must be -90 to 90, got 91"),
        (MUNICH | {"latitude": 47}, r"no row lies .* line 2, is 111,1\d\d m"),
        ({"x_m": 0, "y_m": 0, "radius_m": 1}, "needs longitude and latitude"),
    ],
)
def test_a_bad_circle_is_refused(world, within, message):
    with pytest.raises(ValueError, match=message):
        world(WORLD, gateways__within=within)


def test_lists_that_part_and_a_circle_with_no_list(world, scenario_of):
    gateways, devices = "lat,lon\n48,11\n", "lat,lon\n48,11\n58,11\n"
    with pytest.raises(ValueError, match="the key within"):
        world(gateways, devices)
    assert len(world(gateways, devices, devices__within=MUNICH).devices) == 1
    idle = inputs_of(scenario_of(gateways__within=MUNICH, devices__within=MUNICH))
    notes = " ".join(note.text for note in unused_keys([idle]))
    assert "gateways.within has no effect" in notes and "devices.within has no effect" in notes
