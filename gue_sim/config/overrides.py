"""Builds StudySpecs from the words of a command, such as `+experiment=svm n=50`. Hydra composes their configs."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from gue_sim.config.arguments import ABOUT_THE_RUN, command_for, in_one_spelling, split_dotted
from gue_sim.config.builder import check_used
from gue_sim.config.flags import parse
from gue_sim.config.hydra_options import HydraOptions
from gue_sim.config.locating import make_importable
from gue_sim.config.nodes import GROUPS, Node, Override, deep_copy
from gue_sim.config.questions import spec_of
from gue_sim.config.sweep import COMPUTED_TOGETHER, not_sweepable
from gue_sim.core.manifest import text
from gue_sim.errors import BadInput, unknown
from gue_sim.study.question import SOLVE, WORST
from gue_sim.study.spec import StudySpec


@dataclass(frozen=True)
class Command:
    """The words of a command, parsed. It asks for one study for each of its `experiments`."""

    options: HydraOptions
    experiments: list[Any]
    """Their names. A command that names no experiment has [None]."""
    overrides: list[Override]
    remembered: list[str]
    """The words that shape the numbers, which the store remembers."""

    @classmethod
    def of(cls, words: list[str], commands: Collection[str] = ()) -> "Command":
        """`commands` are the names of the subcommands. They are given on the command line, where a sweep needs -m."""
        parsed = parse(words)
        options = HydraOptions(parsed.config_dir)
        make_importable(parsed.config_dir)
        experiments: list[Any] = [None]
        overrides, remembered = [], []
        for word in parsed.words:
            if word in (SOLVE, WORST):
                overrides.append(Override("question", [word]))
                remembered.append(word)
                continue
            if word.isalpha() and word not in options.names("experiment"):
                raise unknown("command", word, [*commands, SOLVE, WORST] if commands else ["key=value"])
            override = options.parse(word)
            if override.swept and commands and not parsed.multirun:
                hint = f", or write {override.key}=[...]" if override.key in COMPUTED_TOGETHER else ""
                raise BadInput(f"{word} is a sweep: put -m before the settings{hint}.")
            if override.key == "experiment":
                experiments = override.values
                continue
            overrides.append(override)
            if override.key.partition(".")[0] not in ABOUT_THE_RUN:
                remembered.append(word)
        return cls(options, experiments, overrides, remembered)

    def spec(self, experiment: str | None, arguments: dict[str, Any]) -> StudySpec:
        """Return the only study of one of the experiments. `arguments` are further settings, given in Python."""
        first, *others = specs = self.specs(experiment, arguments)
        if others:
            names = ", ".join(str(spec.settings.name).rpartition("/")[2] for spec in specs)
            raise BadInput(f"{experiment} has the variants {names}. Choose one, with the override variant=NAME.")
        return first

    def specs(self, experiment: str | None, arguments: dict[str, Any]) -> list[StudySpec]:
        """Return the study of one of the experiments, or one for each of the `variants` that its file has."""
        if experiment is not None:
            self.options.require("experiment", experiment)
        arguments = in_one_spelling(arguments, [override.key for override in self.overrides])
        dotted, undotted = split_dotted(arguments)
        overrides = [*self.overrides, *dotted]
        for_hydra = [
            o for o in overrides if o.key not in GROUPS and (self.options.is_group(o.key) or o.key.startswith("hydra"))
        ]
        for override in (override for override in for_hydra if override.swept):
            raise not_sweepable(override.key)
        selected = [f"+experiment={experiment}"] * bool(experiment)
        selected += [f"{'+' * o.add}{o.key}={text(o.values[0])}" for o in for_hydra]
        config, choices, declared_sweep = self.options.compose(selected)
        config["name"] = config["name"] or experiment
        typed = {o.key: o for o in overrides if o not in for_hydra}

        specs = []
        for variant, words in _variants(config.pop("variants", None), typed.pop("variant", None)).items():
            declared = [replace(o, add=True) for o in map(self.options.parse, [*declared_sweep, *words])]
            ours = {o.key: o for o in declared if o.key not in undotted} | typed
            own = deep_copy(config) | ({"name": f"{config['name']}/{variant}"} if variant else {})
            self._complete(own, ours, selected, undotted)
            command = command_for(self._words(experiment, variant), arguments)
            spec = spec_of(self.options, own, choices, list(ours.values()), undotted, command)
            if len(self.experiments) == 1:
                check_used(spec, [*(override.key for override in self.overrides), *arguments])
            folders = [spec.settings.out, experiment if len(self.experiments) > 1 else None, variant]
            out = spec.settings.out and "/".join(filter(None, folders))
            specs.append(replace(spec, settings=spec.settings.replace(out=out)))
        return specs

    def _words(self, experiment: str | None, variant: str | None) -> list[str]:
        """Return the words of the command that runs one study again."""
        words = [word for word in self.remembered if word in (SOLVE, WORST)]
        words += ["-m"] if any(override.swept for override in self.overrides) else []
        words += [f"+experiment={experiment}"] * bool(experiment) + [f"variant={variant}"] * bool(variant)
        words += [word for word in self.remembered if word not in words[:1] and not word.startswith("variant=")]
        return words + [word for folder in self.options.folders for word in ("--config-dir", folder)]

    def _complete(self, config: Node, ours: dict[str, Override], selected: list[str], arguments: Node) -> None:
        """Adjust, in place, the config that Hydra composed and the overrides of our own keys, for a Sweep to apply."""
        options = self.options
        for key, override in ours.items():
            if key in COMPUTED_TOGETHER or (key.startswith("design.") and override.swept):  # a,b means [a,b]
                lists = (value if isinstance(value, list) else [value] for value in override.values)
                ours[key] = replace(override, values=[[x for some in lists for x in some]], swept=False)
        if config["generator"] or any(key.partition(".")[0] == "generator" for key in (*ours, *arguments)):
            named = options.procedures_named(selected) | {k.split(".")[1] for k in ours if k.startswith("procedures.")}
            config["procedures"] = {name: node for name, node in config["procedures"].items() if name in named}


def _variants(declared: Any, chosen: Override | None) -> dict[str | None, list[str]]:
    """Return the overrides of each variant to run, by its name. A file without `variants` has one, named None."""
    is_valid = isinstance(declared, dict) and all(
        str(name).isidentifier() and isinstance(words, list) and all(isinstance(word, str) for word in words)
        for name, words in declared.items()
    )
    if declared and not is_valid:
        raise BadInput("variants maps names to lists of overrides, as in variants: {skewed: [distribution=lognormal]}.")
    for name in (name for name in (chosen.values if chosen else ()) if name not in [*(declared or ())]):
        raise unknown("variant", name, declared or ())
    return {name: declared[name] for name in (chosen.values if chosen else declared)} if declared else {None: []}
