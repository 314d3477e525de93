"""`beamcube site` on 16 hourly years, for one site and for ten, beside the demo."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measure import measure, race

from beamcube.demo.record import SITE, record

BEAMCUBE = [sys.executable, "-m", "beamcube"]
DATA = Path(os.environ.get("BEAMCUBE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def jobs(title, inputs, place, reach, folder, output):
    """The commands for one site, and for ten within `reach` degrees of it."""
    offsets = reach * np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1, 0.1]), -1).reshape(-1, 2)[:10]
    listing = folder / f"{title}.csv"
    pd.DataFrame(place + offsets, columns=["lat", "lon"]).to_csv(listing, index_label="id")
    command = [*BEAMCUBE, "site", *inputs, "--plane", "30/180", "-o", output]
    return {
        f"{title}, 1 site": [*command, "--at", *place],
        f"{title}, 10 sites": [*command, "--sites", listing],
    }


def table(folder, output, repeats):
    folder.mkdir(parents=True, exist_ok=True)
    record(*SITE, range(2005, 2021)).to_netcdf(years := folder / "years.nc")
    commands = {"demo": [*BEAMCUBE, "demo", output]}
    commands |= jobs("synthetic", [years, "--weather", years], SITE, 0.25, folder, output)
    if (ispra := DATA / "ispra").is_dir():  # One pixel, which the ten sites share.
        inputs = [ispra / "sarah2_sis_over_esti_jrc.nc", "--variable", "sarah2_sis"]
        inputs += ["--units", "W m-2", "--scan-delay", 480, "--weather", ispra / "era5_*.nc"]
        commands |= jobs("Ispra", inputs, (45.825, 8.625), 0.01, folder, output)
    for name in "demo", "synthetic, 1 site":  # Compiles the models.
        measure(commands[name], output)
    print(f"\n{'start-up included':28}{'s':>7}{'core s':>8}{'peak GiB':>10}")
    for name, (seconds, cpu, peak, _) in race(commands, output, repeats).items():
        print(f"{name:28}{seconds:7.1f}{cpu:8.1f}{peak:10.2f}")
