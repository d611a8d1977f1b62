"""`gue_sim.run` and `gue_sim.simulate`: studies from Python."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gue_sim import garbage, signals
from gue_sim.api.running import run_all
from gue_sim.config.arguments import spec_from_arguments
from gue_sim.core.manifest import label_key
from gue_sim.errors import BadInput
from gue_sim.store.survey import survey
from gue_sim.study.run import Run
from gue_sim.study.spec import StudySpec
from gue_sim.study.study import Study


def simulate(
    generator: Callable[..., Any],
    procedures: Mapping[str, Any],
    *,
    truth: Any = None,
    design: Any = None,
    per_condition: Mapping[str, Any] | None = None,
    per_replication: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Runs a simulation study of your own procedures on your own data.

    The generator, the truth and the procedures receive the factors of the design that they name.

    Parameters
    ----------
    generator : callable
        ``generator(rng, ...)`` returns one replication's data: an array, a DataFrame, or anything else. It may
        wrap them in a `Sample` to give the replication its own truth.
    procedures : mapping
        Names to functions of the data that return a `Result`, or a mapping from estimands to them. A function may
        also name ``alpha`` and ``rng``. The objects of `gue_sim.procedures`, and the names of kinds, work too.
    truth : float, mapping, vector or callable, optional
        The true value, one for each estimand, or a function of the factors that gives either. Tests need none.
    design : mapping, list of mappings, DataFrame or path, optional
        A mapping from factors to their values is crossed. Anything else gives one condition a row.
    per_condition : mapping, optional
        Names to functions of the factors, and perhaps of ``rng``, such as one that draws fixed covariates. Each is
        computed once for each condition, and any function that has a parameter of that name receives the value.
    per_replication : mapping, optional
        Names to functions of the data, such as a model's fit. Each is computed once for each replication, for the
        procedures that have a parameter of that name.
    **settings
        Those of `run`, such as ``replications``, ``alpha``, ``out``, ``timeout``, ``keep``, ``measures`` and
        ``cluster``.

    Returns
    -------
    xarray.Dataset
        One entry for each condition, estimand, procedure, level and replication.

    Examples
    --------
    >>> import gue_sim
    >>> def sample(rng, n, mu):
    ...     return rng.normal(mu, 1, n)
    >>> def z(data):
    ...     return gue_sim.Result(estimate=data.mean(), se=len(data) ** -0.5)
    >>> ds = gue_sim.simulate(
    ...     sample, {"z": z}, truth=lambda mu: mu, design={"n": [10, 40], "mu": [0, 1]},
    ...     replications=50, alpha=0.05, cluster="serial", report=False,
    ... )
    <BLANKLINE>
    50 replications ...
    >>> ds.gue.summary().coverage.dims
    ('mu', 'procedure', 'n', 'alpha')
    """
    if not callable(generator):
        raise BadInput(f"generator={generator!r:.200} is not a function. For a built-in distribution, use gue_sim.run.")
    optional = {"truth": truth, "design": design, "per_condition": per_condition, "per_replication": per_replication}
    given = {name: value for name, value in optional.items() if value is not None}
    client, replay = settings.pop("client", None), settings.pop("replay", None)
    spec = spec_from_arguments(_checked({"generator": generator, "procedures": procedures, **given, **settings}))
    return _results(spec, client, replay)


