"""Network formats without column names, read by pvlib: BSRN, SURFRAD, SOLRAD and SRML."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from beamcube.errors import BeamcubeError
from beamcube.stations import columns, stamps
from beamcube.stations.files import Text
from beamcube.stations.recording import Options, Recording
from beamcube.stations.table_formats import clock

_Result = tuple[pd.DataFrame, dict[str, Any]]


@dataclass(frozen=True)
class Network:
    name: str
    opening: str
    """A pattern for the first lines of its files."""
    read: Callable[[Any, Path], _Result]
    """Given `pvlib.iotools` and a path."""
    label: str
    timezone: str = "UTC"


def _surfrad(iotools: Any, path: Path) -> _Result:
    data, header = iotools.read_surfrad(path)
    # Every station is in the United States; headers give the longitude with either sign.
    return _unflagged(data), header | {
        "longitude": -abs(header["longitude"]),
        "altitude": header["elevation"],
    }


def _solrad(iotools: Any, path: Path) -> _Result:
    data, header = iotools.read_solrad(path)
    return _unflagged(data), header | {"name": header["station_name"]}


def _unflagged(data: pd.DataFrame) -> pd.DataFrame:
    """NOAA's flag 1 means bad; 2 means questionable, which is left to quality control."""
    return data.assign(**{c: data[c].mask(data[f"{c}_flag"] == 1) for c in columns.COMPONENTS})


def _srml(iotools: Any, path: Path) -> _Result:
    data = iotools.read_srml(path)
    # pvlib moves the stamps to the start of the interval. Move them back.
    return data.shift(freq=data.index[1] - data.index[0]), {}


_NETWORKS = (
    Network("BSRN", r"\*[UC]0001", lambda iotools, path: iotools.read_bsrn(path), "start"),
    Network("SURFRAD", r".*\n *(-?[\d.]+ +){3}m +version", _surfrad, "end"),
    Network("SOLRAD", r".*\n *(-?[\d.]+ +){4}version", _solrad, "end"),
    Network("SRML", r"\d{5}\t\d{4}(\t\d{4}\t0)+\s", _srml, "end", "UTC-8"),
)


def network_of(text: Text) -> Network | None:
    opening = "".join(text.head[:5]).lstrip("\n")
    return next((network for network in _NETWORKS if re.match(network.opening, opening)), None)


def read_network(network: Network, text: Text, options: Options) -> Recording:
    from pvlib import iotools

    # pvlib wants a path, the platform's encoding and no empty cells around the data.
    with TemporaryDirectory(prefix="beamcube-") as scratch, text.open() as stream:
        copy = Path(scratch) / "copy"
        content = re.sub(r"\t+$", "", stream.read(), flags=re.MULTILINE).strip("\n")
        copy.write_text(content + "\n", encoding="ascii", errors="replace")
        try:
            data, header = network.read(iotools, copy)
            headers = list(data.columns)
            local = data.index.tz_localize(None).as_unit("s").to_numpy()
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            cause = str(error).partition("\n")[0]
            raise BeamcubeError(
                f"{text.name} begins like a {network.name} file but is damaged ({cause}). "
                "Get a sound copy."
            ) from error
    chosen = columns.choose(text.name, headers, options, preferred=headers)
    values = data.iloc[:, list(chosen.values())].apply(pd.to_numeric, errors="coerce")
    times = stamps.to_utc(text.name, local, clock(text.name, network.timezone, options))
    return Recording(
        pd.DataFrame(values.to_numpy(float), pd.DatetimeIndex(times), list(chosen)),
        dict.fromkeys(chosen, "W/m2"),
        {key: header.get(key) for key in ("name", "latitude", "longitude", "altitude")}
        | {"label": network.label},
    )
