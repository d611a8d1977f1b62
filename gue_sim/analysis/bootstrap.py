"""Measures that are any function of a cell's replications, with standard errors from a seeded bootstrap.

The resamples depend only on the number of replications. So a cell's standard error is the same in every selection,
and cells that are resampled over the same replications stay paired.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gue_sim.analysis.layout import Array, Estimate, label_names
from gue_sim.analysis.measures import Measure
from gue_sim.analysis.pieces import TRUTH, ResultPiece
from gue_sim.analysis.wording import cell_name
from gue_sim.errors import BadInput

RESAMPLES = 500
SEED = 0
MOST_UNDEFINED = 0.1  # a measure that is NaN or raises in a larger share of the resamples has no standard error


class MeasureError(BadInput):
    """A user's measure names what the results lack, raised an exception, or returned something other than a number."""

    def __init__(self, measure: str, problem: str) -> None:
        super().__init__(measure, problem)
        self.measure, self.problem = measure, problem

    def __str__(self) -> str:
        return f"The measure {self.measure} {self.problem}"


@dataclass(frozen=True)
class CellValues:
    """What a measure receives in one cell. The `variables` span all replications, of which it gets those `used`."""

    variables: Mapping[str, Array]
    factors: Mapping[str, Any]
    used: Array
    name: str

    def value(self, measure: Measure) -> float:
        """Return the measure of the used replications, or NaN if there are none or they lack one of its variables."""
        if any(pd.isnull(values[self.used]).all() for values in self.variables.values()):
            return np.nan
        try:
            returned = self._call(measure, np.flatnonzero(self.used))
        except Exception as error:
            raise MeasureError(
                measure.title,
                f"raised {type(error).__name__}: {error}, for {self.name}. Where it has no value, make it return NaN.",
            ) from error
        return as_number(measure, returned)

    @np.errstate(all="ignore")
    def resampled(self, measure: Measure, among: Array) -> Array:
        """Return the measure in each resample of the replications in the mask `among`, which includes the used ones."""
        rng, positions = np.random.default_rng(SEED), np.flatnonzero(among)
        found, uses_all = np.full(RESAMPLES, np.nan), self.used[positions].all()
        for i in range(RESAMPLES):
            drawn = positions[rng.integers(len(positions), size=len(positions))]
            try:
                found[i] = self._call(measure, drawn if uses_all else drawn[self.used[drawn]])
            except Exception:  # such as the maximum of no values; `standard_error` counts these
                continue
        return found

    def _call(self, measure: Measure, positions: Array) -> Any:
        assert measure.function
        return measure.function(**{name: values[positions] for name, values in self.variables.items()}, **self.factors)


def as_number(measure: Measure, returned: object) -> float:
    """Return what a measure's function gave as a float. Raises MeasureError if it is not one real number."""
    value = returned.item() if isinstance(returned, np.generic | np.ndarray) and not returned.ndim else returned
    if isinstance(value, int | float):
        return float(value)
    found = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.80}"
    raise MeasureError(
        measure.title,
        f"returned {found}. It must reduce the replications to one number, "
        "as np.median(np.abs(estimate - truth)) does.",
    )


@np.errstate(all="ignore")
def standard_error(resampled: Array) -> float:
    """Return the standard deviation of a measure over the resamples in which it is defined."""
    is_undefined = np.isnan(resampled)
    return np.nan if is_undefined.mean() > MOST_UNDEFINED else float(resampled[~is_undefined].std(ddof=1))


