"""Runs some replications of one cell: generate, stop, infer and score. It returns arrays, and writes nothing."""

from dataclasses import dataclass

import numpy as np

from gue_sim.core import outputs as o
from gue_sim.core.arrays import ALL, Array, Index, Mask, Rows, reuse_freed_memory
from gue_sim.core.batch import Batch
from gue_sim.core.output_arrays import OutputArrays, pairs_by_size
from gue_sim.core.procedure import FinishedBatch
from gue_sim.runner import scoring
from gue_sim.runner.cell import Cell
from gue_sim.runner.scoring import score


@dataclass(frozen=True)
class KeptPaths:
    """Which paths to keep: those of the first `replications`, in the run to the size `n`, at these steps."""

    replications: int
    n: int
    steps: Index


NO_PATHS = KeptPaths(0, 0, np.arange(0))
DISTINCT_TRUTHS = 16
"""A built-in procedure judges a whole batch at each truth in it, so batches with a truth each are kept this small."""


def simulate_cell(
    cell: Cell, replications: Index, sizes: Index, alpha: Array, kept: KeptPaths = NO_PATHS
) -> tuple[OutputArrays, OutputArrays]:
    """Return the final values at each size, and the paths of the replications that keep them.

    The replications must be in rising order. They are run in batches that fit in memory.
    """
    reuse_freed_memory()
    has_paths = kept.n in sizes and any(output.is_path for output in cell.outputs)
    keeping = int((replications < kept.replications).sum()) if has_paths else 0
    finals, paths = OutputArrays(len(replications), len(alpha)), OutputArrays(keeping, len(alpha))
    every_size = np.arange(len(sizes))
    for columns in [every_size] if cell.nested else every_size[:, None]:
        at_once = cell.replications_at_once(sizes[columns].max(), len(alpha))
        if cell.scenario.target.varies and not cell.procedure.functions:
            at_once = min(at_once, DISTINCT_TRUTHS)
        for start, stop in (0, keeping), (keeping, len(replications)):
            steps = kept.steps if start < keeping and kept.n in sizes[columns] else None
            for first in range(start, stop, at_once):
                rows = slice(first, min(stop, first + at_once))
                batch_finals, batch_paths = _run_batch(cell, replications[rows], sizes[columns], alpha, steps)
                paths.absorb(rows, batch_paths)
                if batch_finals.shape == finals.shape and len(columns) == len(sizes):
                    return batch_finals, paths
                for name, values in batch_finals.items():
                    finals.put(name, (len(sizes), *values.shape[3:]), (rows, ALL, columns), values)
    return finals, paths


def _run_batch(
    cell: Cell, replications: Index, sizes: Index, alpha: Array, steps: Index | None
) -> tuple[OutputArrays, OutputArrays]:
    """Run one batch on one draw of its data. `steps` is None if it keeps no paths."""
    scenario, procedure, stopping = cell.scenario, cell.procedure, cell.scenario.stopping
    batch = Batch.drawn(scenario.generator, scenario.seed, replications, sizes.max(), alpha)

    sequences = scores = None
    runs_to_the_end = procedure.depends_on_final_n or bool(stopping.watches and not procedure.refits)
    if runs_to_the_end:
        sequences = procedure.sequences(batch)
        scores = score(cell, sequences, batch.samples)
    if not stopping.watches:
        fired = stopping.fires(batch) if stopping.stops_early else None
    else:
        fired = _fired_by_refitting(cell, batch) if scores is None else stopping.fires_on(scores)
    size, capped = _final_sizes(cell, batch, fired, sizes)
    last = size[..., 0] if len(sizes) == 1 else size.max(axis=-1)

    finals, paths = OutputArrays(*last.shape), OutputArrays(*last.shape)
    if cell.gives(o.SAMPLE_SIZE):
        finals |= {o.SAMPLE_SIZE.name: size.astype(float), o.CAPPED.name: capped.astype(float)}
    if not procedure.sequential:
        finals |= scoring.final_values_of_sets(cell, batch, size)
    for rows in [ALL] if runs_to_the_end or not procedure.sequential else _similar_lengths(last.max(axis=-1)):
        part = batch if runs_to_the_end else batch.part(rows, ALL, last[rows].max())
        if procedure.sequential and not runs_to_the_end:
            sequences = procedure.sequences(part)
            scores = score(cell, sequences, part.samples)
        if sequences is not None and scores is not None:
            finals.absorb(rows, scoring.final_values_of_sequences(cell, sequences, scores, size[rows]))
            if steps is not None:
                paths.absorb(rows, scoring.paths_of(cell, sequences, scores, last[rows], steps))
        if steps is not None:
            for diagnostic in cell.diagnostics:
                paths.absorb(rows, diagnostic.compute(FinishedBatch(part, sequences, last[rows], steps, sizes.max())))
    scoring.complete(cell, finals, batch.samples, len(sizes))
    return finals, paths


def _final_sizes(cell: Cell, batch: Batch, fired: Mask | None, sizes: Index) -> tuple[Index, Mask]:
    """Return where each run ends, and whether the cap ended it before the stopping rule. Both are (R, A, sizes).

    `fired` is None if there is no rule that could stop a run early.
    """
    shape = len(batch.keys), len(batch.alpha), len(sizes)
    cap = batch.samples.lengths[:, None, None]
    cap = np.minimum(cap, sizes) if cell.nested else cap
    if fired is None:
        return np.broadcast_to(cap, shape), np.broadcast_to(False, shape)
    stop = np.where(fired.any(axis=-1), fired.argmax(axis=-1) + 1, batch.samples.length + 1)[..., None]
    return np.broadcast_to(np.minimum(stop, cap), shape), np.broadcast_to(stop > cap, shape)


def _similar_lengths(lengths: Index) -> list[Rows]:
    """Group the replications that stop within a factor of 1.5, so that short ones are spared the long ones' work."""
    groups = np.ceil(np.log(np.maximum(lengths, 16)) / np.log(1.5))
    found = np.unique(groups)
    return [ALL] if len(found) == 1 else [np.flatnonzero(groups == group) for group in found]


def _fired_by_refitting(cell: Cell, batch: Batch) -> Mask:
    """Refit at each look until the stopping rule fires. The result is (R, A, n), and is right up to each first True."""
    fired = np.zeros((len(batch.keys), len(batch.alpha), batch.samples.length), dtype=bool)
    running = ~fired[..., 0]
    for size in cell.procedure.look_sizes(batch.samples.length):
        for n, pairs in pairs_by_size(running * size):
            part = batch.part(pairs.rows, pairs.levels, n)
            scores = score(cell, cell.procedure.sets(part), part.samples)
            fired[(*pairs.index, n - 1)] = pairs.pick(cell.scenario.stopping.fires_on(scores))
        running &= ~fired[..., size - 1]
    return fired
