"""Builds StudySpecs from the words of a command, such as `+experiment=svm n=50`. Hydra composes their configs."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from gue_sim.config.arguments import ABOUT_THE_RUN, command_for, in_one_spelling, split_dotted
from gue_sim.config.builder import check_used, study_spec
from gue_sim.config.flags import parse
from gue_sim.config.hydra_options import HydraOptions
from gue_sim.config.locating import make_importable
from gue_sim.config.nodes import GROUPS, Override
from gue_sim.config.sweep import COMPUTED_TOGETHER, Sweep, not_sweepable
from gue_sim.core.manifest import text
from gue_sim.errors import BadInput, unknown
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
            if word.isalpha() and word not in options.names("experiment"):
                raise unknown("command", word, commands or ["key=value"])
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
        """Return the study of one of the experiments. `arguments` are further settings, given in Python."""
        if experiment is not None:
            self.options.require("experiment", experiment)
        words = ["-m"] if any(override.swept for override in self.overrides) else []
        words += [*([f"+experiment={experiment}"] if experiment else []), *self.remembered]
        words += [word for folder in self.options.folders for word in ("--config-dir", folder)]
        arguments = in_one_spelling(arguments, [override.key for override in self.overrides])
        dotted, undotted = split_dotted(arguments)
        sweep = replace(self, overrides=[*self.overrides, *dotted])._sweep(experiment, undotted)
        spec = study_spec(sweep, command_for(words, arguments))
        if len(self.experiments) == 1:
            check_used(spec, [*(override.key for override in self.overrides), *arguments])
        elif spec.settings.out:
            spec = replace(spec, settings=spec.settings.replace(out=f"{spec.settings.out}/{experiment}"))
        return spec

    def _sweep(self, experiment: str | None, arguments: dict[str, Any]) -> Sweep:
        """Let Hydra compose the files. The overrides of our own keys are kept back, for the Sweep to apply."""
        options = self.options
        for_hydra = [
            o for o in self.overrides if o.key not in GROUPS and (options.is_group(o.key) or o.key.startswith("hydra"))
        ]
        for override in (override for override in for_hydra if override.swept):
            raise not_sweepable(override.key)
        selected = [f"+experiment={experiment}"] * bool(experiment)
        selected += [f"{'+' * o.add}{o.key}={text(o.values[0])}" for o in for_hydra]
        config, choices, declared_sweep = options.compose(selected)
        config["name"] = config["name"] or experiment

        ours = {o.key: replace(o, add=True) for o in map(options.parse, declared_sweep) if o.key not in arguments}
        ours |= {o.key: o for o in self.overrides if o not in for_hydra}
        for key, override in ours.items():
            if key in COMPUTED_TOGETHER or (key.startswith("design.") and override.swept):  # a,b means [a,b]
                lists = (value if isinstance(value, list) else [value] for value in override.values)
                ours[key] = replace(override, values=[[x for some in lists for x in some]], swept=False)
        if config["generator"] or any(key.partition(".")[0] == "generator" for key in (*ours, *arguments)):
            named = options.procedures_named(selected) | {k.split(".")[1] for k in ours if k.startswith("procedures.")}
            config["procedures"] = {name: node for name, node in config["procedures"].items() if name in named}
        return Sweep.of(options, config, choices, list(ours.values()), arguments)