def cell_values(measure: Measure, pieces: Iterable[ResultPiece]) -> Iterator[tuple[tuple[int, ...], CellValues]]:
    """Yield each cell's position in a tile with what the measure receives there. `pieces` are those of that tile."""
    parts: dict[str, list[Array]] = {name: [] for name in measure.needs}
    done = []
    for piece in pieces:
        done.append(piece.done)
        for name, part in parts.items():
            part.append(np.broadcast_to(piece[name], piece.done.shape))
    if not done:
        return
    used = np.concatenate(done, axis=-1)
    variables = {"truth" if name == TRUTH else name: np.concatenate(part, axis=-1) for name, part in parts.items()}
    sizes = dict(zip(piece.index, used.shape[:-1], strict=False))
    labels = {
        name: piece.ds.variables[name]
        .to_base_variable()
        .isel(piece.index, missing_dims="ignore")
        .set_dims(sizes)
        .values
        for name in label_names(piece.ds)
        if name in piece.ds.coords
    }
    for cell in np.ndindex(used.shape[:-1]):
        own = {name: values.item(cell) for name, values in labels.items()}
        factors = {name: own[name] for name in measure.factors}
        yield cell, CellValues({name: v[cell] for name, v in variables.items()}, factors, used[cell], cell_name(own))


def bootstrap(measure: Measure, readers: Iterable[Callable[[], ResultPiece]], shape: tuple[int, ...]) -> Estimate:
    """Compute a measure and its standard error in each cell of a tile, whose pieces the `readers` give."""
    value, error = np.full(shape, np.nan), np.full(shape, np.nan)
    previous: tuple[tuple[int, ...], CellValues] | None = None
    for cell, values in cell_values(measure, (read() for read in readers)):
        if previous and _are_same(values, previous[1]):  # as an estimate is at every level
            value[cell], error[cell] = value[previous[0]], error[previous[0]]
            continue
        value[cell], previous = values.value(measure), (cell, values)
        if np.isfinite(value[cell]) and values.used.sum() > 1:
            error[cell] = standard_error(values.resampled(measure, values.used))
    return value, error


def paired_bootstrap(
    measure: Measure, first: Iterable[ResultPiece], second: Iterable[ResultPiece], shape: tuple[int, ...]
) -> Estimate:
    """Compute a measure of `first` minus that of `second`, in the replications that both have, resampling the pairs."""
    value, error = np.full(shape, np.nan), np.full(shape, np.nan)
    for (cell, one), (_, other) in zip(cell_values(measure, first), cell_values(measure, second), strict=True):
        both = one.used & other.used
        one, other = replace(one, used=both), replace(other, used=both)
        value[cell] = one.value(measure) - other.value(measure)
        if np.isfinite(value[cell]) and both.sum() > 1:
            with np.errstate(invalid="ignore"):
                error[cell] = standard_error(one.resampled(measure, both) - other.resampled(measure, both))
    return value, error


@np.errstate(invalid="ignore")
def averaged_bootstrap(measure: Measure, pieces: Iterable[ResultPiece], used: Array, axes: tuple[int, ...]) -> Estimate:
    """Average a measure over the cells along `axes` in which it is defined, resampling them all together.

    `used` masks the replications to use. It has length 1 along `axes`, as the results do.
    """
    totals = np.zeros((*used.shape[:-1], 1 + RESAMPLES))  # the measure itself, and then its value in each resample
    counts = np.zeros(totals.shape)
    for cell, values in cell_values(measure, pieces):
        group = tuple(0 if axis in axes else position for axis, position in enumerate(cell))
        values = replace(values, used=values.used & used[group])
        if not np.isnan(value := values.value(measure)):
            found = np.append(value, values.resampled(measure, used[group]))
            totals[group] += np.where(np.isnan(found), 0, found)
            counts[group] += ~np.isnan(found)
    means = totals / counts
    errors = np.apply_along_axis(standard_error, -1, means[..., 1:])
    return means[..., 0], np.where(used.sum(axis=-1) > 1, errors, np.nan)


def _are_same(one: CellValues, other: CellValues) -> bool:
    pairs = [(one.used, other.used), *zip(one.variables.values(), other.variables.values(), strict=True)]
    return one.factors == other.factors and all(a.tobytes() == b.tobytes() for a, b in pairs)
