"""Makes the cells of a condition: tries the user's functions, finds the estimands, and binds each procedure to each."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gue_sim.core import watch
from gue_sim.core.arrays import Index
from gue_sim.core.call_note import Subject
from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.manifest import CodeDescription, Manifest, cell_name
from gue_sim.core.memo import Memo
from gue_sim.core.problem import Problem, Trials
from gue_sim.core.records import Records, shared_keys
from gue_sim.core.target import Estimands, Label, Target
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.runner.cell import Cell
from gue_sim.study.spec import ConditionSpec, Recorded
from gue_sim.study.stored_truth import TruthRecord
from gue_sim.user import randomness
from gue_sim.user.checksums import UserCode
from gue_sim.user.generator import FunctionGenerator
from gue_sim.user.per_replication import PerReplication
from gue_sim.user.sending import Packer
from gue_sim.user.stacked_samples import for_trial

MANY_ESTIMANDS = 32
"""From this many on, the Results of a mapping are stored along an axis, as a vector's are."""
MOST_TRIALS, MOST_TRIAL_SECONDS = 1000, 10
"""How far to look for an estimand that has a truth, before the study is refused because no procedure gives it."""


@dataclass(frozen=True)
class CellSpec:
    """A cell, with its place in the study and what the store records of it."""

    labels: tuple[Any, ...]
    """The labels of its condition, then its estimand if that has a name, and then its procedure's name."""
    settings: Records
    """All that shapes its numbers."""
    cell: Cell | Unsuitable
    """The cell, or the reason why it is left out."""
    code: dict[str, UserCode]
    """The user's code behind those settings, by the same keys."""
    size: int | None
    """Its own n, or None if it runs at each of the study's sizes."""
    sources: dict[str, CodeDescription]
    """The user's code as the report shows it, by config key."""
    truth_record: TruthRecord | None
    """What the truth function gave, if the study has one."""
    shared_notes: tuple[str, ...]
    """Caveats about the truth function, and about the `per_condition` values that the cell uses."""

    @property
    def built(self) -> Cell:
        assert isinstance(self.cell, Cell)
        return self.cell

    @property
    def has_user_code(self) -> bool:
        return bool(self.code)

    @property
    def sample(self) -> list[float]:
        """A few sums over the first sample of the user's generator, if the cell has one."""
        return [] if isinstance(self.cell, Unsuitable) else list(self.cell.scenario.generator.sample_sums)

    @property
    def borrowed_estimate(self) -> str | None:
        """Whose estimate the cell stores, if it is not its procedure's."""
        borrows = self.built.procedure.borrows_estimate
        return f"the {self.settings['loss']['_name_']} loss's estimator" if borrows else None

    def storing_truth(self) -> "CellSpec":
        return replace(self, cell=replace(self.cell, stores_truth=True)) if isinstance(self.cell, Cell) else self

    def notes(self, sizes: list[int]) -> list[str]:
        """Return the caveats to show with its results, in a study with these sample sizes."""
        notes = self.built.notes([self.size] if self.size else sizes) + list(self.shared_notes)
        if not any(note.startswith(randomness.NOTE_START) for note in notes):
            notes += [note for code in self.code.values() for note in code.notes]
        return notes


def estimand_positions(manifest: Manifest, cell: Cell) -> Index | None:
    """Return where the cell's estimands are along the store's axis. None if they are the store's, or it has none."""
    labels = cell.scenario.target.labels
    if not labels or list(labels) == manifest.labels["estimand"]:
        return None
    positions = {label: position for position, label in enumerate(manifest.labels["estimand"])}
    return np.array([positions[label] for label in labels])


def packer_for(specs: Iterable[CellSpec]) -> Packer:
    """Pickle the user's code in these cells. Raises BadInput if it cannot be sent to workers."""
    own = [spec for spec in specs if spec.has_user_code]
    scans = {id(code): code.scan for spec in own for code in spec.code.values()}
    return Packer([spec.cell for spec in own], list(scans.values()), [repr(spec.settings) for spec in own])


