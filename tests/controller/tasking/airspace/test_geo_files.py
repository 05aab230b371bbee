import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, load_mission
from tests.conftest import ROOT

GEO = ROOT.parent / "shared/data/geo"
RING = [[8.750, 47.101], [8.752, 47.101], [8.752, 47.103], [8.750, 47.103], [8.750, 47.101]]
POLYGON = {"type": "Polygon", "coordinates": [RING]}
FEATURE = {"type": "Feature", "properties": {"NAME": "school"}, "geometry": POLYGON}
PAIRS = " ".join(f"{east},{north},0" for east, north in RING)
KML = '<?xml version="1.0" encoding="UTF-8"?><kml xmlns="x"><Placemark>{}</Placemark></kml>'
OUTLINE = f"<LinearRing><coordinates>{PAIRS}</coordinates></LinearRing>"
KML_POLYGON = KML.format(f"<Polygon><outerBoundaryIs>{OUTLINE}</outerBoundaryIs></Polygon>")
EXCLUSION = {"inclusion": False, "polygon": [point[::-1] for point in RING[:-1]]}


def zones_of(path, key="no_fly", base=(47.1, 8.75)):
    vehicle = {"id": "a", "latitude": base[0], "longitude": base[1], "speed": 10}
    return load_mission({"vehicle": [vehicle], key: {"file": str(path)}}).zones


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(POLYGON),
        json.dumps(
            {"type": "FeatureCollection", "features": [FEATURE, FEATURE | {"geometry": None}]}
        ),
        json.dumps({"type": "MultiPolygon", "coordinates": [[RING[::-1]]]}, indent=1),
        json.dumps({"type": "LineString", "coordinates": RING}),
        json.dumps({"fileType": "Plan", "geoFence": {"circles": None, "polygons": [EXCLUSION]}}),
        KML_POLYGON,
        KML_POLYGON.replace(",", ", ").replace("0 8", "0\r\n8"),
        KML.format(f"<LineString><coordinates>{PAIRS}</coordinates></LineString>"),
    ],
    ids=range(8),
)
def test_every_form_gives_the_same_zone(tmp_path, text, encoding):
    (tmp_path / "z.txt").write_text(text, encoding)
    (zone,) = zones_of(tmp_path / "z.txt").no_fly
    assert zone.shape.bounds == pytest.approx((111.2, 0, 333.5, 151.8), abs=0.1)


def test_a_kmz_file_is_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "z.kmz", "w") as archive:
        archive.writestr("doc.kml", KML_POLYGON)
    assert len(zones_of(tmp_path / "z.kmz").no_fly) == 1


def test_a_hole_in_a_fence_is_outside_it(tmp_path):
    outer = [[8.74, 47.09], [8.76, 47.09], [8.76, 47.11], [8.74, 47.11]]
    (tmp_path / "f.json").write_text(json.dumps(POLYGON | {"coordinates": [outer, RING]}))
    depths = zones_of(tmp_path / "f.json", "fence").fence.depth(np.array([[0, 0], [200, 70]]))
    assert depths[0] > 0 > depths[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not GeoJSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"type": "Polygon"}', "format does not allow"),
        ('{"type": "Point", "coordinates": [8, 47]}', "has no polygon"),
        (json.dumps(POLYGON | {"coordinates": [[p[::-1] for p in RING]]}), "not swapped"),
        (json.dumps(POLYGON | {"coordinates": [[[2.7e6, 1.2e6]] * 4]}), "WGS 84"),
        (json.dumps(POLYGON | {"crs": {"properties": {"name": "EPSG:2056"}}}), "EPSG:2056"),
        (json.dumps({"geoFence": {"polygons": [EXCLUSION | {"inclusion": True}]}}), "under .fence"),
        (KML_POLYGON[:-9], "not valid KML"),
        (KML_POLYGON.replace(".", ","), "KML|decimal points"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><kml/>', "entities"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_its_key(tmp_path, text, words):
    (tmp_path / "z").write_text(text)
    with pytest.raises(InputError, match=rf"no_fly\[1\].file: .*({words})"):
        zones_of(tmp_path / "z")


@pytest.mark.skipif(not Path(GEO).is_dir(), reason="the real files are not here")
def test_real_files():
    capital = zones_of(GEO / "dc-no-fly-zones.geojson", base=(38.87, -77.02)).no_fly
    assert [zone.id for zone in capital] == ["P56A", "P56B"]
    assert capital[0].shape.area == pytest.approx(8_040_922, rel=1e-3)  # as the file says
    assert zones_of(GEO / "obc.kml", "fence", (-26.58, 151.845)).fence.shape.area > 5e6
    plan = zones_of(GEO / "px4-geofence-avoid.plan", "fence", (47.3977, 8.5456))
    assert plan.fence and [bool(zone.circle) for zone in plan.no_fly] == [False, True]
    with pytest.raises(InputError, match="has no polygon"):
        zones_of(GEO / "mavsdk-survey.plan", "fence", (47.3977, 8.5456))
