"""JSON in the shapes that network servers and maps export."""

import json

import pytest

TWO = [("a", 47.0, 8.0), ("b", 47.01, 8.02)]


def flat():
    return [{"id": name, "lat": north, "lon": east} for name, north, east in TWO]


def places():
    return {name: {"latitude": north, "longitude": east} for name, north, east in TWO}


def each(record):
    return [record(name, place) for name, place in places().items()]


def point(at):
    return {"type": "Point", "coordinates": [at["longitude"], at["latitude"]]}


@pytest.mark.parametrize(
    "document",
    [
        flat(),
        {"data": flat(), "centre": {"lat": 1, "lon": 2}},
        {"response": {"items": flat()}, "links": [{"rel": "next"}]},
        {"devices": [{"lat": 1, "lon": 2}], "gateways": flat()},
        {"bounds": {"sw": {"lat": 1, "lon": 2}, "ne": {"lat": 3, "lon": 4}}, "gateways": flat()},
        {"data": {"locations": flat()}},
        places(),
        {"centre": {"lat": 1, "lon": 2}, "locations": places()},
        each(lambda name, at: {"name": name} | point(at)),
        {"version": 2, "gateways": places()},
        {"name": ["a", "b"], "lat": [47, 47.01], "lon": [8, 8.02]},
        {"name": {"0": "a", "1": "b"}, "lat": {"0": 47, "1": 47.01}, "lon": {"1": 8.02, "0": 8}},
        {name: {"location": at, "online": True} for name, at in places().items()},
        {name: {"standort": at} for name, at in places().items()},
        {name: {"antennas": [{"location": at}]} for name, at in places().items()},
        {"totalCount": 2, "result": each(lambda name, at: {"gatewayId": name, "location": at})},
        {
            "gateways": each(
                lambda name, at: {"ids": {"gateway_id": name}, "antennas": [{"location": at}] * 2}
            )
        },
        each(lambda name, at: {"name": name, "locations": {"user": at}}),
        each(lambda name, at: {"name": name, "position": point(at)}),
        each(lambda name, at: {"type": "Feature", "id": name, "geometry": point(at)}),
        [{"id": "a", "lat": "47", "lng": "8"}, {"ID": "b", "Latitude": 47.01, "LON": 8.02}],
        {
            "spatialReference": {"wkid": 4326},
            "features": [
                {"attributes": {"name": n}, "geometry": {"x": x, "y": y}} for n, y, x in TWO
            ],
        },
    ],
)
def test_every_shape_gives_the_same_gateways(world, document):
    assert world(json.dumps(document)).at == TWO


def test_json_lines_and_a_lone_record(world):
    assert world("\n".join(map(json.dumps, flat()))).at == TWO
    for lone in (flat()[0], {"name": "a", "location": places()["a"]}, {"a": places()["a"]}):
        assert world(json.dumps(lone)).at == TWO[:1]


def test_a_record_with_no_position_is_refused_or_skipped(world):
    for document in ({"data": [{"name": "c"}, *flat()]}, {"c": {"location": None}} | places()):
        with pytest.raises(ValueError, match=r"entry .* is missing; .*skip_unplaced"):
            world(json.dumps(document))
        assert world(json.dumps(document), gateways__skip_unplaced=True).at == TWO


