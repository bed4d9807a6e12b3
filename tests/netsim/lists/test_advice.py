"""An error or a note advises only what works."""

import json

import pytest

HERE = [("", 47.1, 8.1)]


@pytest.mark.parametrize(
    "text",
    ["gateways:\n  - lat: 47\n    lon: 8\n", "<sites><site at='47, 8'/></sites>", "%PDF-1.4\n"],
)
def test_what_is_no_table_has_no_columns_to_name(world, text):
    with pytest.raises(ValueError, match=r"found no table in it.* Save it as CSV") as error:
        world(text)
    assert "gateways.columns" not in str(error.value)


def test_one_cell_for_both_coordinates(world):
    text = 'name,at\na,"47.1, 8.1"\n'
    with pytest.raises(ValueError, match="If one cell holds both, split it"):
        world(text)
    with pytest.raises(ValueError, match="names one column twice"):
        world(text, gateways__columns={"latitude": "at", "longitude": "at"})


def test_a_crs_of_the_file_itself_cannot_be_removed(world):
    def export(wkid):
        features = [{"geometry": {"x": 8.1, "y": 47.1}}]
        return json.dumps({"spatialReference": {"wkid": wkid}, "features": features})

    with pytest.raises(ValueError, match="is in metres; name them lon and lat"):
        world(export(2056))
    named = {"lon": "geometry.x", "lat": "geometry.y"}
    assert world(export(2056), gateways__columns=named).at == HERE
    with pytest.raises(ValueError, match="key crs goes before a file's own"):
        world(export(1))
    assert world(export(1), gateways__crs="EPSG:4326").at == HERE


def test_sites_have_no_file_and_no_columns(world):
    with pytest.raises(ValueError, match=r"name them lon and lat, or x_m and y_m$"):
        world(gateways__sites=[{"x": 8.1, "y": 47.1}, {"x": 8.2, "y": 47.2}])


def test_a_code_page_is_advised_only_for_garbled_text(world):
    with pytest.raises(ValueError, match=r"skip_unplaced = true$"):
        world("name,lat,lon\nä,47,\nb,47,8\n".encode("cp1252"))
    text = "Šířka,Délka\n47.1,8.1\n".encode("cp1250")
    named = {"lat": "Šířka", "lon": "Délka"}
    with pytest.raises(ValueError, match=r"gateways\.encoding names its code page"):
        world(text, gateways__columns=named)
    assert world(text, gateways__columns=named, gateways__encoding="cp1250").at == HERE


def test_the_source_of_a_position_is_no_payload(world):
    place = {"latitude": 47.1, "longitude": 8.1, "altitude": 400}
    assert (
        "payload_bytes"
        not in world(devices=json.dumps([{"locations": {"frm-payload": place}}])).notes
    )
