from typing import Annotated

from cyclopts import Parameter

from beamcube.cli.scoring import Flags, show


def compare(
    *,
    flags: Flags,
    ghi: str = "ghi",
    models: Annotated[
        tuple[str, ...],
        Parameter(name=["--model", "--models"], consume_multiple=True, show_default=False),
    ] = (),
    transposition: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    albedo: float = 0.2,
    calibration: str | None = None,
) -> None:
    """Rank the separation and transposition models at ground stations.

    Parameters
    ----------
    ghi
        The column that the models get as input. With sat_ghi, sat_dni is ranked too.
    models
        Separation models or model files, separated by spaces or commas. Default: all.
    transposition
        A transposition model, for measured planes. May be repeated. Default: all.
    albedo
        The albedo of the ground in front of the planes, from 0 to 1.
    calibration
        A file from `beamcube calibrate`, which corrects GHI before it is separated.
    """
    from beamcube.validation.evaluation import compare

    models = tuple(name for names in models for name in names.split(","))
    show(
        compare,
        flags,
        ghi=ghi,
        models=models,
        transposition=transposition,
        albedo=albedo,
        calibration=calibration,
    )
