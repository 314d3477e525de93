import shlex
from pathlib import Path


def demo(folder: Path = Path("demo"), /) -> None:
    """Make a cube, a validation report and a site report from synthetic data.

    Parameters
    ----------
    folder
        Where to put the data and the results.
    """
    from beamcube.demo.tour import tour

    results = tour(folder)
    print("All of this is synthetic: it shows the tool, not the weather.")
    for title, path in results.items():
        print(f"  {title + ':':<25}{path}")
    print(f"Next, try: beamcube map {shlex.quote(str(results['The cube']))} -o dni.png")
