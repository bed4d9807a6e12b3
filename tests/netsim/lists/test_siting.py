"""Where the map, the placed devices and the default gateways go."""

import numpy as np
import pytest

CITY = "name,lat,lon\na,47.00,8.00\nb,47.01,8.02\nc,47.02,8.01\n"
CORNER = "x,y\n5000,5000\n5200,5100\n4900,5300\n5100,4800\n"


def metres(table):
    return table[["x_m", "y_m"]].to_numpy()


@pytest.mark.parametrize(
    ("near", "far"), [(CITY, "47.4,8"), ("name,x,y\na,0,0\nb,900,0\nc,0,900\n", "44000,0")]
)
def test_a_stray_gateway_moves_nothing_and_is_named(world, near, far):
    plain, found = world(near), world(f"{near}stray,{far}\n")
    assert metres(found.devices) == pytest.approx(metres(plain.devices))
    assert len(found.gateways) == 4 and "line 5 (stray) at 4" in found.notes
    assert "far from" not in plain.notes


def test_an_uneven_list_keeps_its_mean_and_an_empty_centre_is_noted(world):
    found = world("x,y\n0,0\n2000,0\n10000,0\n", devices__radius_m=0)
    assert metres(found.devices)[0].tolist() == [4000, 0]
    assert "holds no gateway" in world("x,y\n0,0\n44000,0\n").notes


def test_a_run_says_where_on_earth_it_is(world):
    assert "centred on 47.010 N, 8.010 E" in world(CITY).notes
    assert "centred on 33.450 S, 70.660 W" in world("lat,lon\n-33.45,-70.66\n").notes


def test_the_default_gateway_stands_among_the_listed_devices(world):
    for text in (CORNER, CORNER + "90000,0\n"):
        found = world(devices=text)
        assert metres(found.gateways).tolist() == [[5050, 5050]]
        assert "at x_m = 5050, y_m = 5050" in found.notes
    found = world(devices=CITY)
    assert found.at == [("", 47.01, 8.01)] and "devices, at 47.010 N, 8.010 E" in found.notes
    around_origin = world(devices="x,y\n900,0\n-700,100\n0,-300\n")
    assert metres(around_origin.gateways).tolist() == [[0, 0]]


def test_several_default_gateways_go_where_the_devices_are(world):
    villages = "x,y\n" + "".join(f"{x + step},7000\n" for x in (1000, 9000) for step in (-50, 50))
    found = metres(world(devices=villages, gateways__count=2).gateways)
    assert sorted(found.tolist()) == [[1000, 7000], [9000, 7000]]
    many = metres(world(devices=CORNER, gateways__count=7).gateways)
    assert len(many) == 7 and np.hypot(*(many - 5050).T).max() < 300
