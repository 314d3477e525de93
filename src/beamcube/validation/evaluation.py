"""`validate` and `compare`: a study, summed up and published."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from beamcube.exporting.writers import write_csv
from beamcube.outputs import check_free, whole
from beamcube.points import Method
from beamcube.report.verdict import Verdict, judge_cube, judge_models
from beamcube.scores.sampling import Rules
from beamcube.scores.study import Study
from beamcube.validation.cubes import study_cube
from beamcube.validation.models import study_models

SCORES, REPORT = "scores.csv", "report.html"


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `validate` and `compare` return. It prints as its verdict and ranking."""

    scores: pd.DataFrame
    """A row per station, variable and model, as in scores.csv."""
    ranking: pd.DataFrame
    """A row per variable and model, best first, with the means of the stations' scores."""
    verdict: str
    notes: list[str]
    """What was left out, derived or found doubtful."""

    def __repr__(self) -> str:
        columns = ["variable", "rank", "model", "stations", "n", "mbe", "rmse", "ksi"]
        columns += ["yield_error", "abs_yield_error"]
        ranks = self.ranking["rank"].astype("string").fillna("-")
        table = self.ranking.assign(rank=ranks)[columns]
        if table["variable"].duplicated().any():  # A ranking of DHI all but repeats that of DNI.
            table = table[table["variable"] != "dhi"]
        else:
            table = table.drop(columns="rank")
        text = table.to_string(index=False, float_format="{:.1f}".format, na_rep="-")
        units = "Means over stations, in W/m². Yield errors are in %, with and without their signs."
        return f"{text}\n{units}\n\n{self.verdict}"


def validate(
    cube: Any,
    stations: Any,
    *,
    method: Method = "nearest",
    box: int = 3,
    window: str | None = None,
    horizon: Any = None,
    output: str | PathLike[str] | None = None,
    title: str | None = None,
    overwrite: bool = False,
    **rules: Any,
) -> Evaluation:
    """Score a cube's GHI, DNI, DHI and planes against ground stations.

    Parameters
    ----------
    cube
        The output of `run`, or a Dataset from `separate` and `transpose`. Or series at sites:
        what `extract` returns or wrote, one point of a cube, a weather file or a table.
    stations
        A station list, as a file or a DataFrame.
    method, box
        As in `extract`.
    window
        How long to average around each observation, such as "30min". By default the cube's step.
    horizon
        What `horizon` returns or takes. A station is not scored while its sun is behind it.
    output, title
        A folder for scores.csv and report.html, and a heading for the latter.
    rules
        `step` ("native", "hour", "day" or "month"), `coverage` (0.8), `max_zenith` (85), `start`,
        `end` and `qc` (True).
    """
    publish = _publisher(output, title, overwrite)
    study = study_cube(cube, stations, method, box, window, horizon, Rules.of(rules))
    return publish(study, judge_cube(study))


def compare(
    stations: Any,
    *,
    ghi: str = "ghi",
    models: Any = None,
    transposition: Any = None,
    albedo: float = 0.2,
    calibration: Any = None,
    output: str | PathLike[str] | None = None,
    title: str | None = None,
    overwrite: bool = False,
    **rules: Any,
) -> Evaluation:
    """Rank the separation models at ground stations, and the transposition models on their planes.

    Parameters
    ----------
    stations
        A station list, as a file or a DataFrame.
    ghi
        The column that the models are given. With any but the measured one, ready-made estimates
        such as `sat_dni` compete too.
    models, transposition
        Names from `beamcube models`; for separation also model files and fitted models. By
        default all. "producer" takes the beam beside `ghi`, such as `sat_dni` beside `sat_ghi`.
    albedo
        Of the ground in front of the planes.
    calibration
        What `calibrate` returned, or its file. It corrects the column `ghi` for every model.
    output, title, rules
        As in `validate`.
    """
    publish = _publisher(output, title, overwrite)
    study = study_models(stations, ghi, models, transposition, albedo, calibration, Rules.of(rules))
    return publish(study, judge_models(study))


def _publisher(
    output: str | PathLike[str] | None, title: str | None, overwrite: bool
) -> Callable[[Study, Verdict], Evaluation]:
    """Refuses a taken output now, rather than after the work."""
    folder = None if output is None else Path(output).expanduser()
    for name in SCORES, REPORT:
        if folder:
            check_free(folder / name, overwrite)

    def publish(study: Study, verdict: Verdict) -> Evaluation:
        if folder:
            from beamcube.report.page import render  # Matplotlib takes a second to load.

            with whole(folder / SCORES) as scores, whole(folder / REPORT) as report:
                write_csv(study.scores.round(4), scores)
                report.write_text(render(study, verdict, title), encoding="utf-8")
        return Evaluation(study.scores, study.ranking, str(verdict), study.notes)

    return publish
