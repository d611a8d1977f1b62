"""Works out the manifest of a store from which some labels are removed."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from gue_sim.core.manifest import CONDITION, CellIndex, Entry, Manifest, Request, label_key
from gue_sim.core.outputs import EVER_REJECTED, IN_EVERY_STORE, REJECTED, Output
from gue_sim.errors import BadInput

Positions = Mapping[str, Collection[int]]
"""Some positions along each of some dimensions."""


def without_labels(old: Manifest, dropped: Positions, standing: Collection[Output]) -> Manifest:
    """Return the manifest without these labels, and without the labels and variables that only they needed.

    `standing` are the outputs that the study's kind of generator gives every store. Raises BadInput if no cell is left.
    """
    cells = _remaining_cells(old, dropped)
    if not cells:
        raise BadInput(
            "That would drop every result in the store, so nothing was dropped. To start afresh, run the study with "
            "overwrite=true."
        )
    left_out = {index: why for index, why in old.left_out.items() if not _is_dropped(old, index, dropped)}
    used = _positions_in_use(old, cells, left_out)
    moved = {dim: {before: after for after, before in enumerate(sorted(kept))} for dim, kept in used.items()}

    def new_index(index: CellIndex) -> CellIndex:
        return tuple(moved[dim][i] for dim, i in zip(old.cell_dims, index, strict=True))

    def new_request(request: Request) -> Request:
        sizes = [moved["n"][i] for i in request.sizes] if old.has_sizes else request.sizes
        return Request(sizes, [moved["alpha"][i] for i in request.levels], request.replications)

    new = old.copy()
    new.labels = {dim: [labels[i] for i in moved[dim]] for dim, labels in old.labels.items()}
    new.cells = {new_index(i): replace(one, requests=[*map(new_request, one.requests)]) for i, one in cells.items()}
    new.left_out = {new_index(index): why for index, why in left_out.items()}
    new.variables = _variables_in_use(new, standing)
    new.config = _config(new)
    if (largest := _largest_n(new)) and old.trailing["observation"] == [_largest_n(old)]:
        steps = [step for step in old.trailing["step"] if step <= largest]
        new.trailing = old.trailing | {"step": steps, "observation": [largest]}
    return new


def _is_dropped(manifest: Manifest, index: CellIndex, dropped: Positions) -> bool:
    return any(i in dropped.get(dim, ()) for dim, i in zip(manifest.cell_dims, index, strict=True))


def _remaining_cells(old: Manifest, dropped: Positions) -> dict[CellIndex, Entry]:
    """Return the cells that keep any results, without the dropped sizes, levels and estimands, at the old positions."""
    dropped_sizes = dropped.get("n", ()) if old.has_sizes else ()
    estimands = {old.labels["estimand"][i] for i in dropped.get("estimand", ())} if old.has_estimand_axis else set()
    cells = {}
    for index, stored in old.cells.items():
        entry = replace(_without_estimands(stored, estimands) if estimands else stored, requests=[])
        for request in stored.requests:
            sizes = [i for i in request.sizes if i not in dropped_sizes]
            levels = [i for i in request.levels if i not in dropped.get("alpha", ())]
            if sizes and levels:
                entry.ask(Request(sizes, levels, request.replications))
        if entry.requests and entry.settings.get("estimands") != [] and not _is_dropped(old, index, dropped):
            cells[index] = entry
    return cells


def _without_estimands(entry: Entry, dropped: set[Any]) -> Entry:
    """Return the entry of a cell whose estimands are an axis, without those that have these labels."""
    labels = entry.settings["estimands"]

    def kept(values: list[Any]) -> list[Any]:
        return [value for value, label in zip(values, labels, strict=False) if label not in dropped]

    lists = {key: value for key in ("estimands", "truth") if isinstance(value := entry.settings.get(key), list)}
    settings = entry.settings | {key: kept(values) for key, values in lists.items()}
    return replace(entry, settings=settings, truth=kept(entry.truth), before_drop=entry.before_drop or lists)


def _positions_in_use(old: Manifest, cells: dict[CellIndex, Entry], left_out: Collection[CellIndex]) -> Positions:
    used = {dim: {index[axis] for index in (*cells, *left_out)} for axis, dim in enumerate(old.cell_dims)}
    requests = [request for entry in cells.values() for request in entry.requests]
    used["alpha"] = {i for request in requests for i in request.levels}
    if old.has_sizes:
        used["n"] = {i for request in requests for i in request.sizes}
    if old.has_estimand_axis:
        labels = {label for entry in cells.values() for label in entry.settings["estimands"]}
        used["estimand"] = {i for i, label in enumerate(old.labels["estimand"]) if label in labels}
    return used


def _variables_in_use(manifest: Manifest, standing: Collection[Output]) -> dict[str, Output]:
    """Return the variables that a fresh store of the manifest's cells would have."""
    entries = manifest.cells.values()
    has_null = any(value is not None for entry in entries for value in entry.settings.get("test", {}).values())
    needed = {output.name for output in (*IN_EVERY_STORE, *standing, *[REJECTED, EVER_REJECTED] * has_null)}
    needed |= {name for entry in entries for name in manifest.variables_of(entry)}
    return {name: output for name, output in manifest.variables.items() if name in needed}


def _largest_n(manifest: Manifest) -> int | None:
    """Return the largest sample size of any cell, or None if the settings do not give the size of every cell."""
    if manifest.has_sizes:
        return max(manifest.sizes)
    sizes = [entry.settings.get("design", {}).get("n") for entry in manifest.cells.values()]
    return max(sizes) if all(sizes) else None


def _config(manifest: Manifest) -> dict[str, Any]:
    """Return the manifest's config, with only those sizes, levels, procedures and conditions that it still has."""

    def remaining(values: list[Any], dim: str) -> list[Any]:
        stored = {*map(label_key, manifest.labels[dim])}
        return [value for value in values if label_key(value) in stored] or manifest.labels[dim]

    config = dict(manifest.config)
    config |= {dim: remaining(config[dim], dim) for dim in ("n", "alpha") if config.get(dim) and dim in manifest.labels}
    if procedures := config.get("procedures"):
        config["procedures"] = {name: one for name, one in procedures.items() if name in manifest.labels["procedure"]}
    if isinstance(design := config.get("design"), list):
        config["design"] = remaining(design, CONDITION)
    elif design:
        config["design"] = {key: remaining(values, key.replace(".", "_")) for key, values in design.items()}
    return config
