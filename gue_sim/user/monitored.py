"""Any procedure, fitted again at each of several looks at the growing sample."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator

from gue_sim.core.arrays import ALL, Array, Extent, Mask, Rows
from gue_sim.core.batch import Batch
from gue_sim.core.outputs import COVERED, SAMPLE_SIZE, Output
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Procedure, SetShape
from gue_sim.core.sets import UNDEFINED, Focus, Intervals, Sequences, Sets, Values, pick
from gue_sim.core.target import Estimands
from gue_sim.errors import BadInput, unknown
from gue_sim.user.procedure import FunctionProcedure
from gue_sim.user.vary import Varied

_kind_finders: list[Callable[[], dict[str, type]]] = []


def register_kinds(find: Callable[[], dict[str, type]]) -> None:
    """Let Monitored take a plug-in's procedures by name. `find` returns their classes, and is called only if needed."""
    _kind_finders.append(find)


def _as_procedure(given: Any) -> Procedure:
    if isinstance(given, str):
        kinds = {name: cls for find in _kind_finders for name, cls in find().items()}
        if given not in kinds:
            raise unknown("procedure", given, kinds)
        return kinds[given]()
    if isinstance(given, Varied):
        raise BadInput("Put vary outside Monitored, as in gue_sim.vary(Monitored(f, looks=[10, 20]), kind=['a', 'b']).")
    if isinstance(given, type) or not (isinstance(given, Procedure) or callable(given)):
        raise BadInput(f"Monitored takes a function, a procedure or the name of a kind, not {given!r}.")
    return given if isinstance(given, Procedure) else FunctionProcedure(given)


def _as_sizes(given: Any) -> tuple[int, ...] | None:
    if given is None:
        return None
    sizes = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not sizes or not all(isinstance(k, Real) and float(k) >= 1 and float(k).is_integer() for k in sizes):
        raise BadInput(f"looks={given!r} is not a list of sample sizes. For every tenth row: looks=range(10, 501, 10).")
    return tuple(sorted({int(k) for k in sizes}))


@dataclass(frozen=True)
class Monitored(Procedure):
    """Refits a procedure on the first k rows at each look.

    Between looks the last result stands, and that of the last look is final.

    Parameters
    ----------
    procedure : callable, procedure or str
        A function of the data, a built-in procedure, or the name of one.
    looks : sequence of int, optional
        The sample sizes to look at; by default every one. Those beyond the data are left out.

    Examples
    --------
    >>> from gue_sim import procedures
    >>> peeking = procedures.Monitored("t_interval", looks=range(10, 101, 10))
    """

    procedure: Annotated[Procedure, PlainValidator(_as_procedure)]
    looks: Annotated[tuple[int, ...] | None, PlainValidator(_as_sizes)] = None

    sequential = True

    def with_defaults(self, study_part: Callable[[str], Any]) -> Self:
        return self.replace(procedure=self.procedure.with_defaults(study_part))

    def estimands(self, problem: Problem) -> Estimands:
        return self.procedure.estimands(problem)._replace(fits_axis=False)

    def bind(self, problem: Problem) -> Self:
        return self.replace(procedure=self.procedure.bind(problem))

    def outputs(self) -> list[Output]:
        return self.procedure.outputs()

    def smallest(self) -> int:
        return max(self.procedure.smallest(), self.looks[0] if self.looks else 1)

    def look_sizes(self, n: int) -> Sequence[int]:
        return [k for k in self.looks if self.smallest() <= k <= n] if self.looks else super().look_sizes(n)

    def notes(self, n: int) -> list[str]:
        last = max(self.look_sizes(n), default=n)
        return self.procedure.notes(n) + [f"Of {n} rows, the last look sees {last}."] * (last < n)

    def outputs_at_truth(self) -> list[Output]:
        return self.procedure.outputs_at_truth()

    def paths(self) -> dict[Output, Output]:
        return self.procedure.paths()

    def shape(self) -> SetShape:
        return self.procedure.shape()._replace(has_outline=False)

    @property
    def engine(self) -> str:
        return self.procedure.engine

    @property
    def functions(self) -> list[Callable[..., Any]]:
        return self.procedure.functions

    @property
    def borrows_estimate(self) -> bool:
        return self.procedure.borrows_estimate

    def sets(self, batch: Batch) -> Sets:
        return self.procedure.sets(batch)

    def sequences(self, batch: Batch) -> Sequences:
        sizes = self.look_sizes(batch.samples.length)
        infinite = np.full((len(batch.keys), len(batch.alpha)), np.inf)
        sets: list[Sets] = [
            Intervals(Focus(), infinite * np.nan, -infinite, infinite, values={UNDEFINED: infinite > 0})
        ]
        for size in sizes:
            sets.append(self.procedure.sets(batch.part(ALL, ALL, size)))
        return _SetsByLook([0, *sizes], sets, batch.samples.length)


class _SetsByLook(Sequences):
    """The sets of each look, as a sequence over all observations. Before the first look they are the whole line."""

    def __init__(self, sizes: list[int], sets: list[Sets], length: int) -> None:
        self.sizes, self.sets, self.length = sizes, sets, length
        self.extent_of = cache(lambda look: sets[look].extent())
        self.latest = np.searchsorted(sizes, np.arange(1, length + 1), side="right") - 1
        self.values = self._along([one.values for one in sets])
        self.values[SAMPLE_SIZE.name] = np.broadcast_to(np.take(sizes, self.latest), (len(sets[0].point), 1, length))

    def _along(self, by_look: list[Values]) -> Values:
        """Spread each look's values over the observations up to the next look.

        Where a look lacks a value, it is False or NaN. The exception is `covered`, since the whole line covers.
        """
        found, shape = {}, self.sets[0].point.shape
        for name, like in {name: like for look in by_look for name, like in look.items()}.items():
            missing = name == COVERED.name if like.dtype == bool else np.nan
            stacked = np.stack(
                [np.broadcast_to(look.get(name, missing), shape + like.shape[2:]) for look in by_look], 2
            )
            found[name] = stacked[:, :, self.latest]
        return found

    def measure(self, theta: Array) -> Values:
        return self._along([one.measure(theta) for one in self.sets])

    def meets(self, lower: float, upper: float) -> Mask:
        return self._along([{"met": one.meets(lower, upper)} for one in self.sets])["met"]

    def at(self, rows: Rows, levels: Rows, size: int) -> Sets:
        look = self.latest[size - 1]
        extent = Extent(*(pick(x, rows, levels) for x in self.extent_of(look)))
        return _PartOfSets(self.sets[look], rows, levels, extent)


class _PartOfSets(Sets):
    """Some replications and levels of one look's sets."""

    def __init__(self, whole: Sets, rows: Rows, levels: Rows, extent: Extent) -> None:
        self._whole, self._where, self._extent = whole, (rows, levels), extent
        self.point, self.values = pick(whole.point, rows, levels), {}

    def contains(self, theta: Array) -> Mask:
        return pick(self._whole.contains(theta), *self._where)

    def extent(self) -> Extent:
        return self._extent
