"""Builds the cells that a store has and a study does not ask for, so that they can be checked or computed again."""

from contextlib import suppress
from typing import Any

from gue_sim.core.manifest import CellIndex, Manifest
from gue_sim.core.memo import Memo
from gue_sim.core.outputs import TRUTH
from gue_sim.errors import BadInput
from gue_sim.study.agreement import check_same_cell
from gue_sim.study.cells import CellSpec, NeedsCells, cells_of
from gue_sim.study.spec import ConditionSpec
from gue_sim.study.study import Study, condition_key


class StoredCells:
    """The cells of a store as they are today. Where a cell needs the user's code, the study supplies it."""

    def __init__(self, manifest: Manifest, study: Study) -> None:
        self._manifest, self._study = manifest, study
        self._procedures = {one.labels[-1] for one in study.cells}
        self._by_condition: dict[Any, list[CellSpec]] = {}

    def get(self, index: CellIndex) -> CellSpec | None:
        """Return the cell, or None if it needs code or settings that the study does not have."""
        entry, study = self._manifest.cells[index], self._study
        if self._manifest.question:  # only a study that asks its question can build the cell of a search
            return None
        with suppress(BadInput, NeedsCells):
            if not entry.has_user_code:
                return stored_cell(study.spec.others.stored(self._manifest, index), self._manifest, index, study.memo)
            spec = self._from_study(index)
            if spec and spec.settings.keys() == entry.settings.keys():
                check_same_cell(entry, spec.settings)
                return spec
        return None

    def _from_study(self, index: CellIndex) -> CellSpec | None:
        manifest, study = self._manifest, self._study
        labels = {dim: manifest.labels[dim][i] for dim, i in zip(manifest.cell_dims, index, strict=True)}
        last_labels = (*([labels.pop("estimand")] if "estimand" in labels else []), labels.pop("procedure"))
        if last_labels[-1] not in self._procedures:
            return None
        if (key := condition_key(tuple(labels.values()))) not in self._by_condition:
            self._by_condition[key] = []  # which stays if the condition cannot be built
            condition = study.spec.others.at({manifest.sweep[dim]: label for dim, label in labels.items()})
            further = study.further_trials.get(key, ())
            self._by_condition[key] = cells_of(
                condition, *_asked_of(manifest, index), study.memo, further, study.along_axis
            )
        spec = next((spec for spec in self._by_condition[key] if spec.labels == last_labels), None)
        return spec.storing_truth() if spec and study.stores_truth else spec


def stored_cell(condition: ConditionSpec, manifest: Manifest, index: CellIndex, memo: Memo) -> CellSpec:
    """Return one cell of a condition that was built from that cell's own record."""
    stored = manifest.cells[index].settings
    cells = cells_of(condition, *_asked_of(manifest, index), memo, along_axis="estimands" in stored)
    spec = next(spec for spec in cells if spec.settings.get("estimand") == stored.get("estimand"))
    return spec.storing_truth() if TRUTH.name in manifest.variables else spec


def _asked_of(manifest: Manifest, index: CellIndex) -> tuple[list[int], list[float]]:
    """Return the sizes and the levels that were ever asked of a cell."""
    requests = manifest.cells[index].requests
    sizes = sorted({manifest.sizes[i] for request in requests for i in request.sizes})
    return sizes, [manifest.labels["alpha"][i] for i in sorted({i for request in requests for i in request.levels})]
