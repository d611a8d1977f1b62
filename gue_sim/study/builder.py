"""From the config of one point of a study to its cells."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from gue_sim.config.nodes import Node
from gue_sim.config.parts import Built, PartCache, as_json
from gue_sim.config.procedure_nodes import Composed, compose
from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.null import Null
from gue_sim.core.part import construct
from gue_sim.engine.generator import Sampled, Source
from gue_sim.engine.procedures.base import Problem, Procedure
from gue_sim.engine.truth import risk_minimiser
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.runner.cell import Cell, Scenario, Trials
from gue_sim.study import schema
from gue_sim.study.spec import CellSpec
from gue_sim.user.checksums import UserCode
from gue_sim.user.estimands import targets_of, true_values
from gue_sim.user.generator import Generated

SCENARIO = ("distribution", "loss", "stopping", "selection")
FurtherTrials = tuple[tuple[int, int | None], ...]
"""Replications, each with a number of rows, in which a procedure gives an estimand that its first trial lacks."""
MOST_TRIALS, MOST_TRIAL_SECONDS = 1000, 10
"""How far to look for an estimand that has a truth, before the study is refused because no procedure gives it."""


class _Point(NamedTuple):
    """What the cells of one point share."""

    parts: dict[str, Built]
    procedures: dict[str, Composed]
    settings: schema.CellSettings
    null: Null
    factors: Node
    sizes: list[int]
    further_trials: FurtherTrials

    def records(self, *groups: str) -> Node:
        design = {"design": self.factors} if self.factors else {}
        named = {group: self.parts[group].record for group in groups}
        return {**named, **vars(self.settings), "test": as_json(vars(self.null)), **design}

    def code(self, procedure: Composed, records: Node) -> dict[str, UserCode]:
        shared = {group: built.code for group, built in self.parts.items() if built.code and group in records}
        return shared | procedure.code


class Builder:
    def __init__(self, sizes: list[int], alpha: list[float], parts: PartCache) -> None:
        self.sizes, self.alpha, self.parts = sizes, np.array(alpha), parts

    def procedures(self, config: Node) -> dict[str, Composed]:
        self.parts.get("calibrator", config["calibrator"])  # a mistake in it is named even if nothing uses it
        given = {str(name): node for name, node in config["procedures"].items() if node is not None}
        if not given:
            raise BadInput("The study has no procedure. Add one, as with +procedures.online.kind=online.")
        return {name: compose(self.parts, name, node, config["calibrator"]) for name, node in given.items()}

    def specs(self, labels: tuple[Any, ...], config: Node, further_trials: FurtherTrials = ()) -> list[CellSpec]:
        factors = config["design"] or {}
        groups = ("generator", "loss", "stopping") if config["generator"] else SCENARIO
        point = _Point(
            {group: self.parts.get(group, config[group]) for group in groups},
            self.procedures(config),
            schema.read(schema.CellSettings, config),
            construct(Null, config["test"], "test"),
            factors,
            [factors["n"]] if "n" in factors else self.sizes,
            further_trials,
        )
        with logging_to(CallLog()):  # so that each function is tried once, and its warnings wait for the run
            specs = list(self._generated(point, config["truth"]) if config["generator"] else self._sampled(point))
        return [replace(spec, labels=(*labels, *spec.labels)) for spec in specs]

    def _sampled(self, point: _Point) -> Iterator[CellSpec]:
        """The truth is the minimiser of the loss's risk under the distribution."""
        given, loss, selection = (point.parts[group].part for group in ("distribution", "loss", "selection"))
        sizes, once, compiled = point.sizes, self.parts.once, point.settings.engine == "numba"
        for name, procedure in point.procedures.items():
            cell: Cell | Unsuitable
            try:
                distribution = once((id(given), *sizes), lambda: given.bind(sizes))
                pair = id(distribution), id(loss), *sizes
                target = once(pair, lambda d=distribution: risk_minimiser(d, loss, sizes))
                selected = once((id(selection), *pair), lambda d=distribution: selection.bind(d, loss, sizes))
                source = Sampled(distribution, selected, loss.compiled() if compiled else loss)
                problem = self._problem(point, source, None)._replace(target=target)
                cell = self._cell(point, source, problem, procedure.part)
            except Unsuitable as reason:
                cell = reason
            records = point.records(*SCENARIO) | procedure.records
            yield CellSpec((name,), records, cell, point.code(procedure, records), point.factors.get("n"))

    def _generated(self, point: _Point, truth: Any) -> Iterator[CellSpec]:
        """Each estimand makes a cell with each procedure that gives it."""
        factors = {name: value for name, value in point.factors.items() if "." not in name}
        source = Generated.of(point.parts["generator"].part, factors, point.settings.seed)
        point = point._replace(sizes=[source.length(0)])
        problem = self._problem(point, source, factors)
        known = true_values(self.parts.get("truth", truth).part if schema.names_code(truth) else truth, factors)
        first = _estimands(point, problem)
        further = (*point.further_trials, *_trials_that_give(known, first, point, problem))
        problem = problem._replace(further_trials=replace(cast(Trials, problem.trials), chosen=further))
        given = _estimands(point, problem) if further else first
        late = [name for names in given.values() for name in names if not any(name in x for x in first.values())]
        for target in targets_of(known, given, late):
            named = {"estimand": target.name} if target.name else {}
            about = {**named, "truth": None if target.truth is None else target.truth.tolist()}
            for name, procedure in point.procedures.items():
                if given[name] and target.name not in given[name]:
                    continue
                try:
                    cell = self._cell(point, source, problem._replace(target=target), procedure.part)
                except Unsuitable as reason:
                    raise BadInput(f"procedures.{name} cannot be used. {reason}") from None
                uses_loss = cell.scenario.stopping.uses_loss or (cell.procedure.losses and not procedure.part.losses)
                records = point.records("generator", "stopping", *["loss"] * bool(uses_loss)) | about
                records |= procedure.records
                yield CellSpec((*named.values(), name), records, cell, point.code(procedure, records), *point.sizes)

    def _problem(self, point: _Point, source: Source, factors: Node | None) -> Problem:
        trials = Trials(source, point.settings.seed, max(point.sizes), self.alpha)
        return Problem(
            source.law, self.alpha, point.parts["loss"].part, point.settings.engine == "numba", factors, trials
        )

    @staticmethod
    def _cell(point: _Point, source: Source, problem: Problem, procedure: Procedure) -> Cell:
        settings = point.settings
        scenario = Scenario(source, problem.target, point.parts["stopping"].part.bind(problem), settings.seed)
        cell = Cell(scenario, procedure.bind(problem), point.null, settings.dominance, settings.outline)
        cell.check(point.sizes)
        return cell


def _estimands(point: _Point, problem: Problem) -> dict[str, list[str]]:
    return {name: procedure.part.estimands(problem) for name, procedure in point.procedures.items()}


def _trials_that_give(truth: Any, given: dict[str, list[str]], point: _Point, problem: Problem) -> FurtherTrials:
    """Search the first replications for the estimands that have a truth but were in no procedure's first trial."""
    named = {name for names in given.values() for name in names}
    if not isinstance(truth, Mapping) or not all(given.values()) or not named <= truth.keys():
        return ()
    lacking, found, deadline = truth.keys() - named, [], time.monotonic() + MOST_TRIAL_SECONDS
    for number in range(1, MOST_TRIALS):
        if not lacking or time.monotonic() > deadline:
            break
        one = replace(cast(Trials, problem.trials), chosen=((number, None),))
        with logging_to(CallLog()), suppress(BadInput):
            seen = {name for names in _estimands(point, problem._replace(trials=one)).values() for name in names}
            found += [(number, None)] if seen & lacking else []
            lacking -= seen
    return tuple(found)
