"""Running a computation on each tile of the results, either in this process or on a Dask client's workers."""

import sys
from collections.abc import Callable, Collection, Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.analysis.layout import Array
from gue_sim.analysis.pieces import SCHEDULER, Tile, outer_shape, tiles
from gue_sim.core.arrays import reuse_freed_memory
from gue_sim.errors import BadInput

Work = Callable[[xr.Dataset, Tile], dict[str, Array]]


def over_tiles(
    work: Work, ds: xr.Dataset, like: str = "status", client: Any = None, whole: Collection[str] = ()
) -> dict[str, Array]:
    """Call `work` on each tile, and join the arrays that it returns into arrays over the summary's dimensions.

    Every tile spans the dimensions in `whole`.
    """
    reuse_freed_memory()
    all_tiles = list(tiles(ds, like, whole))
    found = (work(ds, tile) for tile in all_tiles) if client is None else _on_workers(client, work, ds, all_tiles)
    columns: dict[str, Array] = {}
    for tile, arrays in zip(all_tiles, found, strict=True):
        for name, values in arrays.items():
            if name not in columns:
                columns[name] = np.empty(outer_shape(ds), np.asarray(values).dtype)
            columns[name][tile.where] = values
    return columns


def active_client(ds: xr.Dataset) -> Any:
    """Return the Dask client that would compute these results, or None if there is none or its workers lack gue_sim."""
    if "distributed" not in sys.modules or all(variable.chunks is None for variable in ds.variables.values()):
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    has_package = hasattr(client, "submit") and client.submit(lambda: bool(find_spec("gue_sim")), pure=False).result()  # type: ignore[union-attr]
    return client if has_package else None


def _on_workers(client: Any, work: Work, ds: xr.Dataset, all_tiles: list[Tile]) -> Iterable[dict[str, Array]]:
    from distributed import Client, futures_of

    if not isinstance(client, Client):
        raise BadInput(f"client={client!r} is not a dask.distributed Client. Make one with Client(ADDRESS).")
    if futures_of([variable.data for variable in ds.variables.values() if variable.chunks is not None]):
        return (work(ds, tile) for tile in all_tiles)  # only the client can fetch persisted results
    ds = ds.drop_attrs(deep=False).assign_attrs({name: ds.attrs[name] for name in {"extras"} & set(ds.attrs)})
    return client.gather(
        [client.submit(_work_in_one_task, work, _TileResults(ds, tile), pure=False) for tile in all_tiles]
    )


class _TileResults:
    """The results of one tile, wrapped for a worker.

    Dask would load a bare Dataset in full before starting the task.
    """

    def __init__(self, ds: xr.Dataset, tile: Tile) -> None:
        self.ds = ds.isel(tile.box)
        self.tile = Tile({dim: slice(0, size) for dim, size in zip(tile.box, tile.shape, strict=True)}, tile.length)


def _work_in_one_task(work: Work, part: _TileResults) -> dict[str, Array]:
    """Do one tile's work on a worker, reading its data in that same task."""
    return work(part.ds.assign_attrs({SCHEDULER: "synchronous"}), part.tile)
