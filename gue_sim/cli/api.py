"""`gue_sim.run`: the main command, called from Python."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gue_sim.cli.running import run_all
from gue_sim.cli.studies import read_studies
from gue_sim.errors import BadInput
from gue_sim.store.reading import dataset
from gue_sim.store.survey import survey
from gue_sim.study.execution import Run


def run(*overrides: str, client: Any = None, **settings: Any) -> xr.Dataset:
    """Runs a study and returns its results, as far as this call asked for them.

    `overrides` are the command's own arguments; a sweep needs no "-m". `settings` are top-level config keys, where
    `distribution`, `loss`, `stopping`, `selection` and `calibrator` may be names, objects or functions, and
    `procedures` maps names to them. `client` is a dask.distributed Client to use instead of `cluster`.

    Raises BadInput before any work, and RunError if the machine stops the run. Failed replications raise nothing:
    they are printed, and marked in `status`. A dry run returns an empty Dataset.
    """
    if not all(isinstance(override, str) for override in overrides):
        raise BadInput('Overrides are strings such as "n=30". Pass objects by name, as in loss=my_loss.')
    if not isinstance(settings.get("procedures", {}), dict):
        raise BadInput('procedures maps names to procedures, as in procedures={"mine": my_interval}.')
    settings = {key: _plain(value) for key, value in settings.items()}
    studies, left_out = read_studies(list(overrides), settings, flag_needed=False)
    if len(studies) + len(left_out) > 1:
        raise BadInput("gue_sim.run takes one experiment at a time.")
    if client is not None:
        from gue_sim.clusters.remote import Borrowed

        studies = [replace(studies[0], cluster=Borrowed(client))]
    for finished, _ in list(run_all(studies)):
        return _asked_for(finished, dataset(finished.store, survey(finished.store)))
    return xr.Dataset()


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _asked_for(finished: Run, ds: xr.Dataset) -> xr.Dataset:
    """The part of the store that a fresh run of the same call would have made."""
    study, manifest = finished.study, finished.store.manifest
    place = next(iter(finished.members))
    labels = {dim: [m.labels[i] for m in study.members] for i, dim in enumerate((*study.sweep, "procedure"))}
    labels |= {"n": study.settings.n, "alpha": study.settings.alpha}
    chosen: dict[str, Any] = {dim: place[i] for i, dim in enumerate(manifest.sweep) if dim not in study.sweep}
    for dim, asked in labels.items():
        positions = list(dict.fromkeys(map(manifest.labels[dim].index, asked)))
        chosen |= {} if positions == list(range(ds.sizes[dim])) else {dim: positions}
    most = max(request.replications for request in finished.requests.values())
    ds = ds.isel(chosen | {"replication": slice(most)})
    return ds.assign(planned=np.minimum(ds.planned, most))
