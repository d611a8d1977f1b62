"""`gue_sim.open`, and the Dataset that the other public functions return."""

import os

import xarray as xr

from gue_sim.analysis.estimand_axis import with_estimand_before_procedure
from gue_sim.store.folder import Folder
from gue_sim.store.reading import stored_dataset
from gue_sim.store.root import Store
from gue_sim.store.survey import Survey, survey


def dataset(store: Store, surveyed: Survey, dask: bool = True) -> xr.Dataset:
    """Return a store's surveyed results as a lazy Dataset.

    With `dask`, which is for users, its dimensions do not depend on the store's layout. The analysis reads both.
    """
    ds = stored_dataset(store, surveyed, dask)
    return with_estimand_before_procedure(ds) if dask else ds


def open_store(out: str | os.PathLike[str]) -> xr.Dataset:
    """Open the results in a folder as a lazy Dataset.

    Unlike xarray.open_zarr it checks every file first, so results whose file is lost read as pending. It includes
    finished blocks that a killed run left unmerged, and adds the attributes `failures`, `warnings` and `timings`.

    The Dataset shows the results as they were when it was opened, even if the store is extended later. If a later
    run replaces them, reading them raises RunError. Call its ``load()`` first to keep them in memory.

    Parameters
    ----------
    out : str or path
        The `out` of a study: a folder or an fsspec URL.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import gue_sim
    >>> _ = gue_sim.run("calibrator=fixed", "cluster=serial", replications=20, report=False, out="mean")
    <BLANKLINE>
    ...
    >>> gue_sim.open("mean").sizes["replication"]
    20
    """
    store = Store.require(Folder.at(out))
    return dataset(store, survey(store))
