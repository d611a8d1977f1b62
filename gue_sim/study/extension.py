"""Fits a study into a store: which cells are new, and whether the two agree on everything that shapes numbers."""

import platform
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from gue_sim import __version__
from gue_sim.engine.arrays import spread_steps
from gue_sim.errors import BadInput
from gue_sim.scenario.cell import Cell
from gue_sim.scenario.diagnostics import ANGLES
from gue_sim.store.manifest import DECISIONS, FINALS, Entry, Manifest, Place, Request, text
from gue_sim.study.study import Member, Study

AFRESH = "Use another out, or overwrite=true to start afresh."
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")
_ABSENT = object()


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted key. A part's name stands under the part's own key, as on the command line."""
    flat = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key == "_name_":
            flat[prefix[:-1]] = value
            flat |= (
                {f"{prefix}kind": value}
                if prefix.count(".") == 2 and prefix.startswith("procedures.")
                else {}
            )
        elif f"{prefix}{key}" != "distribution.path":  # a file may move; the checksum of its numbers may not
            flat[f"{prefix}{key}".replace(".parameters.", ".").replace("calibrator.name", "calibrator")] = (
                value
            )
    return flat


def extend(old: Manifest | None, study: Study, replications: int) -> tuple[Manifest, dict[Place, Member]]:
    """The manifest that holds both, and the study's cells by their places in it. Raises BadInput on a clash."""
    settings, paths = study.settings, vars(study.paths)
    empty = Manifest(
        dict(study.sweep), {dim: [] for dim in (*study.sweep, "procedure", "n", "alpha")}, dict(paths)
    )
    manifest = old.copy() if old else empty
    for key in (key for key in paths if paths[key] != manifest.paths[key]):
        raise _clash(f"paths.{key}", manifest.paths[key], paths[key])
    for dim, key in study.sweep.items():
        if dim not in manifest.sweep:
            _add_dimension(manifest, dim, key)
    fixed = {
        dim: _only_value(key, (m.settings for m in study.members), "This run")
        for dim, key in manifest.sweep.items()
        if dim not in study.sweep
    }
    constants = _constants(manifest)
    positions = {
        dim: {_hashable(x): i for i, x in enumerate(labels)} for dim, labels in manifest.labels.items()
    }

    def position(dim: str, label: Any) -> int:
        if _hashable(label) not in positions[dim]:
            positions[dim][_hashable(label)] = len(manifest.labels[dim])
            manifest.labels[dim].append(label)
        return positions[dim][_hashable(label)]

    sizes, levels = [position("n", n) for n in settings.n], [position("alpha", a) for a in settings.alpha]
    members = {}
    for member in study.members:
        labels = fixed | dict(zip((*study.sweep, "procedure"), member.labels, strict=True))
        place = tuple(position(dim, labels[dim]) for dim in manifest.cell_dims)
        entry = manifest.cells.get(place)
        if old:
            _agree(
                flatten(entry.settings) if entry else constants, flatten(member.settings), whole=bool(entry)
            )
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
    return manifest, members


def _hashable(label: Any) -> Any:
    return text(label) if isinstance(label, list | dict | bool) else label


def _entry(number: int, settings: dict[str, Any], cell: Cell) -> Entry:
    variables = [*FINALS, *(DECISIONS if cell.null else ()), *cell.trajectories]
    scenario = cell.scenario
    return Entry(
        number,
        settings,
        variables,
        scenario.truth.tolist(),
        scenario.loss.focus,
        cell.engine_used,
        cell.extent_kind,
    )


def _versions(earlier: dict[str, str]) -> dict[str, str]:
    """Every version that has added to the store."""
    now = {
        "gue_sim": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in _LIBRARIES},
    }
    return {name: ", ".join(dict.fromkeys([*earlier.get(name, v).split(", "), v])) for name, v in now.items()}


