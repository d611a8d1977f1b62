"""Runs a cell's replications: draw, stop, make sets, and measure them. Arrays in, arrays out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gue_sim.engine.arrays import Array, Index, Mask, batches
from gue_sim.engine.procedures.base import Batch, Sequences, Sequential, Sets
from gue_sim.engine.search import ALL, Rows
from gue_sim.engine.streams import replication_keys
from gue_sim.scenario import diagnostics
from gue_sim.scenario.cell import Cell


@dataclass(frozen=True)
class Paths:
    """Replications below `replications` keep trajectories at these steps, of the run to `n`."""

    replications: int
    n: int
    steps: Index


class Results(dict[str, Array]):
    """Variables shaped (R, A, K), where K counts sizes, steps or the like. What is never set stays NaN."""

    def __init__(self, rows: int, levels: int) -> None:
        self.shape = rows, levels

    def put(self, name: str, length: int, where: tuple[Rows, Rows, Rows | int], values: np.ndarray) -> None:
        if name not in self:
            self[name] = np.full((*self.shape, length), np.nan)
        self[name][where] = values

    def absorb(self, rows: Rows, other: "Results") -> None:
        for name, values in other.items():
            self.put(name, values.shape[-1], (rows, ALL, ALL), values)


def simulate(cell: Cell, replications: Index, sizes: Index, alpha: Array, paths: Paths) -> tuple[Results, Results]:
    """The final values (R, A, sizes) of rising replications, and the trajectories of those that keep them."""
    if cell.engine == "numba":
        cell = replace(cell, scenario=replace(cell.scenario, loss=cell.scenario.loss.compiled()))
    keeping = int((replications < paths.replications).sum()) if paths.n in sizes and cell.trajectories else 0
    finals, kept = Results(len(replications), len(alpha)), Results(keeping, len(alpha))
    everything = np.arange(len(sizes))
    for columns in [everything] if cell.scenario.nested else everything[:, None]:
        cost = cell.scenario.length(sizes[columns].max()) * max(len(alpha), 8)
        for start, stop in (0, keeping), (keeping, len(replications)):
            steps = paths.steps if start < keeping and paths.n in sizes[columns] else None
            for part in batches(stop - start, cost):
                rows = slice(start + part.start, min(stop, start + part.stop))
                final, trajectories = _run(cell, replications[rows], sizes[columns], alpha, steps)
                for name, values in final.items():
                    finals.put(name, len(sizes), (rows, ALL, columns), values)
                kept.absorb(rows, trajectories)
    return finals, kept


def _run(cell: Cell, replications: Index, sizes: Index, alpha: Array, steps: Index | None) -> tuple[Results, Results]:
    scenario, procedure = cell.scenario, cell.procedure
    z, lengths = scenario.draw(replications, sizes.max())
    batch = Batch(scenario.loss, z, alpha, replication_keys(scenario.seed, replications))

    sequences = covered = None
    if scenario.stopping.watches_sets:
        sequences = procedure.sequences(batch) if isinstance(procedure, Sequential) else None
        covered = sequences.measure(scenario.truth)["covered"] if sequences else _covered_by_refitting(cell, batch)
    fired = scenario.stopping.fires(batch, covered)
    stop = np.where(fired.any(axis=-1), fired.argmax(axis=-1) + 1, z.shape[1] + 1)[..., None]
    cap = np.minimum(sizes, lengths[:, None, None])
    size = np.broadcast_to(np.minimum(stop, cap), (len(z), len(alpha), len(sizes)))

    finals, kept = Results(*size.shape[:2]), Results(*size.shape[:2])
    finals["sample_size"] = size.astype(float)
    finals["capped"] = np.broadcast_to((stop > cap) & scenario.stopping.stops_early, size.shape).astype(float)
    if not isinstance(procedure, Sequential):
        _read_sets(cell, _Refits(cell, batch), size, finals, measure=True)
    else:
        for rows in [ALL] if sequences else _similar_lengths(size.max(axis=(1, 2))):
            made = sequences or procedure.sequences(batch.part(rows, ALL, size[rows].max()))
            finals.absorb(rows, _read_finals(cell, made, size[rows]))
            if steps is not None:
                kept.absorb(rows, _read_paths(cell, made, replications[rows], size[rows].max(axis=-1), steps))
    if steps is not None and cell.outline:
        for rows, levels, n, where in by_size(size.max(axis=-1)):
            part = batch.part(rows, levels, n)
            for name, values in diagnostics.outline(procedure.sets(part), part.z, sizes.max()).items():
                kept.put(name, values.shape[-1], (*where.outer, ALL), where.pick(values))
    return finals, kept


class _Where:
    """Some (replication, level) pairs, as seen from the whole batch and from the rectangle around them."""

    def __init__(self, hit: Mask) -> None:
        self.rows: Rows = ALL
        self.levels: Rows = ALL
        self.outer: tuple[Rows, Rows] = ALL, ALL
        self._inner = None
        if not hit.all():
            self.rows, self.levels = np.flatnonzero(hit.any(axis=1)), np.flatnonzero(hit.any(axis=0))
            self.outer, self._inner = np.nonzero(hit), hit[self.rows][:, self.levels]  # type: ignore[assignment]

    def pick(self, values: np.ndarray) -> np.ndarray:
        if self._inner is None:
            return values
        return np.broadcast_to(values, self._inner.shape + values.shape[2:])[self._inner]


def by_size(size: Index) -> Iterator[tuple[Rows, Rows, int, _Where]]:
    """Groups the pairs of an (R, A) array by their positive sizes."""
    for n in [size.flat[0]] if (size == size.flat[0]).all() else np.unique(size):
        if n > 0:
            where = _Where(size == n)
            yield where.rows, where.levels, int(n), where


def _similar_lengths(lengths: Index) -> list[Rows]:
    """Groups of replications that stop within a factor of 1.5, so that short ones skip the long ones' work."""
    groups = np.ceil(np.log(np.maximum(lengths, 16)) / np.log(1.5))
    found = np.unique(groups)
    return [ALL] if len(found) == 1 else [np.flatnonzero(groups == group) for group in found]


