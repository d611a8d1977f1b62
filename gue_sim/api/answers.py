"""Turns the searches in a store into answers, prints them, and writes the files beside the store."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gue_sim.analysis import search_measures
from gue_sim.analysis.answers import QuestionResult, answers_text, cell_notes, render_answers
from gue_sim.analysis.measures import REJECTIONS
from gue_sim.analysis.wording import plural
from gue_sim.core.manifest import Manifest
from gue_sim.search.extreme import WorstCase
from gue_sim.search.root import Root
from gue_sim.store.root import Store
from gue_sim.store.survey import Survey
from gue_sim.study.question import SOLVE, Question, variable_name
from gue_sim.study.searching import StoredSearch, stored_searches


class Answers:
    """The answers to all the questions in a store, as far as their searches have come."""

    def __init__(self, store: Store, searches: list[StoredSearch] | None = None) -> None:
        """`searches` are those of the whole store, if they have been read already."""
        assert store.manifest.question
        self.store, self.question = store, Question.from_record(store.manifest.question)
        self.searches = searches or stored_searches(store)
        self.results = [_result(search) for search in self.searches]

    def dataset(self) -> xr.Dataset:
        """Return the answers along the dimensions of the design, `procedure` and `alpha`."""
        manifest = self.store.manifest
        dims = (*manifest.cell_dims, "alpha")
        shape = [len(manifest.labels[dim]) for dim in dims]
        numbers = {name: value for name, value in self.results[0].answer.items() if name != "note"}
        arrays = {name: np.full(shape, 0 if isinstance(value, int) else np.nan) for name, value in numbers.items()}
        arrays["note"] = np.full(shape, "", object)
        for index, reason in manifest.left_out.items():
            arrays["note"][index] = f"Left out: {reason}"
        for search, result in zip(self.searches, self.results, strict=True):
            for name, value in result.answer.items():
                arrays[name][*search.index, search.level] = value
        coords: dict[str, Any] = {dim: manifest.coordinate(dim) for dim in dims}
        for name, (dim, values) in manifest.further_coordinates().items():
            coords[name] = dim, [np.nan if value is None else value for value in values]
        arrays["note"] = arrays["note"].astype(str)
        variables = {name: (dims, values) for name, values in arrays.items()}
        return xr.Dataset(variables, coords, {"question": json.dumps(manifest.question)})

    def text(self) -> str:
        return "\n".join([answers_text(self.question.record(), self.results), *cell_notes(self.store.manifest)])

    def files(self, surveyed: Survey, report: bool) -> Iterator[tuple[str, bytes]]:
        """Yield each file's relative path and content."""
        return render_answers(self.store.manifest, self.results, surveyed.failures, surveyed.warnings, report)


def _result(search: StoredSearch) -> QuestionResult:
    question, is_over = search.question, not search.next_runs()
    found = search.search.answer() if is_over else _nothing_found(search)
    curve, notes = (np.empty(0), np.empty(0)), [] if is_over else ["The search is not finished. Run it again."]
    answer: dict[str, Any]
    if isinstance(found, Root):
        answer = {"solution": found.solution, "solution_lower": found.lower, "solution_upper": found.upper}
        point, curve = dict.fromkeys(search.names, found.solution), found.curve
        notes.append(found.note)
    else:
        point = dict(zip(search.names, found.point, strict=True))
        answer = {variable_name(name): point.get(name, math.nan) for name in question.search}
        numbers = {"": found.mean, "_mcse": found.se, "_lower": found.lower, "_upper": found.upper}
        answer |= {question.measure + suffix: value for suffix, value in numbers.items()}
        notes += [f"No fresh replication gave a value of {question.measure}."] * (is_over and not found.count)
    answer = {name: float(value) for name, value in answer.items()}
    answer |= {} if isinstance(found, Root) else {"fresh": int(found.count)}
    failed = sum(one.failed for one in search.finished)
    notes += _caveats(search, point, failed)
    answer |= {"spent": int(search.search.spent), "failed": failed, "note": " ".join(filter(None, notes))}
    return QuestionResult(_labels(search.store.manifest, search), answer, _runs(search), curve)


def _nothing_found(search: StoredSearch) -> Root | WorstCase:
    if search.question.kind == SOLVE:
        return Root(math.nan, math.nan, math.nan, "", (np.empty(0), np.empty(0)))
    return WorstCase((math.nan,) * len(search.names), math.nan, math.nan, math.nan, math.nan, 0)


def _labels(manifest: Manifest, search: StoredSearch) -> dict[str, Any]:
    """Return a question's label along each dimension, and the factors of its row if the design has rows."""
    labels = manifest.name(search.index)
    factors = {name: values[search.index[0]] for name, values in manifest.factors().items()}
    first = {dim: labels.pop(dim) for dim in ["condition"] if dim in labels}
    return first | factors | labels | {"alpha": manifest.labels["alpha"][search.level]}


def _caveats(search: StoredSearch, point: dict[str, float], failed: int) -> Iterator[str]:
    """Yield what a reader must know about the replications behind an answer. `point` is where the answer lies."""
    measure, runs = search.question.measure, search.finished
    if failed:
        yield f"{plural(failed, 'replication')} failed, and the answer rests on the others."
    if unscored := search.search.spent - failed - sum(one.outcome.count for one in runs):
        meaning = search_measures.of_store(measure, search.question.over).meaning
        yield f"{plural(unscored, 'replication')} gave no value of {measure}, the {meaning}."
    scored = [one for one in runs if one.outcome.count]
    if measure not in REJECTIONS or not scored:
        return
    if all(one.is_null_true for one in scored):
        yield f"The null is true at every point tried, so {measure} is the type I error."
    elif point and not np.isnan([*point.values()]).any():
        nearest = min(scored, key=lambda one: math.dist(one.run.point.values(), point.values()))
        if nearest.is_null_true:
            yield f"The null is true at the point found, so {measure} is the type I error there."


def _runs(search: StoredSearch) -> pd.DataFrame:
    """Return a row for each finished run."""
    measure, names = search.question.measure, [*map(variable_name, search.names)]
    rows = []
    for run, round_number, failed, (count, mean, variance), _ in search.finished:
        variance = mean * (1 - mean) if search.question.is_share else variance
        error = math.sqrt(variance / count) if count else math.nan
        rows.append((round_number, run.number, *run.point.values(), len(run.span), failed, count, mean, error))
    columns = ["round", "run", *names, "replications", "failed", "done", measure, f"{measure}_mcse"]
    return pd.DataFrame(rows, columns=columns)
