"""Checks the factors of a study's design against the arguments of the user's functions."""

import math
import unicodedata
from dataclasses import replace
from difflib import get_close_matches
from numbers import Number
from typing import Any

from gue_sim.config.design import FileRows, Row, checked_rows
from gue_sim.config.nodes import Node
from gue_sim.config.parts import PartBuilder
from gue_sim.config.procedures import procedures_of
from gue_sim.config.sharing import sharing_of
from gue_sim.config.sweep import SETTINGS_IN_A_DESIGN, Sweep
from gue_sim.core.annotations import signature
from gue_sim.errors import BadInput
from gue_sim.study.progress import say
from gue_sim.user.arguments import Parameters
from gue_sim.user.generator import generator_parameters

_NOT_FACTORS = {"rng", *SETTINGS_IN_A_DESIGN}


def with_checked_factors(sweep: Sweep, parts: PartBuilder, config: Node, sizes: list[int]) -> Sweep:
    """Fit the design to the user's functions, and make the setting n a factor if a function names it.

    Raises BadInput for a factor that would change nothing.
    """
    if config["distribution"].get("_name_") != "normal" or config["selection"].get("_name_") != "none":
        raise BadInput("A generator makes the data by itself, so it cannot go with a distribution or a selection.")
    takers = [generator_parameters(parts.get("generator", config["generator"]).part)]
    takers += [
        Parameters(f, leading=1) for built in procedures_of(config, parts).values() for f in built.part.functions
    ]
    _check_alpha(takers[0], "generator", sweep.design)
    in_design = sweep.design if isinstance(sweep.design, list) else [sweep.design or {}]
    sharing = sharing_of(config, parts, {name: None for row in in_design for name in row}, seed=0)
    if sharing.truth:
        _check_alpha(sharing.truth.parameters, "truth", sweep.design)
        takers.append(sharing.truth.parameters)
    for shared in sharing.needed_by([name for taker in takers for name in taker.names]):
        _check_alpha(shared.parameters, f"function of {shared.key}", sweep.design)
        takers.append(shared.parameters)
    arguments = {name for taker in takers for name in taker.names} - sharing.functions.keys()
    takes_any_name = any(taker.any_name for taker in takers)
    n_given = "n" in (*sweep.arguments, *(override.key for override in sweep.overrides))

    rows = sweep.values.get("design", [])
    if rows:
        rows = _with_argument_names(rows, arguments - {"n"} if n_given else arguments, takes_any_name)
        if isinstance(sweep.design, FileRows):
            rows = [
                {
                    name: _as_typed(value) if takes_any_name or name in arguments else value
                    for name, value in row.items()
                }
                for row in _with_decimal_columns(rows)
            ]
        overrides = [replace(o, values=rows) if o.key == "design" else o for o in sweep.overrides]
        sweep = replace(sweep, overrides=overrides)
    crossed = {key.removeprefix("design.") for key in sweep.values if key.startswith("design.")}
    columns = {name for row in rows for name in row}
    if "n" not in crossed | columns and ("n" in arguments or n_given):
        sweep, crossed = sweep.with_factor("n", sizes), crossed | {"n"}

    if not takes_any_name:
        unset = arguments - crossed - columns - {"alpha", "rng"}
        for name in sorted((crossed | columns & {"n"}) - arguments):
            if any(name in taker.bound for taker in takers):
                raise BadInput(
                    f"{name} is given twice: as a factor, and bound to the function that takes it. Drop one."
                )
            raise _changes_nothing(name, unset)
        for name in sorted(columns - arguments):
            _check_label(name, [row[name] for row in rows if name in row], unset, takers)
    return sweep


def _with_argument_names(rows: list[Row], arguments: set[str], takes_any_name: bool) -> list[Row]:
    """Rename each column that differs from an argument only by letter case, and tell the user."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    renamed: dict[str, str] = {}
    for name in (name for name in columns if name not in arguments):
        alike = [other for other in arguments - {*columns, *_NOT_FACTORS} if other.casefold() == name.casefold()]
        if len(alike) == 1 and takes_any_name:  # A function with **factors may look the column up as it is written.
            say(f"Note on the design: its column '{name}' does not set the argument '{alike[0]}'.")
        elif len(alike) == 1 and sum(other.casefold() == name.casefold() for other in columns) == 1:
            say(f"Note on the design: its column '{name}' sets the argument '{alike[0]}'.")
            renamed[name] = alike[0]
    return checked_rows({renamed.get(k, k): value for k, value in row.items()} for row in rows) if renamed else rows


def _with_decimal_columns(rows: list[Row]) -> list[Row]:
    """Make floats of the whole numbers in a column of decimals, since R and Excel write 1.0 as 1."""
    decimal_columns = {
        name
        for row in rows
        for name, value in row.items()
        if type(value) is float and math.isfinite(value) and not value.is_integer()
        if "." not in name and name not in _NOT_FACTORS
    }
    return [
        {name: float(value) if name in decimal_columns and type(value) is int else value for name, value in row.items()}
        for row in rows
    ]


def _as_typed(value: Any) -> Any:
    """Return text from a file as it is typed in code: with ordinary spaces, and accents joined to their letters."""
    return unicodedata.normalize("NFC", value).replace("\N{NO-BREAK SPACE}", " ") if isinstance(value, str) else value


def _check_label(name: str, values: list[Any], unset: set[str], functions: list[Parameters]) -> None:
    """Accept a column that no function takes as a label, unless it looks like a misspelt argument or setting."""
    candidates = {argument for argument in unset if _could_take(argument, values, functions)}
    if name not in SETTINGS_IN_A_DESIGN and name.casefold() in SETTINGS_IN_A_DESIGN:
        raise _changes_nothing(name, {name.casefold()})
    if get_close_matches(name, candidates, cutoff=0.7) or name.casefold() in map(str.casefold, candidates):
        raise _changes_nothing(name, candidates)
    is_setting = "." in name or name in (*SETTINGS_IN_A_DESIGN, "label")
    if not is_setting and (candidates or name == "N"):
        say(f"Note on the design: no function has an argument '{name}', so that column is only a label.")


def _could_take(argument: str, values: list[Any], functions: list[Parameters]) -> bool:
    """Whether values could be meant for an argument. Text is not meant for one whose default is a number."""
    defaults = [signature(f.function).parameters[argument].default for f in functions if argument in f.names]
    if all(isinstance(value, str) and value[:1].isalpha() for value in values):
        return not all(isinstance(default, Number) and not isinstance(default, bool) for default in defaults)
    return True


def _changes_nothing(name: str, candidates: set[str]) -> BadInput:
    """Return the error for a factor that no function takes, with the nearest of the candidate arguments."""
    by_folded_name = {candidate.casefold(): candidate for candidate in sorted(candidates)}
    near = get_close_matches(name.casefold(), by_folded_name, n=1, cutoff=0.7)
    hint = f"Name it, as in def generate(rng, {name}), or drop it."
    if near:
        hint = f"Did you mean '{by_folded_name[near[0]]}'?"
    return BadInput(f"No function has an argument '{name}', so that factor would change nothing. {hint}")


def _check_alpha(parameters: Parameters, role: str, design: Any) -> None:
    """Refuse a generator, a truth or a shared function that expects `alpha`, which is the level and never a factor."""
    in_design = "alpha" in design if isinstance(design, dict) else False
    if "alpha" in parameters.required or (in_design and "alpha" in parameters.names):
        raise BadInput(f"The {role} has an argument 'alpha', which is the name of the level. Call it something else.")
