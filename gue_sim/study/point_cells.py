"""Builds the cells of a question: those that its store records, and those at the points that a search proposes.

The store has one cell for each condition, estimand and procedure. That cell is built with every searched factor at the
high end of its range. A **run** is some of its replications, which use another point and a seed of their own.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gue_sim.analysis.nulls import null_ends
from gue_sim.analysis.search_measures import NULL_ENDS
from gue_sim.core.manifest import CellIndex, Manifest
from gue_sim.core.memo import Memo
from gue_sim.core.outputs import TRUTH, Output
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.runner.cell import Cell
from gue_sim.study.cells import CellSpec, cells_of, note_trials_of
from gue_sim.study.question import config_key, variable_name
from gue_sim.study.spec import StudySpec

RUN = Output("run", "the number of the search's run that the replication belongs to")
Values = dict[str, Any]
"""A point of a search, as the value of each searched factor by name."""


class PointRun(NamedTuple):
    """The replications of one cell and level that a search spends on one proposal."""

    number: int
    level: int
    """Its position along `alpha`."""
    span: range
    point: Values


class PointCells:
    """Builds a study's cells at other values of the searched factors.

    `checks_code` is as in `cells_of`. It is needed only at the ends of the ranges, since every point has the same code.
    """

    def __init__(self, spec: StudySpec, memo: Memo, checks_code: bool = False) -> None:
        assert spec.question
        self._spec, self._question, self._memo, self._checks_code = spec, spec.question, memo, checks_code
        self._built: dict[str, list[CellSpec]] = {}

    def at(self, stored: CellSpec, point: Values) -> CellSpec:
        """Return a cell with its factors at a point. Raises BadInput if a part refuses the point or fails there."""
        spec, depth = self._spec, len(self._spec.dimensions)
        values = dict(zip(spec.dimensions.values(), stored.labels, strict=False))
        values |= {config_key(name): value for name, value in point.items()}
        # The procedures together decide which named estimands there are.
        only = None if {"estimand", "estimands"} & stored.settings.keys() else stored.labels[-1]
        if (key := repr((values, only))) not in self._built:
            condition = spec.others.at(values)
            if only is not None:
                condition = replace(condition, procedures={only: condition.procedures[only]})
            note_trials_of(condition, dict(zip(spec.dimensions, stored.labels, strict=False)) | point)
            sizes, alpha, along_axis = spec.settings.n, spec.settings.alpha, bool(self._question.over)
            self._built[key] = cells_of(condition, sizes, alpha, self._memo, (), along_axis, self._checks_code)
        for found in self._built[key]:
            if found.labels == stored.labels[depth:]:
                return found
        raise BadInput(f"The procedure {stored.labels[-1]} does not give the estimand {stored.labels[-2]} there.")

    def fitting(self, stored: CellSpec, point: Values) -> CellSpec:
        """Return `at`, after checking that it can be run, and that the stored cell has room for its results."""
        found = self.at(stored, point)
        if isinstance(found.cell, Unsuitable):
            raise BadInput(str(found.cell))
        new = [output.name for output in found.built.outputs if output not in (TRUTH, *stored.built.outputs)]
        for name in [*new, *{*found.settings.get("estimands", ())} - {*stored.settings.get("estimands", ())}]:
            raise BadInput(f"The results have '{name}' there, which they lack at the high end of the search.")
        return found

    def for_run(self, stored: CellSpec, manifest: Manifest, index: CellIndex, run: PointRun) -> CellSpec:
        """Return the cell that computes a run, with the run's own seed. Raises BadInput as `fitting` does."""
        labels = {dim: manifest.labels[dim][i] for dim, i in zip(manifest.cell_dims, index, strict=True)}
        labels["alpha"] = manifest.labels["alpha"][run.level]
        found = self.fitting(stored, run.point)
        scenario = replace(found.built.scenario, seed=run_seed(found.built.scenario.seed, labels, run.number))
        return replace(found, cell=replace(recording(found.built, run.number, run.point), scenario=scenario))


def recording(cell: Cell, run: int, point: Values) -> Cell:
    """Return a cell that also stores, with each replication, the run's number, the point, the truth and the null."""
    constants = {Output(variable_name(name), f"the value of {name}"): value for name, value in point.items()}
    if cell.null:
        constants |= zip(NULL_ENDS, null_ends(vars(cell.null)), strict=True)
    return replace(cell, stores_truth=True, constants=((RUN, run), *constants.items()))


def run_seed(seed: int, labels: Mapping[str, Any], run: int) -> int:
    """Return the seed of one run of the question with these labels. Stored results depend on this: it never changes."""
    text = json.dumps([seed, _canonical(labels), run], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1


def _canonical(label: Any) -> Any:
    """Return a label with its whole numbers as ints, since a store takes 3 and 3.0 for the same label."""
    if isinstance(label, Mapping):
        return {key: _canonical(value) for key, value in label.items()}
    return int(label) if isinstance(label, float) and np.isfinite(label) and label.is_integer() else label
