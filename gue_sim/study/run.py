"""A Run: a study together with its store and the plan of what that store lacks."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gue_sim.analysis.user_measures import as_measure, try_measure
from gue_sim.core.manifest import CellIndex, Manifest
from gue_sim.core.outputs import ESTIMAND, TRUTH
from gue_sim.core.problem import Trials
from gue_sim.errors import BadInput
from gue_sim.store import changes, layout, logs
from gue_sim.store import lock as locks
from gue_sim.store.folder import Folder
from gue_sim.store.merging import merge
from gue_sim.store.root import ROOT, Store
from gue_sim.store.survey import Survey
from gue_sim.study import precision
from gue_sim.study.cells import packer_for
from gue_sim.study.driver_calls import watching
from gue_sim.study.extension import Extension, extend
from gue_sim.study.plan import Plan
from gue_sim.study.searching import StoredSearch
from gue_sim.study.study import Study, condition_key

SMALL = 5_000_000
"""A study with at most this many observations may run in the driver. A larger one repays the start of workers."""


@dataclass
class Run:
    """A study, placed in its store. Making one checks everything and writes nothing."""

    study: Study
    old: Store | None
    """The store as it was found, if there was one."""
    extension: Extension
    plan: Plan
    block_errors: Counter[str] = field(default_factory=Counter)
    """Each reason why a whole block could not be computed, with the number of such blocks."""
    imprecise: dict[CellIndex, int] = field(default_factory=dict)
    """The replications that `precision` would have needed, in each cell that reached the cap first."""
    surveyed: Survey | None = None
    """The survey of the whole store, once one has been made at the end of the run."""
    searches: list[StoredSearch] | None = None
    """The searches of a question's whole store, once they have been read at the end of the run."""

    @classmethod
    def of(cls, study: Study) -> "Run":
        study = _in_its_default_folder(study)
        settings, out = study.settings, study.out
        if problem := out.why_not_writable():
            raise BadInput(f"out={out.url} cannot be written: {problem}. Choose another folder.")
        if settings.timeout and out.is_in_memory:
            raise BadInput(f"timeout runs calls in another process, which cannot see out={out.url}. Choose a folder.")
        try:
            old = None if settings.overwrite else Store.load(out)
        except OSError as error:
            raise BadInput(f"out={out.url} cannot be read: {error.strerror or error}.") from None
        study = laid_out_like(study, old.manifest) if old and not study.spec.question else study
        first = min(settings.replications, precision.FIRST_ROUND) if settings.precision else settings.replications
        with watching(settings.timeout):
            found = extend(old, study, first)
        if old and (further := known_further_trials(found, study, old.folder)) != study.further_trials:
            return cls.of(Study.of(study.spec, further, study.along_axis).with_settings(out=out.url))
        _try_measures(study, found.manifest)
        requests = {index: [request] for index, request in found.asked.items()}
        requests |= {index: found.manifest.cells[index].requests for index in found.to_recompute}
        batch = max(found.specs[index].built.scenario.generator.drawn_together for index in requests)
        block = settings.block or (None if old else layout.default_block(found.manifest, batch))
        store = Store.planned(out, found.manifest, block, old)
        packer = packer_for(found.specs[index] for index in requests)
        return cls(study, old, found, Plan(store, found.specs, requests, settings.shard_position, packer))

    @property
    def store(self) -> Store:
        return self.plan.store

    def up_to_date(self) -> "Run":
        """Return this run, or a new one if another process has changed the store since it was made."""
        now = None if self.study.settings.overwrite else self.store.folder.read(ROOT)
        return self if now == (self.old and self.old.root) else Run.of(self.study)

    @property
    def changes_store(self) -> bool:
        """Whether the run asks for more than the store has ever been asked for, or rearranges its arrays."""
        if self.old is None or self.extension.to_recompute or self.store.arrays != self.old.arrays:
            return True
        before, now = ({i: e.requests for i, e in store.manifest.cells.items()} for store in (self.old, self.store))
        return before != now

    @property
    def has_user_code(self) -> bool:
        return any(self.plan.specs[index].has_user_code for index in self.plan.requests)

    @property
    def may_run_in_driver(self) -> bool:
        """Whether the run is small and has none of the user's code, which could crash or hang the driver."""
        plan = self.plan
        observations = sum(plan.replications(index) * max(plan.sizes(index)) for index in plan.requests)
        return not self.has_user_code and observations <= SMALL and self.study.out.local

    def commit(self, lock: locks.Lock) -> None:
        """Give the store on disk the run's layout, and delete the cells that are to be computed again."""
        if self.old is not None:
            merge(self.old, lock)
        if self.old is not None and (to_recompute := self.extension.to_recompute):
            numbers = {self.store.manifest.cells[index].number for index in to_recompute}
            cells = [index for index, entry in self.old.manifest.cells.items() if entry.number in numbers]
            changes.clear(self.old, cells, lock)
        changes.commit(self.store, self.old, lock)

    @property
    def is_committed(self) -> bool:
        """Whether the store on disk is already the one that this run needs."""
        return self.old is not None and not self.store.stale_files()


