"""The Procedure contract: a way to infer, which says what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Any, ClassVar, NamedTuple, Self, cast

from pydantic import PlainValidator

from gue_sim.core.arrays import ALL, Array, Keys, Rows
from gue_sim.core.outputs import ESTIMATE, SET, Output
from gue_sim.core.part import OPTIONAL, Part
from gue_sim.core.samples import Samples
from gue_sim.core.sets import Sequences, Sets
from gue_sim.core.target import Target
from gue_sim.engine.catalog import as_loss
from gue_sim.engine.law import Law
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import Unsuitable

OwnLoss = Annotated[Loss, PlainValidator(lambda loss: loss and as_loss(loss))]
"""A name, a loss or a function. None stands for the study's loss until `bind`."""


class Batch(NamedTuple):
    """What a procedure works on: R samples, levels (A,) and each replication's random stream (R,)."""

    samples: Samples
    alpha: Array
    keys: Keys

    @property
    def z(self) -> Array:
        return self.samples.z

    def part(self, rows: Rows, levels: Rows, size: int) -> "Batch":
        return Batch(self.samples.head(size).take(rows), self.alpha[levels], self.keys[rows])


class Problem(NamedTuple):
    """What a procedure is told before it runs."""

    law: Law
    alpha: Array
    loss: Loss
    """The study's, for a procedure that needs one and has none."""
    compiled: bool = True
    factors: Mapping[str, Any] | None = None
    """Those of a generator's condition. None says that the target is the minimiser of `loss`."""
    trials: Iterable[Batch] = ()
    """Single replications to try a user's function on."""
    target: Target = Target(None)
    further_trials: Iterable[Batch] = ()
    """Single replications in which a procedure gives estimands that it leaves out of its first trial."""


@dataclass(frozen=True)
class Procedure(Part, ABC):
    group: ClassVar[str] = "procedure"
    sequential: ClassVar[bool] = False
    """Whether it has `sequences`."""
    refits: ClassVar[bool] = True
    """Whether each of its sets is made afresh, so that those after a stop are best never made."""
    sees_length: ClassVar[bool] = False
    """Whether its early sets may depend on how many rows are still to come."""

    def estimands(self, problem: Problem) -> list[str]:
        """The names of what it estimates, if it gives any."""
        return []

    @abstractmethod
    def bind(self, problem: Problem) -> Self:
        """A copy that is ready to run. Raises Unsuitable if it makes no sense here."""

    @abstractmethod
    def outputs(self) -> list[Output]:
        """What it gives by itself. Coverage and the like follow from these."""

    @abstractmethod
    def sets(self, batch: Batch) -> Sets:
        """Any n >= 1 must work, since a stopping rule may stop early; too few observations give the whole space."""

    def sequences(self, batch: Batch) -> Sequences:
        """A set after every observation, from the observations so far alone."""
        raise NotImplementedError

    def look_sizes(self, n: int) -> Sequence[int]:
        """The sizes up to n at which it may be asked for a set."""
        return range(self.smallest(), n + 1)

    def smallest(self) -> int:
        """The least n worth asking for."""
        return 1

    def notes(self, n: int) -> list[str]:
        """What a reader of its results at this size should know."""
        return []

    def shape(self, law: Law) -> "SetShape":
        return SetShape()

    @property
    def losses(self) -> list[Loss]:
        """Those that it uses. Until it is bound, only its own."""
        return []

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """Those of the user's that it calls on whole samples."""
        return []

    @property
    def borrows_estimate(self) -> bool:
        """Whether the estimate stored under its name is that of the study's loss."""
        return False


class SetShape(NamedTuple):
    parameters: int | None = None
    """The length of the theta that a set is for. None: it judges any theta by the focus coordinate."""
    extent: str = "exact"
    """What the ends describe: the set (exact), its projection, or its slice through the estimate."""
    has_outline: bool = False


@dataclass(frozen=True)
class LossProcedure(Procedure):
    """A built-in procedure, which estimates the minimiser of a loss from rows of numbers."""

    loss: OwnLoss = field(default=cast(Loss, None), kw_only=True, metadata=OPTIONAL)
    estimand: str | None = field(default=None, kw_only=True, metadata=OPTIONAL)

    functionals: ClassVar[tuple[str, ...]] = ()
    """The kinds of minimiser that it is for. With none, it suits every loss."""
    purpose: ClassVar[str] = ""
    """The same in words."""

    def estimands(self, problem: Problem) -> list[str]:
        return [self.estimand] if self.estimand else []

    def bind(self, problem: Problem) -> Self:
        loss = self.loss or problem.loss
        if self.functionals and loss.functional not in self.functionals:
            raise Unsuitable(f"{self.label} is {self.purpose}, not the {loss.label} loss.")
        loss.check_columns(problem.law.columns)
        if self.loss or problem.factors is not None:  # finding the study's truth has not checked it
            for batch in islice(problem.trials, 1):
                loss.check_data(batch.z[0])
        loss = loss.with_labels_matching(problem.target.truth)
        return self.replace(loss=loss.compiled() if problem.compiled else loss)

    def outputs(self) -> list[Output]:
        return [*SET, ESTIMATE]

    def shape(self, law: Law) -> SetShape:
        p = self.loss.n_parameters(law.columns)
        return SetShape(p, "exact" if p == 1 else "projection", p == 2 and self.loss.solver.has_support)

    @property
    def losses(self) -> list[Loss]:
        return [self.loss] if self.loss else []


class Sequential(Procedure):
    """Makes all its sets in one pass."""

    sequential = True
    refits = False

    def sets(self, batch: Batch) -> Sets:
        return self.sequences(batch).at(ALL, ALL, batch.samples.length)
