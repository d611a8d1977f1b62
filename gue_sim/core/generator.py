"""The Generator contract: how the data of one condition arise, and what is true of them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

from gue_sim.core.arrays import BATCH_ELEMENTS, Index
from gue_sim.core.memo import Memo
from gue_sim.core.outputs import Output
from gue_sim.core.samples import Samples
from gue_sim.core.target import Estimands, Label, Target


class Generator(ABC):
    """A user's function is one kind of generator, and a distribution with a loss is another.

    A study calls `bind` and then `with_targets`. The copy that the second returns is the one that draws.
    """

    is_users_function: ClassVar[bool] = False
    """Whether each replication costs a call of the user's code, and has a sample size of the generator's choosing.

    The cells of such a generator are computed together, so that they share those calls.
    """
    standing_outputs: ClassVar[tuple[Output, ...]] = ()
    """The outputs that the store of such a study always has, as NaN if no procedure gives them."""

    targets: tuple[Target, ...]
    """The estimands, with their true values."""

    @abstractmethod
    def bind(self, sizes: list[int], seed: int, factors: Mapping[str, Any], memo: Memo) -> Self:
        """Return a copy that can draw in this condition. `memo` keeps work that other conditions can reuse.

        Raises Unsuitable if the generator's own parts make no sense together.
        """

    def with_targets(self, estimands: dict[str, Estimands], late: list[Label], along_axis: bool) -> Self:
        """Return a copy whose `targets` are complete, given the estimands that each procedure names.

        The `late` estimands were in no procedure's first trial. `along_axis` asks for one target that has them all.
        """
        return self

    @abstractmethod
    def draw(self, seed: int, replications: Index, n: int) -> Samples:
        """Return the data of these replications, with the truth of each target."""

    @property
    def estimands_with_truth(self) -> Collection[Label]:
        """The names for which the user has given a truth. Some procedure must give each of them."""
        return ()

    @property
    def given_truth(self) -> Any:
        """The truth in the form that a procedure with a parameter `truth` receives, or None if there is none."""
        return None

    @property
    def outputs(self) -> list[Output]:
        """The numbers that it gives with each sample, in `Samples.extras`."""
        return []

    @property
    def nested(self) -> bool:
        """Whether a smaller sample is the start of a larger one."""
        return False

    @property
    def has_rows(self) -> bool:
        """Whether a sample can be cut to its first rows, as monitoring and stopping require."""
        return True

    @property
    def sample_sums(self) -> tuple[float, ...]:
        """A few sums over the first sample, by which a later run can tell that the data have changed."""
        return ()

    @property
    def drawn_together(self) -> int:
        """The number of replications that one call draws. Work that is not a multiple of this repeats some calls."""
        return 1

    def length(self, n: int) -> int:
        """Return the number of rows in a sample that is drawn for the size n."""
        return n

    def replications_at_once(self, n: int, levels: int, by_step: bool = True) -> int:
        """Return how many replications make a batch that fits in memory.

        `by_step` leaves room for working arrays that have a value for each observation and level. Otherwise the data
        are the only large array, so they may have twice the usual size.
        """
        room = BATCH_ELEMENTS // max(levels, 8) if by_step else 2 * BATCH_ELEMENTS
        return max(1, room // self.length(n))

    def notes(self, n: int) -> list[str]:
        """Return caveats about the data, to be shown with the results."""
        return []
