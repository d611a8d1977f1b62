"""Builds a part from its config node, with the record of it that the store keeps."""

import inspect
import json
from dataclasses import dataclass, fields
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any

from gue_sim.engine.catalog import WRAPPERS, construct
from gue_sim.engine.part import Part, label_of
from gue_sim.errors import BadInput
from gue_sim.study.fingerprint import CodeFingerprint
from gue_sim.study.sweep import Node
from gue_sim.study.user_code import locate

PUBLIC = {
    "distribution": "gue_sim.distributions",
    "loss": "gue_sim.losses",
    "stopping": "gue_sim.stopping",
    "selection": "gue_sim.selection",
    "calibrator": "gue_sim.calibrators",
    "procedure": "gue_sim.procedures",
}
SIGNATURES = {
    "distribution": "rng, n",
    "loss": "theta, z",
    "stopping": "seen, alpha",
    "calibrator": "past, alpha",
    "procedure": "sample, alpha",
}


@dataclass(frozen=True)
class Built:
    part: Any
    record: Node
    """Its settings in full. `code` and `data` are checksums of the user's code and of a file's numbers."""
    modules: frozenset[str] = frozenset()


def built_in(group: str) -> dict[str, Any]:
    """The group's own classes, by the `_target_` that names them."""
    module = import_module(PUBLIC[group])
    return {f"{PUBLIC[group]}.{name}": getattr(module, name) for name in module.__all__ if name not in WRAPPERS}


def build(group: str, node: Node, prefix: str) -> Built:
    """`node` has a `_target_` or an `_object_`, and settings. `prefix` is its key, for messages."""
    settings = {key: value for key, value in node.items() if not key.startswith("_")}
    if "_object_" in node:
        source = node["_object_"].value
        made = _from_object(group, source, dict(settings), prefix)
    elif "_target_" in node:
        source = locate(node["_target_"])
        made = _from_target(group, source, dict(settings), prefix)
    else:
        raise BadInput(f"{prefix} names no class or function: its config needs a _target_.")
    name = node.get("_name_") or made.label
    for target, cls in built_in(group).items():
        if type(made) is cls:
            values = {name: value for name, value in made.settings().items() if name != "calibrator"}
            if group == "distribution" and (digest := made.digest()):
                values["data"] = digest
            return Built(made, as_json({"_name_": name, "_target_": target, **values}))
    code = CodeFingerprint(
        [source, getattr(made, "estimator", None)], source
    ).checksum  # the settings are compared apart
    record = {"_name_": name, "_target_": node.get("_target_"), **settings, "code": code}
    return Built(made, as_json(record), frozenset(CodeFingerprint([source, made], source).modules))


def as_json(value: Any) -> Any:
    """As JSON would give it back."""
    return json.loads(json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else type(x).__name__))


def _from_target(group: str, target: Any, settings: Node, prefix: str) -> Any:
    if isinstance(target, type) and issubclass(target, Part) and target.__module__.startswith("gue_sim."):
        if others := getattr(target, "other_settings", None):
            known = {field.name for field in fields(target)}
            extra = {key: settings.pop(key) for key in list(settings) if key not in known}
            settings[others] = {**settings.get(others, {}), **extra}
        return _checked(group, construct(target, settings, prefix), prefix)
    if not callable(target):
        return _from_object(group, target, settings, prefix)
    wrapping = (
        {} if isinstance(target, type) and issubclass(target, Part) else _wrapper_settings(group, target, settings)
    )
    if isinstance(target, type) or not _accepts(target, 2, {}, partly=True):
        try:
            target = target(**settings)
        except BadInput:
            raise
        except Exception as error:
            expected = f" A {group} function takes ({SIGNATURES[group]})." if group in SIGNATURES else ""
            raise BadInput(f"{prefix} cannot be built: {type(error).__name__}: {error}.{expected}") from None
        settings = {}
    return _from_object(group, target, settings | wrapping, prefix)


def _wrapper_settings(group: str, function: Any, settings: Node) -> Node:
    """Takes out the settings, such as `start` or `factor`, that belong to the wrapper around a function."""
    wrapper = getattr(import_module(PUBLIC[group]), "Function", None)
    names = {field.name for field in fields(wrapper) if field.init} - {"function"} if wrapper else set()
    return {key: settings.pop(key) for key in list(settings) if key in names}


def _from_object(group: str, given: Any, settings: Node, prefix: str) -> Any:
    module = import_module(PUBLIC[group])
    if group == "calibrator" and isinstance(given, Real):
        given = module.Fixed(float(given))
    elif group == "distribution" and hasattr(given, "dist") and hasattr(given, "kwds"):  # frozen, from scipy.stats
        names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = module.Scipy(given.dist.name, dict(zip(names, given.args, strict=False)) | given.kwds)
    if isinstance(given, Part):
        current = {field.name: getattr(given, field.name) for field in fields(given) if field.init}
        return _checked(group, construct(type(given), current | settings, prefix) if settings else given, prefix)
    if isinstance(given, type) or not callable(given) or group not in SIGNATURES:
        raise BadInput(f"{prefix} is {given!r}, which is not a {group} object or a function that can stand for one.")
    wrapping = _wrapper_settings(group, given, settings)
    if isinstance(wrapping.get("estimator"), str):
        wrapping["estimator"] = locate(wrapping["estimator"])
    supplied = {"rng": None} if group == "procedure" and _accepts(given, 2, {"rng": None}, partly=True) else {}
    if not _accepts(given, 2, settings | supplied):
        extra = f" and the settings {', '.join(settings)}" if settings else ""
        raise BadInput(f"{prefix} must be a function of ({SIGNATURES[group]}){extra}, not {inspect.signature(given)}.")
    if settings:
        name = getattr(given, "__name__", group)
        given = partial(given, **settings)
        given.__name__ = name
    return module.Function(given, **wrapping)


def _accepts(function: Any, count: int, keywords: Node, partly: bool = False) -> bool:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return True
    try:
        (signature.bind_partial if partly else signature.bind)(*[None] * count, **keywords)
    except TypeError:
        return False
    return True


def _checked(group: str, part: Part, prefix: str) -> Part:
    if part.group != group:
        raise BadInput(f"{prefix} must be a {group}, but {label_of(type(part))} is a {part.group}.")
    return part
