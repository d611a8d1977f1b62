"""A Study: every cell of a sweep, built and checked before any work starts."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from gue_sim.clusters.base import Cluster
from gue_sim.engine.catalog import classes, construct
from gue_sim.engine.procedures.base import Problem
from gue_sim.engine.procedures.gue import Gue
from gue_sim.errors import BadInput, Unsuitable, unknown
from gue_sim.scenario.cell import Cell, Scenario, Trials
from gue_sim.scenario.null import Null
from gue_sim.scenario.source import Sampled
from gue_sim.scenario.truth import risk_minimiser
from gue_sim.store.folder import Folder
from gue_sim.store.manifest import text
from gue_sim.study import limits, schema
from gue_sim.study.hydra_bridge import Configs
from gue_sim.study.parts import Built, as_json, build
from gue_sim.study.schema import CellSettings, PathSettings, Settings
from gue_sim.study.sweep import Node, ObjectRef, Sweep, inherits
from gue_sim.study.user_code import locate

SCENARIO = ("distribution", "loss", "stopping", "selection")


@dataclass(frozen=True)
class CellSpec:
    """A cell with its labels (the swept values, then the procedure's name), or the reason it is left out."""

    labels: tuple[Any, ...]
    settings: Node
    """By config key: all that shapes the cell's numbers."""
    cell: Cell | Unsuitable
    modules: frozenset[str]


@dataclass(frozen=True)
class Study:
    settings: Settings
    paths: PathSettings
    cluster: Cluster
    sweep: dict[str, str]
    members: list[CellSpec]
    config: Node
    command: str

    @classmethod
    def of(cls, sweep: Sweep, command: str) -> "Study":
        points = sweep.points()
        labels, first = next(points)
        schema.check_keys(first)
        settings = schema.read(Settings, first)
        builder = Builder(settings.n, settings.alpha, sweep.configs)
        members = builder.members(labels, first)
        cells = len(members) * int(np.prod([len(values) for values in sweep.values.values()]))
        limits.enforce("The number of cells", cells, limits.CELLS, "Split the study.")
        rows = cells * len(settings.n) * len(settings.alpha)
        limits.enforce("Cells times sizes times levels", rows, limits.SUMMARY_ROWS, "Split the study.")
        members += [member for labels, config in points for member in builder.members(labels, config)]
        dims = {key.replace(".", "_"): key for key in sweep.values}
        cluster = {key: value for key, value in first["cluster"].items() if not key.startswith("_")}
        if all(isinstance(member.cell, Unsuitable) for member in members):
            raise Unsuitable("\n".join(list(dict.fromkeys(str(member.cell) for member in members))[:5]))
        return cls(
            settings,
            construct(PathSettings, first["paths"], "paths"),
            construct(locate(first["cluster"].get("_target_")), cluster, "cluster"),
            dims,
            members,
            _shown(first, members[0], settings),
            command,
        )

    def check_used(self, given: list[str]) -> None:
        """Refuses a key that was set but that nothing reads, so that nobody believes it had an effect."""
        used = {key: None for member in self.members for key in member.settings}
        for key in given:
            if key.partition(".")[0] == "calibrator" and "calibrator" not in used:
                own = [other.removesuffix("calibrator") for other in used if other.endswith(".calibrator")]
                way_out = f" Set {own[0]}{key} instead." if own else ""
                raise BadInput(f"{key} would change nothing: no procedure uses the study's calibrator.{way_out}")
            if key == "data.path" and all(m.settings["distribution"]["_name_"] != "observed" for m in self.members):
                raise BadInput("data.path is for distribution=observed. With empirical, set distribution.path.")

    @cached_property
    def identity(self) -> str:
        """Differs between different studies, but not with the number of replications or the order of values."""
        cells = sorted(json.dumps([member.settings, member.labels[-1]], sort_keys=True) for member in self.members)
        shape = sorted(self.settings.n), sorted(self.settings.alpha), vars(self.paths)
        return hashlib.sha256(json.dumps([cells, shape]).encode()).hexdigest()[:8]

    @property
    def out(self) -> Folder:
        if self.settings.out:
            return Folder.at(self.settings.out)
        words = [self.config[group]["_name_"] for group in ("distribution", "loss") if group not in self.sweep]
        words = ["".join(c for c in str(word) if c.isalnum() or c == "_") for word in words]
        name = self.settings.name or "-".join([*(["sweep"] if self.sweep else words), self.identity])
        return Folder.at(f"outputs/{name}")


def _shown(config: Node, member: CellSpec, settings: Settings) -> Node:
    """The config for the record, with objects replaced by what is known of them."""
    known = {key: member.settings[key] for key in (*SCENARIO, "calibrator") if key in member.settings}
    procedures = {name: node for name, node in config["procedures"].items() if node is not None}
    objects = {key: record for key, record in known.items() if "_object_" in config[key]}
    return as_json({**config, **objects, "procedures": procedures, "n": settings.n, "alpha": settings.alpha})


class Builder:
    """Builds cells from configs, and each distinct part and truth only once."""

    def __init__(self, sizes: list[int], alpha: list[float], configs: Configs) -> None:
        self.sizes, self.alpha, self.configs = sizes, np.array(alpha), configs
        self._known: dict[Any, Any] = {}

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._known:
            try:
                self._known[key] = make()
            except Unsuitable as reason:
                self._known[key] = reason
        if isinstance(self._known[key], Unsuitable):
            raise self._known[key]
        return self._known[key]

    def part(self, group: str, node: Node, prefix: str) -> Built:
        key = json.dumps(node, default=lambda x: id(x.value if isinstance(x, ObjectRef) else x))
        return self._once((group, key), lambda: build(group, node, prefix))

    def members(self, labels: tuple[Any, ...], config: Node) -> list[CellSpec]:
        schema.check_keys(config)
        parts = {group: self.part(group, config[group], group) for group in SCENARIO}
        self.part("calibrator", config["calibrator"], "calibrator")
        plain_settings, null = schema.read(CellSettings, config), construct(Null, config["test"], "test")
        shared = {
            **{group: built.record for group, built in parts.items()},
            **vars(plain_settings),
            "test": as_json(vars(null)),
        }
        members = []
        for name, node in config["procedures"].items():
            if node is None:
                continue
            procedure, records, modules = self._procedure(str(name), node, config["calibrator"])
            cell: Cell | Unsuitable
            try:
                cell = self.cell({group: built.part for group, built in parts.items()}, procedure, null, plain_settings)
            except Unsuitable as reason:
                cell = reason
            modules = modules.union(*(built.modules for built in parts.values()))
            members.append(CellSpec((*labels, str(name)), shared | records, cell, modules))
        if not members:
            raise BadInput("The study has no procedure. Add one, as with +procedures.online.kind=online.")
        return members

    def _procedure(self, name: str, node: Any, study_calibrator: Node) -> tuple[Any, Node, frozenset[str]]:
        prefix = f"procedures.{name}"
        if not isinstance(node, dict):
            raise BadInput(f"{prefix}={text(node)} is not valid. Write +{prefix}.kind={text(node)}.")
        node = dict(node)
        own = node.pop("calibrator", None)
        if not {"_target_", "_object_"} & node.keys():
            kind = node.pop("kind", name)
            if kind not in _kinds():
                raise unknown(f"kind of procedure for {prefix}.kind:", kind, _kinds())
            node |= {"_name_": kind, "_target_": f"gue_sim.procedures.{_kinds()[kind].__name__}"}
        built = self.part("procedure", node, prefix)
        records = {prefix: built.record}
        if not isinstance(built.part, Gue):
            if own is not None:
                raise BadInput(f"{prefix}.calibrator cannot be set: only online and offline procedures have one.")
            return built.part, records, built.modules
        if "_object_" in node and own is None:
            own = {"_object_": ObjectRef(built.part.calibrator)}
        if inherits(own):
            calibrator = self.part("calibrator", study_calibrator | (own or {}), f"{prefix}.calibrator")
            records["calibrator"] = {k: v for k, v in calibrator.record.items() if k not in (own or {})}
            records[f"{prefix}.calibrator"] = {k: v for k, v in calibrator.record.items() if k in (own or {})}
        else:
            calibrator = self.part("calibrator", self._own_calibrator(own), f"{prefix}.calibrator")
            records[f"{prefix}.calibrator"] = calibrator.record
        return built.part.replace(calibrator=calibrator.part), records, built.modules | calibrator.modules

    def _own_calibrator(self, own: Any) -> Node:
        """A name, a fixed rate, or settings with a `name`, a `_target_` or an object."""
        if isinstance(own, str):
            own = {"name": own}
        if not isinstance(own, dict):
            return {"_object_": ObjectRef(own)}
        settings = {key: value for key, value in own.items() if key != "name"}
        return self.configs.option("calibrator", own["name"]) | settings if "name" in own else own

    def cell(self, parts: dict[str, Any], procedure: Any, null: Null, settings: CellSettings) -> Cell:
        distribution, loss, stopping, selection = (parts[group] for group in SCENARIO)
        distribution = self._once(id(distribution), lambda: distribution.bind(self.sizes))
        pair, compiled = (id(distribution), id(loss)), settings.engine == "numba"
        target = self._once(pair, lambda: risk_minimiser(distribution, loss, self.sizes))
        selection = self._once((*pair, id(selection)), lambda: selection.bind(distribution, loss, self.sizes))
        source = Sampled(distribution, selection, loss.compiled() if compiled else loss)
        trials = Trials(source, settings.seed, max(self.sizes), self.alpha)
        problem = Problem(target, distribution, self.alpha, loss, compiled, None, trials)
        scenario = Scenario(source, target, stopping.bind(problem), settings.seed)
        cell = Cell(scenario, procedure.bind(problem), null, settings.dominance, settings.outline)
        cell.check(self.sizes)
        return cell


@cache
def _kinds() -> dict[str, Any]:
    return classes("procedure")
