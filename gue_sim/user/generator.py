"""A generator that the user gives as a function. It is called once for each replication, and may return any object."""

import pickle
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from sys import getrefcount
from typing import Any, ClassVar, Self, cast
from weakref import getweakrefcount

import numpy as np

from gue_sim.core import calls
from gue_sim.core.arrays import BATCH_ELEMENTS, Array, Index
from gue_sim.core.generator import Generator
from gue_sim.core.memo import Memo
from gue_sim.core.outputs import Output
from gue_sim.core.problem import TRIAL_COUNT
from gue_sim.core.samples import ObjectSamples, Samples, as_numbers, private_copy, row_count
from gue_sim.core.seeding import Draw, generators
from gue_sim.core.target import Estimands, Label, Target
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.user.arguments import Parameters, shown_name
from gue_sim.user.estimands import along_one_axis, targets_of
from gue_sim.user.per_replication import factors_among, per_condition_among
from gue_sim.user.sample import Sample
from gue_sim.user.shared_value import copies, explain_read_only
from gue_sim.user.vectors import Aligner, is_series, is_vector

BATCH_BYTES = 1 << 25
"""The samples of one batch take about this much memory at most."""
_EXAMPLE = "def generate(rng, n): return rng.normal(size=n)"


def generator_parameters(function: Callable[..., Any]) -> Parameters:
    """Return the parameters of a generator. Its random generator goes to `rng`, or else to its first parameter."""
    every = Parameters(function)
    if "rng" not in every.names and (not every.takes(1) or every.positional[:1] == ["n"]):
        name = shown_name(function)
        raise BadInput(f"The generator {name} must take its random numbers from `rng`, as in: {_EXAMPLE}")
    return every if "rng" in every.names and every.positional[:1] != ["rng"] else Parameters(function, leading=1)


