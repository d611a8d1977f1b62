"""Builds the parts of one condition from its config. The statistics engine is imported only if a part comes from it."""

from typing import TypeVar

from gue_sim.config.keys import read_settings
from gue_sim.config.nodes import Node
from gue_sim.config.parts import PartBuilder, as_json
from gue_sim.config.procedures import procedures_of
from gue_sim.config.sharing import generator_with_shared, procedure_with_shared, sharing_of
from gue_sim.core.generator import Generator
from gue_sim.core.null import Null
from gue_sim.core.part import Part, construct
from gue_sim.core.procedure import Diagnostic
from gue_sim.study.settings import CellSettings
from gue_sim.study.sharing import Sharing
from gue_sim.study.spec import ConditionSpec, Recorded
from gue_sim.user.generator import generator_parameters
from gue_sim.user.vectorized_generator import generator_for

P = TypeVar("P", bound=Part)

DISTRIBUTION_PARTS = ("distribution", "loss", "selection")
"""The parts that make the generator of a study that has no `generator` function."""


def condition_spec(labels: tuple[object, ...], config: Node, parts: PartBuilder) -> ConditionSpec:
    """Return the condition that one point's config describes."""
    settings, design = read_settings(CellSettings, config), config["design"] or {}
    sharing = sharing_of(config, parts, design, settings.seed)
    if config["generator"]:
        generator = _function_generator(config, parts, sharing)
    else:
        generator = _distribution(config, parts, settings)
    stopping = _with_defaults(parts.recorded("stopping", config["stopping"]), config, parts)
    procedures = {name: _with_defaults(one, config, parts) for name, one in procedures_of(config, parts).items()}
    procedures = {name: procedure_with_shared(one, sharing) for name, one in procedures.items()}
    null = construct(Null, config["test"], "test")
    records = {**vars(settings), "test": as_json(vars(null)), **({"design": design} if design else {})}
    return ConditionSpec(
        labels, generator, stopping, procedures, _diagnostics(settings), null, settings, design, records, sharing
    )


def _function_generator(config: Node, parts: PartBuilder, sharing: Sharing) -> Recorded[Generator]:
    function = parts.recorded("generator", config["generator"])
    truth = (lambda: sharing.truth_record().value) if sharing.truth else config["truth"]
    generator: Recorded[Generator] = Recorded(generator_for(function.part, truth), function.records, function.code)
    return generator_with_shared(generator, generator_parameters(function.part), sharing)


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
