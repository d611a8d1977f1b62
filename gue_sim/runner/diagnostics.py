"""Optional records for the replications that keep paths: unit dominance, and the outline of a set."""

import numpy as np

from gue_sim.core.arrays import ALL, Index
from gue_sim.core.outputs import DOMINANCE, OUTLINE
from gue_sim.core.seeding import Draw, generator
from gue_sim.core.sets import Sequences
from gue_sim.engine.procedures.base import Batch
from gue_sim.runner.cell import Cell
from gue_sim.runner.scoring import Results, by_size

ANGLES = 360


def dominance(cell: Cell, sequences: Sequences, replications: Index, last: Index, steps: Index) -> Results:
    """The unit-dominance expectation over fresh draws, and its standard error, up to each `last` (R, A) step."""
    found, scenario = Results(*last.shape), cell.scenario
    for row, number in enumerate(replications if DOMINANCE[0] in cell.outputs else ()):
        fresh = scenario.source.sampler()(generator(scenario.seed, Draw.FRESH, number), cell.dominance)
        truth = np.asarray(scenario.target.truth)
        both = sequences.dominance(row, truth, fresh.reshape(len(fresh), -1), np.minimum(steps, last.max()))
        for output, values in zip(DOMINANCE, np.where(steps <= last[row, :, None], both, np.nan), strict=True):
            found.put(output.name, len(steps), (slice(row, row + 1), ALL, ALL), values)
    return found


def outlines(cell: Cell, batch: Batch, last: Index, largest: int) -> Results:
    """The vertices of two-parameter convex sets from `last` (R, A) observations, and the samples behind them."""
    found, angles = Results(*last.shape), np.linspace(0, 2 * np.pi, ANGLES, endpoint=False)
    for n, where in by_size(last):
        part = batch.part(where.rows, where.levels, n)
        points = cell.procedure.sets(part).support(np.column_stack([np.cos(angles), np.sin(angles)]))
        points = np.where(np.isfinite(points).all(axis=(2, 3), keepdims=True), points, np.nan)
        padded = np.pad(part.z[:, None], ((0, 0), (0, 0), (0, largest - n), (0, 0)), constant_values=np.nan)
        for output, values in zip(OUTLINE, (x[..., j] for x in (points, padded) for j in (0, 1)), strict=True):
            found.put(output.name, values.shape[-1], (*where.outer, ALL), where.pick(values))
    return found
