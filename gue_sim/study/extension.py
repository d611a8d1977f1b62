"""Works out what a study adds to a store: where its cells go, which are new, and which must be computed again."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

from gue_sim.compat import corrections
from gue_sim.compat.labels import shorten_stored_labels
from gue_sim.core.arrays import round_steps, spread_steps
from gue_sim.core.manifest import CellIndex, Entry, Manifest, Request, label_key
from gue_sim.core.outputs import STEP, TRUTH
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.store.root import Store
from gue_sim.study import provenance, review
from gue_sim.study.agreement import AFRESH, Agreement, clash, only_value
from gue_sim.study.cells import CellSpec
from gue_sim.study.keeping import check_keep
from gue_sim.study.question_checks import check_same_question
from gue_sim.study.review import Change, Review, replications_added
from gue_sim.study.study import Study
from gue_sim.user.checksums import Checksums


@dataclass
class Extension:
    """A study, placed in its store."""

    manifest: Manifest
    """The manifest that holds both the stored cells and the study's."""
    specs: dict[CellIndex, CellSpec] = field(default_factory=dict)
    """The cells to run, by their positions in the manifest."""
    asked: dict[CellIndex, Request] = field(default_factory=dict)
    """The sizes, levels and replications that the study asks of each of its cells."""
    left_out: dict[CellIndex, CellSpec] = field(default_factory=dict)
    suspects: dict[CellIndex, Change] = field(default_factory=dict)
    """Stored cells that may be out of date, with the reasons."""
    to_recompute: list[CellIndex] = field(default_factory=list)
    """The suspect cells whose results are to be deleted and computed again."""


def extend(store: Store | None, study: Study, replications: int) -> Extension:
    """Place a study in a store, or in a new one. Raises BadInput if the two disagree on a setting or on the code."""
    old = store.manifest if store else None
    if old:
        check_same_question(old, study.cells[0].settings, study.dimensions)
    check_keep(study, old)
    manifest, fixed = _with_dimensions(old, study)
    manifest.keep = study.settings.keep
    found = Extension(manifest)
    positions = {dim: {label_key(x): i for i, x in enumerate(labels)} for dim, labels in manifest.labels.items()}

    def position(dim: str, label: Any) -> int:
        if label_key(label) not in positions[dim]:
            positions[dim][label_key(label)] = len(manifest.labels[dim])
            manifest.labels[dim].append(label)
        return positions[dim][label_key(label)]

    sizes = sorted(position("n", n) for n in study.settings.n) if study.has_sizes else [0]
    request = Request(sizes, sorted(position("alpha", alpha) for alpha in study.settings.alpha), replications)
    named = {}
    for spec in study.cells:
        labels = fixed | dict(zip((*study.dimensions, "procedure"), spec.labels, strict=True))
        named[tuple(position(dim, labels[dim]) for dim in manifest.cell_dims)] = spec
        for label in spec.settings.get("estimands", ()):
            position("estimand", label)
    agreement = Agreement(manifest)
    for index, spec in named.items():
        agreement.check(index, spec.settings)
    if store:
        added = {index: replications_added(manifest.cells.get(index), request, manifest) for index in named}
        found.suspects = Review(store, manifest, study, named, added).find_changes()
        _settle(found, study.settings.recompute)
    for label in (label for i in found.to_recompute for label in found.specs[i].settings.get("estimands", ())):
        position("estimand", label)
    numbers = itertools.count(manifest.next_number)
    for index, spec in named.items():
        if isinstance(spec.cell, Unsuitable):
            found.left_out[index] = spec
            manifest.left_out |= {} if index in manifest.cells else {index: str(spec.cell)}
            continue
        entry = manifest.cells[index] = manifest.cells.get(index) or _entry(next(numbers), spec)
        entry.notes = list(dict.fromkeys([*entry.notes, *spec.notes(study.settings.n)]))
        entry.code, entry.sample = entry.code or _checksums(spec), entry.sample or spec.sample
        if record := spec.truth_record:
            entry.code, entry.truth_result = entry.code | {"truth": record.checksums}, record.text
        entry.ask(request)
        manifest.left_out.pop(index, None)
        found.specs[index], found.asked[index] = spec, request
    _update_sources(found)

    to_recompute_outputs = [output for index in found.to_recompute for output in found.specs[index].built.outputs]
    for output in [*study.outputs, *to_recompute_outputs]:
        manifest.add_variable(output)
    _set_steps(found, old, request._replace(replications=study.settings.replications))
    if not old or _contents(manifest) != _contents(old):
        if study.spec.command not in manifest.runs_since_drop:
            manifest.commands = [*manifest.commands, study.spec.command]
        manifest.config, manifest.versions = study.spec.config, provenance.with_these_versions(manifest.versions)
    latest = {
        key: study.spec.config[key] for key in ("title", "aim", "figures", "measures") if key in study.spec.config
    }
    manifest.config = {key: value for key, value in manifest.config.items() if key != "measures"} | latest
    return found


def _update_sources(found: Extension) -> None:
    """Give the cells today's docstrings and comments, also those outside this run that have the same code."""
    today = {(key, code.description.name): code for spec in found.specs.values() for key, code in spec.code.items()}
    for index, entry in found.manifest.cells.items():
        if index in found.specs:
            entry.sources = found.specs[index].sources
            continue
        for key, stored in entry.sources.items():
            if (code := today.get((key, stored.name))) and code.checksums == entry.code.get(key):
                entry.sources = entry.sources | {key: code.description}


def _contents(manifest: Manifest) -> Any:
    return {index: entry.requests for index, entry in manifest.cells.items()}, manifest.left_out


