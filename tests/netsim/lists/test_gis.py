"""KML, KMZ, GPX, Shapefile and GeoPackage."""

import io
import pickle
import struct
import zipfile

import numpy as np
import pytest

import netsim
from netsim._inputs.positions.formats import gdal
from netsim._inputs.scenario import inputs_of

raw = pytest.importorskip("pyogrio.raw")

TWO = [("Zürich", 47.0, 8.0), ("b", 47.01, 8.02)]
LINE = "<Placemark><LineString><coordinates>8,47 9,48</coordinates></LineString></Placemark>"
# Bern's old observatory is the origin of the Swiss grid, at 46.95108 N and 7.43863 E (swisstopo).
BERN, BERN_DEG = (2_600_000, 1_200_000), [("Zürich", 46.951, 7.439)]


def mark(name, north, east, more=""):
    point = f"<Point><coordinates>{east},{north},0</coordinates></Point>"
    return f"<Placemark><name>{name}</name>{more}{point}</Placemark>"


def folder(name, *inside):
    return f"<Folder><name>{name}</name>{''.join(inside)}</Folder>"


def kml(*inside):
    body = f"<Document>{''.join(inside)}</Document>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{body}</kml>'


def gpx(inside):
    return f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{inside}</gpx>'


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def write(path, at=BERN, **options):
    shapes = np.array([struct.pack("<BI2d", 1, 1, *at)], object)
    columns = [np.array(["Zürich"], object), np.array([12.5])]
    options = {"crs": "EPSG:2056", "geometry_type": "Point"} | options
    raw.write(str(path), shapes, columns, ["name", "height_m"], **options)
    return path


A, B = (mark(*one) for one in TWO)
WAYPOINTS = "".join(f'<wpt lat="{n}" lon="{e}"><name>{name}</name></wpt>' for name, n, e in TWO)
TRACK = '<trk><trkseg><trkpt lat="46" lon="7"/><trkpt lat="46.1" lon="7"/></trkseg></trk>'


@pytest.mark.parametrize(
    "content",
    [
        kml(A, B).encode("utf-16"),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>' + kml(A, B)).encode("latin-1"),
        zipped({"doc.kml": kml(A, folder("north", folder("east", B))), "files/pin.png": ""}),
        gpx(WAYPOINTS + TRACK),
    ],
    ids=["utf-16", "declared", "kmz", "gpx"],
)
def test_places_and_their_names(world, content):
    assert world(content).at == TWO


def test_folders_and_their_data(world):
    data = '<ExtendedData><Data name="height_m"><value>12.5</value></Data></ExtendedData>'
    text = kml(folder("built", mark(*TWO[0], data)), folder("planned", B), folder("roads", LINE))
    found = world(text)
    assert found.gateways["height_m"].tolist() == [12.5, 30]
    assert "those of built, planned, and not roads" in found.notes
    assert world(text, gateways__sheet="Planned").at == TWO[1:]
    assert world(kml(folder("Gateways", A), folder("Meters", B))).at == TWO[:1]


def test_lines_are_never_taken_for_places(world):
    with pytest.raises(
        ValueError, match=r"feature 2: its geometry is not a Point; .*skip_unplaced"
    ):
        world(kml(A, LINE, B))
    found = world(kml(A, LINE, B), gateways__skip_unplaced=True)
    assert found.at == TWO and "1 of 3 rows was skipped" in found.notes
    with pytest.raises(ValueError, match=r"no waypoints; gateways\.sheet may be track_points"):
        world(gpx(TRACK))
    assert len(world(gpx(TRACK), gateways__sheet="track_points").at) == 2


def test_a_shapefile_travels_with_its_sidecars(tmp_path):
    write(tmp_path / "masts.shp")
    (tmp_path / "masts.dbf").rename(tmp_path / "masts.DBF")
    scenario = netsim.Scenario({"gateways.file": "masts.shp"}, folder=tmp_path)
    for path in tmp_path.iterdir():
        path.unlink()
    inputs = inputs_of(pickle.loads(pickle.dumps(scenario)).replace({"seed": 2}))
    assert set(inputs.file_hashes()) == {
        f"masts.{end}" for end in ("shp", "shx", "dbf", "prj", "cpg")
    }
    listed = inputs.gateway_positions()
    assert listed.points[0] == pytest.approx([7.43863, 46.95108], abs=2e-5)
    assert (listed.names, listed.own) == (["Zürich"], [{"height_m": 12.5}])


def test_a_zipped_shapefile_with_parts_missing_or_damaged(world, tmp_path):
    write(tmp_path / "masts.shp")
    parts = {f"export/{path.name}": path.read_bytes() for path in tmp_path.iterdir()}

    def without(*ends):
        return zipped({name: data for name, data in parts.items() if not name.endswith(ends)})

    assert world(without("shx", "cpg")).at == BERN_DEG
    with pytest.raises(ValueError, match=r"name their crs with gateways\.crs"):
        world(without("prj"))
    found = world(without("prj", "dbf"), gateways__crs="EPSG:2056")
    assert found.at[0][1:] == BERN_DEG[0][1:] and "no .dbf file" in found.notes
    with pytest.raises(ValueError, match="cut short"):
        world(zipped(parts | {"export/masts.dbf": parts["export/masts.dbf"][:-20]}))


def test_a_shapefile_that_does_not_name_its_code_page(world, tmp_path):
    write(tmp_path / "masts.shp", encoding="cp850")
    data = zipped({p.name: p.read_bytes() for p in tmp_path.iterdir() if p.suffix != ".cpg"})
    assert "is not Unicode" in world(data).notes
    assert world(data, gateways__encoding="cp850").at == BERN_DEG


def test_the_layers_of_a_geopackage(world, tmp_path):
    path = write(tmp_path / "net.gpkg", layer="built")
    write(path, (8, 47), layer="planned", crs="EPSG:4326")
    with pytest.raises(ValueError, match=r"layers built, planned; choose one with gateways\.sheet"):
        world(path.read_bytes())
    assert world(path.read_bytes(), gateways__sheet="built").at == BERN_DEG
    assert world(path.read_bytes(), gateways__sheet="planned").at == TWO[:1]


def test_nothing_outside_the_file_is_read(world, tmp_path):
    (other := tmp_path / "other.kml").write_text(kml(B))
    found = world(kml(A, f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"))
    assert found.at == TWO[:1] and "links to other files are not followed" in found.notes
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    (virtual := tmp_path / "v.vrt").write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    assert len(raw.read(str(virtual))[2]) == 1
    with pytest.raises(ValueError, match=r"GDAL cannot read it: .* not recognized"):
        gdal.read_layers([str(virtual)], 10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (kml(LINE), "it has no points"),
        (f"<kml>{A}{B}</kml>", "put them all in one <Document>"),
        (kml(A)[:-9], "not valid KML or GPX"),
        (kml(mark("a", "47,5", "8,5")), "point 1 must have .* decimal points"),
        (gpx('<wpt lat="47,5" lon="8,5"/>'), "wpt 1 must have .* decimal points"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]>' + kml(A), "defines XML entities"),
        ('<?xml version="1.0"?><osm/>', "only KML and GPX are read"),
        (b"SQLite format 3\0" + bytes(2000), "GDAL cannot read it"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused(world, content, message):
    with pytest.raises(ValueError, match=message):
        world(content)


def test_a_plain_install_names_the_extra(world, monkeypatch):
    monkeypatch.setattr(gdal, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"pip install 'phymodel\[gis\]'"):
        world(kml(B))
