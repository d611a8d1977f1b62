"""Turns a procedure's sets into the numbers that a store keeps."""

import numpy as np

from gue_sim.core import outputs as o
from gue_sim.core.arrays import Array, Index, Mask
from gue_sim.core.batch import Batch
from gue_sim.core.output_arrays import OutputArrays, pairs_by_size, values_after
from gue_sim.core.samples import Samples
from gue_sim.core.sets import LEFT_OUT, UNDEFINED, Sequences, Sets, Values
from gue_sim.runner.cell import Cell

_NAN = "The procedure returned NaN, which is neither a hit nor a miss."


def score(cell: Cell, made: Sets | Sequences, samples: Samples) -> Values:
    """Return the procedure's own values, whether its sets hold the truth, and whether they reject the null."""
    values, null = dict(made.values), cell.null
    if cell.gives(o.COVERED) and o.COVERED.name not in values:
        values |= _at_each_truth(cell, made, samples.truths[cell.scenario.target.name])
    if cell.gives(o.REJECTED) and o.REJECTED.name not in values:
        meets_null = made.meets(*null.interval) if null.theta is None else _at(cell, made, null.theta)["covered"]
        values[o.REJECTED.name] = ~meets_null
    return values


def _at(cell: Cell, made: Sets | Sequences, theta: Array) -> Values:
    """Return `covered`, and any other output that depends on theta."""
    return made.measure(theta) if cell.judges_jointly(theta) else {"covered": made.meets(theta[0], theta[0])}


def _at_each_truth(cell: Cell, made: Sets | Sequences, truths: Array) -> Values:
    """Judge each replication's sets at its own row of `truths`. The sets take one theta at a time."""
    values = _at(cell, made, truths[0])
    if not cell.scenario.target.varies:
        return values
    others = truths[(truths != truths[0]).any(axis=1)]
    for theta in np.unique(others, axis=0) if len(others) else ():
        rows = (truths == theta).all(axis=1)
        for name, at_theta in _at(cell, made, theta).items():
            values[name] = np.where(rows.reshape(-1, *[1] * (at_theta.ndim - 1)), at_theta, values[name])
    return values


def final_values_of_sets(cell: Cell, batch: Batch, size: Index) -> OutputArrays:
    """Run a procedure that makes one set, on the first `size` (R, A, K) observations, and score it."""
    finals = OutputArrays(*size.shape[:2])
    for column in range(size.shape[-1]):
        for n, pairs in pairs_by_size(size[..., column]):
            part = batch.part(pairs.rows, pairs.levels, n)
            sets = cell.procedure.sets(part)
            values = score(cell, sets, part.samples) | _estimate_and_ends(cell, sets)
            if UNDEFINED in values and pairs.pick(values.pop(UNDEFINED) & ~values.get(LEFT_OUT, np.False_)).any():
                raise ValueError(_NAN)
            if not cell.gives(o.TRUTH) and not np.isnan(values.get(o.TRUTH.name, 0)).any():
                values.pop(o.TRUTH.name, None)
            for name, value in values.items():
                finals.put(name, (size.shape[-1], *value.shape[2:]), (*pairs.index, column), pairs.pick(value))
    return finals


def final_values_of_sequences(cell: Cell, sequences: Sequences, scores: Values, size: Index) -> OutputArrays:
    """Return the outputs of a sequential procedure after `size` (R, A, K) observations, given its `scores`."""
    finals = OutputArrays(*size.shape[:2])
    finals.update({name: values_after(values, size) for name, values in scores.items()})
    if UNDEFINED in finals:  # only the first steps may be NaN, but any look may leave an estimand out
        undefined = scores[UNDEFINED]
        after_a_result = np.logical_or.accumulate(~undefined, axis=-1)
        broken = undefined & after_a_result & ~scores.get(LEFT_OUT, np.False_)
        if (finals.pop(UNDEFINED) > finals.get(LEFT_OUT, 0)).any() or not _holds_up_to(~broken, size).all():
            raise ValueError(_NAN)
    if o.COVERED.name in scores:
        finals[o.ALWAYS_COVERED.name] = _holds_up_to(scores[o.COVERED.name], size)
    if o.REJECTED.name in scores:
        finals[o.EVER_REJECTED.name] = 1 - _holds_up_to(~scores[o.REJECTED.name], size)
    for column in range(size.shape[-1]):
        for n, pairs in pairs_by_size(size[..., column]):
            for name, value in _estimate_and_ends(cell, sequences.at(pairs.rows, pairs.levels, n)).items():
                finals.put(name, size.shape[-1:], (*pairs.index, column), pairs.pick(value))
    return finals