@dataclass
class _Refits:
    """The sets of a one-set procedure at any size."""

    cell: Cell
    batch: Batch

    def at(self, rows: Rows, levels: Rows, size: int) -> Sets:
        return self.cell.procedure.sets(self.batch.part(rows, levels, size))


def _covered_by_refitting(cell: Cell, batch: Batch) -> Mask:
    """(R, A, n), correct up to each first miss."""
    covered = np.ones((len(batch.z), len(batch.alpha), batch.z.shape[1]), dtype=bool)
    going = covered[..., 0].copy()
    for n in range(cell.procedure.smallest(), batch.z.shape[1] + 1):
        for rows, levels, _, where in by_size(going * n):
            now = where.pick(cell.procedure.sets(batch.part(rows, levels, n)).contains(cell.scenario.truth))
            going[where.outer] = covered[(*where.outer, n - 1)] = now
    return covered


def _read_sets(cell: Cell, source: Sequences | _Refits, size: Index, into: Results, measure: bool) -> None:
    for column in range(size.shape[-1]):
        for rows, levels, n, where in by_size(size[..., column]):
            sets = source.at(rows, levels, n)
            estimate = sets.estimate[..., cell.scenario.loss.focus]
            values = {"estimate": estimate.reshape(len(estimate), -1), **sets.extent()._asdict()}
            if measure:
                values |= sets.measure(cell.scenario.truth)
            if cell.null:
                values["rejected"] = cell.null.rejected(sets)
            for name, value in values.items():
                into.put(name, size.shape[-1], (*where.outer, column), where.pick(value))


def _at(values: np.ndarray, size: Index) -> Array:
    """Picks (R, A or 1, n) values after `size` (R, A, K) observations."""
    return np.take_along_axis(values, size - 1, axis=-1).astype(float)


def _holds_up_to(holds: Mask, size: Index) -> Array:
    first_failure = np.where(holds.all(axis=-1), holds.shape[-1] + 1, holds.argmin(axis=-1) + 1)
    return (size < first_failure[..., None]).astype(float)


def _read_finals(cell: Cell, sequences: Sequences, size: Index) -> Results:
    finals = Results(*size.shape[:2])
    measured = sequences.measure(cell.scenario.truth)
    finals.update({name: _at(values, size) for name, values in measured.items()})
    finals["always_covered"] = _holds_up_to(measured["covered"], size)
    _read_sets(cell, sequences, size, finals, measure=False)
    if cell.null.theta is not None:
        finals["ever_rejected"] = 1 - _holds_up_to(sequences.measure(cell.null.theta)["covered"], size)
    elif cell.null:
        met = [sequences.at(ALL, ALL, n).meets(*cell.null.interval) for n in range(1, size.max() + 1)]
        finals["ever_rejected"] = 1 - _holds_up_to(np.stack(met, axis=-1), size)
    return finals


def _read_paths(cell: Cell, sequences: Sequences, replications: Index, last: Index, steps: Index) -> Results:
    """Trajectories at the steps, NaN after each `last` (R, A) observation."""
    paths = Results(*last.shape)
    reached = steps <= last[..., None]
    size = np.minimum(steps, last[..., None])
    measured = sequences.measure(cell.scenario.truth)
    if "log_gue_null_path" in cell.trajectories:
        measured["log_gue_null"] = sequences.measure(np.asarray(cell.null.theta))["log_gue"]
    for name, values in measured.items():
        if f"{name}_path" in cell.trajectories:
            paths[f"{name}_path"] = np.where(reached, _at(values, size), np.nan)
    for column, step in enumerate(steps[steps <= last.max()]):
        for rows, levels, n, where in by_size(reached[..., column] * step):
            width = sequences.at(rows, levels, n).extent().width
            paths.put("width_path", len(steps), (*where.outer, column), where.pick(width))
    if "dominance_path" in cell.trajectories:
        estimate, error = diagnostics.dominance(cell, sequences, replications, np.minimum(steps, last.max()))
        paths["dominance_path"], paths["dominance_se_path"] = np.where(reached, [estimate, error], np.nan)
    return paths
