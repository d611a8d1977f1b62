"""From a procedure's sets to the numbers that a store keeps."""

from collections.abc import Callable, Iterator

import numpy as np

from gue_sim.core import outputs as o
from gue_sim.core.arrays import ALL, Array, Index, Mask, Rows
from gue_sim.core.sets import Sequences, Sets, Values
from gue_sim.runner.cell import Cell
from gue_sim.user.result import LEFT_OUT, UNDEFINED

_NAN = "The procedure returned NaN, which is neither a hit nor a miss."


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


class Where:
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


def by_size(size: Index) -> Iterator[tuple[int, Where]]:
    """Groups the pairs of an (R, A) array by their positive sizes."""
    for n in [size.flat[0]] if (size == size.flat[0]).all() else np.unique(size):
        if n > 0:
            yield int(n), Where(size == n)


def judge(cell: Cell, made: Sets | Sequences, theta: Array) -> Values:
    return made.measure(theta) if cell.judges_jointly(theta) else {"covered": made.meets(theta[0], theta[0])}


def score(cell: Cell, made: Sets | Sequences) -> Values:
    """Everything but the ends and the estimate."""
    values, truth, null = dict(made.values), cell.scenario.target.truth, cell.null
    if truth is not None and o.COVERED in cell.outputs:
        values |= judge(cell, made, truth)
    if o.REJECTED in cell.outputs and "rejected" not in values:
        met = made.meets(*null.interval) if null.theta is None else judge(cell, made, null.theta)["covered"]
        values["rejected"] = ~met
    return values


def _left_out(cell: Cell) -> ValueError:
    return ValueError(f"The procedure gave no Result for the estimand '{cell.scenario.target.name}' this time.")


def _ends(cell: Cell, sets: Sets) -> Values:
    values = {"estimate": sets.point} if o.ESTIMATE in cell.outputs else {}
    return values | (sets.extent()._asdict() if o.WIDTH in cell.outputs else {})


def _by_final_size(size: Index, read: Callable[[int, Where], Values], into: Results) -> None:
    for column in range(size.shape[-1]):
        for n, where in by_size(size[..., column]):
            for name, value in read(n, where).items():
                into.put(name, size.shape[-1], (*where.outer, column), where.pick(value))


def finals_of_sets(cell: Cell, sets_at: Callable[[Rows, Rows, int], Sets], size: Index) -> Results:
    """The values of a procedure that makes one set, from `size` (R, A, K) observations."""

    def read(n: int, where: Where) -> Values:
        sets = sets_at(where.rows, where.levels, n)
        values = score(cell, sets) | _ends(cell, sets)
        if LEFT_OUT in values and where.pick(values.pop(LEFT_OUT)).any():
            raise _left_out(cell)
        if UNDEFINED in values and where.pick(values.pop(UNDEFINED)).any():
            raise ValueError(_NAN)
        return values

    finals = Results(*size.shape[:2])
    _by_final_size(size, read, finals)
    return finals


def finals_of_sequences(cell: Cell, sequences: Sequences, scored: Values, size: Index) -> Results:
    finals = Results(*size.shape[:2])
    finals.update({name: _at(values, size) for name, values in scored.items()})
    if LEFT_OUT in finals and finals.pop(LEFT_OUT).any():
        raise _left_out(cell)
    if UNDEFINED in finals:  # only the first steps may be NaN, but any look may leave an estimand out
        undefined = scored[UNDEFINED]
        lapsed = undefined & np.logical_or.accumulate(~undefined, axis=-1) & ~scored.get(LEFT_OUT, np.False_)
        if finals.pop(UNDEFINED).any() or not _holds_up_to(~lapsed, size).all():
            raise ValueError(_NAN)
    if "covered" in scored:
        finals["always_covered"] = _holds_up_to(scored["covered"], size)
    if "rejected" in scored:
        finals["ever_rejected"] = 1 - _holds_up_to(~scored["rejected"], size)
    _by_final_size(size, lambda n, where: _ends(cell, sequences.at(where.rows, where.levels, n)), finals)
    return finals


def paths_of(cell: Cell, sequences: Sequences, scored: Values, last: Index, steps: Index) -> Results:
    """Trajectories at the steps, NaN after each `last` (R, A) observation, and before there is a set."""
    paths = Results(*last.shape)
    size = np.minimum(steps, last[..., None])
    reached = (steps <= last[..., None]) & (_at(scored[UNDEFINED], size) == 0 if UNDEFINED in scored else True)
    kept = {path: scored[final.name] for final, path in o.PATHS.items() if final.name in scored}
    if o.LOG_GUE_NULL_PATH in cell.outputs:
        kept[o.LOG_GUE_NULL_PATH] = sequences.measure(np.asarray(cell.null.theta))["log_gue"]
    paths.update({path.name: np.where(reached, _at(values, size), np.nan) for path, values in kept.items()})
    for column, step in enumerate(steps[steps <= last.max()] if o.WIDTH in cell.outputs else ()):
        for n, where in by_size(reached[..., column] * step):
            width = sequences.at(where.rows, where.levels, n).extent().width
            paths.put("width_path", len(steps), (*where.outer, column), where.pick(width))
    return paths


def _at(values: np.ndarray, size: Index) -> Array:
    """Picks (R, A or 1, n) values after `size` (R, A, K) observations."""
    return np.take_along_axis(values, size - 1, axis=-1).astype(float)


def _holds_up_to(holds: Mask, size: Index) -> Array:
    first_failure = np.where(holds.all(axis=-1), holds.shape[-1] + 1, holds.argmin(axis=-1) + 1)
    return (size < first_failure[..., None]).astype(float)
