"""Checks that a vectorised function gives each replication the result that it gives that replication alone."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import ALL, Array, Index
from gue_sim.core.batch import Batch
from gue_sim.core.problem import Problem
from gue_sim.core.streams import Use, substream
from gue_sim.user.call import Call
from gue_sim.user.result import FIELDS, as_result, given_fields
from gue_sim.user.stacked_samples import for_trial
from gue_sim.user.stacks import UnequalShapes
from gue_sim.user.vectorized import mark_of, vectorized

FEW, MANY = 6, 48
"""A trial batch has MANY replications if no plain function is called for each. FEW of them are also tried alone."""
GROUPS = 5
"""A function that takes `rng` is tried on one replication in the company of this many different groups of others."""
TOLERANCE = 1e-3
"""Results may differ by this share of their spread, as those of an iterative method do from one batch to another."""
ROUNDING_ERROR = 1e-10
"""An extra that is smaller than this counts as 0, since it may be a residual that is nothing but rounding error."""
_LIKELY_CAUSE = (
    "The likely cause is a reduction with axis=0 or without an axis, such as z.std() for z.std(axis=1), or len(z) for "
    "z.shape[1]"
)

Fields = dict[str, Array]
"""The numbers of one replication's result, by a name such as "se" or "se of 'slope'"."""


def disagreement(call: Call, problem: Problem, first: int) -> str | None:
    """Return the end of a sentence on how results in a batch differ from those alone, or None if they do not.

    The trial starts at the replication `first`.
    """
    count = MANY if call.is_all_vectorized and problem.generator.drawn_together > 1 else FEW
    if (mark := mark_of(call.function)) and mark.batch:
        count = min(count, mark.batch)
    if count == 1 or (batch := _drawn(problem, np.arange(first, first + count))) is None:
        return None
    alone = _alone(call, batch, FEW)
    if all(_is_decision(values) for fields in alone.values() for values in fields.values()):
        alone = _alone(call, batch, count)  # a few decisions could agree by chance
    together = _results(call, batch)
    if not together and len(alone) > 1:  # some replication raises
        batch, alone = batch.part(np.array(list(alone)), ALL, batch.samples.length), dict(enumerate(alone.values()))
        if not (together := _results(call, batch)):
            return _fails_only_together(call, batch)
    for name in {name: None for fields in [*alone.values(), *together] for name in fields} if together else ():
        values = [fields.get(name) for fields in together]
        if not (wrong := [row for row, fields in alone.items() if not _agree(fields.get(name), values[row], values)]):
            continue
        with_other_rng = _results(call, batch._replace(keys=substream(batch.keys, Use.USER))) or together
        is_mixed = all(_agree(x, fields.get(name), values) for x, fields in zip(values, with_other_rng, strict=True))
        is_constant = all(_agree(x, values[0], []) for x in values)
        if call.gets_random_numbers:  # then a result may differ by chance, and may repeat by chance
            all_vary = len({repr(fields.get(name)) for fields in alone.values()}) == len(wrong) == len(alone) > 3
            is_mixed = all_vary and (is_mixed or is_constant)
        if is_mixed:
            return _explained(name, alone[wrong[0]].get(name), values[wrong[0]], len(together), is_constant)
    return _depends_on_other_data(call, batch) if together and call.takes_rng and call.is_all_vectorized else None


def _fails_only_together(call: Call, batch: Batch) -> str | None:
    """Return the end of a sentence on the error that a batch raises although each of its replications works alone.

    Such a function must be refused, as z - z.mean(axis=1) raises no error, and is wrong, if a batch has n replications.
    """
    attempts = [batch]
    if call.gets_random_numbers:  # it may fail by chance, and two replications do so least often
        if len(batch.keys) < FEW:
            return None
        pair = batch.part(slice(2), ALL, batch.samples.length)
        attempts += [pair._replace(keys=substream(pair.keys, Use.USER, k)) for k in range(MANY)]
    if any(_results(call, attempt) for attempt in attempts):
        return None
    try:
        with calls.logging_to(calls.CallLog(catches=False)):
            call.results(batch)
    except (UnequalShapes, MemoryError):  # the run then makes smaller calls
        pass
    except (Exception, SystemExit) as error:
        return (
            f"works on each replication alone, but fails on a batch of {len(batch.keys)}{calls.place(error)}: "
            f"{type(error).__name__}: {str(error).strip().removesuffix('.')}. The first axis is the replication. "
            "To centre each sample, write z - z.mean(axis=1, keepdims=True). In place of `if`, use np.where"
        )
    return None


