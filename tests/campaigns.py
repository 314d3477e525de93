"""Synthetic stations whose diffuse fraction follows a known law, under pvlib's sun."""

import numpy as np
import pandas as pd
import pvlib
from skies import cloudy, spa

from beamcube.stations.station import Station


def hazy(kt):
    """A diffuse fraction well above Erbs's, in three straight pieces that meet at 0.35 and 0.75."""
    return np.interp(kt, [0, 0.35, 0.75], [1, 0.96, 0.35])


def measurements(latitude=40.0, days=50, law=hazy, seed=0, step="30min", start="2021-03-04"):
    """Snapshots, as `read_station` would return them."""
    interval = int(pd.Timedelta(step).total_seconds())
    sky = cloudy((latitude,), (0.0,), start, days * 86400 // interval, step, seed)
    ghi = sky.squeeze().to_pandas().astype(float)
    mu = np.cos(np.radians(spa(ghi.index, latitude, 0.0)["zenith"].to_numpy())).clip(1e-3)
    extra = pvlib.irradiance.get_extra_radiation(ghi.index)
    dhi = ghi * np.where(mu > 0.05, law(ghi / (extra * mu)), 1)
    data = pd.DataFrame({"ghi": ghi, "dni": (ghi - dhi) / mu, "dhi": dhi})
    data.attrs = {"latitude": latitude, "longitude": 0.0, "label": "instant", "interval": interval}
    return data


def station(id="a", **how):
    return Station.from_frame(id, measurements(**how))
