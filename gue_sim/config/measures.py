"""Builds the user's own measures from the setting `measures`, or from what a store remembers of that setting."""

from collections.abc import Callable
from typing import Any

from gue_sim.analysis.user_measures import EXAMPLE
from gue_sim.config.keys import names_code
from gue_sim.config.nodes import Node, as_node
from gue_sim.config.parts import CHECKSUMS, build
from gue_sim.errors import BadInput
from gue_sim.study.spec import Recorded

Measures = dict[str, Callable[..., Any]]


def build_measures(setting: Any) -> Recorded[Measures]:
    """Return the functions that the setting `measures` names. The records say how to find them again."""
    if not isinstance(setting, dict) or names_code(setting):
        raise BadInput(
            f"measures={setting!r:.200} does not map names to functions, "
            "as in measures: {median_error: {_target_: my_study.median_error}}."
        )
    functions, records = {}, {}
    for name, given in setting.items():
        if given is None:
            continue
        if not names_code(node := as_node(given, "_target_")):
            raise BadInput(f"measures.{name} has no _target_ that names a function. In Python, give it {EXAMPLE}.")
        built = build("measure", node, f"measures.{name}")
        functions[name] = built.part
        records[name] = {key: value for key, value in built.record.items() if key not in CHECKSUMS}
    return Recorded(functions, records, {})


def stored_measures(config: Node, trusted: bool) -> tuple[Measures, list[str]]:
    """Return the measures that a store's config names, and a sentence about each one that is left out.

    A store may come from anyone, so nothing that it names is imported unless it is `trusted`.
    """
    nodes, left_out = {}, []
    for name, record in config.get("measures", {}).items():
        if record["_target_"] is None:
            left_out.append(f"The measure {name} was passed as a function. To include it, make the same call again.")
        elif not trusted:
            left_out.append(
                f"The measure {name} is your own code, {record['_target_']}. "
                "To include it, add --config-dir and its folder."
            )
        else:
            nodes[name] = record
    return build_measures(nodes).part, left_out