def _depends_on_other_data(call: Call, batch: Batch) -> str | None:
    """Return the end of a sentence if, with the same `rng`, one replication's result changes with the others' data.

    That is a fault only if the replication got the same random numbers. So the calls on all the groups must leave
    `rng` in one state. A call on one replication must leave it in another, or `rng` may only seed another source.
    """
    states = []

    @vectorized
    def watched(*arguments: Any, rng: np.random.Generator, **named: Any) -> Any:
        returned = call.function(*arguments, rng=rng, **named)
        states.append(rng.bit_generator.state)
        return returned

    if len(batch.keys) < FEW or call._replace(takes_rng=False).gets_random_numbers:
        return None
    others = np.arange(1, len(batch.keys))
    groups = [np.r_[0, rows] for rows in others[: len(others) // GROUPS * GROUPS].reshape(GROUPS, -1)]
    parts = (batch.part(rows, ALL, batch.samples.length) for rows in [np.arange(1), groups[0], *groups])
    found = [_results(call._replace(function=watched), part) for part in parts]
    if not all(found) or [state == states[-1] for state in states] != [False] + [True] * (GROUPS + 1):
        return None
    _, before, repeated, *after = found
    for name, value in before[0].items():
        every = [fields.get(name) for fields in before]
        changed = [one[0].get(name) for one in after if not _agree(value, one[0].get(name), every)]
        if len(changed) >= GROUPS - 2 and _agree(value, repeated[0].get(name), every):
            return (
                f"mixes the replications of a batch. For one replication, {name} changes from {_shown(value)} to "
                f"{_shown(changed[0])} when only the other replications' data change. The first axis is the "
                f"replication. {_LIKELY_CAUSE}, or resampling from the whole batch"
            )
    return None


def _drawn(problem: Problem, numbers: Index) -> Batch | None:
    """Return those of some replications whose data can be drawn, at one level and cut to one length."""
    for _ in range(2):
        with suppress(Exception, SystemExit):
            batch = Batch.drawn(problem.generator, problem.seed, numbers, problem.n, problem.alpha[:1])
            return batch._replace(samples=for_trial(batch.samples.head(batch.samples.lengths.min())))
        drawn = problem.trial_batches(tuple((number, None) for number in numbers.tolist()))
        numbers = np.array([one.samples.replications[0] for one in drawn], dtype=int)
    return None


def _results(call: Call, batch: Batch) -> list[Fields]:
    """Return the result for each replication of a batch, computed afresh, or [] if the call raises."""
    with suppress(Exception, SystemExit), calls.logging_to(calls.CallLog()):
        return [_fields(returned) for returned in call.results(batch)]
    return []


def _alone(call: Call, batch: Batch, count: int) -> dict[int, Fields]:
    rows = range(min(count, len(batch.keys)))
    found = {row: _results(call, batch.part(slice(row, row + 1), ALL, batch.samples.length)) for row in rows}
    return {row: results[0] for row, results in found.items() if results}


def _fields(returned: Any) -> Fields:
    if isinstance(returned, Mapping):
        return {f"{name} of {key!r}": x for key, one in returned.items() for name, x in _fields(one).items()}
    fields = {name: np.asarray(value, dtype=float) for name, value in given_fields(as_result(returned)).items()}
    return {name: x if name in FIELDS else np.where(abs(x) < ROUNDING_ERROR, 0, x) for name, x in fields.items()}


def _is_decision(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _agree(a: Array | None, b: Array | None, every: list[Array | None]) -> bool:
    """Whether two values are equal, apart from rounding and a small share of the spread of `every` value."""
    if a is None or b is None or a.shape != b.shape:
        return a is b
    if a.tobytes() == b.tobytes():
        return True
    table, spread = np.array([x for x in every if x is not None and x.shape == a.shape]), np.zeros(())
    if len(table):
        finite = np.ma.masked_invalid(table)
        spread = np.ma.filled(abs(finite - finite.mean(axis=0)).mean(axis=0), 0)
    with np.errstate(over="ignore"):
        is_single_precision = all(np.array_equal(x, x.astype(np.float32), equal_nan=True) for x in (a, b))
    rounding = 1e-5 if is_single_precision else 1e-11
    return bool(np.isclose(a, b, rtol=rounding, atol=TOLERANCE * spread, equal_nan=True).all())


def _shown(x: Array | None) -> str:
    return "missing" if x is None else np.array2string(x, precision=6, threshold=4, edgeitems=2)


def _explained(name: str, alone: Array | None, together: Array | None, count: int, is_constant: bool) -> str:
    if alone is None or together is None:
        cause = "Give the same fields and estimands for every batch, with NaN where a replication has no result"
    elif alone.shape != together.shape:
        cause = "Give one entry for each replication, with NaN where it has no result, and reduce along axis=1"
    elif is_constant and not alone.ndim:
        cause = f"It is the same for the whole batch. {_LIKELY_CAUSE}"
    else:
        cause = (
            f"{_LIKELY_CAUSE}. Or a library may choose one method for the whole batch, as scipy's rank tests do if "
            "any sample has ties: then name the method"
        )
    return (
        f"mixes the replications of a batch. For one replication, {name} is {_shown(alone)} when it is alone, and "
        f"{_shown(together)} in a batch of {count}. The first axis is the replication. {cause}"
    )