def laid_out_like(study: Study, stored: Manifest) -> Study:
    """Return the study with its estimands and its truth laid out as the store has them."""
    along_axis = stored.has_estimand_axis
    if "estimand" in stored.labels and along_axis != study.along_axis:
        study = Study.of(study.spec, study.further_trials, along_axis)
    return study.storing_truth() if TRUTH.name in stored.variables else study


def _in_its_default_folder(study: Study) -> Study:
    """Return the study with a cell for each estimand, if a default folder was once made for it in that layout.

    The folder's name is a checksum of the cells, and earlier releases had no axis of estimands.
    """
    if not study.along_axis or study.settings.out or study.settings.name or Path(study.out.url).exists():
        return study
    are_names = isinstance(study.cells[0].settings["estimands"][0], str)  # a mapping could have no other labels
    if are_names and any(Path("outputs").glob("-".join([*study.spec.folder_words, "*"]))):
        with suppress(BadInput):
            in_cells = Study.of(study.spec, study.further_trials, along_axis=False)
            return in_cells if Path(in_cells.out.url).exists() else study
    return study


def _try_measures(study: Study, manifest: Manifest) -> None:
    """Refuse a measure of the user's that names what the store will lack, or that does not return a number."""
    if not study.spec.measures:
        return
    labels = {dim: manifest.coordinate(dim) for dim in manifest.labels}
    labels |= {name: values for name, (_, values) in manifest.further_coordinates().items()}
    factors = {name: next((value for value in values if value is not None), None) for name, values in labels.items()}
    outputs = [output for output in manifest.variables.values() if {*output.axes} <= {ESTIMAND}]
    variables = [*(output.name for output in outputs if output.name not in ("status", "truth")), "truth"]
    means = [f"mean_{output.name}" for output in outputs if output.extra]
    not_kept = manifest.not_kept
    for name, function in study.spec.measures.items():
        try_measure(as_measure(name, function, variables, list(factors), means, not_kept), factors)


def known_further_trials(found: Extension, study: Study, folder: Folder) -> dict[Any, Trials]:
    """Return the study's further trials, with those in which workers have met an estimand that has no cell.

    A search adds none, since its replications have other data than the trials with the same numbers.
    """
    if study.spec.question or "estimand" not in found.manifest.labels:
        return study.further_trials
    further, files = dict(study.further_trials), logs.Logs(folder)
    for index in found.asked:
        if met := files.new_estimands(found.manifest.cells[index].number):
            condition = condition_key(found.specs[index].labels[: len(study.spec.dimensions)])
            further[condition] = tuple(sorted({*further.get(condition, ()), *met}))
    return further
