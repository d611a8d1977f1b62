"""Running studies: the main command, `paper`, and `gue_sim.run`."""

import os
import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gue_sim.cli import results
from gue_sim.cli.arguments import parse
from gue_sim.cli.main import COMMANDS, COMPLETE, INCOMPLETE
from gue_sim.errors import BadInput, unknown
from gue_sim.store.survey import survey
from gue_sim.study import pilot, user_code
from gue_sim.study.clusters.base import Cluster, Pool
from gue_sim.study.clusters.serial import Serial
from gue_sim.study.execution import Run, execute, holding
from gue_sim.study.hydra_bridge import Configs
from gue_sim.study.progress import say
from gue_sim.study.study import Study
from gue_sim.study.sweep import Sweep

if TYPE_CHECKING:
    import xarray as xr

_ABOUT_THE_RUN = ("out", "cluster", "shard", "overwrite", "report", "dry_run")


def command(arguments: list[str]) -> int:
    return max(
        (status for _, status in _run_all(_studies(arguments, {}, flag_needed=True))), default=COMPLETE
    )


def paper(arguments: list[str]) -> int:
    """Every experiment, each in its own folder under `out`."""
    return command(["-m", "+experiment=glob(*)", *arguments])


def run(*overrides: str, client: Any = None, **settings: Any) -> "xr.Dataset":
    """Runs a study and returns its results, as far as this call asked for them.

    `overrides` are the command's own arguments; a sweep needs no "-m". `settings` are top-level config keys, where
    `distribution`, `loss`, `stopping`, `selection` and `calibrator` may be names, objects or functions, and
    `procedures` maps names to them. `client` is a dask.distributed Client to use instead of `cluster`.

    Raises BadInput before any work, and RunError if the machine stops the run. Failed replications raise nothing:
    they are printed, and marked in `status`. A dry run returns an empty Dataset.
    """
    import xarray as xr

    from gue_sim.store.reading import dataset

    if not all(isinstance(override, str) for override in overrides):
        raise BadInput('Overrides are strings such as "n=30". Pass objects by name, as in loss=my_loss.')
    if not isinstance(settings.get("procedures", {}), dict):
        raise BadInput('procedures maps names to procedures, as in procedures={"mine": my_interval}.')
    settings = {key: os.fspath(x) if isinstance(x, os.PathLike) else x for key, x in settings.items()}
    studies = _studies(list(overrides), settings, flag_needed=False)
    if len(studies) > 1:
        raise BadInput("gue_sim.run takes one experiment at a time.")
    if client is not None:
        from gue_sim.study.clusters.remote import Borrowed

        studies = [replace(studies[0], cluster=Borrowed(client))]
    for finished, _ in list(_run_all(studies)):
        return _asked_for(finished, dataset(finished.store, survey(finished.store)))
    return xr.Dataset()


def _studies(arguments: list[str], objects: dict[str, Any], flag_needed: bool) -> list[Study]:
    from gue_sim.analysis.outputs import check_figures

    parsed = parse(arguments)
    configs = Configs(parsed.config_dir)
    user_code.make_importable(parsed.config_dir)
    for word in parsed.words:
        if word.isalpha() and word not in configs.options("experiment"):
            raise unknown("command", word, COMMANDS)
    overrides = [configs.parse(word) for word in parsed.words]
    for word, override in zip(parsed.words, overrides, strict=True):
        if override.swept and flag_needed and not parsed.multirun:
            hint = f", or write {override.key}=[...]" if override.key in ("n", "alpha") else ""
            raise BadInput(f"{word} is a sweep: put -m before the settings{hint}.")
    experiments = next((o.values for o in reversed(overrides) if o.key == "experiment"), [None])
    several = len(experiments) > 1
    kept = [
        w
        for w, o in zip(parsed.words, overrides, strict=True)
        if o.key.partition(".")[0] not in (*_ABOUT_THE_RUN, "experiment")
    ]
    studies = []
    for name in experiments:
        if name is not None:
            configs.require("experiment", name)
        sweep = Sweep.of(configs, name, [o for o in overrides if o.key != "experiment"], objects)
        words = ["-m"] * any(o.swept and o.key != "experiment" for o in overrides) + [
            f"+experiment={name}"
        ] * bool(name)
        words += [*kept, *(word for folder in parsed.config_dir for word in ("--config-dir", folder))]
        study = Study.of(sweep, _reproducing(words, objects))
        check_figures(study.settings.figures)
        if several and study.settings.out:
            study = replace(study, settings=study.settings.changed(out=f"{study.settings.out}/{name}"))
        studies.append(study)
    return studies


def _reproducing(words: list[str], objects: dict[str, Any]) -> str:
    def name(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key!r}: {name(item)}" for key, item in value.items()) + "}"
        plain = hasattr(value, "__name__") or " at 0x" in repr(value)
        return getattr(value, "__name__", type(value).__name__) if plain else repr(value)

    named = [f"{key}={name(value)}" for key, value in objects.items() if key not in _ABOUT_THE_RUN]
    if named:
        return f"gue_sim.run({', '.join([*map(repr, words), *named])})"
    return shlex.join(["python", "-m", "gue_sim", *words])


def _run_all(studies: list[Study]) -> Iterator[tuple[Run, int]]:
    """Checks all the studies, then runs them in turn on one cluster, which starts when it is first needed."""
    for study in studies:
        Run.of(study).check()
    with ExitStack() as clusters:
        pools: dict[str, Pool] = {}

        def pool(cluster: Cluster) -> Pool:
            if repr(cluster) not in pools:
                pools[repr(cluster)] = clusters.enter_context(cluster.start(say))
            return pools[repr(cluster)]

        for study in studies:
            cluster = Serial() if study.settings.shard else study.cluster
            if len(studies) > 1:
                print(f"\n== {study.settings.name} ==", flush=True)
            results.print_left_out(study)
            if study.settings.dry_run:
                _print_forecast(Run.of(study), cluster)
                continue
            with holding(study) as lock:
                finished = execute(
                    study, lock, lambda c=cluster: pool(c), lambda s=study: results.withdraw(s.out)
                )  # type: ignore[misc]
                if study is studies[-1]:
                    clusters.close()
                complete = results.conclude(finished)
            yield finished, COMPLETE if complete else INCOMPLETE


def _print_forecast(run: Run, cluster: Cluster) -> None:
    from tqdm import tqdm

    settings = run.study.settings
    if settings.precision:
        most = min(settings.replications, int(0.25 / settings.precision**2) + 1)
        print(
            f"With precision={settings.precision:g}, a cell takes at most {most:,} replications. At that size:"
        )
        run = Run.of(replace(run.study, settings=settings.changed(precision=None, replications=most)))
    found, slots = pilot.forecast(run), cluster.slots()
    where = f"{slots} worker(s)" if slots else "one worker"
    print(
        f"cells          {len(run.members):,}, each at {len(settings.n)} size(s) and {len(settings.alpha)} level(s)"
    )
    print(f"replications   {found.replications:,} to compute")
    print(f"tasks          {found.tasks:,}, in blocks of {run.store.block:,}")
    print(f"store size     about {tqdm.format_sizeof(found.size, 'B')}, at {run.study.out.url}")
    print(
        f"time           about {found.wall_seconds(slots or 1):,.0f} s on {where} ({found.seconds:,.0f} s of one core)"
    )
    for failure in found.failures:
        print(f"The pilot met an error, so the estimates are too low: {failure}")
    print("This was a dry run: nothing was written.")


def _asked_for(finished: Run, ds: "xr.Dataset") -> "xr.Dataset":
    """The part of the store that a fresh run of the same call would have made."""
    import numpy as np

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
