"""Builds the entries of the `procedures` setting, each with its calibrator and any loss of its own.

A GUe that is given by name, as in {"kind": "online"}, takes the study's `calibrator`, which is `bootstrap` by default.
One that is given as an object keeps the calibrator that it holds, which is `central` by default.
"""

from typing import Any

from gue_sim.config.nodes import Node, ObjectRef, inherits_calibrator
from gue_sim.config.parts import PartBuilder
from gue_sim.core.manifest import METHOD, VARIED, text
from gue_sim.core.part import public_name_of
from gue_sim.core.procedure import Procedure
from gue_sim.errors import BadInput, unknown
from gue_sim.study.spec import Recorded

_WHO_HAS = {"calibrator": "online and offline procedures", "loss": "built-in procedures"}


def procedures_of(config: Node, parts: PartBuilder) -> dict[str, Recorded[Procedure]]:
    """Return the procedures of a config by name."""
    given = {str(name): node for name, node in config["procedures"].items() if node is not None}
    if not given:
        raise BadInput("The study has no procedure. Add one, as with +procedures.online.kind=online.")
    return {name: _procedure(name, node, config["calibrator"], parts) for name, node in given.items()}


def _procedure(name: str, node: Any, study_calibrator: Node, parts: PartBuilder) -> Recorded[Procedure]:
    prefix = f"procedures.{name}"
    if not isinstance(node, dict):
        raise BadInput(f"{prefix}={text(node)} is not valid. Write +{prefix}.kind={text(node)}.")
    node = dict(node)
    own = {"calibrator": node.pop("calibrator", None)}
    if not {"_target_", "_object_"} & node.keys():
        node |= _built_in_kind(node.pop("kind", name), prefix)
    if str(node.get("_target_")).startswith("gue_sim."):  # a user's function may have an argument called loss
        own["loss"] = node.pop("loss", None)
    built = parts.get("procedure", node, prefix)
    varied = {key: node[key] for key in (METHOD, VARIED) if key in node}
    procedure, records, code = built.part, {prefix: built.record | varied}, {prefix: built.code}
    for group, who in _WHO_HAS.items():
        key, given = f"{prefix}.{group}", own.get(group)
        if not hasattr(procedure, group):
            if given is not None:
                raise BadInput(f"{key} cannot be set: only {who} have one.")
            continue
        if given is None and "_object_" in node:
            given = getattr(procedure, group)
        if group == "calibrator" and inherits_calibrator(given):
            inner, changed = parts.get(group, study_calibrator | (given or {}), key), given or {}
            records[group], code[group] = {k: v for k, v in inner.record.items() if k not in changed}, inner.code
            records[key] = {k: v for k, v in inner.record.items() if k in changed}
        elif given is not None:
            inner = parts.get(group, _own_node(group, given, parts), key)
            records[key], code[key] = inner.record, inner.code
        else:
            continue
        procedure = procedure.replace(**{group: inner.part})
    return Recorded(procedure, records, {key: users for key, users in code.items() if users})


def _built_in_kind(kind: str, prefix: str) -> Node:
    from gue_sim.engine.catalog import classes_by_name
    from gue_sim.engine.procedures import builtin

    kinds = classes_by_name(builtin)
    if kind not in kinds:
        raise unknown(f"kind of procedure for {prefix}.kind:", kind, kinds)
    return {"_name_": kind, "_target_": f"gue_sim.procedures.{public_name_of(kinds[kind])}"}


def _own_node(group: str, given: Any, parts: PartBuilder) -> Node:
    """Return the node of a procedure's own loss or calibrator, given as a name, a number, an object or settings."""
    if not isinstance(given, dict | str):
        return {"_object_": ObjectRef(given)}
    settings = {"name": given} if isinstance(given, str) else dict(given)
    return parts.options.settings(group, settings.pop("name")) | settings if "name" in settings else settings
