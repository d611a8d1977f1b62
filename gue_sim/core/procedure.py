"""The Procedure contract: a way to infer, which declares its outputs and makes confidence sets from samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from gue_sim.core.arrays import ALL, Index
from gue_sim.core.batch import Batch
from gue_sim.core.output_arrays import OutputArrays
from gue_sim.core.outputs import Output
from gue_sim.core.part import Part
from gue_sim.core.problem import Problem
from gue_sim.core.sets import Sequences, Sets
from gue_sim.core.target import Estimands


class SetShape(NamedTuple):
    """What a procedure's confidence sets are sets of."""

    parameters: int | None = None
    """The length of theta. None means an interval for the focus coordinate of any theta."""
    extent: str = "exact"
    """What `lower` and `upper` describe: the set itself ("exact"), its "projection", or its "slice" at the estimate."""
    focus: int | None = None
    """The coordinate that they describe, if the procedure chooses it."""
    has_outline: bool = False
    """Whether `Sets.support` works."""


@dataclass(frozen=True)
class Procedure(Part, ABC):
    """A study calls `with_defaults` and `bind` once for each cell, and then `sets` or `sequences` for each batch."""

    group: ClassVar[str] = "procedure"
    sequential: ClassVar[bool] = False
    """Whether it makes a set after each observation, through `sequences`."""
    refits: ClassVar[bool] = True
    """Whether each set is computed afresh, so that it pays to make none after the stopping time."""
    depends_on_final_n: ClassVar[bool] = False
    """Whether its early sets may depend on how many rows are still to come."""

    def estimands(self, problem: Problem) -> Estimands:
        """Return what it estimates."""
        return Estimands()

    @abstractmethod
    def bind(self, problem: Problem) -> Self:
        """Return a copy that is ready to run on this problem. Raises Unsuitable if it makes no sense there."""

    @abstractmethod
    def outputs(self) -> list[Output]:
        """Return the outputs that it gives by itself. The runner derives others from them, such as `covered`."""

    def outputs_at_truth(self) -> list[Output]:
        """Return those of its outputs that it can give only if the whole of the true theta is known."""
        return []

    def paths(self) -> dict[Output, Output]:
        """Return the path in which each of its own outputs is also kept step by step, if it runs sequentially."""
        return {}

    def diagnostics(self) -> list["Diagnostic"]:
        """Return the diagnostics that it records without being asked."""
        return []

    @abstractmethod
    def sets(self, batch: Batch) -> Sets:
        """Return a set for each sample and level.

        Any n >= 1 must work, since a stopping rule may stop early. Too few observations give the whole space.
        """

    def sequences(self, batch: Batch) -> Sequences:
        """Return a set after every observation, each made from the observations so far."""
        raise NotImplementedError

    def look_sizes(self, n: int) -> Sequence[int]:
        """Return the sample sizes up to n at which it may be asked for a set."""
        return range(self.smallest(), n + 1)

    def smallest(self) -> int:
        """Return the least sample size at which it can give a bounded set."""
        return 1

    def notes(self, n: int) -> list[str]:
        """Return caveats about its results at this sample size, to be shown with them."""
        return []

    def shape(self) -> SetShape:
        return SetShape()

    @property
    def engine(self) -> str:
        """Either "numba", if it runs compiled kernels, or "numpy"."""
        return "numpy"

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """The user's functions that it calls on whole samples."""
        return []

    @property
    def borrows_estimate(self) -> bool:
        """Whether the estimate that is stored under its name comes from the target's default estimator."""
        return False


class Sequential(Procedure):
    """A procedure that makes all its sets in one pass over the observations."""

    sequential = True
    refits = False

    def sets(self, batch: Batch) -> Sets:
        return self.sequences(batch).at(ALL, ALL, batch.samples.length)


class FinishedBatch(NamedTuple):
    """Some replications that keep paths, after they have been run."""

    batch: Batch
    sequences: Sequences | None
    """None if the procedure makes one set only."""
    last: Index
    """The sample size at which each replication stopped at each level, shaped (R, A)."""
    steps: Index
    """The sample sizes at which paths are kept."""
    largest: int
    """The n of the run."""


class Diagnostic(ABC):
    """Further paths of a procedure, which the runner stores without knowing what they mean."""

    outputs: ClassVar[tuple[Output, ...]]

    @abstractmethod
    def bind(self, problem: Problem, procedure: Procedure, outputs: list[Output]) -> Self | None:
        """Return a copy for a cell with this bound procedure and these outputs, or None if it does not apply there.

        Raises Unsuitable if the cell must be left out.
        """

    @abstractmethod
    def compute(self, run: FinishedBatch) -> OutputArrays: ...
