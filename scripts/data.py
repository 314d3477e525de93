"""The stations that the shipped models learn from."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import beamcube as bc

SATELLITE = ["surfrad_bon", "surfrad_dra", "surfrad_fpk", "surfrad_gwn", "surfrad_tbl"]
QUARTER_HOURLY = ["lyngby", "golden", *SATELLITE]
GROUND = [*QUARTER_HOURLY, "wuerzburg", "bauchi", "albuquerque"]


def arguments(description: str, *parts: str) -> argparse.Namespace:
    """The folder of data, and which of a script's parts to run."""
    # Quality control's remarks on these stations are known, and would bury the tables.
    warnings.filterwarnings("ignore", "Station", bc.BeamcubeWarning)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    default = Path(__file__).parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="holds stations/ and grids/")
    return parser.parse_args()


def listing(data: Path, ids: list[str]) -> pd.DataFrame:
    folder = data.resolve() / "stations"
    table = pd.read_csv(folder / "stations.csv", index_col="id").loc[ids]
    return table.assign(file=[str(folder / name) for name in table["file"]])
