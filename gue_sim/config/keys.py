"""Checks the top-level keys of a config, and reads its plain settings."""

from dataclasses import fields
from typing import Any

from gue_sim.config.nodes import GROUPS, Node
from gue_sim.core.part import construct
from gue_sim.core.records import SHARED
from gue_sim.errors import BadInput, unknown
from gue_sim.study.settings import CellSettings, RunSettings

_SECTIONS = (*GROUPS, "procedures", "paths", "test", "data")
_OF_A_GENERATOR = ("generator", "truth", "design", *SHARED)


def check_keys(config: Node) -> None:
    """Raise BadInput for an unknown or misshapen key. A generator that is a dotted name becomes a node."""
    known = [
        *(field.name for cls in (RunSettings, CellSettings) for field in fields(cls)),
        *_SECTIONS,
        *_OF_A_GENERATOR,
        "measures",
    ]
    for key in config.keys() - set(known):
        raise unknown("setting", key, known)
    for key in _SECTIONS:
        if not isinstance(config[key], dict):
            raise BadInput(f"{key}={config[key]} is not valid: {key} holds settings, given as {key}.NAME=VALUE.")
    if isinstance(config["generator"], str):
        config["generator"] = {"_target_": config["generator"]}
    if config["generator"] is not None and not names_code(config["generator"]):
        raise BadInput(f"generator={config['generator']!r:.200} is not a function, and has no _target_ that names one.")
    if config["truth"] is not None and not config["generator"]:
        raise BadInput("truth is for a study with a generator. For a distribution of your own, set distribution.truth.")


def names_code(node: Any) -> bool:
    """Whether a config value stands for a class, a function or an object."""
    return isinstance(node, dict) and bool({"_target_", "_object_"} & node.keys())


def read_settings(cls: type, config: Node) -> Any:
    """Build a dataclass of settings from the config's keys of the same names."""
    return construct(cls, {field.name: config[field.name] for field in fields(cls)}, "")
