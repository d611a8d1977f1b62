"""Builds the functions of `per_condition` and `per_replication`, and checks the names by which they are used."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from gue_sim.config.keys import names_code
from gue_sim.config.nodes import Node
from gue_sim.config.parts import PartBuilder
from gue_sim.config.sweep import SETTINGS_IN_A_DESIGN
from gue_sim.core.procedure import Procedure
from gue_sim.core.records import PER_CONDITION, PER_REPLICATION
from gue_sim.errors import BadInput
from gue_sim.study.sharing import TRUTH, SharedFunction, Sharing
from gue_sim.study.spec import Recorded
from gue_sim.user.arguments import Parameters, shown_name

T = TypeVar("T")

_EXAMPLES = {
    PER_CONDITION: 'per_condition={"x": fixed_covariates}, with def fixed_covariates(rng, n): ...',
    PER_REPLICATION: 'per_replication={"fit": least_squares}, with def least_squares(data): ...',
}
_RESERVED = ("rng", "n", "truth", *SETTINGS_IN_A_DESIGN)


def sharing_of(config: Node, parts: PartBuilder, design: Mapping[str, Any], seed: int) -> Sharing:
    """Return the shared functions of one condition, with its truth function. None of them is called yet."""
    factors = {name: value for name, value in design.items() if "." not in name}
    functions, truth = _shared_functions(config, parts, factors), None
    if names_code(config["truth"]):
        truth = _shared_function(TRUTH, TRUTH, config["truth"], parts)
        _check_needs_no_data(truth.parameters, "The truth", functions)
    return Sharing(functions, truth, factors, seed, parts.shared_values, parts.stored_truths)


def generator_with_shared(generator: Recorded[T], parameters: Parameters, sharing: Sharing) -> Recorded[T]:
    """Add to a generator's records and code those of the shared functions that it needs."""
    _check_needs_no_data(parameters, "The generator", sharing.functions)
    return _with_shared(generator, sharing.needed_by(parameters.names))


def procedure_with_shared(procedure: Recorded[Procedure], sharing: Sharing) -> Recorded[Procedure]:
    """Add to a procedure's records and code those of the shared functions that it needs."""
    for function in procedure.part.functions if sharing.functions else ():
        _check_data_come_first(parameters := Parameters(function, leading=1), sharing.functions)
        procedure = _with_shared(procedure, sharing.needed_by(parameters.names))
    return procedure


def _with_shared(recorded: Recorded[T], needed: list[SharedFunction]) -> Recorded[T]:
    records, code = {one.key: one.record for one in needed}, {one.key: one.code for one in needed}
    return Recorded(recorded.part, recorded.records | records, recorded.code | code)


def _shared_functions(config: Node, parts: PartBuilder, factors: Collection[str]) -> dict[str, SharedFunction]:
    """Return the shared functions of a config by name. Raises BadInput if their names clash, or form a circle."""
    found: dict[str, SharedFunction] = {}
    for group, example in _EXAMPLES.items():
        given = {} if config[group] is None else config[group]
        if not isinstance(given, dict) or names_code(given):
            raise BadInput(f"{group} maps names to functions, as in {example}")
        if given and not config["generator"]:
            raise BadInput(f"{group} is for a study with a generator, and this one has a distribution.")
        for name, node in ((name, node) for name, node in given.items() if node is not None):
            if not str(name).isidentifier() or name in _RESERVED:
                raise BadInput(f"A value of {group} cannot be called '{name}'. Use another name, as in {example}")
            if name in factors or name in found:
                other = "a factor of the design" if name in factors else f"a value of {PER_CONDITION}"
                raise BadInput(f"'{name}' is both {other} and a value of {group}. Give one of them another name.")
            found[name] = _shared_function(group, name, node, parts)
    for one in found.values():
        if one.group == PER_CONDITION:
            _check_needs_no_data(one.parameters, f"The function of {one.key}", found)
        else:
            _check_data_come_first(one.parameters, found)
    try:
        TopologicalSorter({name: found.keys() & one.parameters.names for name, one in found.items()}).prepare()
    except CycleError as error:
        circle = ", which names ".join(reversed(error.args[1]))
        raise BadInput(f"The shared values form a circle, so none can be computed first: {circle}.") from None
    return found


def _shared_function(group: str, name: str, node: Any, parts: PartBuilder) -> SharedFunction:
    key, node = TRUTH if group == TRUTH else f"{group}.{name}", {"_target_": node} if isinstance(node, str) else node
    if not names_code(node):
        raise BadInput(f"{key}={node!r:.200} is not a function, and has no _target_ that names one.")
    built = parts.get(group, node | {"_name_": name}, key)  # so that a function may be renamed
    parameters = Parameters(built.part, leading=int(group == PER_REPLICATION))
    if group == PER_REPLICATION and (not parameters.takes(1) or parameters.positional[:1] == ["rng"]):
        raise BadInput(f"The function of {key} must take the data first, as in {_EXAMPLES[group]}")
    assert built.code
    return SharedFunction(group, name, parameters, built.record, built.code)


def _check_needs_no_data(parameters: Parameters, subject: str, shared: dict[str, SharedFunction]) -> None:
    """Refuse a function that names a `per_replication` value although it is called before there are any data."""
    for name in (name for name in parameters.names if name in shared and shared[name].group == PER_REPLICATION):
        raise BadInput(
            f"{subject} names '{name}', a value of {PER_REPLICATION}, which is computed from the data. Only procedures "
            f"and other functions of {PER_REPLICATION} can name it."
        )


def _check_data_come_first(parameters: Parameters, shared: dict[str, SharedFunction]) -> None:
    """Refuse a function of the data that has a `per_replication` value's name where it would receive the data."""
    for name in (name for name in parameters.positional[:1] if name in shared):
        if shared[name].group == PER_REPLICATION and shared[name].parameters is not parameters:
            function = shown_name(parameters.function)
            raise BadInput(
                f"The first argument of {function} receives the data, but it is called '{name}', like a value of "
                f"{PER_REPLICATION}. To receive that value, write def {function}(data, {name})."
            )
