"""Builds a part from its config node, with the record of it that the store keeps."""

import json
from dataclasses import dataclass, fields
from functools import partial
from types import ModuleType
from typing import Any

from gue_sim.compat.checksums import CodeFingerprint
from gue_sim.config.locating import locate
from gue_sim.config.nodes import Node, ObjectRef
from gue_sim.config.options import Options
from gue_sim.core.annotations import signature
from gue_sim.core.memo import Memo
from gue_sim.core.part import Part, construct, label_of, public_name_of
from gue_sim.errors import BadInput, unknown
from gue_sim.study.spec import Recorded
from gue_sim.study.stored_truth import StoredTruths
from gue_sim.user.arguments import Parameters, name_of
from gue_sim.user.checksums import StudyDigests, UserCode
from gue_sim.user.vectorized import mark_of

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
    "procedure": "data",
}
CHECKSUMS = ("code", "code_state", "data")
"""The keys of a record that hold checksums: two of the user's code, and one of a file's numbers."""
_WRAPPERS = ("Function", "Monitored", "Sequence")
_MAY_BE_VECTORIZED = ("generator", "procedure", "per_replication", "function")
_FUNCTIONS = ("function", "procedure", "estimator", "gradient")
"""The settings of our own classes that hold a user's function, which a config gives by its dotted name."""


@dataclass(frozen=True)
class Built:
    """A part, with the record that the store keeps of it."""

    part: Any
    record: Node
    code: UserCode | None = None
    """The user's code in it, if it has any."""


class PartBuilder:
    """Builds the parts of a study. Conditions that have the same node share one part."""

    def __init__(self, options: Options, stored_truths: StoredTruths | None = None) -> None:
        self.options, self.stored_truths = options, stored_truths
        self.shared_values = Memo()
        """The `per_condition` values and the truths of the study, as they are computed."""
        self._memo, self._digests = Memo(), StudyDigests.empty()
        self._objects: dict[int, Any] = {}

    def get(self, group: str, node: Node, prefix: str | None = None) -> Built:
        """Return the part of a group that a node describes. `prefix` is its config key, if that is not the group."""
        key = json.dumps(node, default=lambda x: self._identity(x.value if isinstance(x, ObjectRef) else x))
        return self._memo.get((group, key), lambda: build(group, node, prefix or group, self._digests))

    def recorded(self, group: str, node: Node) -> Recorded[Any]:
        """Return one of the study's own parts, with its record under the group's name."""
        built = self.get(group, node)
        return Recorded(built.part, {group: built.record}, {group: built.code} if built.code else {})

    def _identity(self, item: Any) -> int:
        self._objects[id(item)] = item  # or another object could take its id
        return id(item)


def _public_module(group: str) -> ModuleType:
    """Import the public module of one group. The others may need the statistics engine, which is slow to import."""
    module: ModuleType
    match group:
        case "distribution":
            from gue_sim import distributions as module
        case "loss":
            from gue_sim import losses as module
        case "stopping":
            from gue_sim import stopping as module
        case "selection":
            from gue_sim import selection as module
        case "calibrator":
            from gue_sim import calibrators as module
        case _:
            from gue_sim import procedures as module
    return module


def names_built_in(group: str, target: str) -> bool:
    """Whether a `_target_` names one of a group's own classes, other than those that wrap a user's function."""
    module, _, name = target.rpartition(".")
    return module == PUBLIC.get(group) and name not in _WRAPPERS and name in _public_module(group).__all__


