"""What beamcube raises when the input, not the program, is at fault."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class BeamcubeError(ValueError):
    """Raised for bad input. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     bc.open_ghi("demo/slots", interval="soon")
    ... except bc.BeamcubeError as error:
    ...     print(error)
    'soon' is not a duration. Write it like 90s, 15min or 1h.
    """


class BeamcubeWarning(UserWarning):
    """The work went on, but you should check the result.

    Examples
    --------
    To stop at every such warning:

    >>> import warnings
    >>> warnings.simplefilter("error", bc.BeamcubeWarning)
    """


def doubt(message: str) -> None:
    # On a cluster's worker, only distributed's own function reaches the user.
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    warn(message, BeamcubeWarning, stacklevel=2)


def lacking(package: str, extra: str) -> BeamcubeError:
    return BeamcubeError(
        f"This needs {package}. In beamcube's clone, run: pip install '.[{extra}]'"
    )


def unknown(kind: str, name: object, known: Iterable[str]) -> BeamcubeError:
    """The error for a name that is not among the known ones, with the likeliest intention."""
    choices = list(known)
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return BeamcubeError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")
