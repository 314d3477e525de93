"""Rebuild the weights of the two learned models, in place. Every random draw is seeded."""

from pathlib import Path

from data import GROUND, SURFRAD, arguments, listing

import beamcube as bc

WEIGHTS = Path(__file__).parents[1] / "src" / "beamcube" / "physics" / "separation"
INPUTS = {"learned_satellite": (SURFRAD, "sat_ghi"), "learned_ground": (GROUND, "ghi")}

if __name__ == "__main__":
    options = arguments(__doc__, *INPUTS)
    for name in options.only:
        ids, ghi = INPUTS[name]
        output = WEIGHTS / f"{name}.json"
        print(bc.fit(listing(options.data, ids), name, ghi=ghi, output=output, overwrite=True))
