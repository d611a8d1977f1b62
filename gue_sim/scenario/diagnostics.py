"""Optional records for the replications that keep paths: unit dominance, and the outline of a set."""

import numpy as np

from gue_sim.engine.arrays import Array, Index, average, total
from gue_sim.engine.procedures.base import Sequences, Sets
from gue_sim.engine.procedures.gue import GueSequences
from gue_sim.scenario.cell import Cell
from gue_sim.scenario.drawing import Draw, generator

ANGLES = 360


def dominance(cell: Cell, sequences: Sequences, replications: Index, steps: Index) -> Array:
    """(2, R, A or 1, steps) E[exp(-w_n (l(t_{n-1}; Z) - l(truth; Z)))] over fresh Z, and its standard error.

    The rate w_n is held at the value that the procedure used.
    """
    assert isinstance(sequences, GueSequences)
    scenario, draws = cell.scenario, cell.dominance
    sample = scenario.selection.sampler(scenario.distribution)
    rates = sequences.terms.weights[..., steps - 1]
    found = np.empty((2, *rates.shape))
    for r, number in enumerate(replications):
        fresh = sample(generator(scenario.seed, Draw.FRESH, number), draws).reshape(draws, -1)
        for k, step in enumerate(steps):
            excess = scenario.loss.excess(scenario.truth, sequences.estimates[r, step - 1], fresh)
            with np.errstate(over="ignore", invalid="ignore"):
                factors = np.exp(rates[r, :, k, None] * excess)
                mean = average(factors)
                found[:, r, :, k] = mean, np.sqrt(total((factors - mean[:, None]) ** 2) / (draws - 1) / draws)
    return found


def outline(sets: Sets, z: Array, n: int) -> dict[str, Array]:
    """The vertices (R, A, ANGLES) of two-parameter convex sets, and the samples (R, 1, n) behind them."""
    angles = np.linspace(0, 2 * np.pi, ANGLES, endpoint=False)
    points = sets.support(np.column_stack([np.cos(angles), np.sin(angles)]))
    points = np.where(np.isfinite(points).all(axis=(2, 3), keepdims=True), points, np.nan)
    padded = np.pad(z[:, None], ((0, 0), (0, 0), (0, n - z.shape[1]), (0, 0)), constant_values=np.nan)
    return {
        "outline_x": points[..., 0],
        "outline_y": points[..., 1],
        "sample_x": padded[..., 0],
        "sample_y": padded[..., 1],
    }
