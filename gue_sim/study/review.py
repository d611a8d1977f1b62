"""Finds the stored cells whose numbers today's code would not give: after an edit, or after a correction of ours."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gue_sim.compat import corrections
from gue_sim.compat.checksums import checksums_differ
from gue_sim.core.manifest import CellIndex, Entry, Manifest, Request, describes_user_code, text
from gue_sim.core.records import Records, shared_keys
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.store.root import Store
from gue_sim.study import provenance, reproduction
from gue_sim.study.agreement import AFRESH
from gue_sim.study.cells import CellSpec
from gue_sim.study.counting import counted
from gue_sim.study.point_cells import PointCells
from gue_sim.study.searching import stored_searches
from gue_sim.study.stored_cells import StoredCells
from gue_sim.study.study import Study

MOST_LISTED = 20


class Change(NamedTuple):
    """Why a stored cell's numbers may be out of date."""

    reason: str
    is_edit: bool
    """An edit of the user's stops the run until `recompute` is set. Any other cause only marks the cell."""
    spec: CellSpec | None
    """The cell as it is today, or None if this run cannot build it."""
    must_recompute: bool = False
    """Whether it is computed again whatever `recompute` says, because its stored arrays lack some estimands."""


@dataclass
class Review:
    """Compares the cells of a store with a study that is about to add to it."""

    old: Store
    manifest: Manifest
    """That of the old store, with the study's dimensions."""
    study: Study
    named: dict[CellIndex, CellSpec]
    """The study's own cells."""
    added: dict[CellIndex, int]
    """Roughly how many replications the run computes in each of them."""
    changes: dict[CellIndex, Change] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._stored = StoredCells(self.manifest, self.study)
        self._reproducer = reproduction.Reproducer(self.old, self.study.out)

    def find_changes(self) -> dict[CellIndex, Change]:
        self._compare_code()
        self._compare_samples()
        self._apply_corrections()
        if self.study.settings.recompute or not any(change.is_edit for change in self.changes.values()):
            self._compare_results()
        for index, entry in self.manifest.cells.items() if self.study.settings.recompute else ():
            if entry.doubt and index not in self.changes:
                self.changes[index] = Change("it was marked as doubtful", False, self._today(index))
        return self.changes

    def _today(self, index: CellIndex) -> CellSpec | None:
        return self.named.get(index) or self._stored.get(index)

    def _compare_code(self) -> None:
        """Compare checksums, also in the stored cells that this run leaves out but whose code it uses."""
        parts = {_part(key, spec.settings[key]): spec for spec in self.named.values() for key in spec.code}
        for index, entry in self.manifest.cells.items():
            if entry.doubt and index not in self.named:
                continue
            reasons = []
            for key in (key for key, record in entry.settings.items() if describes_user_code(record)):
                spec = self.named.get(index) or parts.get(_part(key, entry.settings[key]))
                reasons += _edits(entry, spec, key) if spec and key in spec.code else []
            spec = self.named.get(index)
            if spec and _truths_differ(entry.settings, spec.settings):
                before, now = (f"{text(settings.get('truth')):.80}" for settings in (entry.settings, spec.settings))
                reasons.append(f"the store has truth={before}, but this run has truth={now}")
            for key in sorted(shared_keys(entry.settings) ^ shared_keys(spec.settings)) if spec else ():
                reasons.append(f"it {'no longer' if key in entry.settings else 'now'} uses {key}")
            if reasons:
                self.changes[index] = Change("; ".join(reasons), True, self._today(index))
            elif spec and {*entry.settings.get("estimands", ())} != {*spec.settings.get("estimands", ())}:
                self.changes[index] = Change("it has other estimands now", False, spec, must_recompute=True)

    def _compare_samples(self) -> None:
        """Compare the generator's first sample, to find a change in the cells whose procedure this run lacks."""
        depth = -2 if "estimand" in self.manifest.sweep else -1
        asked = {index[:depth]: spec.sample for index, spec in self.named.items() if spec.sample}
        for index, entry in self.manifest.cells.items():
            now = asked.get(index[:depth])
            if index in self.changes or index in self.named or entry.doubt or not (entry.sample and now):
                continue
            if not np.allclose(now, entry.sample, rtol=0, atol=1e-8 * now[-1]):
                self._differs(index, "the generator gives other data for the same seed")

    def _apply_corrections(self) -> None:
        for index, entry in self.manifest.cells.items():
            if entry.revision >= corrections.REVISION or entry.doubt or index in self.changes:
                continue
            if not corrections.may_concern(entry):
                entry.revision = corrections.REVISION
            elif (spec := self._today(index)) is None:
                self.changes |= {} if entry.revision else {index: Change(corrections.UNCHECKED, False, None)}
            elif reason := corrections.suspicion(entry, spec.cell, spec.settings, self.manifest.sizes):
                self.changes[index] = Change(reason, False, spec)
            else:
                entry.revision, entry.borrowed = corrections.REVISION, spec.borrowed_estimate

    def _compare_results(self) -> None:
        """Check a few replications. If any differs, check every cell more closely, to find all that are affected."""
        candidates = [
            index
            for index, entry in self.manifest.cells.items()
            if entry.has_user_code and not entry.doubt and index not in self.changes
            if self._reproducer.has_results(entry.number)
        ]
        first = counted([*self._first_checks(candidates)], "Checked", "stored cells")
        differs = any(self._check(index, count) for index, count in first)
        if differs and (not self._libraries_changed or self.study.settings.recompute):
            for index in counted(candidates, "Checked", "stored cells more closely"):
                if index not in self.changes:
                    self._check(index, reproduction.THOROUGH)

    def _first_checks(self, candidates: list[CellIndex]) -> Iterator[tuple[CellIndex, int]]:
        """Yield every cell that the run adds to, and one cell of every other procedure, with how much to check."""
        everything = bool(self.study.settings.recompute) or not any(self.added.values())
        checked = set()
        for index in candidates:
            if self.added.get(index) or (everything and index in self.named):
                checked.add(index[-1])
                yield index, reproduction.count_for(self.added[index])
        new = sum(count for index, count in self.added.items() if index not in self.manifest.cells)
        others = {index[-1]: index for index in sorted(candidates, key=self.named.__contains__)}
        for procedure, index in others.items():
            if procedure not in checked:
                yield index, reproduction.count_for(new // len(others))

    def _check(self, index: CellIndex, count: int) -> bool:
        entry, spec = self.manifest.cells[index], self._today(index)
        if spec is None or isinstance(spec.cell, Unsuitable):
            return False
        if not {*spec.settings.get("estimands", ())} <= {*entry.settings.get("estimands", ())}:  # some were dropped
            return False
        random = reproduction.is_random(spec, self.manifest.sizes)
        if self.manifest.question:
            found = next(filter(None, self._differences_in_runs(index, spec, random)), None)
        else:
            found = self._reproducer.difference(entry.number, spec.cell, spec.size, count, random)
        if found:
            self._differs(index, found)
        return bool(found)

    def _differences_in_runs(self, index: CellIndex, spec: CellSpec, random: bool) -> Iterator[str | None]:
        """Check a few replications from the first, the middle and the last run of each of a cell's searches."""
        points, entry = PointCells(self.study.spec, self.study.memo), self.old.manifest.cells[index]
        for search in stored_searches(self.old, {index: entry.requests}, self._reproducer.statuses):
            runs = [one.run for one in search.finished if one.failed < len(one.run.span)] or search.next_runs()
            for run in {run.number: run for run in runs[:: max(1, len(runs) // 2)] + runs[-1:]}.values():
                try:
                    own = points.for_run(spec, self.manifest, index, run)
                except BadInput as error:
                    yield f"a point that was stored now fails ({error})" if search.finished else None
                    continue
                count, within = reproduction.FEWEST, (run.level, run.span)
                yield self._reproducer.difference(entry.number, own.built, own.size, count, random, within)

    def _differs(self, index: CellIndex, evidence: str) -> None:
        if self._libraries_changed:
            reason = f"{evidence}, perhaps because it was computed with other versions of Python or its libraries"
        else:
            reason = f"{evidence}, so a file, a program or a library that your code uses has changed"
        self.changes[index] = Change(reason, not self._libraries_changed, self._today(index))

    @property
    def _libraries_changed(self) -> bool:
        return provenance.version_warning(self.old.manifest.versions) is not None


def _truths_differ(stored: Records, now: Records) -> bool:
    """Whether two records of a cell disagree on a truth. Along an axis, only stored estimands with a truth count."""

    stored_labels = {*stored.get("estimands", ())}

    def known(settings: Records) -> Any:
        if "estimands" not in settings or isinstance(settings["truth"], str):
            return settings.get("truth")
        pairs = zip(settings["estimands"], settings["truth"] or (), strict=False)
        return {label: truth for label, truth in pairs if truth is not None and label in stored_labels}

    return known(stored) != known(now)


def _part(key: str, record: dict[str, Any]) -> tuple[Any, ...]:
    """Return what tells one piece of the user's code from the others that a sweep has under the same key."""
    return key, record.get("_target_"), record.get("_target_") and record.get("_name_")


def _edits(entry: Entry, spec: CellSpec, key: str) -> list[str]:
    """Return what has changed in the user's code behind one config key, as a list of at most one phrase."""
    code = spec.code[key]
    if key in entry.code:
        changed = code.changes_since(entry.code[key])
    else:
        changed = f"{code.name}, or something that it uses," * checksums_differ(entry, key, spec.settings[key])
    part = f"procedure {key.removeprefix('procedures.')}" if _is_procedure(key) else key
    return [f"in the {part}, {changed} has changed"] if changed else []


def _is_procedure(key: str) -> bool:
    """Whether a config key is that of a whole procedure. The label of a varied one may hold dots."""
    return key.startswith("procedures.") and not key.endswith((".calibrator", ".loss"))


def replications_added(entry: Entry | None, request: Request, manifest: Manifest) -> int:
    """Return how many replications of a cell a request asks for that were never asked for before."""
    planned = manifest.planned(entry.requests if entry else [])[np.ix_(request.sizes, request.levels)]
    return max(0, request.replications - int(planned.min()))


def listing(manifest: Manifest, changes: dict[CellIndex, Change]) -> str:
    """Return a line for each reason, with the cells that it concerns."""
    cells: dict[str, list[str]] = {}
    for index, change in changes.items():
        name = " ".join(f"{dim}={text(label)}" for dim, label in manifest.name(index).items())
        cells.setdefault(change.reason, []).append(name)
    lines = [
        f"  {names[0]}{f', and {len(names) - 1:,} more' if names[1:] else ''}: {reason}"
        for reason, names in cells.items()
    ]
    return "\n".join(
        lines[:MOST_LISTED] + [f"  ... and {len(lines) - MOST_LISTED:,} more"] * (len(lines) > MOST_LISTED)
    )


def refusal(manifest: Manifest, edits: dict[CellIndex, Change]) -> BadInput:
    return BadInput(
        f"Your code has changed since {len(edits):,} stored cell(s) were computed:\n{listing(manifest, edits)}\n"
        "Add recompute=true to compute just these cells again, or recompute=false to keep them, with a note. "
        f"(In Python, write True or False.) {AFRESH.replace('Use', 'Or use')}"
    )
