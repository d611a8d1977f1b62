"""From overrides and a design to the resolved config of every point of a study."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from gue_sim.config.design import Design, read_design
from gue_sim.config.hydra_bridge import Configs, Override
from gue_sim.config.nodes import GROUPS, PARTS, Node, apply, as_node, inherits, resolved
from gue_sim.core import limits
from gue_sim.core.manifest import CONDITION, identity, text
from gue_sim.errors import BadInput

SWEEPABLE = (*PARTS, "procedures", "generator", "seed", "test", "data", "engine")
SETTINGS_IN_A_DESIGN = ("alpha", "seed", "stopping", "calibrator")
_LISTS = ("n", "alpha")
"""Their values are all computed together, whether they are listed or swept."""


@dataclass
class Sweep:
    """One experiment with its overrides. Each swept key becomes a dimension, and so does each factor of its design.

    In a point's config, `design` holds that point's own factors.
    """

    configs: Configs
    base: Node
    choices: dict[str, str]
    overrides: list[Override]
    objects: dict[str, Any]
    design: Design | None = None

    @classmethod
    def of(cls, configs: Configs, experiment: str | None, given: list[Override], objects: dict[str, Any]) -> "Sweep":
        foreign = [o for o in given if o.key not in GROUPS and (configs.is_group(o.key) or o.key.startswith("hydra"))]
        for override in (override for override in foreign if override.swept):
            raise _not_sweepable(override.key)
        selected = [f"+experiment={experiment}"] * bool(experiment)
        selected += [f"{'+' * o.add}{o.key}={text(o.values[0])}" for o in foreign]
        base, choices, declared = configs.compose(selected)
        base["name"] = base["name"] or experiment
        merged = {o.key: replace(o, add=True) for o in map(configs.parse, declared) if o.key not in objects}
        merged |= {o.key: o for o in given if o not in foreign}
        for key in [key for key in merged if key in _LISTS or (key.startswith("design.") and merged[key].swept)]:
            lists = (value if isinstance(value, list) else [value] for value in merged[key].values)
            merged[key] = replace(merged[key], values=[[x for some in lists for x in some]], swept=False)
        if base["generator"] or any(key.partition(".")[0] == "generator" for key in (*merged, *objects)):
            named = configs.procedures_named(selected) | {
                k.split(".")[1] for k in merged if k.startswith("procedures.")
            }
            base["procedures"] = {name: node for name, node in base["procedures"].items() if name in named}
        sweep = cls(configs, base, choices, list(merged.values()), objects)
        sweep._check()
        return sweep._with_design()

    def _check(self) -> None:
        for override in self.overrides:
            if override.swept and override.key.partition(".")[0] not in (*SWEEPABLE, "design"):
                raise _not_sweepable(override.key)
            if override.key in GROUPS and override.delete:
                raise BadInput(f"Every study needs a {override.key}, so ~{override.key} cannot be used.")
            if override.key in self.objects:
                raise BadInput(f"{override.key} is given twice: as an override and as an argument.")
        points = math.prod(len(values) for values in self.values.values())
        limits.enforce("The number of sweep points", points, limits.CELLS, "Split the study.")

    def _with_design(self) -> "Sweep":
        """Turns the design into overrides: one for each crossed factor, or one whose values are the rows."""
        config = self._unresolved({o.key: o.values[0] for o in self.overrides})
        given, generated = config["design"], bool(config["generator"])
        if given is None:
            return self
        if "${" in repr(given):
            given = resolved({**config, "procedures": {}, "generator": None})["design"]
        design = read_design(given, self.configs.folders)
        names = list(design) if isinstance(design, dict) else list({name: 0 for row in design for name in row})
        rest = [o for o in self.overrides if o.key.partition(".")[0] != "design"]
        for name in (name for name in names if name in (*self.objects, *(o.key for o in rest))):
            if name == "n" and isinstance(design, dict) and name not in self.objects:  # the command has the last word
                design |= dict(read_design({name: config[name]}, []))  # type: ignore[arg-type]
            elif name == "n" or not _is_factor(name, generated):
                raise BadInput(f"{name} is given twice: in the design, and as a setting.")
        if isinstance(design, list):
            for name in names:
                if not _is_factor(name, generated) and name.partition(".")[0] not in (*SWEEPABLE, "n", "label"):
                    raise _not_sweepable(name)
            added = [Override("design", list(design), swept=True)]
        else:
            added = [_crossed(name, values, generated) for name, values in design.items()]
        objects = {key: value for key, value in self.objects.items() if key != "design"}
        sweep = Sweep(self.configs, {**self.base, "design": {}}, self.choices, [*added, *rest], objects, design)
        sweep._check()
        return sweep

    def with_factor(self, name: str, values: list[Any]) -> "Sweep":
        place = int("design" in self.values)  # after any rows, which would otherwise replace it
        overrides = [*self.overrides[:place], _crossed(name, values, generated=True), *self.overrides[place:]]
        return replace(self, overrides=overrides)

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """Each swept key's distinct values."""
        swept = (override for override in self.overrides if override.swept)
        return {o.key: list({identity(value): value for value in o.values}.values()) for o in swept}

    @property
    def dims(self) -> dict[str, str]:
        """The swept key behind each dimension."""
        return {CONDITION if k == "design" else k.removeprefix("design.").replace(".", "_"): k for k in self.values}

    def points(self) -> Iterator[tuple[tuple[Any, ...], Node]]:
        for point in product(*self.values.values()):
            chosen = {o.key: o.values[0] for o in self.overrides} | dict(zip(self.values, point, strict=True))
            yield point, resolved(self._unresolved(chosen))

    def config_at(self, chosen: Node) -> Node:
        """Return the config in which these keys have these values, whether or not the sweep goes through them."""
        own = {override.key: override.values[0] for override in self.overrides}
        added = [Override(key, [value], swept=True) for key, value in chosen.items() if key not in own]
        return resolved(replace(self, overrides=[*self.overrides, *added])._unresolved(own | chosen))

    def _unresolved(self, chosen: Node) -> Node:
        config, overrides = copy.deepcopy(self.base), list(self.overrides)
        if "design" in self.values:  # the settings in a row act as overrides
            generated = bool(config["generator"]) or any(k.startswith("generator") for k in (*chosen, *self.objects))
            row = {k: v for k, v in chosen["design"].items() if k == "n" or not _is_factor(k, generated)}
            row.pop("label", None)
            chosen, overrides = chosen | row, overrides + [Override(key, [value]) for key, value in row.items()]
        for group in GROUPS:
            self._choose(config, group, chosen.get(group, self.choices[group]), self._options(group))
        for key, given in self.objects.items():
            self._place(config, key, given)
        for override in overrides:
            group, _, setting = override.key.partition(".")
            if override.key not in GROUPS and not self._meant_for_others(config, group, setting, self._options(group)):
                apply(config, override, copy.deepcopy(chosen[override.key]))
        return config

    def _options(self, group: str) -> list[Any]:
        """Those of a group that this study goes through, if they are several."""
        in_rows = {row.get(group): 0 for row in self.values.get("design", []) if group in GROUPS}
        known = self.configs.options(group) if group in GROUPS else []
        return [name for name in self.values.get(group, in_rows) if name in known]

    def _place(self, config: Node, key: str, given: Any) -> None:
        """Puts an argument of `gue_sim.run` in the config."""
        if key == "procedures":
            config[key] |= {name: as_node(procedure, "kind") for name, procedure in given.items()}
        elif key in GROUPS and isinstance(given, str):
            self._choose(config, key, given, [])
        elif key in PARTS or (key in ("generator", "truth") and callable(given)):
            config[key] = as_node(given, "_name_")
        elif key in ("test", "paths", "data") and isinstance(given, dict):
            config[key] |= given
        else:
            config[key] = copy.copy(given) if isinstance(given, dict) else given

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


def _is_factor(name: str, generated: bool) -> bool:
    """Whether a name of the design is for the user's functions. Otherwise it is a config key."""
    return generated and "." not in name and name not in SETTINGS_IN_A_DESIGN


def _crossed(name: str, values: list[Any], generated: bool) -> Override:
    if _is_factor(name, generated):
        return Override(f"design.{name}", values, swept=True)
    return Override(name, [values]) if name in _LISTS else Override(name, values, swept=True)


def _not_sweepable(key: str) -> BadInput:
    return BadInput(f"{key} cannot be swept. These can: {', '.join(SWEEPABLE)}, n, alpha, and a generator's factors.")
