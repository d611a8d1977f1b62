"""A config as plain nested dicts, called nodes: how a key is set in it, and how it holds a user's object."""

import copy
from dataclasses import dataclass
from typing import Any

from gue_sim.core.records import SHARED
from gue_sim.errors import BadInput, unknown

Node = dict[str, Any]

PARTS = ("distribution", "loss", "stopping", "selection", "calibrator")
GROUPS = (*PARTS, "cluster")
OPEN = (*PARTS, "figures", "measures", "generator", "truth", "design", *SHARED)
"""The sections in which any key may be set without `+`. The part that they build refuses an unknown key."""
_IMMUTABLE = {str, int, float, bool, type(None)}


@dataclass(frozen=True)
class Override:
    """One setting of a command, such as `n=50`, `+procedures.t.kind=t_interval` or `~procedures.online`."""

    key: str
    values: list[Any]
    """One value, or several if the key is swept."""
    swept: bool = False
    add: bool = False
    delete: bool = False


def inherits_calibrator(calibrator: Any) -> bool:
    """Whether a procedure's `calibrator` setting means the study's, perhaps with some settings changed."""
    own = {"name", "_target_", "_object_"}
    return calibrator is None or (isinstance(calibrator, dict) and not own & calibrator.keys())


def as_node(given: Any, name_key: str) -> Any:
    """Return the node of a part that is given in Python. A name goes under `name_key`."""
    if given is None or isinstance(given, dict):
        return copy.copy(given)
    return {name_key: given} if isinstance(given, str) else {"_object_": ObjectRef(given)}


class ObjectRef:
    """A user's object inside a config, which copying and resolving the config leave alone."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: Any) -> "ObjectRef":
        return self


def deep_copy(value: Any) -> Any:
    """Copy a config or a part of one. This is several times quicker than copy.deepcopy on plain values."""
    if type(value) is dict:
        return {key: item if type(item) in _IMMUTABLE else deep_copy(item) for key, item in value.items()}
    return [*map(deep_copy, value)] if type(value) is list else copy.deepcopy(value)


def apply(config: Node, override: Override, value: Any) -> None:
    """Set the override's key to one of its values, in place."""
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
    """Return one step of an override's path, as a key or a list's index. Raises BadInput if it leads nowhere."""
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