def build(group: str, node: Node, prefix: str, digests: StudyDigests | None = None) -> Built:
    """Build the part that a node gives by `_target_` or `_object_`. `prefix` is its config key, for messages."""
    settings = {key: value for key, value in node.items() if not key.startswith("_")}
    if not {"_object_", "_target_"} & node.keys():
        raise BadInput(f"{prefix} names no class or function: its config needs a _target_.")
    source = node["_object_"].value if "_object_" in node else locate(node["_target_"])
    if group not in _MAY_BE_VECTORIZED and mark_of(source):
        raise BadInput(f"{prefix} cannot be vectorised. Only a generator, a procedure or per_replication can be.")
    inner: dict[str, Built] = {}
    if group not in PUBLIC:
        made = _plain_function(source, settings, prefix)
    elif "_object_" in node:
        made = _from_object(group, source, dict(settings), prefix)
    else:
        inner = _inner_parts(source, settings, prefix)
        made = _from_target(group, source, settings | {key: built.part for key, built in inner.items()}, prefix)
    name = node.get("_name_") or (made.label if group in PUBLIC else name_of(source))
    target = f"{PUBLIC.get(group)}.{public_name_of(type(made))}"
    if type(made).__module__.startswith("gue_sim.") and names_built_in(group, target):
        values = {name: value for name, value in made.settings().items() if name not in ("calibrator", "loss")}
        if group == "distribution" and (digest := made.digest()):
            values["data"] = digest
        return Built(made, as_json({"_name_": name, "_target_": target, **values}))
    if monitors_built_in(node):
        return Built(made, as_json({"_name_": name, "_target_": node["_target_"], **settings}))
    core = None if type(source).__module__.startswith("scipy.stats") else source  # scipy is not the user's package
    gradient = [made.gradient] if getattr(made, "gradient", None) else []
    digests = digests or StudyDigests.empty()
    if isinstance(source, type) or (
        "_target_" in node and group in PUBLIC and callable(source) and _is_factory(group, source, settings)
    ):
        digests.before.clear()  # making the part has run the user's code, which may have filled an array
    # The settings are left out of the fingerprint, since they are compared apart.
    code = CodeFingerprint([source, getattr(made, "estimator", None), *gradient], core, digests.before)
    record = {"_name_": name, "_target_": node.get("_target_"), **settings, "code": code.checksum}
    record |= {key: built.record for key, built in inner.items()} | ({"code_state": code.state} if code.state else {})
    roots = [source, getattr(made, "estimator", None), *gradient, *filter(callable, settings.values())]
    roots += [root for built in inner.values() if built.code for root in built.code.roots]
    package = str(getattr(getattr(core, "func", core), "__module__", "")).partition(".")[0]
    return Built(made, as_json(record), UserCode(roots, package, digests))


def monitors_built_in(node: Node) -> bool:
    """Whether a node is Monitored around a built-in procedure, and so holds no code of the user's."""
    return node.get("_target_") == "gue_sim.procedures.Monitored" and str(node.get("procedure")).isidentifier()


def _inner_parts(target: Any, settings: Node, prefix: str) -> dict[str, Built]:
    """Build the functions that a config names inside one of our wrappers, such as Monitored."""
    if not (isinstance(target, type) and target.__module__.startswith("gue_sim.")):
        return {}
    named = {key: settings[key] for key in _FUNCTIONS if "." in str(settings.get(key)) and not callable(settings[key])}
    nodes = {key: value if isinstance(value, dict) else {"_target_": value} for key, value in named.items()}
    return {key: build(key if key in PUBLIC else "function", node, f"{prefix}.{key}") for key, node in nodes.items()}


def _plain_function(function: Any, settings: Node, prefix: str) -> Any:
    """Return a generator, a truth or a shared function, with its settings bound as keyword arguments."""
    if isinstance(function, type):
        return _plain_function(_called(function, settings, prefix, ""), {}, prefix)
    if not callable(function):
        raise BadInput(f"{prefix} is {function!r:.200}, which is not a function.")
    parameters = Parameters(function)
    for name in (name for name in settings if name not in parameters.names and not parameters.any_name):
        raise BadInput(f"{prefix}.{name} cannot be set: {name_of(function)} has no such argument.")
    return _with_settings(function, settings)


def _called(factory: Any, settings: Node, prefix: str, expected: str) -> Any:
    try:
        return factory(**settings)
    except BadInput:
        raise
    except Exception as error:
        raise BadInput(f"{prefix} cannot be built: {type(error).__name__}: {error}.{expected}") from None


def _with_settings(function: Any, settings: Node) -> Any:
    if not settings:
        return function
    bound: Any = partial(function, **settings)
    bound.__name__ = name_of(function)
    return bound


def as_json(value: Any) -> Any:
    """Return a value as it would be read back from JSON. An object is replaced by its name."""
    return json.loads(json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else _name(x)))


def _name(item: Any) -> str:
    return name_of(item.value) if isinstance(item, ObjectRef) else type(item).__name__


def _from_target(group: str, target: Any, settings: Node, prefix: str) -> Any:
    """Build a part from what a `_target_` names: one of our classes, or a class, function or object of the user's."""
    if isinstance(target, type) and issubclass(target, Part) and target.__module__.startswith("gue_sim."):
        if others := getattr(target, "other_settings", None):
            known = {field.name for field in fields(target)}
            extra = {key: settings.pop(key) for key in list(settings) if key not in known}
            settings[others] = {**settings.get(others, {}), **extra}
        own = {key: value for key, value in settings.items() if key in _setting_names(target)}
        made = construct(target, own if public_name_of(target) in _WRAPPERS and own else settings, prefix)
        return _checked(group, _with_changes(made, {k: v for k, v in settings.items() if k not in own}, prefix), prefix)
    if not callable(target) or (group == "distribution" and _scipy_distribution(target)):
        return _from_object(group, target, settings, prefix)
    wrapping = (
        {} if isinstance(target, type) and issubclass(target, Part) else _wrapper_settings(group, target, settings)
    )
    if isinstance(target, type) or _is_factory(group, target, settings):
        expected = f" A {group} function takes ({SIGNATURES[group]})." if group in SIGNATURES else ""
        target, settings = _called(target, settings, prefix, expected), {}
    return _from_object(group, target, settings | wrapping, prefix)


