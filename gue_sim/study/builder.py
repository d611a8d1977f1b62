"""From the config of one point of a study to its cells."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gue_sim.engine.calls import CallLog, logging_to
from gue_sim.engine.catalog import construct
from gue_sim.engine.procedures.base import Problem, Procedure
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.scenario.cell import Cell, Scenario, Trials
from gue_sim.scenario.estimands import targets_of
from gue_sim.scenario.generator import Generated
from gue_sim.scenario.null import Null
from gue_sim.scenario.source import Sampled, Source
from gue_sim.scenario.truth import risk_minimiser
from gue_sim.study import schema
from gue_sim.study.nodes import Node
from gue_sim.study.parts import Built, PartCache, as_json
from gue_sim.study.procedure_nodes import Composed, compose
from gue_sim.study.spec import CellSpec

SCENARIO = ("distribution", "loss", "stopping", "selection")


class _Point(NamedTuple):
    """What the cells of one point share."""

    parts: dict[str, Built]
    procedures: dict[str, Composed]
    settings: schema.CellSettings
    null: Null
    factors: Node
    sizes: list[int]

    def records(self, *groups: str) -> Node:
        design = {"design": self.factors} if self.factors else {}
        named = {group: self.parts[group].record for group in groups}
        return {**named, **vars(self.settings), "test": as_json(vars(self.null)), **design}


class Builder:
    def __init__(self, sizes: list[int], alpha: list[float], parts: PartCache) -> None:
        self.sizes, self.alpha, self.parts = sizes, np.array(alpha), parts

    def procedures(self, config: Node) -> dict[str, Composed]:
        self.parts.get("calibrator", config["calibrator"])  # a mistake in it is named even if nothing uses it
        given = {str(name): node for name, node in config["procedures"].items() if node is not None}
        if not given:
            raise BadInput("The study has no procedure. Add one, as with +procedures.online.kind=online.")
        return {name: compose(self.parts, name, node, config["calibrator"]) for name, node in given.items()}

    def specs(self, labels: tuple[Any, ...], config: Node) -> list[CellSpec]:
        factors = config["design"] or {}
        groups = ("generator", "loss", "stopping") if config["generator"] else SCENARIO
        point = _Point(
            {group: self.parts.get(group, config[group]) for group in groups},
            self.procedures(config),
            schema.read(schema.CellSettings, config),
            construct(Null, config["test"], "test"),
            factors,
            [factors["n"]] if "n" in factors else self.sizes,
        )
        modules = frozenset().union(*(built.modules for built in point.parts.values()))
        with logging_to(CallLog()):  # so that each function is tried once, and its warnings wait for the run
            specs = list(self._generated(point, config["truth"]) if config["generator"] else self._sampled(point))
        return [replace(spec, labels=(*labels, *spec.labels), modules=modules | spec.modules) for spec in specs]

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
            yield CellSpec((name,), records, cell, procedure.modules, point.factors.get("n"))

    def _generated(self, point: _Point, truth: Any) -> Iterator[CellSpec]:
        """Each estimand makes a cell with each procedure that gives it."""
        factors = {name: value for name, value in point.factors.items() if "." not in name}
        source = Generated.of(point.parts["generator"].part, factors, point.settings.seed)
        point = point._replace(sizes=[source.length(0)])
        problem = self._problem(point, source, factors)
        given = {name: procedure.part.estimands(problem) for name, procedure in point.procedures.items()}
        known = self.parts.get("truth", truth).part if schema.names_code(truth) else truth
        for target in targets_of(known, factors, given):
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
                yield CellSpec(
                    (*named.values(), name), records | procedure.records, cell, procedure.modules, *point.sizes
                )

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
