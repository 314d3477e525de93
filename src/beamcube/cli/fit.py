from typing import Annotated, Literal

from cyclopts import Parameter


def fit(
    model: str,
    *,
    stations: str,
    ghi: str = "ghi",
    output: Annotated[str | None, Parameter(alias="-o")] = None,
    objective: Literal["balanced", "least_squares"] = "balanced",
    step: Literal["native", "hour"] = "native",
    hours: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    overwrite: bool = False,
) -> None:
    """Fit a model to ground stations, and score it on stations or weeks left out of training.

    Parameters
    ----------
    model
        A separation model with coefficients, such as erbs or brl; cluster_kernel,
        learned_multisat, learned_satellite or learned_ground; or the daily model ramirez.
    stations
        A station list.
    ghi
        The column that the model gets as input, such as the satellite's GHI at the station.
    output
        The model file to write, ending in .json. Without it, only the scores are shown.
    objective
        balanced minimises RMSE plus half of KSI. least_squares minimises RMSE alone.
    step
        Fit to the samples as they are, or to hourly means.
    hours
        For ramirez: the start of each input hour, in solar time, such as 10 12 13.
    overwrite
        Replace the model file if it exists.
    """
    from beamcube.fitting import fit as fitting

    choices = {"ghi": ghi, "objective": objective, "step": step, "hours": hours}
    print(fitting.fit(stations, model, output=output, overwrite=overwrite, **choices))  # type: ignore[arg-type]
