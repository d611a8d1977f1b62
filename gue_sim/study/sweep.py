"""From command-line overrides to the resolved config of every point of a sweep."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from omegaconf import OmegaConf

from gue_sim.errors import BadInput, unknown
from gue_sim.store.manifest import identity, text
from gue_sim.study import limits
from gue_sim.study.hydra_bridge import HYDRA_ERRORS, Configs, Override, first_line

Node = dict[str, Any]

PARTS = ("distribution", "loss", "stopping", "selection", "calibrator")
GROUPS = (*PARTS, "cluster")
SWEEPABLE = (*PARTS, "procedures", "seed", "test", "data", "engine")
OPEN = (*PARTS, "figures")
"""Where any key may be set without `+`: what reads it knows best which keys there are."""


@dataclass
class Sweep:
    """One experiment with its overrides. Each swept key becomes a dimension."""

    configs: Configs
    base: Node
    choices: dict[str, str]
    overrides: list[Override]
    objects: dict[str, Any]

    @classmethod
    def of(cls, configs: Configs, experiment: str | None, given: list[Override], objects: dict[str, Any]) -> "Sweep":
        foreign = [o for o in given if o.key not in GROUPS and (configs.is_group(o.key) or o.key.startswith("hydra"))]
        for override in foreign:
            if override.swept:
                raise BadInput(f"{override.key} cannot be swept. These can: {', '.join(SWEEPABLE)}, n and alpha.")
        selected = [f"{'+' * o.add}{o.key}={text(o.values[0])}" for o in foreign]
        base, choices, declared = configs.compose([f"+experiment={experiment}"] * bool(experiment) + selected)
        base["name"] = base["name"] or experiment
        merged = {o.key: replace(o, add=True) for o in map(configs.parse, declared) if o.key not in objects}
        merged |= {o.key: o for o in given if o not in foreign}
        for key in merged.keys() & {"n", "alpha"}:
            lists = (value if isinstance(value, list) else [value] for value in merged[key].values)
            merged[key] = replace(merged[key], values=[[x for some in lists for x in some]], swept=False)
        sweep = cls(configs, base, choices, list(merged.values()), objects)
        sweep._check()
        return sweep

    def _check(self) -> None:
        for override in self.overrides:
            if override.swept and override.key.partition(".")[0] not in SWEEPABLE:
                raise BadInput(f"{override.key} cannot be swept. These can: {', '.join(SWEEPABLE)}, n and alpha.")
            if override.key in GROUPS and override.delete:
                raise BadInput(f"Every study needs a {override.key}, so ~{override.key} cannot be used.")
            if override.key in self.objects:
                raise BadInput(f"{override.key} is given twice: as an override and as an argument.")
        points = math.prod(len(values) for values in self.values.values())
        limits.enforce("The number of sweep points", points, limits.CELLS, "Split the study.")

    @property
    def values(self) -> dict[str, list[Any]]:
        """Each swept key's distinct values."""
        swept = (override for override in self.overrides if override.swept)
        return {o.key: list({identity(value): value for value in o.values}.values()) for o in swept}

    def points(self) -> Iterator[tuple[tuple[Any, ...], Node]]:
        values = self.values
        for point in product(*values.values()):
            chosen = {o.key: o.values[0] for o in self.overrides} | dict(zip(values, point, strict=True))
            yield point, self._config(chosen, values)

    def _config(self, chosen: Node, swept: dict[str, list[Any]]) -> Node:
        config = copy.deepcopy(self.base)
        for group in GROUPS:
            self._choose(config, group, chosen.get(group, self.choices[group]), swept.get(group, []))
        for key, given in self.objects.items():
            if key == "procedures":
                config[key] |= {name: as_node(procedure, "kind") for name, procedure in given.items()}
            elif key in GROUPS and isinstance(given, str):
                self._choose(config, key, given, [])
            else:
                config[key] = as_node(given, "_name_") if key in PARTS else given
        for override in self.overrides:
            group, _, setting = override.key.partition(".")
            options = swept.get(group, []) if group in GROUPS else []
            if override.key in GROUPS or self._meant_for_others(config, group, setting, options):
                continue
            _apply(config, override, copy.deepcopy(chosen[override.key]))
        return _resolved(config)

    def _meant_for_others(self, config: Node, group: str, setting: str, options: list[Any]) -> bool:
        """In a sweep over a group, a setting goes to those options that have it."""
        having = [name for name in options if setting.partition(".")[0] in self.configs.option(group, name)]
        return bool(having) and config[group]["_name_"] not in having

    def _choose(self, config: Node, group: str, name: Any, swept: list[Any]) -> None:
        """Selects an option. The experiment's settings for the group carry over where the option has them."""
        node, usual = self.configs.option(group, name), self.choices[group]
        plain = self.configs.option(group, usual)
        settings = {key: value for key, value in self.base[group].items() if key not in plain or value != plain[key]}
        config[group] = node

        def fitting(settings: Node) -> Node:
            if name != usual:
                return {key: value for key, value in settings.items() if key in node and key != "_target_"}
            return {k: v for k, v in settings.items() if not self._meant_for_others(config, group, k, swept)}

        node |= copy.deepcopy(fitting(settings))
        for procedure in config["procedures"].values() if group == "calibrator" else ():
            if isinstance(procedure, dict) and procedure.get("calibrator") and inherits(procedure["calibrator"]):
                procedure["calibrator"] = fitting(procedure["calibrator"])


