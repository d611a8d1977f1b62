"""Reads the settings of `solve` and `worst`, and builds the StudySpec of a question."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from gue_sim.analysis.measures import measure_for_heading
from gue_sim.analysis.search_measures import ONLY_OVER_ESTIMANDS
from gue_sim.config.builder import study_spec
from gue_sim.config.keys import read_settings
from gue_sim.config.nodes import PARTS, Node, Override
from gue_sim.config.options import Options
from gue_sim.config.sweep import SETTINGS_IN_A_DESIGN, Sweep
from gue_sim.core import limits
from gue_sim.core.manifest import text
from gue_sim.core.records import SHARED, flatten
from gue_sim.errors import BadInput, unknown
from gue_sim.search.base import Range
from gue_sim.study.question import SOLVE, WORST, Question, config_key
from gue_sim.study.settings import RunSettings
from gue_sim.study.spec import StudySpec

KEYS = ("question", "measure", "search", "target", "budget", "highest", "over")
"""The config keys of a question. conf/config.yaml lacks them, so that the records of other studies lack them too."""
DEFAULT_BUDGET = {SOLVE: 10_000, WORST: 20_000}
MOST_FACTORS = 10

_SEARCHABLE = (*PARTS, "procedures", "generator", *SHARED, "test")
_NOT_FOR_A_SEARCH = {
    "replications": "Set budget, the most replications to spend on one question",
    "precision": "A larger budget gives a more precise answer",
    "shard": "Each round needs all the results of the last, so use a cluster",
    "measures": "Return the number as an extra of your Result, and use measure=mean_NAME",
    "paths": "It keeps no trajectories",
    "figures": "It draws the points that it tried",
    "keep": "It stores every result",
}
_EXAMPLE = 'as in search={"n": (10, 500)}, or search.n=[10,500] in a command'


class NotForASearch(BadInput):
    """A setting suits a plain study and not a question. A command that runs many experiments skips the questions."""


def spec_of(
    options: Options,
    base: Node,
    choices: dict[str, str],
    overrides: list[Override],
    arguments: dict[str, Any],
    command: str,
) -> StudySpec:
    """Return the StudySpec of a config with its overrides and arguments. It has a question if they ask one."""
    given = {key: base[key] for key in KEYS if key in base} | {key: arguments[key] for key in KEYS if key in arguments}
    for override in (override for override in overrides if _group(override.key) in KEYS):
        _apply(given, override)
    overrides = [override for override in overrides if _group(override.key) not in KEYS]
    arguments = {key: value for key, value in arguments.items() if key not in KEYS}
    is_in_file = given.get("question") == base.get("question")
    base = {key: value for key, value in base.items() if key not in KEYS}
    if given.get("question") is None:
        for key in (key for key in given if given[key] is not None):
            raise BadInput(f"{key} is a setting of `solve` and `worst`, as in: python -m gue_sim solve {key}=...")
        return study_spec(Sweep.of(options, base, choices, overrides, arguments), command)

    question = _question(given)
    for key in (*arguments, *(_group(override.key) for override in overrides)):
        if key in _NOT_FOR_A_SEARCH:
            raise NotForASearch(f"{key} cannot be set in a search. {_NOT_FOR_A_SEARCH[key]}.")
    # The search takes the place of any values that an experiment's file gives to the same keys.
    overrides = [override for override in overrides if not (override.add and override.key in question.search)]
    if isinstance(base["design"], dict):
        base["design"] = {name: values for name, values in base["design"].items() if name not in question.search}
    base |= {"replications": question.budget, "precision": None, "figures": {}, "keep": None, "measures": {}}
    base["paths"] = base["paths"] | {"replications": 0}
    sweep = _at_high_ends(Sweep.of(options, base, choices, overrides, arguments), question)
    spec = _without_searched_dimensions(study_spec(sweep, command), question)
    words = (question.kind, *spec.folder_words)
    if base["name"] and base["name"] == spec.settings.name and not is_in_file:  # leave the experiment its own folder
        spec, words = replace(spec, settings=spec.settings.replace(name=None)), (question.kind, base["name"])
    config = spec.config | {key: value for key, value in question.record().items() if key in KEYS}
    return replace(spec, question=question, config=config | {"question": question.kind}, folder_words=words)


def _group(key: str) -> str:
    return key.partition(".")[0]


def _apply(given: Node, override: Override) -> None:
    """Set a key of a question, such as `target` or `search.distribution.sigma`."""
    (group, _, name), value = override.key.partition("."), None if override.delete else override.values[0]
    if override.swept:
        way_out = f"Give a range {_EXAMPLE}" if group == "search" else "Ask one question at a time"
        raise BadInput(f"{override.key} cannot be swept. {way_out}.")
    if group == "search" and name:
        given[group] = _by_key(given.get(group) or {}) | {name: value}
    elif name:
        raise unknown("setting", override.key, KEYS)
    else:
        given[group] = value


def _by_key(search: Any) -> Node:
    if not isinstance(search, Mapping) or not all(isinstance(key, str) for key in search):
        raise BadInput(f"search={search!r:.200} does not map factors to their ranges, {_EXAMPLE}.")
    return flatten(dict(search))


def _question(given: Node) -> Question:
    """Return the checked question. Whether its measure and its budget suit the cells is checked with those."""
    kind, measure, target, highest, over = map(given.get, ("question", "measure", "target", "highest", "over"))
    if kind not in (SOLVE, WORST):
        raise unknown("question", kind, (SOLVE, WORST))
    if not isinstance(measure, str):
        raise BadInput(f"`{kind}` needs the name of a measure, such as measure=power or measure=coverage.")
    ranges = sorted(_by_key(given.get("search") or {}).items())
    search = {name: _range(name, ends) for name, ends in ranges if ends is not None}
    if not 0 < len(search) <= (1 if kind == SOLVE else MOST_FACTORS):
        most = "one factor" if kind == SOLVE else f"from 1 to {MOST_FACTORS} factors"
        raise BadInput(f"`{kind}` searches {most}, {_EXAMPLE}. This search has {len(search)}.")
    budget = DEFAULT_BUDGET[kind] if given.get("budget") is None else given["budget"]
    if not _is_number(budget) or budget < 1 or budget != int(budget):
        raise BadInput(f"budget={budget!r} is not a number of replications, such as budget={DEFAULT_BUDGET[kind]}.")
    limits.enforce("budget", int(budget), limits.REPLICATIONS, "Ask for fewer replications.")
    if kind == SOLVE and not _is_number(target):
        raise BadInput(f"`solve` needs a number for {measure} to reach, such as target=0.8. It has {text(target)}.")
    for key, owner in ("target", SOLVE), ("highest", WORST):
        if kind != owner and given.get(key) is not None:
            raise BadInput(f"{key} is a setting of `{owner}`, and this is `{kind}`. Leave it out.")
    if not isinstance(highest, bool | None):
        raise BadInput(f"highest={highest!r} is not true or false.")
    if over not in (None, "estimand"):
        raise BadInput(f"over={over!r} is not valid: a search can judge only the estimands together, by over=estimand.")
    over = "estimand" if measure in ONLY_OVER_ESTIMANDS else over
    target = None if target is None else float(target)
    return Question(kind, measure_for_heading(measure), search, int(budget), target, highest, over)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _range(name: str, given: Any) -> Range:
    ends = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(ends, list | tuple) or len(ends) != 2 or not all(map(_is_number, ends)):
        raise BadInput(f"search.{name}={given!r:.200} is not two finite numbers, {_EXAMPLE}.")
    if ends[0] >= ends[1]:
        fault = "is empty. Give two different ends" if ends[0] == ends[1] else "is reversed. Give the low end first"
        raise BadInput(f"search.{name}={text(list(ends))} {fault}.")
    if name == "n" and (ends[0] < 1 or any(end != int(end) for end in ends)):
        raise BadInput(f"search.n={text(list(ends))} is not a range of whole numbers of at least 1.")
    kind = int if name == "n" or all(isinstance(end, Integral) for end in ends) else float
    return Range(kind(ends[0]), kind(ends[1]), kind is int)


def _at_high_ends(sweep: Sweep, question: Question) -> Sweep:
    """Sweep each searched key over the high end of its range alone, and give every condition an n of its own."""
    keys = [*sweep.arguments, *(override.key for override in sweep.overrides)]
    has_generator = bool(sweep.base["generator"]) or "generator" in map(_group, keys)
    in_rows = {name for row in sweep.values.get("design", []) for name in row}
    for name in question.search:
        if {name, config_key(name)} & {*keys, *in_rows}:
            raise NotForASearch(f"{name} is given twice: in search, and in the design or as a setting. Drop one.")
        is_factor = name == "n" or (has_generator and name.isidentifier() and name not in SETTINGS_IN_A_DESIGN)
        if not is_factor and not ("." in name and _group(name) in _SEARCHABLE):
            raise BadInput(
                f"{name} cannot be searched. These can: n, a generator's factors, and the numeric settings of a part, "
                "such as distribution.sigma."
            )
    searched = [Override(config_key(name), [high], swept=True) for name, high in question.ends("high").items()]
    sweep = replace(sweep, overrides=[*sweep.overrides, *searched])
    if has_generator or "n" in (*question.search, *in_rows):
        return sweep
    return sweep.with_factor("n", read_settings(RunSettings, next(sweep.points())[1]).n)


def _without_searched_dimensions(spec: StudySpec, question: Question) -> StudySpec:
    searched = {*map(config_key, question.search)}
    kept = [position for position, key in enumerate(spec.dimensions.values()) if key not in searched]
    conditions = [replace(one, labels=tuple(one.labels[position] for position in kept)) for one in spec.conditions]
    dimensions = {dim: key for dim, key in spec.dimensions.items() if key not in searched}
    return replace(spec, dimensions=dimensions, conditions=conditions)
