"""A Study: every cell of a sweep, built and checked before any work starts."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gue_sim.clusters.base import Cluster
from gue_sim.config.design import with_rows_as_written
from gue_sim.config.factors import with_needed_n
from gue_sim.config.locating import locate
from gue_sim.config.nodes import Node
from gue_sim.config.parts import PartCache, as_json
from gue_sim.config.sweep import Sweep
from gue_sim.core import limits, outputs
from gue_sim.core.manifest import identity, text
from gue_sim.core.part import construct
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.store.folder import Folder
from gue_sim.study import schema
from gue_sim.study.builder import SCENARIO, Builder, FurtherTrials
from gue_sim.study.schema import PathSettings, Settings
from gue_sim.study.spec import CellSpec

_FOR_ALL_CELLS = ("n", "alpha", "replications", "precision", "paths")


@dataclass(frozen=True)
class Study:
    settings: Settings
    paths: PathSettings
    cluster: Cluster
    sweep: dict[str, str]
    """The config key behind each dimension before `procedure`."""
    specs: list[CellSpec]
    config: Node
    command: str
    source: Sweep
    parts: PartCache
    further_trials: dict[Any, FurtherTrials] = field(default_factory=dict)
    """By the `point_identity` of a condition."""

    @classmethod
    def of(cls, sweep: Sweep, command: str) -> "Study":
        first = next(sweep.points())[1]
        schema.check_keys(first)
        settings = schema.read(Settings, first)
        builder = Builder(settings.n, settings.alpha, PartCache(sweep.configs))
        if first["generator"]:
            sweep = with_needed_n(sweep, builder, first)
        specs: list[CellSpec] = []
        for labels, config in sweep.points():
            schema.check_keys(config)
            _check_shared(first, config)
            new = builder.specs(labels, config)
            if not specs:
                _check_size(len(new) * math.prod(map(len, sweep.values.values())), settings, new[0].size)
            specs += new
        if all(isinstance(spec.cell, Unsuitable) for spec in specs):
            raise Unsuitable("\n".join(list(dict.fromkeys(str(spec.cell) for spec in specs))[:5]))
        if len(named := {"estimand" in spec.settings for spec in specs}) > 1:
            raise BadInput("The estimands have names in some conditions and none in others. Name them in all.")
        cluster = {key: value for key, value in first["cluster"].items() if not key.startswith("_")}
        return cls(
            settings,
            construct(PathSettings, first["paths"], "paths"),
            construct(locate(first["cluster"].get("_target_")), cluster, "cluster"),
            sweep.dims | ({"estimand": "estimand"} if named.pop() else {}),
            specs,
            _shown(first | {"design": sweep.design}, specs, settings),
            command,
            sweep,
            builder.parts,
        )

    def with_further_trials(self, further: dict[Any, FurtherTrials]) -> "Study":
        """Return the study with cells for the estimands that these trials give."""
        builder = Builder(self.settings.n, self.settings.alpha, self.parts)
        specs = [
            spec
            for labels, config in self.source.points()
            for spec in builder.specs(labels, config, further.get(point_identity(labels), ()))
        ]
        return replace(self, specs=specs, further_trials=further)

    def check_used(self, given: list[str]) -> None:
        """Refuses a key that was set but that nothing reads, so that nobody believes it had an effect."""
        used = {key: None for spec in self.specs for key in spec.settings}
        for key in given:
            group = key.partition(".")[0]
            if group in ("calibrator", *SCENARIO) and group not in used:
                own = [other.removesuffix(group) for other in used if other.endswith(f".{group}")]
                way_out = f" Set {own[0]}{key} instead." if own else ""
                raise BadInput(f"{key} would change nothing: no procedure uses the study's {group}.{way_out}")
            if key == "data.path" and all(
                s.settings.get("distribution", {}).get("_name_") != "observed" for s in self.specs
            ):
                raise BadInput("data.path is for distribution=observed. With empirical, set distribution.path.")

    @property
    def has_sizes(self) -> bool:
        """Whether every cell runs at each of the sizes `n`. Otherwise each has its own."""
        return self.specs[0].size is None

    @cached_property
    def outputs(self) -> list[outputs.Output]:
        """The variables of its store."""
        found = [*outputs.IN_EVERY_STORE, *(() if self.config["generator"] else outputs.WITH_A_LOSS)]
        for cell in (spec.built for spec in self.specs if not isinstance(spec.cell, Unsuitable)):
            found += cell.outputs + [outputs.REJECTED, outputs.EVER_REJECTED] * bool(cell.null)
        return list(dict.fromkeys(found))

    @cached_property
    def identity(self) -> str:
        """Differs between different studies, but not with the number of replications or the order of values."""
        settings = with_rows_as_written([spec.settings for spec in self.specs], self.config["design"])
        cells = sorted(
            json.dumps([s, spec.labels[-1]], sort_keys=True) for s, spec in zip(settings, self.specs, strict=True)
        )
        shape = sorted(self.settings.n) if self.has_sizes else [], sorted(self.settings.alpha), vars(self.paths)
        return hashlib.sha256(json.dumps([cells, shape]).encode()).hexdigest()[:8]

    @property
    def out(self) -> Folder:
        if self.settings.out:
            return Folder.at(self.settings.out)
        groups = ["generator"] if self.config["generator"] else [] if self.sweep else ["distribution", "loss"]
        words = ["".join(c for c in str(self.config[group]["_name_"]) if c.isalnum() or c == "_") for group in groups]
        return Folder.at(f"outputs/{self.settings.name or '-'.join([*(words or ['sweep']), self.identity])}")


def point_identity(labels: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(identity, labels))


def _check_shared(first: Node, config: Node) -> None:
    """An interpolation can make a setting of the whole run follow a swept key."""
    for key in _FOR_ALL_CELLS:
        if repr(config[key]) != repr(first[key]) and key not in (config["design"] or {}):
            rows = " To tie it to other keys, give design as rows, each with its n." if key == "n" else ""
            raise BadInput(
                f"{key} is {text(first[key])} in one cell and {text(config[key])} in another, but it holds for the "
                f"whole study.{rows}"
            )


def _check_size(cells: int, settings: Settings, own_size: int | None) -> None:
    limits.enforce("The number of cells", cells, limits.CELLS, "Split the study.")
    rows = cells * (1 if own_size else len(settings.n)) * len(settings.alpha)
    limits.enforce("Cells times sizes times levels", rows, limits.SUMMARY_ROWS, "Split the study.")


def _shown(config: Node, specs: list[CellSpec], settings: Settings) -> Node:
    """The config for the record, with objects replaced by what is known of them."""
    known = {key: record for spec in reversed(specs) for key, record in spec.settings.items()}
    shown = {**config, "n": settings.n if specs[0].size is None else None, "alpha": settings.alpha}
    for key in ("generator", *SCENARIO, "calibrator"):
        if config["generator"] and key not in known:
            shown[key] = None
        elif key in known and (key == "generator" or "_object_" in config[key]):
            shown[key] = known[key]
    shown["procedures"] = {
        name: known.get(f"procedures.{name}", node) if "_object_" in node else node
        for name, node in config["procedures"].items()
        if node is not None
    }
    return as_json(shown)
