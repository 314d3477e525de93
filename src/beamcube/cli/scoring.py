"""What `validate` and `compare` share."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from beamcube.scores.sampling import Rules


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Flags(Rules):
    stations: str
    """The station list."""
    output: Annotated[Path | None, Parameter(alias="-o")] = None
    """A folder for scores.csv and report.html."""
    title: str | None = None
    """The heading of the report."""
    overwrite: bool = False
    """Replace the report and the scores if they exist."""
    qc: Annotated[bool, Parameter(negative="--no-qc")] = True
    """Leave out the measurements that fail quality control."""


def show(evaluate: Callable[..., Any], flags: Flags, **arguments: Any) -> None:
    print(evaluate(**asdict(flags), **arguments))
    if flags.output:
        print(f"\nReport: {flags.output / 'report.html'}\nScores: {flags.output / 'scores.csv'}")