@dataclass(frozen=True)
class FunctionGenerator(Generator):
    """The user's `generator` and `truth`."""

    function: Callable[..., Any]
    truth: Any = None
    """A number, a mapping from estimands to numbers, or a function that `bind` calls to get either."""

    # `bind` fills in the rest, from a trial sample.
    arguments: dict[str, Any] = field(default_factory=dict)
    rng_by_name: bool = False
    rows: int | None = None
    """The number of rows of the trial sample, or None if it has none."""
    sample_bytes: int = 1
    """The memory that one replication takes: its data, and any `per_replication` values."""
    columns: int | str = 0
    """The number of its columns, or the reason why it is not rows of numbers."""
    sums: tuple[float, ...] = ()
    sample_extras: tuple[str, ...] | None = None
    """The names of the extras, if the function returns a Sample."""
    truth_varies: bool = False
    """Whether that Sample has a truth. `truth` is then that of the trial sample."""
    first_trial: int = 0
    """The replication at which the trials of the procedures start."""
    targets: tuple[Target, ...] = ()

    is_users_function = True
    stream: ClassVar[Draw] = Draw.WHOLE
    example: ClassVar[str] = _EXAMPLE

    @property
    def name(self) -> str:
        return shown_name(self.function)

    def bind(self, sizes: list[int], seed: int, factors: Mapping[str, Any], memo: Memo) -> Self:
        """Try the generator. Raises BadInput if it cannot draw a sample, or cannot draw the same one again."""
        named = generator_parameters(self.function)
        if "rng" not in named.positional and "rng" not in named.names and {*named.positional[:1]} & {*factors}:
            raise BadInput(f"The generator {self.name} must take `rng` first, as in: {self.example}")
        bound = replace(self, arguments=named.fill(factors, "generator", ("rng",)), rng_by_name="rng" in named.names)
        first_trial, data = bound._trial_sample(seed)
        if isinstance(data, Sample):
            bound, data = bound._returning(data), data.data
        columns: int | str
        try:
            columns = as_numbers(data).shape[1]
        except (TypeError, ValueError) as error:
            columns = str(error)
        return replace(
            bound,
            truth=bound.truth() if callable(self.truth) else bound.truth,
            first_trial=first_trial,
            rows=row_count(data),
            sample_bytes=len(_pickled(data)) or BATCH_BYTES // 32,
            columns=columns,
            sums=_sums(data) if calls.current().checks_code else (),
        )

    def _returning(self, sample: Sample) -> Self:
        """Return the generator with the form of its trial Sample noted. Raises BadInput if that form is wrong."""
        for name, value in sample.extras.items():
            if not isinstance(value, Real | np.bool_):
                raise BadInput(
                    f"The generator {self.name} returned a Sample whose extra '{name}' is not one number. "
                    "A right one ends like this: return Sample(data, truth=effect, largest=data.max())"
                )
        if sample.truth is None:
            return replace(self, sample_extras=tuple(sample.extras))
        if self.truth is not None:
            raise BadInput(f"The truth is given twice: as `truth`, and in the Sample that {self.name} returns.")
        return replace(self, sample_extras=tuple(sample.extras), truth=sample.truth, truth_varies=True)

    def with_targets(self, estimands: dict[str, Estimands], late: list[Label], along_axis: bool) -> Self:
        targets = targets_of(self.truth, estimands, late)
        targets = [along_one_axis(targets)] if along_axis else targets
        return replace(self, targets=tuple(replace(target, varies=self.truth_varies) for target in targets))

    def _trial_sample(self, seed: int) -> tuple[int, Any]:
        """Return `first_trial`, and the first sample that can be drawn."""
        return 0, self._trial_call(seed)[1]

    def _trial_call(self, seed: int) -> tuple[int, Any]:
        """Return the number and the result of the first call that works, since a generator may fail now and then."""
        failure = None
        for number in range(TRIAL_COUNT):
            try:
                data = self._returned(seed, np.array([number]))[0]
                again = self._caller(seed, np.array([number]))(0) if calls.current().checks_code else data
            except (Exception, SystemExit) as error:
                failure = failure or error
                continue
            if data is None or (isinstance(data, Sample) and data.data is None):
                raise BadInput(
                    f"The generator {self.name} returned None. It must return the data, as in: {self.example}"
                )
            if _differ(data, again):
                raise BadInput(
                    f"The generator {self.name} gave two samples for one seed, so no run could be repeated. "
                    f"It must take all its random numbers from `rng`, as in: {self.example}"
                )
            return number, data
        where = ", ".join(f"{key}={value}" for key, value in factors_among(self.arguments).items()) or "no arguments"
        raise BadInput(
            f"The generator {self.name} fails on every trial with {where}{calls.place(failure)}: "
            f"{type(failure).__name__}: {failure}"
        )

    def _caller(self, seed: int, numbers: Index) -> Callable[[int], Any]:
        """Return the function that makes the call numbers[row]. It copies any data that could be edited later."""
        rngs, function = generators(seed, self.stream, numbers=numbers), self.function
        arguments, shared = factors_among(self.arguments), per_condition_among(self.arguments)
        may_be_edited = not all(isinstance(value, str | int | float) for value in arguments.values())

        def call(row: int) -> Any:
            named = private_copy(arguments) if may_be_edited else arguments
            if shared:
                named = named | copies(shared)
            try:
                data = function(rng=rngs(row), **named) if self.rng_by_name else function(rngs(row), **named)
            except ValueError as error:
                explain_read_only(error, shared)
                raise
            if type(data) is Sample:
                return Sample(private_copy(data.data), private_copy(data.truth), **private_copy(data.extras))
            unshared = object()  # its count of references is that of an object which nothing else holds
            if getrefcount(data) == getrefcount(unshared) and _owns_its_numbers(data):
                return data
            return private_copy(data)

        return call

    def _returned(self, seed: int, numbers: Index) -> list[Any]:
        return calls.current().each(calls.DATA, seed, numbers, self._caller(seed, numbers))

    def _check_form(self, returned: list[Any]) -> None:
        """Raise ValueError unless these calls gave a Sample with the trial's fields, or no Sample if it gave none."""
        if {type(one) is Sample for one in returned} != {self.sample_extras is not None}:
            raise ValueError("The generator returned a Sample in some replications only.")
        for one in returned if self.sample_extras is not None else ():
            if (one.truth is not None) != self.truth_varies or not one.extras.keys() <= {*(self.sample_extras or ())}:
                raise ValueError("This Sample has other fields than the first. Give the same fields every time.")

    def draw(self, seed: int, replications: Index, n: int) -> Samples:
        """Draw the samples. `n` is not used: if the function takes a sample size, that is one of its factors."""
        returned = self._returned(seed, replications)
        self._check_form(returned)
        if self.sample_extras is None:
            return ObjectSamples.of(returned, replications, seed).with_truths(self.targets)
        extras = {name: np.array([one.extras.get(name) for one in returned], float) for name in self.sample_extras}
        samples = replace(ObjectSamples.of([one.data for one in returned], replications, seed), extras=extras)
        if not self.truth_varies:
            return samples.with_truths(self.targets)
        given = np.fromiter((one.truth for one in returned), dtype=object, count=len(returned))
        return replace(samples, truths=self._own_truths(given), given_truths=given)

    def _own_truths(self, given: np.ndarray) -> dict[Label | None, Array]:
        """Return the truths of some Samples as an array for each target."""
        if not self.targets:
            return {}
        if (aligner := self._aligner()) is None:
            return self._by_target(np.array([np.ravel(truth) for truth in given], dtype=float))
        table = np.empty((len(given), len(self.targets[0].labels or self.targets)))
        for row, truth in enumerate(given):
            table[row] = aligner.align(truth)
            if aligner.new_labels:
                raise ValueError(f"The Sample's truth has the estimand {aligner.new_labels[0]!r}, unlike the first.")
        return self._by_target(table)

    def _aligner(self) -> Aligner | None:
        """Return what puts a Sample's truth in the order of the estimands, or None if they have no labels."""
        first = self.targets[0]
        if first.name is None and not first.labels:
            return None
        labels = first.labels or tuple(cast(Label, target.name) for target in self.targets)
        return Aligner(labels, labels, len(self.truth) if is_vector(self.truth) and not is_series(self.truth) else None)

    def _by_target(self, table: Array) -> dict[Label | None, Array]:
        """Split a table of truths, with a row for each replication, among the targets."""
        first = self.targets[0]
        if first.name is not None:
            return {target.name: table[:, [k]] for k, target in enumerate(self.targets)}
        if not first.labels and (table.shape[1:] != np.asarray(first.truth).shape or not np.isfinite(table).all()):
            raise ValueError(f"The Sample's truth is {table[0].squeeze()}, unlike the first, or is not finite.")
        return {None: table}

    def numeric_columns(self) -> int:
        """Return the number of columns of a sample. Raises Unsuitable if it is not rows of numbers."""
        if isinstance(self.columns, str):
            raise Unsuitable(f"It needs rows of numbers, which {self.name} does not give: {self.columns}.")
        return self.columns

    @property
    def estimands_with_truth(self) -> Collection[Label]:
        return self.truth if isinstance(self.truth, Mapping) else ()

    @property
    def given_truth(self) -> Any:
        return self.truth

    @property
    def outputs(self) -> list[Output]:
        return [Output(name, "given by the generator", extra=True) for name in self.sample_extras or ()]

    @property
    def has_rows(self) -> bool:
        return self.rows is not None

    @property
    def sample_sums(self) -> tuple[float, ...]:
        return self.sums

    def length(self, n: int) -> int:
        return self.rows or 1

    def replications_at_once(self, n: int, levels: int, by_step: bool = True) -> int:
        estimands = sum(len(target.labels) or 1 for target in self.targets) or 1
        limits = super().replications_at_once(n, levels, by_step), BATCH_BYTES // self.sample_bytes
        fitting = max(1, min(*limits, BATCH_ELEMENTS // (estimands * max(levels, 4))))
        return fitting - fitting % self.drawn_together or fitting


def _owns_its_numbers(data: Any) -> bool:
    """Whether data are an array that a copy would equal in every way, with no base array and no weak reference."""
    if type(data) is not np.ndarray or getweakrefcount(data):
        return False
    return data.flags.owndata and data.flags.carray and not data.dtype.hasobject


def _sums(data: Any) -> tuple[float, ...]:
    x = np.concatenate([[], *_numbers_in(data)])
    x = np.arcsinh(x[np.isfinite(x)])  # so that one huge value does not hide the others
    return len(x), float(x.sum()), float(x @ np.linspace(0, 1, len(x))), float(np.abs(x).sum())


def _numbers_in(data: Any) -> Iterator[Array]:
    if hasattr(data, "select_dtypes"):
        data = data.select_dtypes("number")
    if isinstance(data, dict | tuple) or hasattr(data, "__dataclass_fields__"):
        members = data if isinstance(data, dict | tuple) else getattr(data, "__dict__", {})
        for member in members.values() if isinstance(members, dict) else members:
            yield from _numbers_in(member)
        return
    with suppress(Exception):
        if (values := np.asarray(data)).dtype.kind in "biuf":
            yield values.ravel()


def _pickled(data: Any) -> bytes:
    with suppress(Exception):
        return pickle.dumps(data)
    return b""


def _differ(a: Any, b: Any) -> bool:
    """Whether two samples plainly differ. Objects that cannot be compared get the benefit of the doubt."""
    if isinstance(a, Sample) and isinstance(b, Sample):
        return _differ((a.data, a.truth), (b.data, b.truth))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() != b.keys() or any(_differ(a[key], b[key]) for key in a)
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) != len(b) or any(map(_differ, a, b))
    if hasattr(a, "equals"):
        return not a.equals(b)
    if isinstance(a, np.ndarray | np.number | int | float) and np.asarray(a).dtype.kind in "biufc":
        return not np.array_equal(a, b, equal_nan=True)
    return hasattr(a, "__dataclass_fields__") and _differ(getattr(a, "__dict__", None), getattr(b, "__dict__", None))
