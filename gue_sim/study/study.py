"""A Study: every cell of a StudySpec, tried and checked before any work starts."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gue_sim.analysis.measures import reserved_names
from gue_sim.compat.folder_names import with_rows_as_written
from gue_sim.core import limits, outputs
from gue_sim.core.manifest import CONDITION, label_key
from gue_sim.core.memo import Memo
from gue_sim.core.problem import Trials
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.store.folder import Folder
from gue_sim.study.agreement import AFRESH
from gue_sim.study.cells import CellSpec, NeedsCells, cells_of, note_trials_of
from gue_sim.study.counting import counted
from gue_sim.study.driver_calls import watching
from gue_sim.study.question_checks import cells_with_question
from gue_sim.study.settings import RunSettings
from gue_sim.study.spec import StudySpec

_NAMES_IN_A_STORE = {"condition", "estimand", "step", "coordinate", "angle", "observation"} | {
    *("status", "truth_focus", "errors", "rng")
}
_SUITS = "suits only functions that name their estimands, with no monitoring, stopping or built-in procedure"


@dataclass(frozen=True)
class Study:
    """A StudySpec with its cells."""

    spec: StudySpec
    cells: list[CellSpec]
    memo: Memo
    further_trials: dict[Any, Trials]
    """For each `condition_key`, the replications that give an estimand which the first trials lack."""

    @classmethod
    def of(
        cls, spec: StudySpec, further_trials: dict[Any, Trials] | None = None, along_axis: bool | None = None
    ) -> "Study":
        """Make the cells. Raises BadInput if a function fails its trial, and Unsuitable if no cell makes sense.

        `along_axis` says whether one cell holds all the estimands. By default the first condition decides.
        """
        memo, further = Memo(), further_trials or {}
        along_axis = bool(spec.question.over) if spec.question else along_axis
        with watching(spec.settings.timeout):
            try:
                cells = _tried_cells(spec, memo, further, along_axis)
            except NeedsCells:
                if spec.question:
                    raise BadInput(f"A search for {spec.question.measure} over the estimands {_SUITS}.") from None
                if along_axis:
                    raise BadInput(f"The store keeps its estimands along one axis, which {_SUITS}. {AFRESH}") from None
                return cls.of(spec, further, along_axis=False)
            study = cls(spec, cells_with_question(spec, cells, memo) if spec.question else cells, memo, further)
        study._check_names()
        stored_truths = spec.conditions[0].sharing.stored_truths
        if stored_truths and not stored_truths.belong_in(study.out):
            return cls.of(spec, further, along_axis)
        return study.storing_truth() if study.stores_truth else study

    def storing_truth(self) -> "Study":
        """Return the study with every cell storing a truth for each replication, as all must if any does."""
        return replace(self, cells=[one.storing_truth() for one in self.cells])

    @property
    def stores_truth(self) -> bool:
        return any(output.name == outputs.TRUTH.name for output in self.outputs)

    @property
    def along_axis(self) -> bool:
        """Whether each cell holds all its estimands, along the axis `estimand`."""
        return _along_axis(self.cells[0])

    @property
    def settings(self) -> RunSettings:
        return self.spec.settings

    def with_settings(self, **changed: Any) -> "Study":
        """Return the same cells under other settings of the run. These must not be ones that shape a cell."""
        return replace(self, spec=replace(self.spec, settings=self.settings.replace(**changed)))

    @property
    def dimensions(self) -> dict[str, str]:
        """The config key behind each dimension of the store that comes before `procedure`."""
        return self.spec.dimensions | ({"estimand": "estimand"} if "estimand" in self.cells[0].settings else {})

    @property
    def has_sizes(self) -> bool:
        """Whether every cell runs at each of the sizes `n`. Otherwise each cell has its own n."""
        return self.cells[0].size is None

    @cached_property
    def outputs(self) -> list[outputs.Output]:
        """The variables of its store, with those that `keep` leaves out."""
        found = [*outputs.IN_EVERY_STORE, *self.spec.conditions[0].generator.part.standing_outputs]
        for cell in (one.cell for one in self.cells if not isinstance(one.cell, Unsuitable)):
            found += cell.outputs + [outputs.REJECTED, outputs.EVER_REJECTED] * bool(cell.null)
        if self.settings.keep and (self.along_axis or "estimand" in self.dimensions):
            found.append(outputs.HAS_RESULT)
        if self.along_axis:
            along = {*outputs.IN_EVERY_STORE, outputs.REJECTED, outputs.EVER_REJECTED, outputs.HAS_RESULT}
            found = [output._replace(axes=(outputs.ESTIMAND,)) if output in along else output for output in found]
        return list(dict.fromkeys(found))

    @cached_property
    def identity(self) -> str:
        """A checksum of the study. It does not depend on the number of replications, or on the order of any values."""
        records = with_rows_as_written([one.settings for one in self.cells], self.spec.config["design"])
        names = [one.labels[-1] for one in self.cells]
        cells = sorted(json.dumps(pair, sort_keys=True) for pair in zip(records, names, strict=True))
        shape = sorted(self.settings.n) if self.has_sizes else [], sorted(self.settings.alpha), vars(self.spec.paths)
        return hashlib.sha256(json.dumps([cells, shape, *(self.settings.keep or ())]).encode()).hexdigest()[:8]

    @property
    def out(self) -> Folder:
        """The folder of its results."""
        if self.settings.out:
            return Folder.at(self.settings.out)
        return Folder.at(f"outputs/{self.settings.name or '-'.join([*self.spec.folder_words, self.identity])}")

    def _check_names(self) -> None:
        """Factors and extras become variables beside the results and their summaries, so their names must be free."""
        rows = [one.labels[0] for one in self.cells] if CONDITION in self.dimensions else []
        factors = {dim for dim, key in self.dimensions.items() if key.startswith("design.")}.union(*rows)
        extras = {output.name for output in self.outputs if output.extra}
        taken = {*reserved_names(), *_NAMES_IN_A_STORE, *(output.name for output in self.outputs if not output.extra)}
        taken |= {outputs.HAS_RESULT.name} if self.settings.keep else set()
        for name in sorted(factors & (taken | {f"mean_{extra}" for extra in extras})):
            raise BadInput(f"A factor cannot be called '{name}', which the results use. Give it another name.")
        for name in sorted(extras):
            if name == "n" or {name, f"mean_{name}"} & {*taken, *factors, *self.dimensions}:
                raise BadInput(f"An extra cannot be called '{name}', which the results use. Give it another name.")


def _tried_cells(spec: StudySpec, memo: Memo, further: dict[Any, Trials], along_axis: bool | None) -> list[CellSpec]:
    """Return the cells of every condition. All the conditions lay out their estimands as the first does."""
    settings, cells = spec.settings, list[CellSpec]()
    for condition in counted(spec.conditions, "Tried", "conditions"):
        note_trials_of(condition, dict(zip(spec.dimensions, condition.labels, strict=True)))
        trials = further.get(condition_key(condition.labels), ())
        new = cells_of(condition, settings.n, settings.alpha, memo, trials, along_axis)
        if not cells:
            sizes, along_axis = 1 if new[0].size else len(settings.n), _along_axis(new[0])
            limits.enforce_cells(len(new) * len(spec.conditions), sizes * len(settings.alpha))
        cells += new
    if all(isinstance(one.cell, Unsuitable) for one in cells):
        raise Unsuitable("\n".join(list(dict.fromkeys(str(one.cell) for one in cells))[:5]))
    if len({"estimand" in one.settings for one in cells}) > 1:
        raise BadInput("The estimands have names in some conditions and none in others. Name them in all.")
    return cells


def _along_axis(cell: CellSpec) -> bool:
    return "estimands" in cell.settings


def condition_key(labels: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a condition's labels in a form that can be a dict's key."""
    return tuple(map(label_key, labels))
