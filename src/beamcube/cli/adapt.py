from typing import Annotated

from cyclopts import Parameter

from beamcube.sources.options import Reading


def adapt(
    *inputs: str,
    stations: str,
    output: Annotated[str, Parameter(alias="-o")],
    model: str | None = None,
    planes: Annotated[
        tuple[str, ...], Parameter(name=["--plane", "--planes"], show_default=False)
    ] = (),
    overwrite: bool = False,
    reading: Annotated[Reading | None, Parameter(name="*")] = None,
) -> None:
    """Write the long series at each station, corrected by the station's measurements.

    Parameters
    ----------
    inputs
        A cube; or GHI files, globs or folders.
    stations
        A station list. Each needs 28 days of measured GHI. Measured DNI or DHI is used too.
    output
        A file that ends in .csv, .csv.gz, .nc or .parquet, like those of `extract`.
    model
        Separation model. Default: the cube's, or learned_multisat for GHI files.
    planes
        A plane to compute from the corrected series, as in `run`. May be repeated.
    overwrite
        Replace the output if it exists.
    """
    from beamcube.calibration.campaigns import adapt_at_stations

    source, given = inputs[0] if len(inputs) == 1 else inputs, reading.given if reading else {}
    changes = adapt_at_stations(source, stations, output, model, planes, overwrite, **given)
    print(f"Change of the mean, in %:\n{changes.to_string(float_format='{:+.1f}'.format)}")
