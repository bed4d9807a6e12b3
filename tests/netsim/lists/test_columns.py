"""Which columns give a position, and what is said of the others."""

import math

import pytest

import netsim

HERE = [("a", 47.0, 8.0)]


@pytest.mark.parametrize(
    "header",
    [
        "site_latitude,site_longitude",
        "gpsLat,gpsLng",
        "GPSLatitude,GPSLongitude",
        "SITELATITUDE,SITELONGITUDE",
        "Gateway Lat (deg),Gateway Long (deg)",
        "lat_wgs84,lon_wgs84",
        "Latitude (N),Longitude (E)",
        "location.lat,location.lon",
    ],
)
def test_coordinates_under_prefixes_and_in_camel_case(world, header):
    assert world(f"id,{header}\na,47,8\n").at == HERE


def test_plain_columns_go_first_and_the_choice_is_noted(world):
    found = world("id,old_lat,old_lon,lat,lon\na,1,2,47,8\n")
    assert found.at == HERE and "from the columns lat, lon" in found.notes


@pytest.mark.parametrize(
    "header",
    [
        "Breite,Länge,c,d",
        "gw_lat,gw_lon,dev_lat,dev_lon",
        "lat_error,lon_error,x_km,y_km",
        "lat_deg,lon_deg,lat_min,lon_min",
        "Latitude (N),Longitude (W),c,d",
    ],
)
def test_unclear_columns_are_listed_and_a_key_names_them(world, header):
    text, (north, east, *_) = f"Our sites\nid,{header}\na,47,8,3,4\n", header.split(",")
    with pytest.raises(ValueError, match=r"Name yours with gateways\.columns") as error:
        world(text)
    assert f"id, {header.replace(',', ', ')}" in str(error.value)
    assert world(text, gateways__columns={"latitude": north, "LON": east.upper()}).at == HERE


def test_the_key_for_columns_adds_up_round_trips_and_is_checked(scenario_of, tmp_path):
    keys = {"groups__a__columns__y_m": "n", "groups__a__columns__x_m": "e"}
    scenario = scenario_of(devices="n,e,t\n1,2,60\n", **keys)
    scenario = scenario.replace({"groups.a.columns.period_s": "t"})
    assert scenario["groups.a.columns"] == {"y_m": "n", "x_m": "e", "period_s": "t"}
    assert netsim.Scenario(scenario.to_dict(), folder=tmp_path).to_dict() == scenario.to_dict()
    with pytest.raises(ValueError, match="names 'SF', but the columns are: n, e, t"):
        scenario.replace({"groups.a.columns": {"sf": "SF"}})
    with pytest.raises(ValueError, match=r"the meanings are latitude, .* got 't'"):
        scenario.replace({"groups.a.columns": {"t": "period_s"}})


@pytest.mark.parametrize("cells", ["33.5 S,70.25 W", "33°30'S,W70°15'", "-33.5°,-70°15'0''"])
def test_degrees_with_sides_and_minutes(world, cells):
    assert world(f"id,lat,lon\na,{cells}\n").at == [("a", -33.5, -70.25)]


@pytest.mark.parametrize("cells", ["8 E,47 N", "-33.5 S,70 W", "33°61'S,70 W"])
def test_degrees_that_contradict_themselves_are_refused(world, cells):
    with pytest.raises(ValueError, match=r"line 2: .* must be a plain number"):
        world(f"lat,lon\n{cells}\n47,8\n", gateways__skip_unplaced=True)


def test_a_column_that_looks_like_a_setting_is_used_or_named(world):
    text = "name,lat,lon,height,gain,demodulaters,frequency,Höhe,owner\na,47,8,8,6,16,868,3,me\n"
    found = world(text, propagation__model="okumura_hata")
    for column, key in (("height", "height_m"), ("gain", "antenna_gain_db")):
        assert any(f"column {column} is" in n and key in n for n in found.notes.splitlines())
    assert (
        "call it demodulators" in found.notes and "not used: frequency, Höhe, owner." in found.notes
    )
    named = {"height_m": "height", "antenna_gain_db": "gain"}
    used = world(text, gateways__columns=named, propagation__model="okumura_hata")
    # Hata's formula loses 13.82 log(30 / 8) dB at 1 km, and 6.55 times that log a decade more.
    decades = (used.devices[["x_m", "y_m"]] ** 2).sum(axis=1).map(math.log10) / 2 - 3
    expected_db = 6 - (13.82 + 6.55 * decades) * math.log10(30 / 8)
    change_db = used.devices["link_snr_db"] - found.devices["link_snr_db"]
    assert change_db.tolist() == pytest.approx(expected_db.tolist(), abs=1e-3)
    assert "height_m has no effect without" in world(text, gateways__columns=named).notes


def test_a_file_with_both_pairs_gives_the_one_that_fits_the_map(world):
    both, origin = "id,x,y,lat,lon\na,100,200,47.001,8.001\n", [{"x_m": 0, "y_m": 0}]
    for crs in ("local", None):
        found = world(devices=both, devices__crs=crs, gateways__sites=origin)
        assert found.devices[["x_m", "y_m"]].values.tolist() == [[100, 200]]
    assert world(both).at == [("a", 47.001, 8.001)]
    assert world(both, "x,y\n0,0\n").gateways["x_m"].tolist() == [100]


@pytest.mark.parametrize(
    ("heading", "up", "down"),
    [
        ("online", "true", "FALSE"),
        ("status.online", "online", "offline"),
        ("state", "ONLINE", "NEVER_SEEN"),
        ("isConnected", "1", "0"),
        ("is_disabled", "no", "yes"),
    ],
)
def test_rows_that_the_server_calls_offline_are_counted(world, heading, up, down):
    text = f"name,lat,lon,{heading}\na,47,8,{up}\nb,47,8.01,{down}\nc,47,8.02,\nd,47,8.03,{down}\n"
    found = world(text)
    assert len(found.at) == 4 and "2 of 4 gateways are marked offline" in found.notes
    assert "line 3 (b), line 5 (d)" in found.notes
    assert "offline" not in world(text.replace(f",{down}\n", f",{up}\n")).notes