class NeedsCells(Exception):
    """A condition's estimands cannot lie along an axis, so each must be a cell of its own."""


def cells_of(
    condition: ConditionSpec,
    sizes: list[int],
    alpha: list[float],
    memo: Memo,
    further_trials: Trials = (),
    along_axis: bool | None = False,
    checks_code: bool = True,
) -> list[CellSpec]:
    """Return the cells of a condition. Raises BadInput if one of the user's functions fails its trial.

    `further_trials` are replications in which a procedure is known to give an estimand that its first trial lacks.
    `along_axis` says whether one cell holds all the estimands. None leaves that to what the procedures return.
    Without `checks_code`, the trials only learn what the functions return.
    """
    size = condition.design.get("n")
    sizes = [size] if size else sizes
    # With a log, each function is tried once, and its warnings wait for the run.
    with logging_to(CallLog(checks_code=checks_code)):
        try:
            problem = _problem(condition, sizes, alpha, memo)
        except Unsuitable as reason:
            return [_spec(condition, name, None, reason, size) for name in condition.procedures]
        if problem.generator.is_users_function:
            sizes, size = [problem.n], problem.n
        problem, estimands = _with_targets(condition, problem, further_trials, along_axis)
        return list(_bound_cells(condition, problem, estimands, min(sizes), size))


def note_trials_of(condition: ConditionSpec, labels: dict[str, Any]) -> None:
    """Note that the next calls are the trials of a condition, so that a message about a slow call can name it."""
    subject = Subject(f"the trial calls for {cell_name(labels)}" if labels else "the trial calls")
    watch.current().turn_to(subject, [one for each in condition.procedures.values() for one in each.part.functions])


def _problem(condition: ConditionSpec, sizes: list[int], alpha: list[float], memo: Memo) -> Problem:
    parts: list[Recorded[Any]] = [condition.generator, *condition.procedures.values()]
    shared = sorted({key.partition(".")[2] for part in parts for key in shared_keys(part.records)})
    factors = condition.sharing.supplied(shared)
    seed, compiled = condition.settings.seed, condition.settings.engine == "numba"
    generator = condition.generator.part.bind(sizes, seed, factors, memo)
    problem = Problem(generator, np.array(alpha), max(sizes), seed, null=condition.null, compiled=compiled)
    if not isinstance(generator, FunctionGenerator):
        return problem
    trials = tuple((generator.first_trial + number, rows) for number, rows in problem.trials)
    problem = problem._replace(n=generator.length(0), factors=factors, trials=trials)
    held = sum(_bytes_held(one, condition, problem) for one in factors.values() if isinstance(one, PerReplication))
    return problem._replace(generator=replace(generator, sample_bytes=generator.sample_bytes + held))


def _bytes_held(shared: PerReplication, condition: ConditionSpec, problem: Problem) -> int:
    """Return the memory that a `per_replication` value takes in one replication, over all the looks at its data."""
    users = [one.part for one in condition.procedures.values() if shared.key in one.records]
    refitted = [one for one in users if one.refits and (one.sequential or condition.stopping.part.stops_early)]
    looks = {problem.n}.union(*(one.look_sizes(problem.n) for one in refitted))
    for batch in problem.trial_batches():
        with suppress(Exception, SystemExit):  # the trials of the procedures report it
            return shared.values(batch._replace(samples=for_trial(batch.samples)))[0].nbytes * len(looks)
    return 0