def _only_value(key: str, cells: Iterable[dict[str, Any]], whose: str) -> Any:
    """The label, along a dimension that only the other side sweeps, of these cells."""
    key = key.replace("data.path", "distribution.data").removesuffix(".name" if ".calibrator" in key else "")
    values = {_hashable(flat[key]): flat[key] for flat in map(flatten, cells) if key in flat}
    if len(values) != 1:
        raise BadInput(
            f"{whose} has no single value of {key}, which the other sweeps, so they cannot be joined. {AFRESH}"
        )
    value = next(iter(values.values()))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _add_dimension(manifest: Manifest, dim: str, key: str) -> None:
    label = _only_value(key, (entry.settings for entry in manifest.cells.values()), "The store")
    manifest.sweep[dim] = key
    manifest.labels = {d: manifest.labels.get(d, [label]) for d in (*manifest.cell_dims, "n", "alpha")}
    manifest.cells = {(*place[:-1], 0, place[-1]): entry for place, entry in manifest.cells.items()}
    manifest.left_out = {(*place[:-1], 0, place[-1]): why for place, why in manifest.left_out.items()}


def _constants(manifest: Manifest) -> dict[str, Any]:
    """The settings that no dimension governs and all stored cells share. A new cell must share them too."""
    values: dict[str, dict[Any, Any]] = defaultdict(dict)
    for entry in manifest.cells.values():
        for key, value in flatten(entry.settings).items():
            values[key][_hashable(value)] = value
    swept = [key.removesuffix(".kind").removesuffix(".name") for key in manifest.sweep.values()]
    swept += [f"{key.partition('.')[0]}.{checksum}" for key in swept for checksum in ("code", "data")]
    swept += ["distribution.data"] if "data.path" in swept else []
    swept += [f"{key.rpartition('.')[0]}.code" for key in swept]
    free = tuple(f"{key}." for key in swept)
    return {
        k: next(iter(v.values())) for k, v in values.items() if len(v) == 1 and not f"{k}.".startswith(free)
    }


def _agree(stored: dict[str, Any], asked: dict[str, Any], whole: bool) -> None:
    """A setting that a later release adds is absent from the store, and so must keep its behaviour by default."""
    for key, before in stored.items():
        now = asked.get(key, _ABSENT)
        if now is _ABSENT and whole:
            now = next((asked[k] for k in _aliases(key, asked)), None)
        if now is not _ABSENT and now != before and not (key.endswith("._target_") and None in (now, before)):
            raise _clash(key, before, now)
    for key in asked.keys() - stored.keys() if whole else ():
        if (
            key.startswith("distribution.")
            and stored["distribution._target_"] == "gue_sim.distributions.Scipy"
        ):
            raise _clash(key, None, asked[key])


def _aliases(key: str, asked: dict[str, Any]) -> list[str]:
    """A calibrator's setting is the same whether it is the study's or the procedure's own."""
    tail = key[key.find("calibrator") :] if "calibrator" in key else None
    return [other for other in asked if tail and other.endswith(tail)]


def _clash(key: str, before: Any, now: Any) -> BadInput:
    changed = {
        "code": "Your code or its settings have changed. ",
        "data": "The file's numbers have changed. ",
    }
    lead = changed.get(key.rpartition(".")[2], "")
    return BadInput(f"{lead}The store has {key}={text(before)}, but this run has {key}={text(now)}. {AFRESH}")


def _keep_trajectories(manifest: Manifest, asked: Request, members: dict[Place, Member]) -> None:
    """A larger n moves the log-spaced steps, so the run must replace every stored trajectory."""
    for place, entry in manifest.cells.items():
        for _, levels, replications in entry.requests if "width_path" in entry.variables else ():
            keeping = min(replications, manifest.paths["replications"])
            if keeping and (
                place not in members or not {*levels} <= {*asked.levels} or keeping > asked.replications
            ):
                raise BadInput(
                    f"n={max(manifest.labels['n'])} moves the steps at which trajectories are kept, and this run "
                    "would not replace them all. Include every stored cell and level, with at least "
                    f"{keeping} replications, or use another out."
                )
