"""Fits a study into a store's manifest: where its cells go, and which of them are new."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from gue_sim import __version__
from gue_sim.engine.arrays import spread_steps
from gue_sim.errors import BadInput
from gue_sim.scenario.cell import Cell
from gue_sim.scenario.diagnostics import ANGLES
from gue_sim.store.manifest import DECISIONS, FINALS, CellIndex, Entry, Manifest, Request, identity
from gue_sim.study.agreement import Agreement, clash, only_value
from gue_sim.study.study import CellSpec, Study

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")


def extend(old: Manifest | None, study: Study, replications: int) -> tuple[Manifest, dict[CellIndex, CellSpec]]:
    """The manifest that holds both, and the study's cells by their places in it. Raises BadInput on a clash."""
    settings, paths = study.settings, vars(study.paths)
    empty = Manifest(dict(study.sweep), {dim: [] for dim in (*study.sweep, "procedure", "n", "alpha")}, dict(paths))
    manifest = old.copy() if old else empty
    for key in (key for key in paths if paths[key] != manifest.paths[key]):
        raise clash(f"paths.{key}", manifest.paths[key], paths[key])
    for dim, key in study.sweep.items():
        if dim not in manifest.sweep:
            _add_dimension(manifest, dim, key)
    fixed = {
        dim: only_value(key, (m.settings for m in study.members), "This run")
        for dim, key in manifest.sweep.items()
        if dim not in study.sweep
    }
    agreement = Agreement(manifest)
    positions = {dim: {identity(x): i for i, x in enumerate(labels)} for dim, labels in manifest.labels.items()}

    def position(dim: str, label: Any) -> int:
        if identity(label) not in positions[dim]:
            positions[dim][identity(label)] = len(manifest.labels[dim])
            manifest.labels[dim].append(label)
        return positions[dim][identity(label)]

    sizes, levels = [position("n", n) for n in settings.n], [position("alpha", a) for a in settings.alpha]
    members = {}
    for member in study.members:
        labels = fixed | dict(zip((*study.sweep, "procedure"), member.labels, strict=True))
        place = tuple(position(dim, labels[dim]) for dim in manifest.cell_dims)
        entry = manifest.cells.get(place)
        agreement.check(place, member.settings)
        if not isinstance(member.cell, Cell):
            manifest.left_out |= {} if entry else {place: str(member.cell)}
            continue
        entry = manifest.cells[place] = entry or _entry(len(manifest.cells), member.settings, member.cell)
        entry.notes = list(dict.fromkeys([*entry.notes, *member.cell.notes(settings.n)]))
        entry.ask(Request(sorted(sizes), sorted(levels), replications))
        manifest.left_out.pop(place, None)
        members[place] = member

    largest = max(manifest.labels["n"])
    steps = spread_steps(largest, study.paths.steps).tolist()
    manifest.trailing = {"step": steps, "angle": [ANGLES], "observation": [largest]}
    if old and not {*old.trailing["step"]} <= {*steps}:
        _keep_trajectories(manifest, Request(sizes, levels, settings.replications), members)
    if not old or (manifest.cells, manifest.left_out) != (old.cells, old.left_out):
        manifest.commands = list(dict.fromkeys([*manifest.commands, study.command]))
        manifest.config, manifest.versions = study.config, _versions(manifest.versions)
    manifest.config = manifest.config | {key: study.config[key] for key in ("title", "aim", "figures")}
    return manifest, members


def _entry(number: int, settings: dict[str, Any], cell: Cell) -> Entry:
    variables = [*FINALS, *(DECISIONS if cell.null else ()), *(o.name for o in cell.outputs if o.axis)]
    scenario = cell.scenario
    return Entry(
        number,
        settings,
        variables,
        np.asarray(scenario.target.truth).tolist(),
        scenario.target.focus,
        cell.engine,
        cell.shape.extent,
    )


def _versions(earlier: dict[str, str]) -> dict[str, str]:
    """Every version that has added to the store."""
    now = {
        "gue_sim": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in _LIBRARIES},
    }
    return {name: ", ".join(dict.fromkeys([*earlier.get(name, v).split(", "), v])) for name, v in now.items()}


def _add_dimension(manifest: Manifest, dim: str, key: str) -> None:
    label = only_value(key, (entry.settings for entry in manifest.cells.values()), "The store")
    manifest.sweep[dim] = key
    manifest.labels = {d: manifest.labels.get(d, [label]) for d in (*manifest.cell_dims, "n", "alpha")}
    manifest.cells = {(*place[:-1], 0, place[-1]): entry for place, entry in manifest.cells.items()}
    manifest.left_out = {(*place[:-1], 0, place[-1]): why for place, why in manifest.left_out.items()}


def _keep_trajectories(manifest: Manifest, asked: Request, members: dict[CellIndex, CellSpec]) -> None:
    """A larger n moves the log-spaced steps, so the run must replace every stored trajectory."""
    for place, entry in manifest.cells.items():
        for _, levels, replications in entry.requests if "width_path" in entry.variables else ():
            keeping = min(replications, manifest.paths["replications"])
            if keeping and (place not in members or not {*levels} <= {*asked.levels} or keeping > asked.replications):
                raise BadInput(
                    f"n={max(manifest.labels['n'])} moves the steps at which trajectories are kept, and this run "
                    "would not replace them all. Include every stored cell and level, with at least "
                    f"{keeping} replications, or use another out."
                )