def run(*overrides: str, client: Any = None, replay: Any = None, **settings: Any) -> xr.Dataset:
    """Runs a study and returns its results, as far as this call asked for them.

    Parameters
    ----------
    *overrides : str
        The command's own arguments. A sweep needs no ``"-m"``.
    client : distributed.Client, optional
        A Dask client to use instead of ``cluster``.
    replay : int or mapping, optional
        Runs nothing but one stored replication, in this process, and prints its data, its results and any traceback.
        Give its number, or a mapping such as ``{"procedure": "lasso", "n": 50, "replication": 17, "pdb": True}``.
    **settings
        Config keys. A nested one may be dotted, as in ``**{"cluster.workers": 2}``.
        ``distribution``, ``loss``, ``stopping``, ``selection`` and ``calibrator`` may be names,
        objects or functions, and ``procedures`` maps names to them. ``generator``, ``truth``, ``design``,
        ``per_condition`` and ``per_replication`` are as in `simulate`. ``measures`` maps names to your own measures,
        which `summarize` describes, and adds them to the run's tables and report.

    Returns
    -------
    xarray.Dataset
        Lazy, and empty after a dry run or a replay. Failed replications raise nothing: they are
        printed, and marked in ``status``.

    Raises
    ------
    BadInput
        Before any work.
    RunError
        If the machine stops the run.

    Examples
    --------
    >>> import gue_sim
    >>> ds = gue_sim.run("distribution=normal,beta", replications=50, cluster="serial", report=False)
    <BLANKLINE>
    50 replications ...
    >>> ds.covered.dims
    ('distribution', 'procedure', 'n', 'alpha', 'replication')
    """
    if not all(isinstance(override, str) for override in overrides):
        raise BadInput('Overrides are strings such as "n=30". Pass objects by name, as in loss=my_loss.')
    if not overrides:
        return _results(spec_from_arguments(_checked(settings)), client, replay)
    from gue_sim.config.overrides import Command

    arguments, command = _checked(settings), Command.of(list(overrides))
    if len(command.experiments) > 1:
        raise BadInput("gue_sim.run takes one experiment at a time.")
    return _results(command.spec(command.experiments[0], arguments), client, replay)


def _checked(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of a call, with paths and numpy's values turned into Python's own."""
    if not isinstance(arguments.get("procedures", {}), Mapping):
        raise BadInput('procedures maps names to procedures, as in procedures={"mine": my_interval}.')
    plain = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in arguments.items()}
    return {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value for key, value in plain.items()
    }


@signals.deferring_termination()
@garbage.skipping_present_objects()
def _results(spec: StudySpec, client: Any, replay: Any) -> xr.Dataset:
    """Run a study, or replay one replication of it."""
    if client is not None:
        from gue_sim.clusters.remote import Borrowed

        spec = replace(spec, cluster=Borrowed(client))
    study = Study.of(spec)
    if replay is not None:
        from gue_sim.api.replay import replay_study

        replay_study(study, replay)
        return xr.Dataset()
    for finished, _ in list(run_all([study])):
        if spec.question:
            from gue_sim.api.answers import Answers

            return _asked_for(finished, Answers(finished.store, finished.searches).dataset())
        from gue_sim.api.opening import dataset

        return _asked_for(finished, dataset(finished.store, finished.surveyed or survey(finished.store)))
    return xr.Dataset()


def _asked_for(finished: Run, ds: xr.Dataset) -> xr.Dataset:
    """Return the part of the store that a fresh run of the same call would have made."""
    study, manifest, asked = finished.study, finished.store.manifest, finished.extension.asked
    labels = {dim: [spec.labels[i] for spec in study.cells] for i, dim in enumerate((*study.dimensions, "procedure"))}
    labels |= {"alpha": study.settings.alpha, **({"n": study.settings.n} if study.has_sizes else {})}
    if study.along_axis and not study.spec.question:
        labels["estimand"] = [label for spec in study.cells for label in spec.settings["estimands"]]
    index = next(iter(asked))
    chosen: dict[str, Any] = {dim: index[i] for i, dim in enumerate(manifest.sweep) if dim not in study.dimensions}
    for dim, wanted in labels.items():
        stored = {label_key(label): i for i, label in enumerate(manifest.labels[dim])}
        positions = list(dict.fromkeys(stored[label_key(label)] for label in wanted))
        chosen |= {} if positions == list(range(ds.sizes[dim])) else {dim: positions}
    if study.spec.question:
        return ds.isel(chosen)
    most = max(request.replications for request in asked.values())
    ds = ds.isel(chosen | {"replication": slice(most)})
    return ds.assign(planned=np.minimum(ds.planned, most))
