"""Each file is made up, and has 5° in the north, 10° in the east, 20° south and 30.5° west."""

import json

import numpy as np
import pandas as pd
import pytest

import beamcube as bc

NORTH, SOUTH = {"a": (46.8, 10.9)}, {"a": (-33.0, -70.0)}
FROM_SOUTH = [(-180, 5), (-90, 10), (0, 20), (90, 30.5), (180, 5)]
FROM_NORTH = [(0, 5), (90, 10), (180, 20), (270, 30.5)]
MIRRORED = [(-180, 20), (-90, 10), (0, 5), (90, 30.5)]


def lines(points, form):
    return "".join(form.format(*point) + "\r\n" for point in points)


PVGIS = (
    "Latitude (deg.): {}\r\nLongitude (deg.): {}\r\n\r\nA\t\tH_hor\t\tA_sun(w)\t\tH_sun(w)\r\n"
    + lines(FROM_SOUTH, "{0}\t\t{1}\t\t{0}\t\t0.0")
    + "\r\nA: Azimuth (0 = S, 90 = W, -90 = E) (degree)\r\nH_hor: Horizon height (degree)\r\n"
)
PVGIS_JSON = {
    "inputs": {"location": {"latitude": 46.8, "longitude": 10.9}},
    "outputs": {"horizon_profile": [{"A": a, "H_hor": h} for a, h in FROM_SOUTH]},
}
PVSYST = (
    "PVObject_=pvHorizon\n HorizonLine=TCubicProfile\n  NPtsMax=6\n  NPtsEff=5\n"
    + "".join(f"  Point_{n}={a:.1f},{h:.1f}\n" for n, (a, h) in enumerate([*FROM_SOUTH, (0, 0)], 1))
    + " End of TCubicProfile\nEnd of PVObject pvHorizon\n"
)
FILES = {
    "pvgis.csv": (PVGIS.format(*NORTH["a"]), NORTH),
    "pvgis-south.csv": (PVGIS.format(*SOUTH["a"]), SOUTH),
    "pvgis.json": (json.dumps(PVGIS_JSON), NORTH),
    "upload.txt": ("5\n10\n20\n30.5\n", NORTH),
    "object.HOR": (PVSYST, NORTH),
    "text.hor": ("Made up, at 2 m\n" + lines(FROM_SOUTH, "{} {}"), NORTH),
    "south.hor": (lines(MIRRORED, "{}\t{}"), SOUTH),
    "placed.hor": ("Latitude 33.0° S, Longitude 70.0° W\n" + lines(MIRRORED, "{};{}"), None),
    "plain.csv": ("azimuth,horizon\n" + lines(FROM_NORTH, "{},{}"), None),
    "swapped.csv": ("Height (°),Azimuth (°)\n" + lines(FROM_NORTH[::-1], "{1},{0}"), None),
    "german.csv": ("\ufeffAzimut;Höhe\n" + lines(FROM_NORTH, "{};{}").replace(".", ","), None),
    "bare.txt": (lines(FROM_NORTH, "{}  {}").replace(".", ","), SOUTH),
}


def check(found):
    heights = found["horizon"].squeeze().sel(azimuth=[0, 45, 90, 180, 270])
    np.testing.assert_allclose(heights, [5, 7.5, 10, 20, 30.5])


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_turned_to_the_compass(name, tmp_path):
    text, site = FILES[name]
    (tmp_path / name).write_bytes(text.encode())
    check(bc.horizon(tmp_path / name, site))


def test_tables_and_pvlibs_series_are_taken():
    table = pd.DataFrame(FROM_NORTH, columns=["azimuth", "horizon"])
    check(bc.horizon(table))
    check(bc.horizon(table.set_index("azimuth")["horizon"]))
    check(bc.horizon(pd.Series(dict(FROM_SOUTH)), convention="pvgis"))
    level = bc.horizon(table.assign(horizon=10))
    assert level["sky_view"] == pytest.approx(1 - 0.03015, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", lines(FROM_SOUTH, "{},{}"), "negative azimuths"),
        ("a.hor", lines(FROM_NORTH, "{},{}"), "beyond 180°"),
        ("a.hor", lines(FROM_SOUTH, "{},{}"), "hemisphere"),
        ("a.csv", lines(FROM_NORTH, "{1},{0}"), "beyond 90°"),
        ("a.csv", "0,1\n1.57,2\n3.14,1\n4.71,3\n", "less than half"),
        ("a.csv", "azimuth,horizon\n0,1\n90,\n180,3\n270,1\n", "line 3"),
        ("a.csv", "azimuth,horizon\n0,1\n,2\n180,3\n270,1\n", "line 3"),
        ("a.csv", lines(FROM_NORTH, "{},{}") + lines(FROM_NORTH, "{},1"), "azimuth twice"),
        ("a.asc", "ncols 3\n1 2 3\n4 5 6\n", "no horizon that can be read"),
        ("a.json", "{}", "not a horizon from PVGIS"),
        ("a.csv", "", "no horizon that can be read"),
    ],
)
def test_what_is_unclear_is_refused(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(bc.BeamcubeError, match=message):
        bc.horizon(tmp_path / name)


def test_the_profile_of_another_place_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(FILES["pvgis.csv"][0])
    with pytest.raises(bc.BeamcubeError, match="no horizon for site 'b'"):
        bc.horizon(tmp_path / "a.csv", {"b": (46.9, 10.9)})
