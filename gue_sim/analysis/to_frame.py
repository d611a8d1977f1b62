"""Results as a DataFrame with one row for each finished replication, procedure, estimand and level."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis.cells import borrowed_estimates
from gue_sim.analysis.layout import INNER_DIMS, REPLICATION_ID, Array, label_names, outer_dims
from gue_sim.analysis.pieces import TRUTH, ResultPiece, outer_shape, tiles, with_cell_facts
from gue_sim.core.outputs import HAS_RESULT

MAX_ROWS = 2**15  # the most rows in one DataFrame, whose labels take far more memory than its values


def frame(ds: xr.Dataset) -> pd.DataFrame:
    """Return all the rows in one DataFrame, sorted by the position of their labels and then by replication."""
    return pd.concat(frames(ds)).sort_index().reset_index(drop=True)


def frames(ds: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield the rows as several DataFrames of bounded size, which all have the same columns.

    A row's index is its flat position in the array of all cells and replications.
    """
    ds = with_cell_facts(ds, by_replication=True)
    names = [*label_names(ds), "replication", *{REPLICATION_ID} & {*ds.coords}]
    labels = {name: xr.Variable(ds[name].dims, ds[name].values) for name in names}
    variables = _with_values(ds, [str(name) for name in ds if _is_a_column(ds, str(name))] + [TRUTH] * (TRUTH in ds))
    sources = borrowed_estimates(ds) if "estimate" in variables else None
    shape, dims = (*outer_shape(ds), ds.sizes["replication"]), [*outer_dims(ds), "replication"]

    def rows(at: tuple[Array, ...], values: dict[str, Array]) -> pd.DataFrame:
        def of_rows(variable: xr.Variable) -> Array:
            known = variable.values.astype(object) if variable.dtype.kind in "TU" else variable.values
            return np.broadcast_to(known[tuple(at[dims.index(str(dim))] for dim in variable.dims)], at[-1].shape)

        columns = {name: of_rows(variable) for name, variable in labels.items()} | values
        columns |= {} if sources is None else {"estimate_from": of_rows(sources)}
        return pd.DataFrame(columns, np.ravel_multi_index(at, shape)).rename(columns={TRUTH: "truth"})

    is_empty = True
    for piece in _finished_pieces(ds):
        at = tuple(where + side.start for where, side in zip(piece.done.nonzero(), piece.index.values(), strict=True))
        values = {name: np.broadcast_to(piece[name], piece.done.shape)[piece.done] for name in variables}
        for some in (slice(start, start + MAX_ROWS) for start in range(0, len(at[0]), MAX_ROWS)):
            yield rows(tuple(where[some] for where in at), {name: x[some] for name, x in values.items()})
        is_empty = False
    if is_empty:
        yield rows((np.zeros(0, int),) * len(dims), {})


def _is_a_column(ds: xr.Dataset, name: str) -> bool:
    """Whether a variable has one value for each replication, and is not one that the analysis uses internally."""
    return (
        name not in ("status", "truth", "truth_focus", *[HAS_RESULT.name] * ("keep" in ds.attrs))
        and not name.startswith("_")
        and set(ds[name].dims) & set(INNER_DIMS) == {"replication"}
    )


def _finished_pieces(ds: xr.Dataset) -> Iterator[ResultPiece]:
    return (piece for tile in tiles(ds) for piece in tile.pieces(ds) if piece.done.any())


def _with_values(ds: xr.Dataset, names: list[str]) -> list[str]:
    """Return the variables among `names` that have a value in some finished replication.

    Each variable is read only until its first value is found.
    """
    unseen = set(names)
    for piece in _finished_pieces(ds):
        if not (unseen := {name for name in unseen if pd.isna(piece[name]).all()}):
            break
    return [name for name in names if name not in unseen]
