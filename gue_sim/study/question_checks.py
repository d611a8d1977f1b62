"""Fits a question to a study's cells, and refuses one that cannot be answered, before any work."""

from dataclasses import replace

from gue_sim.analysis import search_measures
from gue_sim.analysis.measures import REJECTIONS, Measure
from gue_sim.analysis.nulls import null_ends, with_rounding
from gue_sim.analysis.pieces import TRUTH
from gue_sim.analysis.wording import settings_text
from gue_sim.core import outputs
from gue_sim.core.manifest import CONDITION, Manifest, text
from gue_sim.core.memo import Memo
from gue_sim.core.records import Records, flatten
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.runner.cell import Cell
from gue_sim.study.agreement import AFRESH, clash
from gue_sim.study.cells import CellSpec
from gue_sim.study.point_cells import RUN, PointCells, Values, recording
from gue_sim.study.question import WORST, Question, variable_name
from gue_sim.study.spec import StudySpec

_NAMES_OF_ANSWERS = {"solution", "note", "round", "replications", "done", "failed", "spent", "fresh", "budget"}
_NULL_UNKNOWN = (
    "Without a `truth` and a `test`, the null is taken to be false, so the worst is the lowest share of rejections. "
    "For the highest type I error, set highest=true."
)


def cells_with_question(spec: StudySpec, cells: list[CellSpec], memo: Memo) -> list[CellSpec]:
    """Return the cells that the store of a question records. `cells` were built at the high ends of the ranges."""
    question, points = spec.question, PointCells(spec, memo, checks_code=True)
    assert question
    built = [one.cell for one in cells if isinstance(one.cell, Cell)]
    if question.over and not all(cell.scenario.target.labels for cell in built):
        raise BadInput(f"measure={question.measure} judges several estimands together, and this study has only one.")
    extras = {output.name for cell in built for output in cell.outputs if output.extra}
    measure = search_measures.named(question.measure, question.over, extras)
    _check_names(question, spec, built)
    checked = [_checked(question, measure, one, points) for one in cells]
    kept = [one for one in checked if isinstance(one.cell, Cell)]
    if not kept:
        reasons = "\n".join(list(dict.fromkeys(str(one.cell) for one in checked))[:5])
        raise Unsuitable(f"No procedure can answer the question. {reasons}")
    for name in question.search:
        if not any(one.built.gives(outputs.Output(variable_name(name), "")) for one in kept):
            raise BadInput(f"{name} would change nothing, as no part of the study uses it. Take it out of search.")

    question = replace(question, is_share=search_measures.is_share(question.measure, measure, question.over))
    notes: tuple[str, ...] = ()
    if question.kind == WORST and question.highest is None:
        highest, notes = _natural_direction(question, kept, points)
        question = replace(question, highest=highest)
    question.new_search(question.search, seed=0)
    record = {"question": question.record()}
    return [replace(one, settings=one.settings | record, shared_notes=one.shared_notes + notes) for one in checked]


def _check_names(question: Question, spec: StudySpec, cells: list[Cell]) -> None:
    """Refuse a name that the store or the answers would use for two things."""
    ours = {RUN.name, outputs.TRUTH.name, *(output.name for output in search_measures.NULL_ENDS)}
    rows = [condition.labels[0] for condition in spec.conditions] if CONDITION in spec.dimensions else []
    factors = [*map(variable_name, question.search), *{*spec.dimensions}.union(*rows)]
    results = {output.name for cell in cells for output in cell.outputs}
    for name in factors:
        if name in {*ours, *results, *_NAMES_OF_ANSWERS, question.measure} or factors.count(name) > 1:
            raise BadInput(f"A factor cannot be called '{name}', which the results use. Give it another name.")
    for name in results & ours - {outputs.TRUTH.name}:
        raise BadInput(f"An extra cannot be called '{name}', which a search uses. Give it another name.")


