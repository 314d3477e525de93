from dataclasses import dataclass, fields
from typing import Annotated, Any

from cyclopts import Parameter

from beamcube.batch.job import Job


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class _Flags(Job):
    """The job, as far as its spelling on the command line differs."""

    output: Annotated[str | None, Parameter(alias="-o")] = None
    calibration: str | None = None
    horizon: str | None = None
    terrain: str | None = None
    planes: Annotated[
        tuple[str, ...], Parameter(name=["--plane", "--planes"], show_default=False)
    ] = ()
    variables: Annotated[tuple[str, ...], Parameter(show_default=False)] = ()
    metadata: Annotated[Any, Parameter(parse=False)] = None
    cluster: Annotated[Any, Parameter(parse=False)] = None


def run(*inputs: str, flags: _Flags | None = None) -> None:
    """Compute a cube of DNI and tilted irradiance from GHI files, or bring one up to date.

    Parameters
    ----------
    inputs
        Files, globs, folders or Zarr stores; or one TOML config, whose keys the flags override.
    """
    from beamcube.batch.config import load_job
    from beamcube.batch.runner import execute

    given = {field.name: getattr(flags, field.name, field.default) for field in fields(_Flags)}
    settings = {f.name: given[f.name] for f in fields(_Flags) if given[f.name] != f.default}
    execute(*load_job(inputs, settings, typed=True))
