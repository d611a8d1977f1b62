"""Runs a cell's replications: generate, stop, infer and score. Arrays in, arrays out."""

from dataclasses import dataclass

import numpy as np

from gue_sim.core import outputs as o
from gue_sim.core.arrays import ALL, Array, Index, Mask, Rows
from gue_sim.engine.procedures.base import Batch
from gue_sim.runner import diagnostics, scoring
from gue_sim.runner.cell import Cell
from gue_sim.runner.scoring import Results, by_size, score


@dataclass(frozen=True)
class Paths:
    """Replications below `replications` keep trajectories at these steps, of the run to `n`."""

    replications: int
    n: int
    steps: Index


def simulate(cell: Cell, replications: Index, sizes: Index, alpha: Array, paths: Paths) -> tuple[Results, Results]:
    """The final values (R, A, sizes) of rising replications, and the trajectories of those that keep them."""
    has_paths = paths.n in sizes and any(output.is_path for output in cell.outputs)
    keeping = int((replications < paths.replications).sum()) if has_paths else 0
    finals, kept = Results(len(replications), len(alpha)), Results(keeping, len(alpha))
    everything = np.arange(len(sizes))
    for columns in [everything] if cell.nested else everything[:, None]:
        at_once = cell.scenario.source.rows_at_once(sizes[columns].max(), len(alpha))
        for start, stop in (0, keeping), (keeping, len(replications)):
            steps = paths.steps if start < keeping and paths.n in sizes[columns] else None
            for first in range(start, stop, at_once):
                rows = slice(first, min(stop, first + at_once))
                final, trajectories = _run(cell, replications[rows], sizes[columns], alpha, steps)
                for name, values in final.items():
                    finals.put(name, len(sizes), (rows, ALL, columns), values)
                kept.absorb(rows, trajectories)
    return finals, kept


def _run(cell: Cell, replications: Index, sizes: Index, alpha: Array, steps: Index | None) -> tuple[Results, Results]:
    procedure, stopping = cell.procedure, cell.scenario.stopping
    batch = cell.scenario.batch(replications, sizes.max(), alpha)
    whole = None
    if procedure.sees_length or (stopping.watches and not procedure.refits):
        whole = (sequences := procedure.sequences(batch)), score(cell, sequences)
    if stopping.watches:
        fired = stopping.fires_on(whole[1]) if whole else _fired_by_refitting(cell, batch)
    else:
        fired = stopping.fires(batch)
    stop = np.where(fired.any(axis=-1), fired.argmax(axis=-1) + 1, batch.samples.length + 1)[..., None]
    cap = batch.samples.lengths[:, None, None]
    cap = np.minimum(cap, sizes) if cell.nested else cap
    size = np.broadcast_to(np.minimum(stop, cap), (len(replications), len(alpha), len(sizes)))
    last = size.max(axis=-1)

    finals, kept = Results(*last.shape), Results(*last.shape)
    if o.SAMPLE_SIZE in cell.outputs:
        finals["sample_size"] = size.astype(float)
        finals["capped"] = np.broadcast_to((stop > cap) & stopping.stops_early, size.shape).astype(float)
    if not procedure.sequential:
        finals |= scoring.finals_of_sets(cell, lambda *part: procedure.sets(batch.part(*part)), size)
    for rows in [] if not procedure.sequential else [ALL] if whole else _similar_lengths(last.max(axis=-1)):
        sequences = whole[0] if whole else procedure.sequences(batch.part(rows, ALL, last[rows].max()))
        scored = whole[1] if whole else score(cell, sequences)
        finals.absorb(rows, scoring.finals_of_sequences(cell, sequences, scored, size[rows]))
        if steps is not None:
            kept.absorb(rows, scoring.paths_of(cell, sequences, scored, last[rows], steps))
            kept.absorb(rows, diagnostics.dominance(cell, sequences, replications[rows], last[rows], steps))
    if steps is not None and cell.outline:
        kept |= diagnostics.outlines(cell, batch, last, sizes.max())
    return finals, kept


def _similar_lengths(lengths: Index) -> list[Rows]:
    """Groups of replications that stop within a factor of 1.5, so that short ones skip the long ones' work."""
    groups = np.ceil(np.log(np.maximum(lengths, 16)) / np.log(1.5))
    found = np.unique(groups)
    return [ALL] if len(found) == 1 else [np.flatnonzero(groups == group) for group in found]


def _fired_by_refitting(cell: Cell, batch: Batch) -> Mask:
    """(R, A, n), correct up to each first time."""
    fired = np.zeros((len(batch.keys), len(batch.alpha), batch.samples.length), dtype=bool)
    going = ~fired[..., 0]
    for size in cell.procedure.look_sizes(batch.samples.length):
        for n, where in by_size(going * size):
            sets = cell.procedure.sets(batch.part(where.rows, where.levels, n))
            fired[(*where.outer, n - 1)] = where.pick(cell.scenario.stopping.fires_on(score(cell, sets)))
        going &= ~fired[..., size - 1]
    return fired