def _checked(question: Question, measure: Measure, high: CellSpec, points: PointCells) -> CellSpec:
    """Return a cell that records the factors which affect it, or one that is left out. Try the ends of the ranges."""
    low_ends, high_ends = question.ends("low"), question.ends("high")

    def refusal(point: Values, reason: object) -> BadInput:
        return BadInput(f"The search cannot run at {settings_text(point)}, an end of its range. {reason}")

    def at(point: Values) -> CellSpec:
        try:
            return points.at(high, point) if isinstance(high.cell, Unsuitable) else points.fitting(high, point)
        except BadInput as error:
            raise refusal(point, error) from None

    if isinstance(high.cell, Unsuitable):
        if isinstance(at(low_ends).cell, Cell):
            raise refusal(high_ends, high.cell)
        return high
    if lacking := _lacking(high.built, question.measure, measure):
        return replace(high, cell=Unsuitable(f"The measure {question.measure} needs {lacking}."))
    used = {name: high_ends[name] for name, low in low_ends.items() if at({name: low}).settings != high.settings}
    if not used:
        return replace(high, cell=Unsuitable(f"It does not depend on {' or '.join(question.search)}."))
    return replace(high, cell=recording(high.built, 0, used))


def _lacking(cell: Cell, name: str, measure: Measure) -> str | None:
    """Return what a cell lacks for a measure, in words, if it lacks anything."""
    has_truth = cell.scenario.target.truth is not None or cell.gives(outputs.TRUTH)
    given = {output.name for output in cell.outputs} | ({TRUTH} if has_truth else set())
    if search_measures.needs_null(name, measure) and not (has_truth and cell.null):
        return "a `truth` and a `test`, to tell which nulls are true"
    in_words = {
        TRUTH: "a truth",
        "covered": "a truth, and a procedure that gives a set",
        "always_covered": "a truth, and a procedure that gives a set after every observation",
        "rejected": "a procedure that gives a p-value, or a set and a null such as test.point=0",
        "ever_rejected": "a null, and a procedure that tests it after every observation",
    }
    needs = (in_words.get(need, f"a procedure that gives '{need}'") for need in measure.needs if need not in given)
    return next(needs, None)


def _natural_direction(question: Question, cells: list[CellSpec], points: PointCells) -> tuple[bool, tuple[str, ...]]:
    """Return whether the worst value of the measure is its highest, with a note if that rests on a guess."""
    if question.measure not in REJECTIONS or question.over:
        return search_measures.is_worst_when_highest(question.measure), ()
    ends = [{}, *({name: low} for name, low in question.ends("low").items())]
    nulls = {_is_null_true(points.at(one, end).built) for one in cells for end in ends}
    if True in nulls and len(nulls) > 1:
        raise BadInput(
            f"The null is true in a part of this search, where {question.measure} is the type I error, and not in the "
            "rest. Keep the ranges and the design to one side of the null. Or set highest=true or highest=false, to "
            "find the highest or the lowest share of rejections anywhere."
        )
    return True in nulls, (_NULL_UNKNOWN,) * (None in nulls)


def _is_null_true(cell: Cell) -> bool | None:
    """Return whether a cell's truth lies in its null, or None if it has no null or no single truth."""
    target, (lower, upper) = cell.scenario.target, with_rounding(*null_ends(vars(cell.null)))
    if target.truth is None or target.varies or not lower <= upper:
        return None
    return bool(lower <= target.truth[target.focus] <= upper)


def check_same_question(stored: Manifest, settings: Records, dimensions: dict[str, str]) -> None:
    """Refuse to mix a question with a plain study, or with another question. `settings` are those of any new cell."""
    before, now = stored.question, settings.get("question")
    if before and not now:
        raise BadInput(f"The store holds the search of `{before['kind']}`, and this run is a plain study. {AFRESH}")
    if now and not before:
        raise BadInput(f"The store holds a plain study, and this run is a search. {AFRESH}")
    if not (before and now):
        return
    old, new = flatten(before), flatten(now)
    for key in (key for key in old | new if old.get(key) != new.get(key)):
        raise clash(key, old.get(key), new.get(key))
    if stored.sweep != dimensions:  # the labels of a question decide its seeds
        raise BadInput(
            f"The store's questions have the dimensions {text([*stored.sweep])}, but this run has "
            f"{text([*dimensions])}. {AFRESH}"
        )
