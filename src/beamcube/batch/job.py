"""The settings of a run. Flags, config keys and arguments of `run` are all these fields."""

from dataclasses import dataclass, field
from os.path import expanduser
from pathlib import Path
from typing import Any

from beamcube.sources.options import Reading


@dataclass(frozen=True, kw_only=True)
class Job(Reading):
    output: str | None = None
    """The Zarr cube to write, or to bring up to date."""
    model: str | None = None
    """Separation model: one of `beamcube models`, a model file, or producer for the source's own
    beam. Default: that of the cube if it exists, and else learned_multisat."""
    calibration: Any = None
    """A file from `beamcube calibrate`, which corrects GHI before it is separated."""
    planes: tuple[Any, ...] = ()
    """A plane: 30/180, 30/equator, latitude/equator, single-axis or dual-axis. May be repeated."""
    transposition: str | None = None
    """Transposition model. Default: perez."""
    variables: tuple[str, ...] = ()
    """What to store: ghi,dni,dhi,flag,gti (the default), gti_beam, gti_sky, gti_ground."""
    albedo: float | str | None = None
    """A number, or a grid as FILE or FILE:VARIABLE. Default: 0.2."""
    altitude: float | str | None = None
    """Metres: a number, or a grid as FILE or FILE:VARIABLE. Default: pvlib's table."""
    ghi_clear: str | None = None
    """Clear-sky GHI on the same grid and slots, as FILES:VARIABLE. Default: Ineichen-Perez."""
    dni_clear: str | None = None
    """Clear-sky DNI, likewise."""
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

    @property
    def cube(self) -> Path:
        return Path(expanduser(str(self.output)))  # noqa: PTH111 (Path's raises on an unknown user)
