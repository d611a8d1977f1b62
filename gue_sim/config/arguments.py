"""Builds the StudySpec of a call in Python, such as one of `simulate`, from its arguments alone."""

import sys
from typing import Any

from gue_sim.config.builder import check_used, study_spec
from gue_sim.config.locating import make_importable
from gue_sim.config.nodes import GROUPS
from gue_sim.config.options import Options
from gue_sim.config.sweep import Sweep
from gue_sim.console import shell_join
from gue_sim.study.spec import StudySpec

ABOUT_THE_RUN = ("out", "cluster", "shard", "overwrite", "report", "dry_run", "recompute", "measures")
"""These settings change no number, so the command that a store remembers leaves them out."""


def spec_from_arguments(arguments: dict[str, Any]) -> StudySpec:
    """`arguments` maps top-level config keys to values, which may be the user's objects."""
    make_importable([])
    options = _options()
    config, choices = options.defaults()
    if "generator" in arguments:
        config["procedures"] = {}
    spec = study_spec(Sweep.of(options, config, choices, [], arguments), command_for([], arguments))
    check_used(spec, list(arguments))
    return spec


def _options() -> Options:
    """Return the built-in options. Hydra is asked only if the program has registered options of its own with it."""
    registry = sys.modules.get("hydra.core.config_store")
    if registry and registry.ConfigStore.instance().repo.keys() & {*GROUPS}:
        from gue_sim.config.hydra_options import HydraOptions

        return HydraOptions([])
    return Options()


def command_for(words: list[str], arguments: dict[str, Any]) -> str:
    """Return the command or the call that reproduces a study with these overrides and arguments."""
    named = [f"{key}={_as_typed(value)}" for key, value in arguments.items() if key not in ABOUT_THE_RUN]
    if "generator" in arguments and not words:
        return f"gue_sim.simulate({', '.join(named)})"
    if named:
        return f"gue_sim.run({', '.join([*map(repr, words), *named])})"
    return shell_join(["python", "-m", "gue_sim", *words])


def _as_typed(value: Any) -> str:
    """Return a value much as it was typed. A function or an object without a repr goes by its name."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_as_typed(item)}" for key, item in value.items()) + "}"
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return repr(value.to_dict("records"))
    by_name = hasattr(value, "__name__") or " at 0x" in repr(value)
    return getattr(value, "__name__", type(value).__name__) if by_name else repr(value)
