"""The report, as a browser shows it."""

import numpy as np
import pandas as pd
import pytest
from sites import cube, minutes, station_list

import beamcube as bc

NAME = '<b>Ås</b> & "東京" $x^$ {{ 7 * 7 }} <script>document.title = "ran"</script>'
SECTIONS = "verdict", "stations", "ranking", "monthly", "week", "scatter", "distributions"
SECTIONS += "conditions", "yield"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """A cube against one oddly named station, and a ranking at many, one of them with a plane."""
    folder = tmp_path_factory.mktemp("reports")
    ground = minutes().resample("15min").mean()
    bright = bc.with_timing(cube(1.1 * ground, ground.index), label="start")
    ground.loc["2024-06-02 10:00":"2024-06-02 10:30", "dni"] = 1500
    one = station_list(folder, {"one": ground}, name=NAME)
    results = {"one": bc.validate(bright, one, output=folder / "one", title=NAME)}

    series = {f"s{n}": ground for n in range(7)} | {"roof": ground.assign(gti_5_180=ground["ghi"])}
    many = station_list(folder, series, latitude=np.linspace(44, 46, 8))
    models = ["erbs", "disc", "louche", "dirint", "boland"]
    results["many"] = bc.compare(many, models=models, output=folder / "many")
    return {name: (folder / name, result) for name, result in results.items()}


def select(browser, selector, attribute="innerText"):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e[arguments[1]])"
    return browser.execute_script(script, selector, attribute)


def visit(browser, folder, width=1200):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get((folder / "report.html").as_uri())


@pytest.mark.parametrize(("name", "planes"), [("one", []), ("many", ["gti"])])
def test_the_page_is_whole_in_itself_with_the_verdict_first(browser, reports, name, planes):
    folder, _ = reports[name]
    visit(browser, folder)
    assert select(browser, "section", "id") == [*SECTIONS, *planes, "quality", "method"]
    widths = select(browser, "img", "naturalWidth")
    assert len(widths) == 5 + len(planes) + {"one": 1, "many": 3}[name]
    assert min(widths) > 600
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []
    assert not {"nan", "none", "<na>", "inf"} & set(select(browser, "body")[0].lower().split())
    assert (folder / "report.html").stat().st_size < 1.5e6


@pytest.mark.parametrize("name", ["one", "many"])
def test_nothing_overflows_a_desktop_and_a_phone_scrolls_only_tables(browser, reports, name):
    visit(browser, reports[name][0])
    assert select(browser, ".wide", "scrollWidth") == select(browser, ".wide", "clientWidth")
    visit(browser, reports[name][0], width=390)
    assert select(browser, "html", "scrollWidth")[0] <= 390


def test_the_page_tells_what_was_put_into_the_data(browser, reports):
    visit(browser, reports["one"][0])
    assert "DNI is 10.0\xa0% too high" in select(browser, ".headline")[0]
    tests = [row.split("\t") for row in select(browser, "#quality tbody tr")]
    assert ["DNI outside BSRN's physically possible limits", "3"] in [row[:3:2] for row in tests]


def test_monthly_sums_are_those_of_the_data(browser, reports):
    visit(browser, reports["one"][0])
    ground = minutes()
    june = [row.split("\t")[-8] for row in select(browser, "#monthly tr")]
    measured, modelled, difference, availability = june[5:9]
    faulty = ground.loc["2024-06-02 10:00":"2024-06-02 10:44"].index
    assert float(measured) == pytest.approx(ground["ghi"].drop(faulty).sum() / 60_000, rel=0.01)
    assert float(modelled) == pytest.approx(1.1 * float(measured), abs=0.11)
    assert (june[0], difference) == ("Jun", "+10.0")
    assert float(availability) == pytest.approx(100 * len(ground) / 1440 / 30, abs=0.7)


def test_names_stay_text(browser, reports):
    visit(browser, reports["one"][0])
    assert browser.title == NAME
    assert select(browser, "#stations td.name") == [NAME]
    assert select(browser, "script, b") == []


def test_the_ranking_is_that_of_the_scores_file(browser, reports):
    folder, _ = reports["many"]
    visit(browser, folder)
    scores = pd.read_csv(folder / "scores.csv").query("variable == 'dni'")
    expected = scores.groupby("model")["rmse"].mean().sort_values()
    rows = [row.split("\t") for row in select(browser, "#ranking .ranking tbody tr")]
    assert [row[1:3] for row in rows] == [[model, f"{v:.1f}"] for model, v in expected.items()]
    assert f"{expected.index[0]} ranks first of 5" in select(browser, ".headline")[0]
