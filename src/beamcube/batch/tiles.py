"""From one tile's source values to its shards."""

from collections.abc import Mapping

import numpy as np

from beamcube.batch.staging import Stack
from beamcube.physics.engine import Block, Recipe, daylight, without_light
from beamcube.physics.sun import Slots
from beamcube.store.layout import Key
from beamcube.store.shards import Shards, keys_of, pack

Overlay = Mapping[Key, tuple[list[int], np.ndarray]]
"""Slots of a unit whose stored values are to be kept, and those values."""


def compute_tile(
    shards: Shards,
    recipe: Recipe,
    slots: Slots,
    keep: slice,
    pixels: Mapping[str, np.ndarray],
    stacks: Mapping[str, Stack],
    overlay: Overlay,
) -> None:
    """Work through a tile in columns of chunks, so that the values stay in the cache."""
    keys = keys_of(recipe)
    for column in shards.columns():
        if np.isnan(pixels["latitude"][column]).all():
            continue  # Space.
        here = {n: grid[..., *column].reshape(*grid.shape[:-2], -1) for n, grid in pixels.items()}
        block = Block(slots, here, {name: stack.decoded(*column) for name, stack in stacks.items()})
        days = {key: shards.blank(key, without_light(key.name, block)) for key in keys}
        for name, (*plane, rows, cells), values in daylight(recipe, block, keep):
            days[Key(name, tuple(plane))][rows, cells] = pack(values)
        for key, (kept, stored) in overlay.items():
            days[key][kept] = stored[:, *column].reshape(len(kept), -1)
        for key, day in days.items():
            shards.put(key, column, day)