def inherits(calibrator: Any) -> bool:
    """Whether a procedure's `calibrator` setting means the study's, perhaps with some settings changed."""
    own = {"name", "_target_", "_object_"}
    return calibrator is None or (isinstance(calibrator, dict) and not own & calibrator.keys())


def as_node(given: Any, name_key: str) -> Any:
    if given is None or isinstance(given, dict):
        return copy.copy(given)
    return {name_key: given} if isinstance(given, str) else {"_object_": ObjectRef(given)}


class ObjectRef:
    """A user's object inside a config, which copying and resolving the config leave alone."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: Any) -> "ObjectRef":
        return self


def _apply(config: Node, override: Override, value: Any) -> None:
    path, node = override.key.split("."), config
    for depth in range(len(path) - 1):
        key = _key(node, path, depth, override)
        if isinstance(node, dict) and node.get(key) is None:
            node[key] = {}
        elif key == "calibrator" and isinstance(node[key], str):
            node[key] = {"name": node[key]}
        node = node[key]
    key = _key(node, path, len(path) - 1, override)
    merging = isinstance(value, dict) and isinstance(node, dict) and isinstance(node.get(key), dict)
    node[key] = None if override.delete else node[key] | value if merging else value


def _key(node: Any, path: list[str], depth: int, override: Override) -> Any:
    """One step of an override's path, as a key or a list's index. Raises BadInput if it leads nowhere."""
    name, prefix = path[depth], "".join(f"{parent}." for parent in path[:depth])
    if isinstance(node, list) and name.isdecimal() and int(name) < len(node):
        return int(name)
    if not isinstance(node, dict):
        raise BadInput(f"{prefix[:-1]} has no settings, so {override.key} cannot be set.")
    procedure = path[0] == "procedures"
    may_add = (path[0] in OPEN and depth >= 1) or (procedure and (depth >= 2 or override.add))
    if name in node or (may_add and not override.delete):
        return name
    error = unknown("setting", prefix + name, [prefix + key for key in node if not key.startswith("_")])
    hint = f" To add a procedure, write +{override.key}=..." if procedure and not override.delete else ""
    raise BadInput(f"{error}{hint}")


def _resolved(config: Node) -> Node:
    if "${" not in repr(config):
        return config
    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(config, flags={"allow_objects": True}), resolve=True)
    except HYDRA_ERRORS as error:
        raise BadInput(f"An interpolation cannot be resolved: {first_line(error)}") from None
    return resolved
