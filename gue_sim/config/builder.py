"""The one builder of a StudySpec. It serves `simulate`, `run` and the command."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gue_sim.analysis.outputs import check_figures
from gue_sim.config.conditions import DISTRIBUTION_PARTS, condition_spec
from gue_sim.config.factors import with_checked_factors
from gue_sim.config.keys import check_keys, read_settings
from gue_sim.config.locating import locate
from gue_sim.config.measures import build_measures
from gue_sim.config.nodes import Node
from gue_sim.config.parts import PartBuilder, as_json
from gue_sim.config.stored_cells import stored_config
from gue_sim.config.sweep import Sweep
from gue_sim.core import limits
from gue_sim.core.manifest import CellIndex, Manifest, text
from gue_sim.core.part import construct
from gue_sim.core.records import SHARED, Records
from gue_sim.errors import BadInput
from gue_sim.study.progress import say
from gue_sim.study.settings import PathSettings, RunSettings
from gue_sim.study.spec import ConditionSpec, Recorded, StudySpec
from gue_sim.study.stored_truth import StoredTruths

_FOR_ALL_CELLS = ("n", "alpha", "replications", "precision", "timeout", "keep", "paths")
MANY_CONDITIONS = 200
"""Building and trying this many conditions takes a noticeable time, so the user is told."""


def study_spec(sweep: Sweep, command: str) -> StudySpec:
    """Build every part of a study, and check every setting. Raises BadInput for the first that is wrong."""
    first = next(sweep.points())[1]
    check_keys(first)
    settings = read_settings(RunSettings, first)
    parts = PartBuilder(sweep.options, StoredTruths(settings))
    if first["generator"]:
        sweep = with_checked_factors(sweep, parts, first, settings.n)
    conditions: list[ConditionSpec] = []
    for labels, config in sweep.points():
        check_keys(config)
        _check_same_for_all_cells(first, config)
        conditions.append(condition_spec(labels, config, parts))
        if len(conditions) == 1:  # a study that is far too large is refused before the rest is built
            points = math.prod(map(len, sweep.values.values()))
            limits.enforce_cells(points * len(conditions[0].procedures), len(settings.alpha))
            if points >= MANY_CONDITIONS:
                say(f"Checking {points:,} conditions.")
    measures = build_measures(first["measures"] or {})
    check_figures(settings.figures, measures.part)
    cluster = {key: value for key, value in first["cluster"].items() if not key.startswith("_")}
    config = _config_to_show(first | {"design": sweep.design}, conditions, settings)
    del config["measures"], config["keep"], config["timeout"]
    config |= {"keep": settings.keep} if settings.keep else {}
    config |= {"measures": measures.records} if measures.records else {}
    return StudySpec(
        settings=settings,
        paths=construct(PathSettings, first["paths"], "paths"),
        cluster=construct(locate(first["cluster"].get("_target_")), cluster, "cluster"),
        dimensions=sweep.dims,
        conditions=conditions,
        others=_ConditionBuilder(sweep, parts),
        config=config,
        command=command,
        measures=measures.part,
        folder_words=_folder_words(config, is_sweep=bool(sweep.dims)),
    )


def check_used(spec: StudySpec, given: list[str]) -> None:
    """Refuse a key that was set but that nothing reads, so that nobody believes it had an effect."""
    used = _records_of(spec.conditions)
    distributions = {one.generator.records.get("distribution", {}).get("_name_") for one in spec.conditions}
    for key in given:
        group = key.partition(".")[0]
        if group in ("calibrator", "stopping", *DISTRIBUTION_PARTS) and group not in used:
            owners = [other.removesuffix(group) for other in used if other.endswith(f".{group}")]
            way_out = f" Set {owners[0]}{key} instead." if owners else ""
            raise BadInput(f"{key} would change nothing: no procedure uses the study's {group}.{way_out}")
        if key == "data.path" and "observed" not in distributions:
            raise BadInput("data.path is for distribution=observed. With empirical, set distribution.path.")


@dataclass(frozen=True)
class _ConditionBuilder:
    """Implements OtherConditions."""

    sweep: Sweep
    parts: PartBuilder

    def at(self, values: Mapping[str, Any]) -> ConditionSpec:
        return condition_spec((), self.sweep.config_at(dict(values)), self.parts)

    def stored(self, manifest: Manifest, index: CellIndex) -> ConditionSpec:
        return condition_spec((), stored_config(manifest, index, self.parts.options, trusted=False), self.parts)


def _check_same_for_all_cells(first: Node, config: Node) -> None:
    """Refuse a setting of the whole run that an interpolation has tied to a swept key."""
    for key in _FOR_ALL_CELLS:
        if repr(config[key]) != repr(first[key]) and key not in (config["design"] or {}):
            rows = " To tie it to other keys, give design as rows, each with its n." if key == "n" else ""
            raise BadInput(
                f"{key} is {text(first[key])} in one cell and {text(config[key])} in another, but it holds for the "
                f"whole study.{rows}"
            )


def _records_of(conditions: list[ConditionSpec]) -> Records:
    """Return the first record of each config key that any part of the study has."""
    found: Records = {}
    for condition in conditions:
        parts: list[Recorded[Any]] = [condition.generator, condition.stopping, *condition.procedures.values()]
        for part in parts:
            found |= {key: record for key, record in part.records.items() if key not in found}
    return found


def _config_to_show(config: Node, conditions: list[ConditionSpec], settings: RunSettings) -> Records:
    """Return the config as plain values. Each of the user's objects is replaced by its record."""
    known, has_sizes = _records_of(conditions), not config["generator"] and "n" not in conditions[0].design
    shown = {**config, "n": settings.n if has_sizes else None, "alpha": settings.alpha}
    for key in ("generator", *DISTRIBUTION_PARTS, "stopping", "calibrator"):
        if config["generator"] and key not in known:
            shown[key] = None
        elif key in known and (key == "generator" or "_object_" in config[key]):
            shown[key] = known[key]
    shown["procedures"] = {
        name: known.get(f"procedures.{name}", node) if "_object_" in node else node
        for name, node in config["procedures"].items()
        if node is not None
    }
    for group in SHARED:
        if functions := shown.pop(group):
            shown[group] = {name: known.get(f"{group}.{name}", node) for name, node in functions.items()}
    return as_json(shown)


def _folder_words(config: Records, is_sweep: bool) -> tuple[str, ...]:
    if is_sweep and not config["generator"]:
        return ("sweep",)
    names = [config[group]["_name_"] for group in (["generator"] if config["generator"] else ["distribution", "loss"])]
    return tuple("".join(c for c in str(name) if c.isalnum() or c == "_") for name in names)
