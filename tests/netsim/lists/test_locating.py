"""Map coordinates, and rows with no usable position."""

import json

import numpy as np
import pytest

THREE = "name,lat,lon\na,47.0,8.0\nb,47.01,8.02\nc,47.02,8.0\n"


@pytest.mark.parametrize(
    "cells",
    ["NULL,NULL", ",", "47,", "unknown,?", "0,0", "-1,-1", "-89.997,-179.995", "999,999", "8,47"],
)
def test_a_row_with_no_position_is_refused_or_skipped_by_a_key(world, cells):
    text = f"{THREE}unset,{cells}\n"
    with pytest.raises(ValueError, match=r"line 5.* set gateways\.skip_unplaced = true"):
        world(text)
    found = world(text, gateways__skip_unplaced=True)
    assert found.gateways.equals(world(THREE).gateways)
    assert "1 of 4 rows was skipped" in found.notes and "line 5 (unset)" in found.notes


def test_placeholders_are_skipped_even_where_they_are_most_rows(world):
    text = "name,lat,lon,sf\nAccra,5.6,-0.2,9\n" + "unset,0,0,?\n" * 5
    with pytest.raises(ValueError, match=r"groups\.a\.skip_unplaced"):
        world(devices=text, groups__a={})
    found = world(devices=text, devices__skip_unplaced=True)
    assert found.devices["name"].tolist() == ["Accra"] and "5 of 6 rows were" in found.notes


@pytest.mark.parametrize(
    ("rows", "message"),
    [("0,0\n0,0\n,", "no row has a usable position"), ("47,8\n-33,151", "too far apart")],
)
def test_skipping_never_picks_an_arbitrary_rest(world, rows, message):
    with pytest.raises(ValueError, match=message):
        world(f"lat,lon\n{rows}\n", gateways__skip_unplaced=True)


def test_degrees_are_never_read_as_the_metres_of_a_projection(world):
    points = {"type": "MultiPoint", "coordinates": [[8.0, 47.0], [8.1, 47.0]]}
    found = world(json.dumps(points), gateways__crs="EPSG:32632")
    # At 47° north a degree of longitude is 76.06 km.
    assert np.ptp(found.gateways["x_m"]) == pytest.approx(7606, abs=1)
    assert "are degrees" in found.notes
    for rows in ("8.0,47.0\n8.1,47.0", "8,47\n20,52"):
        with pytest.raises(ValueError, match="look like degrees, but the crs EPSG:32632 is in"):
            world(f"x,y\n{rows}\n", gateways__crs="EPSG:32632")
    with pytest.raises(ValueError, match="x and y look like degrees"):
        world("x,y\n8.0,47.0\n8.1,47.0\n0,0\n")


def test_systems_that_put_north_first(world):
    warsaw, poland = [("", 52.223, 21.006)], {"gateways__crs": "EPSG:2180"}
    assert "for 52.223 N, 21.006 E" in world("x,y\n486000,637000\n", **poland).notes
    assert world("northing,easting\n486000,637000\n", **poland).at == warsaw
    named = {"x_m": "y", "y_m": "x"}
    assert world("x,y\n486000,637000\n", gateways__columns=named, **poland).at == warsaw
    # Only one order lies in Sweden. SWEREF 99 TM has an easting of 500 km at 15° east.
    for row in ("6600000,500000", "500000,6600000"):
        found = world(f"x,y\n{row}\n", gateways__crs="EPSG:3006")
        assert found.at[0][1:] == (pytest.approx(59.5, abs=0.1), 15)
        assert ("x was read as north" in found.notes) == row.startswith("66")
    assert "far outside" in world("x,y\n2683000,1248000\n", gateways__crs="EPSG:2180").notes


@pytest.mark.parametrize(
    ("header", "power"),
    [
        ("lat,lon", 7),
        ("latitudeI,longitudeI", 7),
        ("latitudeE7,longitudeE7", 7),
        ("lat_e6,lon_e6", 6),
    ],
)
def test_degrees_that_are_scaled_to_whole_numbers(world, header, power):
    rows = f"a,{-335 * 10 ** (power - 1)},{7025 * 10 ** (power - 2)}\nunset,0,0\n"
    found = world(f"name,{header}\n{rows}", gateways__skip_unplaced=True)
    assert found.at == [("a", -33.5, 70.25)] and f"degrees × 1e{power}" in found.notes


def test_plain_degrees_go_before_scaled_ones(world):
    position = {"latitudeI": 471000000, "longitudeI": 82000000, "latitude": 47.1, "longitude": 8.2}
    assert world(json.dumps([{"name": "a", "position": position}])).at == [("a", 47.1, 8.2)]


def test_an_open_scale_is_refused_and_each_way_on_works(world):
    with pytest.raises(ValueError, match=r"call them x_m and y_m .* lat_e6 and lon_e6, or lat_e7"):
        world("lat,lon\n6500000,3400000\n")
    assert world("lat_e6,lon_e6\n6500000,3400000\n").at == [("", 6.5, 3.4)]
    assert world("lat_e7,lon_e7\n6500000,3400000\n").at == [("", 0.65, 0.34)]
    assert world("y_m,x_m\n6500000,3400000\n", gateways__crs="local").gateways["x_m"][0] == 3.4e6
