"""Replaces each procedure of a config that is to be varied with one procedure for each combination of its values."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from gue_sim.analysis.measures import reserved_names
from gue_sim.config.locating import locate
from gue_sim.config.nodes import Node, as_node
from gue_sim.core import limits
from gue_sim.core.manifest import METHOD, VARIED, label_key, text
from gue_sim.errors import BadInput
from gue_sim.user.arguments import Parameters
from gue_sim.user.vary import Varied

_EXAMPLE = 'gue_sim.vary(sandwich, kind=["HC0", "HC3"]), or in a file vary: {kind: [HC0, HC3]}'


def with_varied_procedures(config: Node) -> Node:
    """Return the config with a node for each combination. Each node remembers its method and its varied values."""
    if not isinstance(config["procedures"], dict):
        return config
    procedures: Node = {}
    for method, node in config["procedures"].items():
        for name, one in _combinations(method, node).items():
            if name in procedures:
                raise BadInput(f"Two procedures are called {name}. Give one of them another name, or other values.")
            procedures[name] = one
    return config | {"procedures": procedures}


def _combinations(method: str, node: Any) -> Node:
    """Return the nodes that one entry of `procedures` stands for, by their labels."""
    if not isinstance(node, dict):
        return {method: node}
    if "_object_" in node and isinstance(varied := node["_object_"].value, Varied):
        if varied.procedure is None or isinstance(varied.procedure, Varied):
            raise BadInput(f"procedures.{method} is {varied!r}, but vary takes one procedure first, as in {_EXAMPLE}.")
        others = {key: value for key, value in node.items() if key != "_object_"}
        node, given = as_node(varied.procedure, "kind") | others, varied.values
    elif node.get("vary") is not None and not _has_own_argument_vary(node):
        node, given = {key: value for key, value in node.items() if key != "vary"}, node["vary"]
    else:
        return {method: node}
    if not isinstance(given, Mapping) or not given:
        raise BadInput(f"procedures.{method} must name what to vary, with its values, as in {_EXAMPLE}.")
    values = {name: _checked(method, name, some) for name, some in given.items()}
    limits.enforce("The number of procedures", math.prod(map(len, values.values())), limits.CELLS, "Vary fewer values.")
    if not {"_target_", "_object_"} & node.keys():
        node = {"kind": method} | node
    found = {}
    for combination in product(*values.values()):
        chosen = dict(zip(values, combination, strict=True))
        label = f"{method}({', '.join(f'{name}={text(value)}' for name, value in chosen.items())})"
        found[label] = node | chosen | {METHOD: str(method), VARIED: [list(pair) for pair in chosen.items()]}
    return found


def _has_own_argument_vary(node: Node) -> bool:
    function = node["_object_"].value if "_object_" in node else "_target_" in node and locate(node["_target_"])
    if not callable(function):
        return False
    parameters = Parameters(function)
    return "vary" in parameters.names or (parameters.any_name and not isinstance(node["vary"], Mapping))


def _checked(method: str, name: Any, given: Any) -> list[Any]:
    """Return the distinct values of one varied argument, as Python's own types."""
    start = f"procedures.{method} cannot vary '{name}'"
    if not str(name).isidentifier() or name.startswith("_") or name == "rng":
        raise BadInput(f"{start}. Name an argument of the procedure, as in {_EXAMPLE}.")
    if name in reserved_names() - {"alpha"}:
        raise BadInput(f"{start}, which is a name that the results use. Give the argument another name.")
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set | frozenset)
    if not (values := [_plain(value, start) for value in given] if is_list else []):
        raise BadInput(f"{start} over {given!r:.200}. Give a list of values, as in {_EXAMPLE}.")
    distinct = list({label_key(value): value for value in values}.values())
    if len({*map(text, distinct)}) < len(distinct):
        raise BadInput(f"{start} over {distinct!r:.200}, since two of these values would get the same label.")
    return distinct


def _plain(value: Any, start_of_error: str) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_plain(item, start_of_error) for item in value]
    if not (value is None or isinstance(value, str | int | float)) or value != value:
        raise BadInput(
            f"{start_of_error} over {value!r:.200}. The values must be numbers, text, booleans, None or lists of them. "
            "To vary an object, vary its name, and look the object up inside your function."
        )
    return value
