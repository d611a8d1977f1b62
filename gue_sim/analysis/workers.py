"""Where the tiles of a Dataset are worked on: in this process, or on a Dask client's workers."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import xarray as xr

from gue_sim.analysis.pieces import Tile

T = TypeVar("T")


def map_tiles(
    work: Callable[..., T], ds: xr.Dataset, tiles: list[Tile], *arguments: Any, client: Any = None
) -> Iterator[tuple[Tile, T]]:
    for tile in tiles:
        yield tile, work(ds, tile, *arguments)
