"""Builds the parts of one condition from its config. The statistics engine is imported only if a part comes from it."""

from typing import TypeVar

from gue_sim.config.keys import names_code, read_settings
from gue_sim.config.nodes import Node
from gue_sim.config.parts import PartBuilder, as_json
from gue_sim.config.procedures import procedures_of
from gue_sim.core.generator import Generator
from gue_sim.core.null import Null
from gue_sim.core.part import Part, construct
from gue_sim.core.procedure import Diagnostic
from gue_sim.study.settings import CellSettings
from gue_sim.study.spec import ConditionSpec, Recorded
from gue_sim.user.generator import FunctionGenerator

P = TypeVar("P", bound=Part)

DISTRIBUTION_PARTS = ("distribution", "loss", "selection")
"""The parts that make the generator of a study that has no `generator` function."""


def condition_spec(labels: tuple[object, ...], config: Node, parts: PartBuilder) -> ConditionSpec:
    """Return the condition that one point's config describes."""
    settings, design = read_settings(CellSettings, config), config["design"] or {}
    generator = _function_generator(config, parts) if config["generator"] else _distribution(config, parts, settings)
    stopping = _with_defaults(parts.recorded("stopping", config["stopping"]), config, parts)
    procedures = {name: _with_defaults(one, config, parts) for name, one in procedures_of(config, parts).items()}
    null = construct(Null, config["test"], "test")
    records = {**vars(settings), "test": as_json(vars(null)), **({"design": design} if design else {})}
    return ConditionSpec(
        labels, generator, stopping, procedures, _diagnostics(settings), null, settings, design, records
    )


def _function_generator(config: Node, parts: PartBuilder) -> Recorded[Generator]:
    function = parts.recorded("generator", config["generator"])
    truth = (
        parts.recorded("truth", config["truth"]) if names_code(config["truth"]) else Recorded(config["truth"], {}, {})
    )
    return Recorded(FunctionGenerator(function.part, truth.part), function.records, function.code, truth.code)


def _distribution(config: Node, parts: PartBuilder, settings: CellSettings) -> Recorded[Generator]:
    from gue_sim.engine.generator import DistributionGenerator

    distribution, loss, selection = (parts.recorded(group, config[group]) for group in DISTRIBUTION_PARTS)
    parts.get("calibrator", config["calibrator"])  # so that a mistake in it is named even if nothing uses it
    generator = DistributionGenerator(distribution.part, selection.part, loss.part, settings.engine == "numba")
    records = distribution.records | loss.records | selection.records
    return Recorded(generator, records, distribution.code | loss.code | selection.code)


def _with_defaults(recorded: Recorded[P], config: Node, parts: PartBuilder) -> Recorded[P]:
    """Give a part those of the study's parts that it asks for, such as the loss, and add their records to its own."""
    records, code = dict(recorded.records), dict(recorded.code)

    def study_part(group: str) -> object:
        default = parts.recorded(group, config[group])
        records.update(default.records)
        code.update(default.code)
        return default.part

    return Recorded(recorded.part.with_defaults(study_part), records, code)


def _diagnostics(settings: CellSettings) -> list[Diagnostic]:
    if not (settings.dominance or settings.outline):
        return []
    from gue_sim.engine.procedures.diagnostics import Outline, UnitDominance

    dominance: list[Diagnostic] = [UnitDominance(settings.dominance)] if settings.dominance else []
    return [*dominance, Outline()] if settings.outline else dominance