def test_what_a_document_leaves_open_needs_a_key(world):
    lists = json.dumps({"planned": flat()[:1], "built": flat()})
    with pytest.raises(ValueError, match=r"lists planned, built; choose one with gateways\.sheet"):
        world(lists)
    assert world(lists, gateways__sheet="built").at == TWO
    pairs = json.dumps({"data": [{"id": name, "at": at} for name, *at in TWO]})
    with pytest.raises(ValueError, match=r"columns seen are: id, at\.0, at\.1"):
        world(pairs)
    assert world(pairs, gateways__columns={"latitude": "at.0", "longitude": "at.1"}).at == TWO
    assert "lists 2 of 40" in world(json.dumps({"totalCount": 40, "result": flat()})).notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// Ours\n[{}]", "not valid JSON"),
        ("[]", "lists no gateways"),
        ("[" * 100_000, "nested too deeply"),
        ('{"a": {"lat": 1, "lon": 2}, "a": {"lat": 3, "lon": 4}}', "has 'a' twice"),
        ('[{"lat": true, "lon": 8}]', "latitude must be a plain number"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_document_is_refused(world, text, message):
    with pytest.raises(ValueError, match=message):
        world(text)


PAIRS = {"a": [500000, 0], "b": [500300, 400], "c": [500600, 800]}


@pytest.mark.parametrize(
    "document",
    [
        PAIRS,
        {"version": 2, "data": {"masts": PAIRS}},
        {"gateways": PAIRS, "devices": {name: [5e5, 9] for name in "wxyz"}},
        list(PAIRS.values()),
        {"points": list(PAIRS.values())},
    ],
)
def test_bare_pairs_on_a_map_are_a_row_each(world, document):
    found = world(json.dumps(document), gateways__crs="local").gateways
    assert found[["x_m", "y_m"]].values.tolist() == list(PAIRS.values())
    found = world(json.dumps(document), gateways__crs="EPSG:32631").gateways
    # On its central meridian, UTM's scale is 0.9996.
    assert found["y_m"].diff()[1:].tolist() == pytest.approx([400 / 0.9996] * 2, abs=0.01)


@pytest.mark.parametrize(
    ("document", "columns"),
    [
        ({name: at for name, *at in TWO}, {"lat": "0", "lon": "1"}),
        ({"masts": {name: [*at, 410] for name, *at in TWO}}, {"lat": "[0]", "lon": "[1]"}),
        (TWO, {"name": "[0]", "lat": "[1]", "lon": "[2]"}),
        ({"x": {"y": [{"id": n, "B": b, "L": e} for n, b, e in TWO]}}, {"lat": "B", "lon": "L"}),
        ({"masts": {n: {"B": b, "L": e} for n, b, e in TWO}}, {"lat": "B", "lon": "L"}),
    ],
)
def test_naming_the_columns_that_the_error_lists_gives_every_row(world, document, columns):
    with pytest.raises(ValueError, match="Name yours") as error:
        world(json.dumps(document))
    seen = str(error.value).partition("seen are: ")[2].partition(". ")[0].split(", ")
    assert {one.strip("[]") for one in columns.values()} <= {one.strip("[]") for one in seen}
    assert world(json.dumps(document), gateways__columns=columns).at == TWO


def test_a_device_has_one_position_whatever_its_sources(world):
    here, there = places().values()
    both = {"ids": {"device_id": "a"}, "locations": {"frm-payload": there, "user": here}}
    decoded = {"ids": {"device_id": "b"}, "locations": {"frm-payload": there}}
    found = world(json.dumps({"end_devices": [both, decoded]}))
    assert found.at == TWO and "a row with several has the first" in found.notes
    assert world(json.dumps({"a": both, "b": decoded})).at == TWO
    for lone in (both, [both], {"end_device": both}):
        assert world(json.dumps(lone)).at == TWO[:1]
    named = {axis: f"locations.frm-payload.{axis}" for axis in here}
    assert world(json.dumps(both), gateways__columns=named).at == [("a", 47.01, 8.02)]


def test_pairs_beside_a_list_are_not_the_list(world):
    items = [{"x_m": 100, "y_m": 0}, {"x_m": 200, "y_m": 0}]
    for beside in ({"size": [1, 2], "middle": [3, 4]}, {"bounds": [[1, 2], [3, 4]]}):
        found = world(json.dumps(beside | {"items": items}), gateways__crs="local")
        assert found.gateways["x_m"].tolist() == [100, 200]


def test_no_heading_picks_one_row_of_many(world):
    with pytest.raises(ValueError, match=r"names 'a\.0', but the columns are: \[0\]"):
        world(json.dumps(PAIRS), gateways__columns={"x_m": "a.0", "y_m": "a.1"})
    with pytest.raises(ValueError, match=r"columns seen are: E, N\."):
        world(json.dumps({"E": [1, 2, 3, 4], "N": [5, 6, 7, 8]}))
