"""From a command's arguments to the studies that they ask for."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from gue_sim.analysis.measures import reserved_names
from gue_sim.analysis.outputs import check_figures
from gue_sim.api.arguments import parse
from gue_sim.config import locating as user_code
from gue_sim.config.hydra_bridge import Configs
from gue_sim.config.sweep import Sweep
from gue_sim.console import shell_join
from gue_sim.errors import BadInput, Unsuitable, unknown
from gue_sim.study.study import Study

_ABOUT_THE_RUN = ("out", "cluster", "shard", "overwrite", "report", "dry_run", "recompute")
"""Settings that change no number, and so are left out of the command that a store remembers."""
_STRUCTURE = (
    "condition",
    "estimand",
    "step",
    "coordinate",
    "angle",
    "observation",
    "status",
    "truth_focus",
    "errors",
    "rng",
)


def read_studies(
    arguments: list[str], objects: dict[str, Any], commands: Collection[str] = ()
) -> tuple[list[Study], dict[str, str]]:
    """One study for each experiment named, and the reason for each of several that cannot run.

    `commands` are those of the command line, where a sweep needs -m.
    """
    parsed = parse(arguments)
    configs = Configs(parsed.config_dir)
    user_code.make_importable(parsed.config_dir)
    experiments: list[Any] = [None]
    overrides, remembered = [], []
    for word in parsed.words:
        if word.isalpha() and word not in configs.options("experiment"):
            raise unknown("command", word, commands or ["key=value"])
        override = configs.parse(word)
        if override.swept and commands and not parsed.multirun:
            hint = f", or write {override.key}=[...]" if override.key in ("n", "alpha") else ""
            raise BadInput(f"{word} is a sweep: put -m before the settings{hint}.")
        if override.key == "experiment":
            experiments = override.values
            continue
        overrides.append(override)
        if override.key.partition(".")[0] not in _ABOUT_THE_RUN:
            remembered.append(word)
    flags = ["-m"] if any(override.swept for override in overrides) else []
    folders = [word for folder in parsed.config_dir for word in ("--config-dir", folder)]

    def study_of(name: str | None) -> Study:
        if name is not None:
            configs.require("experiment", name)
        words = [*flags, *([f"+experiment={name}"] if name else []), *remembered, *folders]
        study = Study.of(Sweep.of(configs, name, overrides, objects), _reproducing(words, objects))
        check_figures(study.settings.figures)
        _check_names(study)
        return study

    if len(experiments) == 1:
        study = study_of(experiments[0])
        study.check_used([*(override.key for override in overrides), *objects])
        return [study], {}
    studies, left_out = [], {}
    for name in experiments:
        try:
            study = study_of(name)
        except Unsuitable as reason:
            left_out[name] = str(reason)
            continue
        except BadInput as error:
            raise BadInput(f"In the experiment {name}: {error}") from None
        out = study.settings.out and f"{study.settings.out}/{name}"
        studies.append(replace(study, settings=study.settings.replace(out=out)))
    return studies, left_out


def _check_names(study: Study) -> None:
    """Factors and extras become variables beside the results and their summaries, so their names must be free."""
    rows = [spec.labels[0] for spec in study.specs] if "condition" in study.sweep else []
    factors = {dim for dim, key in study.sweep.items() if key.startswith("design.")} | {
        key for row in rows for key in row
    }
    extras = {output.name for output in study.outputs if output.extra}
    taken = {*reserved_names(), *_STRUCTURE, *(output.name for output in study.outputs if not output.extra)}
    for name in sorted(factors & (taken | {f"mean_{extra}" for extra in extras})):
        raise BadInput(f"A factor cannot be called '{name}', which the results use. Give it another name.")
    for name in sorted(e for e in extras if {e, f"mean_{e}"} & {*taken, *factors, *study.sweep} or e == "n"):
        raise BadInput(f"A Result's extra cannot be called '{name}', which the results use. Give it another name.")


def _reproducing(words: list[str], objects: dict[str, Any]) -> str:
    def name(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key!r}: {name(item)}" for key, item in value.items()) + "}"
        if hasattr(value, "columns") and hasattr(value, "to_dict"):
            return repr(value.to_dict("records"))
        plain = hasattr(value, "__name__") or " at 0x" in repr(value)
        return getattr(value, "__name__", type(value).__name__) if plain else repr(value)

    named = [f"{key}={name(value)}" for key, value in objects.items() if key not in _ABOUT_THE_RUN]
    if "generator" in objects and not words:
        return f"gue_sim.simulate({', '.join(named)})"
    if named:
        return f"gue_sim.run({', '.join([*map(repr, words), *named])})"
    return shell_join(["python", "-m", "gue_sim", *words])
