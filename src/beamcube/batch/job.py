"""The settings of a run. Flags, config keys and arguments of `run` are all these fields."""

from dataclasses import dataclass, field
from typing import Any

from beamcube.sources.options import Reading


@dataclass(frozen=True, kw_only=True)
class Job(Reading):
    output: str | None = None
    """The Zarr cube to write or to update: a path, or an address in s3://, gs:// or az://."""
    period: str | None = None
    """Write only sums over this period (an atlas): hour, day, month, year, total, mean-month or
    mean-year. Days are in UTC."""
    min_coverage: float | None = None
    """For an atlas: the share of a period's daylight that must have data. Default: 0.7."""
    precision: float | None = None
    """The step of stored irradiance, in W m-2. With 1, a cube is a third smaller. Default: that of
    the existing cube, or else 0.1."""
    model: str | None = None
    """Separation model: one of `beamcube models`, a model file, or producer for the source's own
    beam. Default: that of the existing cube, or else learned_multisat."""
    calibration: Any = None
    """A file from `beamcube calibrate`, which corrects GHI before it is separated."""
    planes: tuple[Any, ...] = ()
    """One or more planes: 30/180 (tilt/azimuth), 30/equator, latitude/equator, single-axis,
    dual-axis or terrain. The flag may be repeated."""
    transposition: str | None = None
    """Transposition model. Default: perez."""
    variables: tuple[str, ...] = ()
    """What to store: ghi,dni,dhi,flag,gti (the default), gti_beam, gti_sky, gti_ground,
    unshaded_ghi, unshaded_dni."""
    albedo: float | str | None = None
    """The ground's albedo: a number, FILES or FILES:VARIABLE. Files may hold one map, a monthly
    climatology, or daily or hourly maps. Default: 0.2."""
    horizon: Any = None
    """Shade each pixel: a file from `beamcube horizon`, an elevation model or a profile."""
    terrain: Any = None
    """An elevation model to compute on. Each of its cells has its own altitude and horizon."""
    altitude: float | str | None = None
    """The altitude in metres: a number, or a grid as FILE or FILE:VARIABLE. Default: pvlib's
    table."""
    ghi_clear: str | None = None
    """Clear-sky GHI on the same grid and slots, as FILES:VARIABLE. Ineichen-Perez is the default,
    and fills any gaps."""
    dni_clear: str | None = None
    """Clear-sky DNI, given like ghi_clear."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """A table of attributes for catalogues: title, creator, licence, doi, or any other attribute of
    ACDD."""
    overwrite: bool = False
    """Delete the existing cube and start again. Only a cube is ever replaced."""
    workers: int | None = None
    """Cores to use on this machine. Default: all that the job was given."""
    memory: str | None = None
    """The memory limit, such as 8GiB. Default: 1 GiB a core and at least 4 GiB, within three
    quarters of the job's limit."""
    part: str | None = None
    """I/N: compute only part I of N, for job arrays. I counts from 1."""
    scheduler: str | None = None
    """Run on the dask cluster whose scheduler has this address."""
    cluster: dict[str, Any] = field(default_factory=dict)
    """A cluster for dask-jobqueue to start: kind ("slurm" or "pbs"), jobs, and its own options."""