def _with_dimensions(old: Manifest | None, study: Study) -> tuple[Manifest, dict[str, Any]]:
    """Return a manifest with the dimensions of store and study, and the study's label along those that it lacks."""
    paths = vars(study.spec.paths)
    dims = (*study.dimensions, "procedure", *["n"] * study.has_sizes, "alpha", *["estimand"] * study.along_axis)
    manifest = old.copy() if old else Manifest(dict(study.dimensions), {dim: [] for dim in dims}, dict(paths))
    if manifest.has_sizes != study.has_sizes:
        own, other = ("This run", "the store") if manifest.has_sizes else ("The store", "this run")
        raise BadInput(f"{own} has a generator or an n for each condition, and {other} has not. {AFRESH}")
    if old and study.stores_truth and TRUTH.name not in old.variables:
        raise BadInput(f"The truth varies between replications in this run, but not in the store. {AFRESH}")
    if old and study.along_axis and "estimand" not in old.labels:
        raise BadInput(f"This run has vectors of estimands, and the store has not. {AFRESH}")
    for key in (key for key in paths if paths[key] != manifest.paths[key]):
        raise clash(f"paths.{key}", manifest.paths[key], paths[key])
    for axis, (dim, key) in enumerate(study.dimensions.items()):
        if dim not in manifest.sweep:
            _add_dimension(manifest, dim, key)
        shorten_stored_labels(manifest, dim, [spec.labels[axis] for spec in study.cells])
    others = {dim: key for dim, key in manifest.sweep.items() if dim not in study.dimensions}
    return manifest, {
        dim: only_value(key, (s.settings for s in study.cells), "This run") for dim, key in others.items()
    }


def _entry(number: int, spec: CellSpec) -> Entry:
    cell, target = spec.built, spec.built.scenario.target
    truth = [] if target.truth is None or target.varies else target.truth.tolist()
    return Entry(
        number,
        spec.settings,
        [output.name for output in cell.outputs],
        [None if math.isnan(x) else x for x in truth],  # type: ignore[misc]
        cell.scenario.target.focus,
        cell.procedure.engine,
        cell.shape.extent,
        revision=corrections.REVISION,
        borrowed=spec.borrowed_estimate,
        code=_checksums(spec),
        sample=spec.sample,
    )


def _checksums(spec: CellSpec) -> dict[str, Checksums]:
    return {key: code.checksums for key, code in spec.code.items()}


def _settle(found: Extension, recompute: bool | None) -> None:
    """Stop for an edit, recompute the suspect cells, or mark them as doubtful, as `recompute` says."""
    manifest = found.manifest
    edits = {index: change for index, change in found.suspects.items() if change.is_edit}
    if edits and recompute is None:
        raise review.refusal(manifest, edits)
    for index, (reason, is_edit, spec, must_recompute) in found.suspects.items():
        entry = manifest.cells[index]
        today = _entry(entry.number, spec) if spec and not isinstance(spec.cell, Unsuitable) else None
        if spec and today and (recompute or must_recompute):
            today.requests, today.notes = entry.requests, spec.notes(manifest.sizes)
            today.times_recomputed = entry.times_recomputed + 1
            manifest.cells[index], found.specs[index] = today, spec
            found.to_recompute.append(index)
            continue
        origin = "an earlier version of your code" if is_edit else "an earlier gue_sim or other libraries"
        entry.doubt = entry.doubt or f"Some of these numbers come from {origin}, and may be wrong: {reason}."
        if today and is_edit:
            if today.settings.get("truth") != entry.settings.get("truth") or {*today.variables} != {*entry.variables}:
                raise BadInput(
                    f"These cells cannot be kept, since their truth or their variables have changed:\n"
                    f"{review.listing(manifest, {index: edits[index]})}\nUse recompute=true. {AFRESH}"
                )
            entry.settings, entry.code, entry.sample = today.settings, today.code, today.sample


def _add_dimension(manifest: Manifest, dim: str, key: str) -> None:
    label = only_value(key, (entry.settings for entry in manifest.cells.values()), "The store")
    manifest.sweep[dim] = key
    manifest.labels = {d: manifest.labels.get(d, [label]) for d in (*manifest.cell_dims, *manifest.labels)}
    manifest.cells = {(*index[:-1], 0, index[-1]): entry for index, entry in manifest.cells.items()}
    manifest.left_out = {(*index[:-1], 0, index[-1]): why for index, why in manifest.left_out.items()}


def _set_steps(found: Extension, old: Manifest | None, asked: Request) -> None:
    """Choose the steps at which paths are kept. Raises BadInput if they move and old paths would be left behind.

    The steps never move if each cell has its own n. If the cells share their sizes, a larger n moves them.
    """
    manifest, count = found.manifest, found.manifest.paths["steps"]
    stored = old.trailing["observation"] if old else []
    largest = max([*stored, *manifest.sizes, *(spec.size or 0 for spec in found.specs.values())])
    steps = (spread_steps if manifest.has_sizes else round_steps)(largest, count).tolist()
    if old and stored == [largest]:  # The stored steps differ from those above if a larger n has been dropped.
        steps = old.trailing["step"]
    manifest.trailing = {"step": steps, "angle": [360], "observation": [largest]}
    if not old or {*old.trailing["step"]} <= {*steps}:
        return
    for index, entry in manifest.cells.items():
        has_steps = any(STEP in manifest.variables[name].axes for name in manifest.variables_of(entry))
        for _, levels, replications in entry.requests if has_steps and "width_path" in entry.variables else ():
            keeping = min(replications, manifest.paths["replications"])
            replaced = index in found.asked and {*levels} <= {*asked.levels} and keeping <= asked.replications
            if keeping and not replaced:
                raise BadInput(
                    f"n={largest} moves the steps at which trajectories are kept, and this run would not replace "
                    f"them all. Include every stored cell and level, with at least {keeping} replications, or use "
                    "another out."
                )
