"""The contract between a search and the code that runs its replications.

    while proposals := search.propose():
        search.tell([run(proposal) for proposal in proposals])
    search.answer()

Every proposal needs replications that are independent of all others, even where a point is proposed again. A search is
deterministic, so a new one that is told the stored outcomes of an interrupted one carries on where that one stopped.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from gue_sim.errors import BadInput

Point = tuple[float, ...]
"""A value for each searched factor. The value of a factor with an integer range is an int."""
Answer = TypeVar("Answer", covariant=True)


@dataclass(frozen=True)
class Range:
    """The values of one factor that a search may try, both ends included."""

    low: float
    high: float
    integer: bool

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise BadInput(f"The range ({self.low}, {self.high}) cannot be searched. Give finite ends, lowest first.")

    def rounded(self, value: float, step: float) -> float:
        """Return the nearest value that may be tried: an integer, or a decimal with no more digits than `step` needs.

        Rounding keeps differences in the last bits, between one machine and another, out of the proposals.
        """
        inside = min(max(float(value), self.low), self.high)
        if self.integer:
            return round(inside)
        if self.low < inside < self.high and step > 0:
            inside = round(inside, -math.floor(math.log10(step)))
        return float(min(max(inside, self.low), self.high))


class Proposal(NamedTuple):
    """A request to run some new replications at a point."""

    point: Point
    replications: int


class Outcome(NamedTuple):
    """The measure in those replications of a proposal that gave a value.

    `variance` is the sample variance of single replications, with divisor count - 1. It is ignored if the count is
    below 2 or the mean is infinite. The mean is ignored if the count is 0.
    """

    count: int  # type: ignore[assignment]
    mean: float
    variance: float

    def pooled_with(self, other: "Outcome") -> "Outcome":
        """Return the outcome of both sets of replications together."""
        if not self.count or not other.count:
            return self if self.count else other
        count, difference = self.count + other.count, other.mean - self.mean
        if not math.isfinite(difference):
            return Outcome(count, self.mean + other.mean, math.nan)
        within = sum((part.count - 1) * part.variance for part in (self, other) if part.count > 1)
        between = difference * difference * self.count * other.count / count
        return Outcome(count, self.mean + difference * other.count / count, (within + between) / (count - 1))


NO_OUTCOME = Outcome(0, math.nan, math.nan)


class Search(ABC, Generic[Answer]):
    """A search that spends at most `budget` replications, in the rounds that a subclass plans."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.spent = 0
        self.rounds: list[list[tuple[Proposal, Outcome]]] = []
        self.tried: dict[Point, Outcome] = {}
        """The pooled outcome of every point that has been tried."""
        self._proposals: list[Proposal] | None = None

    def propose(self) -> list[Proposal]:
        """Return the next round, which names no point twice. It is empty when the search is over."""
        if self._proposals is None:
            replications: dict[Point, int] = {}
            for point, count in self._plan_round() if self.spent < self.budget else []:
                replications[point] = replications.get(point, 0) + count
            self._proposals = [Proposal(point, count) for point, count in replications.items() if count > 0]
        return list(self._proposals)

    def tell(self, outcomes: Sequence[Outcome]) -> None:
        """Record the outcome of each proposal of the round, in the order of the proposals."""
        self.rounds.append(list(zip(self.propose(), outcomes, strict=True)))
        self._proposals = None
        for proposal, outcome in self.rounds[-1]:
            self.spent += proposal.replications
            self.tried[proposal.point] = self.tried.get(proposal.point, NO_OUTCOME).pooled_with(outcome)

    @abstractmethod
    def _plan_round(self) -> list[Proposal]:
        """Return the proposals of the next round. Those for the same point are merged afterwards."""

    @abstractmethod
    def answer(self) -> Answer:
        """Return what the search found, once it is over."""
