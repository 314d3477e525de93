"""The settings of a run. Flags, config keys and arguments of `run` are all these fields."""

from dataclasses import dataclass, field
from typing import Any

from beamcube.sources.options import Reading


@dataclass(frozen=True, kw_only=True)
class Job(Reading):
    output: str | None = None
    """The Zarr cube to write or to update: a path, or an address in s3://, gs:// or az://."""
    period: str | None = None
    """Write an atlas of sums and store no slots: hour, day, month, year, total, mean-month or
    mean-year. Days are those of UTC."""
    min_coverage: float | None = None
    """The share of its daylight that a period of an atlas needs. Default: 0.7."""
    precision: float | None = None
    """The step of stored irradiance, in W m-2. With 1, a cube is a third smaller. Default: that of
    the cube if it exists, and else 0.1."""
    model: str | None = None
    """Separation model: one of `beamcube models`, a model file, or producer for the source's own
    beam. Default: that of the cube if it exists, and else learned_multisat."""
    calibration: Any = None
    """A file from `beamcube calibrate`, which corrects GHI before it is separated."""
    planes: tuple[Any, ...] = ()
    """A plane: 30/180, 30/equator, latitude/equator, single-axis, dual-axis or terrain. May be
    repeated."""
    transposition: str | None = None
    """Transposition model. Default: perez."""
    variables: tuple[str, ...] = ()
    """What to store: ghi,dni,dhi,flag,gti (the default), gti_beam, gti_sky, gti_ground,
    unshaded_ghi, unshaded_dni."""
    albedo: float | str | None = None
    """A number; or as FILES or FILES:VARIABLE one map, a monthly climatology, or daily or hourly
    maps. Default: 0.2."""
    horizon: Any = None
    """Shade each pixel: a file from `beamcube horizon`, an elevation model or a profile."""
    terrain: Any = None
    """An elevation model to compute on. Each of its cells has its own altitude and horizon."""
    altitude: float | str | None = None
    """Metres: a number, or a grid as FILE or FILE:VARIABLE. Default: pvlib's table."""
    ghi_clear: str | None = None
    """Clear-sky GHI on the same grid and slots, as FILES:VARIABLE. Default: Ineichen-Perez."""
    dni_clear: str | None = None
    """Clear-sky DNI, likewise."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """What a catalogue shows: title, creator, licence, doi, or any other attribute of ACDD."""
    overwrite: bool = False
    """Discard the cube at the output and start afresh. Nothing but a cube is ever replaced."""
    workers: int | None = None
    """Cores to use on this machine. Default: all that the job was given."""
    memory: str | None = None
    """Memory to stay within, such as 8GiB. Default: 1 GiB a core, at least 4, if the job may."""
    part: str | None = None
    """I/N: do only the I-th of N shares of the work, for job arrays. I counts from 1."""
    scheduler: str | None = None
    """The address of a dask scheduler whose workers are to do the work."""
    cluster: dict[str, Any] = field(default_factory=dict)
    """A cluster for dask-jobqueue to start: kind ("slurm" or "pbs"), jobs, and its own options."""
