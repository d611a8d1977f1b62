"""The options of the config groups, such as `loss=huber`, read from the built-in YAML files without Hydra."""

from functools import cache
from typing import Any

import yaml

from gue_sim.config import CONF
from gue_sim.config.nodes import deep_copy
from gue_sim.errors import unknown


class Options:
    """The built-in options. HydraOptions adds those in the user's config folders."""

    def __init__(self) -> None:
        self.folders: list[str] = []

    def names(self, group: str) -> list[str]:
        """Return the names of a group's options."""
        return _built_in_names(group)

    def require(self, group: str, name: Any) -> None:
        """Raise BadInput if the group has no such option."""
        if name not in self.names(group):
            raise unknown(group, name, self.names(group))

    def settings(self, group: str, name: Any) -> dict[str, Any]:
        """Return one option's settings, with its name under `_name_`."""
        self.require(group, name)
        return {"_name_": name, **self._load(group, name)}

    def _load(self, group: str, name: str) -> dict[str, Any]:
        return deep_copy(_built_in_file(f"{group}/{name}"))

    def defaults(self) -> tuple[dict[str, Any], dict[str, str]]:
        """Return the config that has every setting at its default, and the default option of each group."""
        config = deep_copy(_built_in_file("config"))
        choices = {group: name for item in config.pop("defaults") if item != "_self_" for group, name in item.items()}
        del config["hydra"]
        return config | {group: self._load(group, name) for group, name in choices.items()}, choices


@cache
def _built_in_names(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


@cache
def _built_in_file(name: str) -> dict[str, Any]:
    return yaml.load((CONF / f"{name}.yaml").read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