def _is_factory(group: str, target: Any, settings: Node) -> bool:
    """Whether a function that a config names returns the part when it is called with the settings."""
    parameters = Parameters(target)
    takes_data = (
        group == "procedure"
        and parameters.takes(1)
        and {*parameters.positional[:1]} & {*parameters.required} - {*settings}
    )
    return not parameters.takes(2) and not takes_data


def _wrapper_settings(group: str, function: Any, settings: Node) -> Node:
    """Remove and return the settings, such as `start` or `factor`, that belong to our wrapper around a function."""
    wrapper = getattr(_public_module(group), "Function", None)
    names = {field.name for field in fields(wrapper) if field.init} - {"function"} if wrapper else set()
    optional = {field.name for field in fields(wrapper) if field.metadata.get("optional")} if wrapper else set()
    own = Parameters(function)
    names -= optional if own.any_name else optional & {*own.names}  # a later setting never takes the function's
    return {key: settings.pop(key) for key in list(settings) if key in names}


def _from_object(group: str, given: Any, settings: Node, prefix: str) -> Any:
    """Return a part as it is, or wrap a function, a number or a scipy distribution that stands for one."""
    if group == "calibrator" and not callable(given):
        from gue_sim.engine.catalog import as_calibrator

        given = as_calibrator(given)
    elif group == "distribution":
        given = _scipy_distribution(given) or given
    if isinstance(given, Part):
        return _checked(group, _with_changes(given, settings, prefix), prefix)
    if isinstance(given, type) or not callable(given) or group not in SIGNATURES:
        raise BadInput(f"{prefix} is {given!r}, which is not a {group} object or a function that can stand for one.")
    wrapping = _wrapper_settings(group, given, settings)
    wrapping |= {key: locate(wrapping[key]) for key in _FUNCTIONS if isinstance(wrapping.get(key), str)}
    if not (_accepts(given, 1, settings, partly=True) if group == "procedure" else _accepts(given, 2, settings)):
        extra = f" and the settings {', '.join(settings)}" if settings else ""
        raise BadInput(f"{prefix} must be a function of ({SIGNATURES[group]}){extra}, not {signature(given)}.")
    return _public_module(group).Function(_with_settings(given, settings), **wrapping)


def _setting_names(cls: Any) -> set[str]:
    return {field.name for field in fields(cls) if field.init}


def _with_changes(part: Part, settings: Node, prefix: str) -> Part:
    """Return a part with other settings. A wrapper such as Monitored passes on those that are for what it wraps."""
    if not settings:
        return part
    current = part.settings()
    inner = {key: value for key, value in settings.items() if key in _inner_settings(part) - _setting_names(part)}
    if inner and "procedure" in current:
        current["procedure"] = _with_changes(current["procedure"], inner, prefix)
    elif inner:
        current["function"] = _with_settings(current["function"], inner)
    for key in settings.keys() - (known := _setting_names(part) | _inner_settings(part)):
        raise unknown("setting", f"{prefix}.{key}", [f"{prefix}.{other}" for other in sorted(known)])
    return construct(type(part), current | {key: settings[key] for key in settings if key not in inner}, prefix)


def _inner_settings(part: Any) -> set[str]:
    """Return the names of the settings or arguments of the procedure or the function that a procedure wraps."""
    if part.group != "procedure" or public_name_of(type(part)) not in _WRAPPERS:
        return set()
    if hasattr(part, "procedure"):
        return (_setting_names(part.procedure) - {"function", "calibrator", "loss"}) | _inner_settings(part.procedure)
    parameters = Parameters(part.function, leading=1)
    return {*parameters.names, *parameters.bound}


def _scipy_distribution(given: Any) -> Any:
    """Return the distribution that a scipy.stats object stands for, or None if `given` is anything else."""
    from gue_sim.engine.distributions.scipy_object import as_distribution

    return as_distribution(given)


def _accepts(function: Any, count: int, keywords: Node, partly: bool = False) -> bool:
    try:
        taken = signature(function)
    except ValueError:  # compiled functions may have none
        return True
    try:
        (taken.bind_partial if partly else taken.bind)(*[None] * count, **keywords)
    except TypeError:
        return False
    return True


def _checked(group: str, part: Part, prefix: str) -> Part:
    if part.group != group:
        raise BadInput(f"{prefix} must be a {group}, but {label_of(type(part))} is a {part.group}.")
    return part
