"""Rebuild the weights of the learned models, in place. Every random draw is seeded."""

from pathlib import Path

import multisat
from data import GROUND, SURFRAD, arguments, listing

import beamcube as bc

WEIGHTS = Path(__file__).parents[1] / "src" / "beamcube" / "physics" / "separation"
TRAINERS = {
    "learned_multisat": multisat.trained,
    "learned_satellite": lambda data: bc.fit(
        listing(data, SURFRAD), "learned_satellite", ghi="sat_ghi"
    ),
    "learned_ground": lambda data: bc.fit(listing(data, GROUND), "learned_ground"),
}

if __name__ == "__main__":
    options = arguments(__doc__, *TRAINERS)
    for name in options.only:
        model = TRAINERS[name](options.data)
        model.save(WEIGHTS / f"{name}.json", overwrite=True)
        print(model)
