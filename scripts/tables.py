"""Print the tables of docs/learned-models.md and docs/fitting.md. Nothing is scored on its own
training data: the shipped models' scores are those that their files record."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from data import QUARTER_HOURLY, SURFRAD, arguments, listing

import beamcube as bc
from beamcube.fitting.holdout import FITTED
from beamcube.fitting.objective import KSI_SHARES
from beamcube.fitting.separation import METHODS, scores_at
from beamcube.fitting.series import Samples, Series
from beamcube.physics.separation import SEPARATION
from beamcube.physics.separation.fitted import Fitted
from beamcube.scores.study import PLANT
from beamcube.stations.lists import read_stations
from beamcube.stations.quality import check

PUBLISHED = [
    SEPARATION.find(spec)
    for name, model in SEPARATION.items()
    for spec in [f"{name}:{variant}" for variant in model.variants] or [name]
    if not isinstance(model, Fitted)
]
PAPERS_REFITS = ["orgill_hollands", "erbs", "reindl2", "louche"]


def show(title: str, rows: list[dict], by: str | list[str] = "model") -> None:
    """Means over stations; of magnitudes, where a score has a sign."""
    table = pd.DataFrame(rows).set_index(by).select_dtypes("number").drop(columns="n").abs()
    print(f"\n{title}\n{table.groupby(by, sort=False).mean().round(1).to_string()}", flush=True)


def series_of(data: Path, ids: list[str], ghi: str) -> list[Series]:
    stations = read_stations(listing(data, ids), keep=["sat_ghi", "sat_dni"])
    return [Series.of(check(station).cleaned, ghi, n) for n, station in enumerate(stations)]


def held_out(model: Fitted, name: str, ids: list[str]) -> list[dict]:
    rows = (row for row in model.scores if row["model"] == FITTED and row["station"] in ids)
    return [row | {"model": name} for row in rows]


def published(every: list[Series], models: list = PUBLISHED) -> list[dict]:
    return [scores_at(s, model.name, s.estimate(model)) for model in models for s in every]


def shipped(data: Path) -> None:
    for name, ids, ghi in (
        ("learned_satellite", SURFRAD, "sat_ghi"),
        ("learned_ground", QUARTER_HOURLY, "ghi"),
    ):
        every = series_of(data, ids, ghi)
        rows = held_out(SEPARATION[name], name, ids) + published(every)
        if ghi == "sat_ghi":
            rows += [scores_at(s, "NSRDB", s.station.data["sat_dni"].to_numpy()) for s in every]
        show(f"DNI from {ghi}, 15 minutes", rows)


@cache
def strangers(data: Path) -> list[tuple[Series, Fitted]]:
    """Each satellite station, with the network trained on the other four."""
    every, learner = series_of(data, SURFRAD, "sat_ghi"), METHODS["learned_satellite"].learner
    random = np.random.default_rng(0)
    samples = Samples.joined([learner.samples(series, random) for series in every])
    return [
        (s, learner.train(samples[samples.station != s.number], KSI_SHARES["balanced"], random))
        for s in every
    ]


def degraded(data: Path) -> None:
    rows = []
    for series, model in strangers(data):
        for rival in model, SEPARATION["brl"], SEPARATION["dirint"]:
            for case, view, dni in _cases(series, rival):
                rows.append(scores_at(view, rival.name, dni) | {"input": case})
    show("DNI from sat_ghi, on worse input", rows, ["input", "model"])


def _cases(series: Series, model: Fitted):
    def seeing(present: np.ndarray) -> np.ndarray:
        return replace(series, ghi=np.where(present, series.ghi, np.nan)).estimate(model)

    # In turn, each 32nd slot is the one scored, with the four hours after it or all others blanked.
    phase, (newest, lone) = np.arange(len(series.ghi)) % 32, np.empty((2, len(series.ghi)))
    for shift in range(32):
        age = (shift - phase) % 32
        newest[age == 0], lone[age == 0] = seeing(age < 16)[age == 0], seeing(age == 0)[age == 0]
    yield "newest slot", series, newest
    yield "lone slot", series, lone
    for case, view in {
        "30-minute snapshots": series.sampled(1800),
        "hourly means": series.averaged(3600),
        "GHI 4 % low": replace(series, ghi=series.ghi * 0.96),
        "GHI 4 % high": replace(series, ghi=series.ghi * 1.04),
    }.items():
        yield case, view, view.estimate(model)


def paper(data: Path) -> None:
    every = [series.averaged(3600) for series in series_of(data, QUARTER_HOURLY, "ghi")]
    stations = read_stations(listing(data, QUARTER_HOURLY))
    rows = published(every, [SEPARATION[name] for name in [*PAPERS_REFITS, "dirint"]])
    local = []
    for name in [*PAPERS_REFITS, "cluster_kernel"]:
        for objective in KSI_SHARES:
            model = bc.fit(stations, name, step="hour", objective=objective)
            rows += held_out(model, f"{name}, {objective}", QUARTER_HOURLY)
        for station in stations:
            local += held_out(bc.fit([station], name, step="hour"), name, QUARTER_HOURLY)
    show("Hourly DNI from ghi, each station left out in turn", rows)
    show("Hourly DNI from ghi, fitted at each station alone, weeks left out", local)


def adaptation(data: Path) -> None:
    rows = []
    for series, model in strangers(data):
        station = series.station
        place = {"lat": station.latitude, "lon": station.longitude, "altitude": station.altitude}
        ghi = bc.with_timing(
            xr.DataArray(series.ghi, {"time": series.stamps} | place, "time"), label="start"
        )
        campaign = station.data.loc["2023", ["ghi", "dni"]]
        campaign.attrs = {"label": "start", "interval": 900}
        later = series.scored & (station.data.index.year == 2024)
        learned = bc.separate(ghi, model)
        nsrdb = learned.assign(dni=("time", station.data["sat_dni"].to_numpy()))
        for source, sky in {
            "learned": learned,
            "erbs": bc.separate(ghi, "erbs"),
            "NSRDB": nsrdb,
        }.items():
            for state, result in {"as is": sky, "adapted": bc.adapt(sky, campaign)}.items():
                for name in "dni", "ghi":
                    pair = result[name].values[later], station.data[name].to_numpy()[later]
                    scores = {key: bc.score(*pair)[key] for key in ("n", "mbe", "rmse", "ksi")}
                    scores["yield_error"] = bc.yield_error(*pair, *PLANT)
                    rows.append({"variable": name, "source": source, "state": state} | scores)
    show("Adapted on 2023, scored on 2024", rows, ["variable", "source", "state"])


def meteosat(data: Path) -> None:
    """Against the producers' own retrievals, which are models too."""
    grids, rows = data / "grids", {}
    for folder in "sarah2", "lsasaf-2013", "lsasaf-2025":
        ghi, theirs = _retrieval(grids / folder)
        day = bc.solar_position(ghi)["solar_zenith"] < 85
        for model in "learned_satellite", "erbs", "dirint":
            sky = bc.separate(ghi, model)
            ours = sky["dni"] if folder == "sarah2" else sky["dhi"] / sky["ghi"]
            found = bc.score(ours.where(day & (ghi > 0)).values, theirs)
            rows[folder, model] = {key: found[key] for key in ("n", "mbe", "rmse", "ksi", "r")}
            rows[folder, model]["theirs"] = np.nanmean(np.where(day & (ghi > 0), theirs, np.nan))
    print(
        f"\nSARAH's DNI and LSA SAF's diffuse fraction\n{pd.DataFrame(rows).T.round(3).to_string()}"
    )


def _retrieval(folder: Path) -> tuple[xr.DataArray, np.ndarray]:
    files = sorted(folder.glob("*.nc"))
    if folder.name == "sarah2":
        return bc.open_ghi(files[1]).compute(), xr.load_dataset(files[0])["DNI"].values
    fractions = [xr.load_dataset(file)["FRACTION_DIFFUSE"].values for file in files]
    return bc.open_ghi(files).compute(), np.concatenate(fractions)


PARTS = {part.__name__: part for part in (shipped, degraded, paper, adaptation, meteosat)}

if __name__ == "__main__":
    options = arguments(__doc__, *PARTS)
    warnings.filterwarnings("ignore", "The fit", bc.BeamcubeWarning)  # The tables tell.
    for name in options.only:
        PARTS[name](options.data)
