"""How far monthly sums move when a fifth of a station's daylight slots is removed at random.

python benchmarks/gaps.py [STATIONS.csv]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import beamcube as bc
from beamcube.stations.lists import read_stations
from beamcube.stations.station import Station

STATIONS = Path(__file__).parents[2] / "shared" / "data" / "stations" / "stations.csv"
DRAWS = 10


def errors(station: Station, name: str, method: str) -> np.ndarray:
    """In percent, for each draw and each month that is 95 % covered to begin with."""
    series = station.data[name].copy()
    series.attrs = {key: getattr(station, key) for key in ("latitude", "longitude", "altitude")}
    series.attrs |= {"interval": station.timing.interval, "label": station.timing.label}
    whole = bc.aggregate(series, "month", min_coverage=0.95)[name]
    draws = np.random.default_rng(0).random((DRAWS, len(series))) < 0.2
    holed = (series.mask(removed & (station.data["ghi"] > 0)) for removed in draws)
    sums = [bc.aggregate(one, "month", method=method, min_coverage=0.5)[name] for one in holed]
    return np.concatenate([100 * (month / whole - 1).dropna().abs() for month in sums])


def main(listing: str | Path = STATIONS) -> None:
    rows = {}
    for station in read_stations(listing):
        for name in station.data.columns.intersection(["ghi", "dni"]):
            found = errors(station, name, "interpolate")
            if found.size:
                rows[name, station.id, station.timing.interval // 60] = {
                    "months": found.size // DRAWS,
                    "mean %": found.mean(),
                    "worst %": found.max(),
                    "within 1 %": (found <= 1).mean(),
                    "delorme, mean %": errors(station, name, "delorme").mean(),
                }
    print(pd.DataFrame(rows).T.sort_index().round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