def _with_targets(
    condition: ConditionSpec, problem: Problem, further: Trials, along_axis: bool | None
) -> tuple[Problem, dict[str, Estimands]]:
    """Return the problem with its generator's targets complete, and the estimands that each procedure names."""
    if problem.factors is None:  # the generator has its one target already
        return problem, {}
    estimands = at_first = _estimands(condition, problem)
    if further := (*further, *_trials_that_give_the_rest(condition, problem, at_first)):
        problem = problem._replace(further_trials=further)
        estimands = _estimands(condition, problem)
    early, labels = {*_labels(at_first)}, _labels(estimands)
    fits = all(one.fits_axis for one in estimands.values()) and not condition.stopping.part.stops_early
    if along_axis and not fits:
        raise NeedsCells
    if along_axis is None:
        along_axis = fits and (len(labels) >= MANY_ESTIMANDS or any(one.as_vector for one in estimands.values()))
    generator = problem.generator.with_targets(estimands, [label for label in labels if label not in early], along_axis)
    return problem._replace(generator=generator), estimands


def _labels(estimands: dict[str, Estimands]) -> list[Label]:
    return list({label: None for one in estimands.values() for label in one.labels})


def _estimands(condition: ConditionSpec, problem: Problem) -> dict[str, Estimands]:
    return {name: procedure.part.estimands(problem) for name, procedure in condition.procedures.items()}


def _trials_that_give_the_rest(condition: ConditionSpec, problem: Problem, given: dict[str, Estimands]) -> Trials:
    """Search the first replications for the estimands that have a truth but were in no procedure's first trial."""
    named, expected = {*_labels(given)}, {*problem.generator.estimands_with_truth}
    if not all(one.labels and not one.as_vector for one in given.values()) or not named <= expected:
        return ()
    lacking, found, deadline = expected - named, [], time.monotonic() + MOST_TRIAL_SECONDS
    for number in range(1, MOST_TRIALS):
        if not lacking or time.monotonic() > deadline:
            break
        with logging_to(CallLog()), suppress(BadInput):
            in_trial = _estimands(condition, problem._replace(trials=((number, None),)))
            seen = {*_labels(in_trial)}
            found += [(number, None)] if seen & lacking else []
            lacking -= seen
    return tuple(found)


def _bound_cells(
    condition: ConditionSpec, problem: Problem, estimands: dict[str, Estimands], least_n: int, size: int | None
) -> Iterator[CellSpec]:
    """Yield a cell for each target and each procedure that estimates it."""
    for target in problem.generator.targets:
        for name, procedure in condition.procedures.items():
            own = estimands.get(name, Estimands())
            if own.labels and not (target.labels or own.as_vector or target.name in own.labels):
                continue
            parts = condition.stopping.part, procedure.part, condition.diagnostics
            cell: Cell | Unsuitable
            try:
                cell = Cell.bound(problem._replace(target=target), *parts, least_n)
            except Unsuitable as reason:
                if problem.generator.is_users_function:  # the user chose each procedure, so none is left out
                    raise BadInput(f"procedures.{name} cannot be used. {reason}") from None
                cell = reason
            yield _spec(condition, name, target if problem.generator.is_users_function else None, cell, size)


def _spec(
    condition: ConditionSpec, name: str, target: Target | None, cell: Cell | Unsuitable, size: int | None
) -> CellSpec:
    """Return a cell with its records. `target` is given if the user gave its truth, which is then recorded too."""
    generator, stopping, procedure = condition.generator, condition.stopping, condition.procedures[name]
    estimand = {"estimand": target.name} if target and target.name is not None else {}
    truth = _truth_record(target) if target else {}
    records = generator.records | stopping.records | condition.records | estimand | truth | procedure.records
    code = generator.code | stopping.code | procedure.code
    result = condition.sharing.truth_record() if condition.sharing.truth else None
    sources = {key: one.description for key, one in ((result.call.code if result else {}) | code).items()}
    notes = tuple(dict.fromkeys([*condition.sharing.notes(code), *(result.notes if result else ())]))
    return CellSpec((*condition.labels, *estimand.values(), name), records, cell, code, size, sources, result, notes)


def _truth_record(target: Target) -> Records:
    labels = {"estimands": list(target.labels)} if target.labels else {}
    if target.varies:
        return labels | {"truth": "that of each Sample"}
    known = None if target.truth is None else [None if np.isnan(x) else x for x in target.truth.tolist()]
    return labels | {"truth": known}
