from typing import Annotated

from cyclopts import Parameter

from beamcube.sources.options import Reading


def inspect(*inputs: str, reading: Annotated[Reading | None, Parameter(name="*")] = None) -> None:
    """Show what is understood of GHI files, on what evidence, and which slots are absent.

    Parameters
    ----------
    inputs
        Files, globs, folders or Zarr stores.
    """
    from beamcube.sources.archive import open_archive
    from beamcube.sources.describe import describe

    print(describe(open_archive(inputs, reading or Reading())))