def paths_of(cell: Cell, sequences: Sequences, scores: Values, last: Index, steps: Index) -> OutputArrays:
    """Return the paths at these steps. They are NaN before the first set, and after the `last` (R, A) observation."""
    paths, size = OutputArrays(*last.shape), np.minimum(steps, last[..., None])
    reached = steps <= last[..., None]
    if UNDEFINED in scores:
        reached &= values_after(scores[UNDEFINED], size) == 0
    for final, path in cell.paths.items():
        if final.name in scores:
            paths[path.name] = np.where(reached, values_after(scores[final.name], size), np.nan)
    if o.TRUTH.name in scores and (covered := paths.get(o.PATHS[o.COVERED].name)) is not None:
        np.copyto(covered, np.nan, where=np.isnan(values_after(scores[o.TRUTH.name], size)))
    for column, step in enumerate(steps[steps <= last.max()] if cell.gives(o.WIDTH) else ()):
        for n, pairs in pairs_by_size(reached[..., column] * step):
            width = sequences.at(pairs.rows, pairs.levels, n).extent().width
            paths.put(o.PATHS[o.WIDTH].name, steps.shape, (*pairs.index, column), pairs.pick(width))
    return paths


def _estimate_and_ends(cell: Cell, sets: Sets) -> Values:
    values = {o.ESTIMATE.name: sets.point} if cell.gives(o.ESTIMATE) else {}
    return values | (sets.extent()._asdict() if cell.gives(o.WIDTH) else {})


def complete(cell: Cell, finals: OutputArrays, samples: Samples, sizes: int) -> None:
    """Add the samples' own numbers to the final values, and blank what is absent or has no truth to be judged by."""
    target, shape = cell.scenario.target, (*finals.shape, sizes)
    if cell.gives(o.TRUTH) and o.TRUTH.name not in finals and target.name in samples.truths:
        truths = samples.truths[target.name]
        truths = truths[:, None, None] if target.labels else truths[:, None, None, target.focus]
        finals[o.TRUTH.name] = np.broadcast_to(truths, shape + truths.shape[3:])
    if o.TRUTH.name in finals and (unknown := np.isnan(finals[o.TRUTH.name])).any():
        for name in finals.keys() & {o.COVERED.name, o.ALWAYS_COVERED.name}:
            finals[name] = np.where(unknown, np.nan, finals[name])
    if LEFT_OUT in finals and (absent := finals.pop(LEFT_OUT) == 1).any():
        for name in finals.keys() - {o.TRUTH.name, o.SAMPLE_SIZE.name, o.CAPPED.name}:
            finals[name] = np.where(absent, np.nan, finals[name])
    finals |= {name: np.broadcast_to(values[:, None, None], shape) for name, values in samples.extras.items()}
    finals |= {output.name: np.full(shape, float(value)) for output, value in cell.constants}
    for output in (output for output in (o.TRUTH, o.COVERED) if not cell.gives(output)):
        finals.pop(output.name, None)


def _holds_up_to(holds: Mask, size: Index) -> Array:
    """Return 1 where `holds` (R, A or 1, n) is true at every step up to `size` (R, A, K), and otherwise 0."""
    first_failure = np.where(holds.all(axis=-1), holds.shape[-1] + 1, holds.argmin(axis=-1) + 1)
    return (size < first_failure[..., None]).astype(float)
