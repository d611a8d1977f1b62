"""Builds the StudySpec of a call in Python, such as one of `simulate`, from its arguments alone."""

import sys
from collections.abc import Collection
from typing import Any

from gue_sim.config.builder import check_used
from gue_sim.config.locating import make_importable
from gue_sim.config.nodes import GROUPS, PARTS, Override
from gue_sim.config.options import Options
from gue_sim.config.questions import spec_of
from gue_sim.console import shell_join
from gue_sim.core.records import SHARED
from gue_sim.errors import BadInput
from gue_sim.study.spec import StudySpec

ABOUT_THE_RUN = ("out", "cluster", "shard", "overwrite", "report", "dry_run", "recompute", "timeout", "measures")
"""These settings change no number, so the command that a store remembers leaves them out."""
_MERGED = ("test", "paths", "data", "procedures", "measures", *SHARED)
"""The sections in which a mapping that is given in Python is merged with what the config has already."""


def spec_from_arguments(arguments: dict[str, Any]) -> StudySpec:
    """`arguments` maps config keys, which may be dotted, to values, which may be the user's objects."""
    make_importable([])
    options, arguments = _options(), in_one_spelling(arguments)
    config, choices = options.defaults()
    if "generator" in arguments:
        config["procedures"] = {}
    spec = spec_of(options, config, choices, *split_dotted(arguments), command_for([], arguments))
    check_used(spec, list(arguments))
    return spec


def in_one_spelling(arguments: dict[str, Any], overridden: Collection[str] = ()) -> dict[str, Any]:
    """Return the arguments in a form that is the same for a dotted key and for the equal nested mapping.

    Raises BadInput if a dotted key is also inside a mapping, or is among the keys that are `overridden`.
    """
    spelled: dict[str, Any] = {}
    for key, value in arguments.items():
        if key in overridden:
            raise BadInput(f"{key} is given twice: as an override and as an argument.")
        section, *inner = key.split(".")
        if inner and _holds(arguments.get(section), inner):
            raise BadInput(f"{key} is given twice: by itself, and inside {section}. Remove one of them.")
        if key in PARTS and isinstance(value, dict) and value and not any(str(name)[:1] == "_" for name in value):
            spelled |= in_one_spelling({f"{key}.{name}": one for name, one in value.items()}, overridden)
        elif section in _MERGED and len(inner) == 1 and isinstance(arguments.get(section, {}), dict):
            spelled[section] = spelled.get(section, {}) | {inner[0]: value}
        else:
            spelled[key] = spelled[key] | value if key in _MERGED and key in spelled else value
    return spelled


def _holds(given: Any, path: list[str]) -> bool:
    return not path or (isinstance(given, dict) and path[0] in given and _holds(given[path[0]], path[1:]))


def split_dotted(arguments: dict[str, Any]) -> tuple[list[Override], dict[str, Any]]:
    """Return the dotted keys as overrides, which act as they do in a command, and the other arguments."""
    overrides = [Override(key, [value]) for key, value in arguments.items() if "." in key]
    edited = {override.key.partition(".")[0] for override in overrides}
    return overrides, {
        key: _with_dicts_copied(value) if key in edited else value for key, value in arguments.items() if "." not in key
    }


def _with_dicts_copied(value: Any) -> Any:
    return {key: _with_dicts_copied(item) for key, item in value.items()} if isinstance(value, dict) else value


def _options() -> Options:
    """Return the built-in options. Hydra is asked only if the program has registered options of its own with it."""
    registry = sys.modules.get("hydra.core.config_store")
    if registry and registry.ConfigStore.instance().repo.keys() & {*GROUPS}:
        from gue_sim.config.hydra_options import HydraOptions

        return HydraOptions([])
    return Options()


def command_for(words: list[str], arguments: dict[str, Any]) -> str:
    """Return the command or the call that reproduces a study with these overrides and arguments."""
    shown = {key: value for key, value in arguments.items() if key.partition(".")[0] not in ABOUT_THE_RUN}
    function = shown.pop("question", "simulate") if "generator" in arguments and not words else None
    named = [f"{key}={_as_typed(value)}" for key, value in shown.items() if "." not in key]
    if dotted := {key: value for key, value in shown.items() if "." in key}:
        named.append(f"**{_as_typed(dotted)}")
    if function:
        return f"gue_sim.{function}({', '.join(named)})"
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
