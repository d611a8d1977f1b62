"""Works out the config of every condition of a study, from its overrides, its arguments and its design."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from gue_sim.analysis.user_measures import by_name
from gue_sim.config.design import Design, read_design
from gue_sim.config.nodes import GROUPS, PARTS, Node, Override, apply, as_node, deep_copy, inherits_calibrator
from gue_sim.config.options import Options
from gue_sim.config.varying import with_varied_procedures
from gue_sim.core import limits
from gue_sim.core.manifest import CONDITION, label_key
from gue_sim.core.records import SHARED
from gue_sim.errors import BadInput

SWEEPABLE = (*PARTS, "procedures", "generator", *SHARED, "seed", "test", "data", "engine")
SETTINGS_IN_A_DESIGN = ("alpha", "seed", "stopping", "calibrator")
COMPUTED_TOGETHER = ("n", "alpha")
"""All the values of these keys are computed in one cell, whether they are given as a list or swept."""


@dataclass
class Sweep:
    """A grid of configs. Each swept key is a dimension of it, and so is each crossed factor of the design.

    In the config of one point of the grid, `design` holds that point's own factors.
    """

    options: Options
    base: Node
    """The config before any override or argument."""
    choices: dict[str, str]
    """The option of each group in that config."""
    overrides: list[Override]
    arguments: dict[str, Any]
    """The settings that were given in Python, which may be objects."""
    design: Design | None = None

    @classmethod
    def of(
        cls, options: Options, base: Node, choices: dict[str, str], overrides: list[Override], arguments: dict[str, Any]
    ) -> "Sweep":
        """Return the checked sweep, with its design read and turned into overrides."""
        sweep = cls(options, base, choices, overrides, arguments)
        sweep._check()
        return sweep._with_design()

    def _check(self) -> None:
        for override in self.overrides:
            if override.swept and override.key.partition(".")[0] not in (*SWEEPABLE, "design"):
                raise not_sweepable(override.key)
            if override.key in GROUPS and override.delete:
                raise BadInput(f"Every study needs a {override.key}, so ~{override.key} cannot be used.")
            if override.key in self.arguments:
                raise BadInput(f"{override.key} is given twice: as an override and as an argument.")
        points = math.prod(len(values) for values in self.values.values())
        limits.enforce("The number of sweep points", points, limits.CELLS, "Split the study.")

    def _with_design(self) -> "Sweep":
        """Turn the design into overrides: one for each crossed factor, or one whose values are the rows."""
        config = self._unresolved({o.key: o.values[0] for o in self.overrides})
        given, generated = config["design"], bool(config["generator"])
        if given is None:
            return self
        if "${" in repr(given):
            given = _resolved({**config, "procedures": {}, "generator": None})["design"]
        design = read_design(given, self.options.folders)
        names = list(design) if isinstance(design, dict) else list({name: 0 for row in design for name in row})
        rest = [o for o in self.overrides if o.key.partition(".")[0] != "design"]
        for name in (name for name in names if name in (*self.arguments, *(o.key for o in rest))):
            if name == "n" and isinstance(design, dict) and name not in self.arguments:  # the command has the last word
                design |= dict(read_design({name: config[name]}, []))  # type: ignore[arg-type]
            elif name == "n" or not _is_factor(name, generated):
                raise BadInput(f"{name} is given twice: in the design, and as a setting.")
        if isinstance(design, list):
            for name in names:
                if not _is_factor(name, generated) and name.partition(".")[0] not in (*SWEEPABLE, "n", "label"):
                    raise not_sweepable(name)
            added = [Override("design", list(design), swept=True)]
        else:
            added = [_crossed(name, values, generated) for name, values in design.items()]
        arguments = {key: value for key, value in self.arguments.items() if key != "design"}
        sweep = Sweep(self.options, {**self.base, "design": {}}, self.choices, [*added, *rest], arguments, design)
        sweep._check()
        return sweep

    def with_factor(self, name: str, values: list[Any]) -> "Sweep":
        """Return the sweep with one more crossed factor."""
        place = int("design" in self.values)  # after any rows, which would otherwise replace it
        overrides = [*self.overrides[:place], _crossed(name, values, generated=True), *self.overrides[place:]]
        return replace(self, overrides=overrides)

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """Each swept key's distinct values."""
        swept = (override for override in self.overrides if override.swept)
        return {o.key: list({label_key(value): value for value in o.values}.values()) for o in swept}

    @property
    def dims(self) -> dict[str, str]:
        """The swept key behind each dimension."""
        return {CONDITION if k == "design" else k.removeprefix("design.").replace(".", "_"): k for k in self.values}

    def points(self) -> Iterator[tuple[tuple[Any, ...], Node]]:
        """Yield the labels and the config of each point of the grid."""
        for point in product(*self.values.values()):
            chosen = {o.key: o.values[0] for o in self.overrides} | dict(zip(self.values, point, strict=True))
            yield point, with_varied_procedures(_resolved(self._unresolved(chosen)))

    def config_at(self, chosen: Node) -> Node:
        """Return the config in which these keys have these values, whether or not the sweep goes through them."""
        own = {override.key: override.values[0] for override in self.overrides}
        added = [Override(key, [value], swept=True) for key, value in chosen.items() if key not in own]
        sweep = replace(self, overrides=[*self.overrides, *added]) if added else self
        return with_varied_procedures(_resolved(sweep._unresolved(own | chosen)))

    def _unresolved(self, chosen: Node) -> Node:
        """Return the config for these values of the overrides, with any ${...} still in it."""
        config, overrides = deep_copy(self.base), list(self.overrides)
        if "design" in self.values:  # the settings in a row act as overrides
            generated = bool(config["generator"]) or any(k.startswith("generator") for k in (*chosen, *self.arguments))
            row = {k: v for k, v in chosen["design"].items() if k == "n" or not _is_factor(k, generated)}
            row.pop("label", None)
            chosen, overrides = chosen | row, overrides + [Override(key, [value]) for key, value in row.items()]
        for group in GROUPS:
            self._choose(config, group, chosen.get(group, self.choices[group]), self._swept_options[group])
        for key, given in self.arguments.items():
            self._place(config, key, given)
        for override in overrides:
            group, _, setting = override.key.partition(".")
            swept = self._swept_options.get(group, [])
            if override.key not in GROUPS and not self._meant_for_others(config, group, setting, swept):
                apply(config, override, deep_copy(chosen[override.key]))
        return config

    @cached_property
    def _swept_options(self) -> dict[str, list[Any]]:
        """The options of each group that the study sweeps over. The list is empty if it does not sweep the group."""
        found = {}
        for group in GROUPS:
            in_rows, known = {row.get(group): 0 for row in self.values.get("design", [])}, self.options.names(group)
            found[group] = [name for name in self.values.get(group, in_rows) if name in known]
        return found

    @cached_property
    def _changed_settings(self) -> dict[str, Node]:
        """For each group, the experiment's settings that differ from those of its option."""
        found = {}
        for group in GROUPS:
            plain = self.options.settings(group, self.choices[group])
            found[group] = {k: value for k, value in self.base[group].items() if k not in plain or value != plain[k]}
        return found

    def _place(self, config: Node, key: str, given: Any) -> None:
        """Put an argument that was given in Python into the config."""
        if key == "procedures":
            config[key] |= {name: as_node(procedure, "kind") for name, procedure in given.items()}
        elif key == "measures":
            config[key] |= {name: as_node(function, "_target_") for name, function in by_name(given).items()}
        elif key in SHARED and isinstance(given, Mapping):
            nodes = {name: as_node(one, "_target_") if callable(one) else copy.copy(one) for name, one in given.items()}
            config[key] = (config[key] or {}) | nodes
        elif key in GROUPS and isinstance(given, str):
            self._choose(config, key, given, [])
        elif key in PARTS or (key in ("generator", "truth") and callable(given)):
            config[key] = as_node(given, "_name_")
        elif key in ("test", "paths", "data", "cluster") and isinstance(given, dict) and "_target_" not in given:
            config[key] |= given
        else:
            config[key] = copy.copy(given) if isinstance(given, dict) else given

    def _meant_for_others(self, config: Node, group: str, setting: str, options: list[Any]) -> bool:
        """Whether some of the swept `options` have this setting and the chosen one, which then skips it, does not."""
        having = [name for name in options if setting.partition(".")[0] in self.options.settings(group, name)]
        return bool(having) and config[group]["_name_"] not in having

    def _choose(self, config: Node, group: str, name: Any, swept: list[Any]) -> None:
        """Select an option. The experiment's settings for the group carry over where the option has them."""
        node, usual = self.options.settings(group, name), self.choices[group]
        config[group] = node

        def fitting(settings: Node) -> Node:
            if name != usual:
                return {key: value for key, value in settings.items() if key in node and key != "_target_"}
            return {k: v for k, v in settings.items() if not self._meant_for_others(config, group, k, swept)}

        node |= deep_copy(fitting(self._changed_settings[group]))
        for procedure in config["procedures"].values() if group == "calibrator" else ():
            if (
                isinstance(procedure, dict)
                and procedure.get("calibrator")
                and inherits_calibrator(procedure["calibrator"])
            ):
                procedure["calibrator"] = fitting(procedure["calibrator"])


def _resolved(config: Node) -> Node:
    """Return the config with its interpolations resolved. Only a config that has one needs OmegaConf."""
    if "${" not in repr(config):
        return config
    from gue_sim.config.hydra_options import with_interpolations_resolved

    return with_interpolations_resolved(config)


def _is_factor(name: str, generated: bool) -> bool:
    """Whether a name of the design is for the user's functions. Otherwise it is a config key."""
    return generated and "." not in name and name not in SETTINGS_IN_A_DESIGN


def _crossed(name: str, values: list[Any], generated: bool) -> Override:
    if _is_factor(name, generated):
        return Override(f"design.{name}", values, swept=True)
    return Override(name, [values]) if name in COMPUTED_TOGETHER else Override(name, values, swept=True)


def not_sweepable(key: str) -> BadInput:
    return BadInput(f"{key} cannot be swept. These can: {', '.join(SWEEPABLE)}, n, alpha, and a generator's factors.")
