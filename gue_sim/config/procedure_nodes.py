"""An entry of `procedures`, put together with its calibrator and its own loss."""

from typing import Any, NamedTuple

from gue_sim.config.nodes import Node, ObjectRef, inherits
from gue_sim.config.parts import PartCache
from gue_sim.core.manifest import text
from gue_sim.core.part import public_name_of
from gue_sim.engine.catalog import classes_by_name
from gue_sim.engine.procedures import builtin
from gue_sim.engine.procedures.base import Procedure
from gue_sim.errors import BadInput, unknown
from gue_sim.user.checksums import UserCode

_WHO_HAS = {"calibrator": "online and offline procedures", "loss": "built-in procedures"}


class Composed(NamedTuple):
    part: Procedure
    records: Node
    """By config key."""
    code: dict[str, UserCode]
    """By the same keys, where they hold any of the user's."""


def compose(parts: PartCache, name: str, node: Any, study_calibrator: Node) -> Composed:
    prefix = f"procedures.{name}"
    if not isinstance(node, dict):
        raise BadInput(f"{prefix}={text(node)} is not valid. Write +{prefix}.kind={text(node)}.")
    node = dict(node)
    own = {"calibrator": node.pop("calibrator", None)}
    if not {"_target_", "_object_"} & node.keys():
        kind, kinds = node.pop("kind", name), classes_by_name(builtin)
        if kind not in kinds:
            raise unknown(f"kind of procedure for {prefix}.kind:", kind, kinds)
        node |= {"_name_": kind, "_target_": f"gue_sim.procedures.{public_name_of(kinds[kind])}"}
    if str(node.get("_target_")).startswith("gue_sim."):  # a user's function may have an argument of this name
        own["loss"] = node.pop("loss", None)
    built = parts.get("procedure", node, prefix)
    procedure, records, code = built.part, {prefix: built.record}, {prefix: built.code}
    for group, who in _WHO_HAS.items():
        key, given = f"{prefix}.{group}", own.get(group)
        if not hasattr(procedure, group):
            if given is not None:
                raise BadInput(f"{key} cannot be set: only {who} have one.")
            continue
        if given is None and "_object_" in node:
            given = getattr(procedure, group)
        if group == "calibrator" and inherits(given):
            inner, changed = parts.get(group, study_calibrator | (given or {}), key), given or {}
            records[group] = {k: v for k, v in inner.record.items() if k not in changed}
            records[key] = {k: v for k, v in inner.record.items() if k in changed}
            code[group] = inner.code
        elif given is not None:
            inner = parts.get(group, _own_node(parts, group, given), key)
            records[key], code[key] = inner.record, inner.code
        else:
            continue
        procedure = procedure.replace(**{group: inner.part})
    return Composed(procedure, records, {key: own for key, own in code.items() if own})


def _own_node(parts: PartCache, group: str, given: Any) -> Node:
    """From a name, a number, an object, or settings with a `name` or a `_target_`."""
    if not isinstance(given, dict | str):
        return {"_object_": ObjectRef(given)}
    settings = {"name": given} if isinstance(given, str) else dict(given)
    return parts.configs.option(group, settings.pop("name")) | settings if "name" in settings else settings
