"""A Question: what `solve` or `worst` is asked, as checked values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gue_sim.core.records import Records
from gue_sim.search.base import Range, Search

SOLVE, WORST = "solve", "worst"


@dataclass(frozen=True)
class Question:
    """The question that a study asks of each of its cells, at each level."""

    kind: str
    """SOLVE or WORST."""
    measure: str
    search: dict[str, Range]
    """The range of each searched factor or config key."""
    budget: int
    target: float | None = None
    highest: bool | None = None
    """Whether the worst value is the highest. If the user does not say, it is decided once the cells are built."""
    over: str | None = None
    """It is "estimand" if the measure judges a replication's estimands together."""
    is_share: bool = False

    def record(self) -> Records:
        """Return the question as every cell's settings hold it. The keys are part of the store's format."""
        ends = {name: [one.low, one.high] for name, one in self.search.items()}
        return vars(self) | {"search": ends, "integers": [name for name, one in self.search.items() if one.integer]}

    @classmethod
    def from_record(cls, record: Records) -> "Question":
        search = {name: Range(low, high, name in record["integers"]) for name, (low, high) in record["search"].items()}
        fields: Records = record | {"search": search}
        del fields["integers"]
        return cls(**fields)

    def ends(self, which: str) -> dict[str, Any]:
        """Return the point at which every searched factor is at its "low" end, or at its "high" end."""
        return {name: getattr(one, which) for name, one in self.search.items()}

    def new_search(self, names: Iterable[str], seed: int) -> Search[Any]:
        """Return a search over these factors that has tried nothing. Raises BadInput if the budget is too small."""
        ranges = {name: self.search[name] for name in names}
        if self.target is None:  # each search imports parts of scipy that a plain study does not need
            from gue_sim.search.extreme import WorstSearch

            return WorstSearch([*ranges.values()], self.budget, self.is_share, bool(self.highest), seed)
        from gue_sim.search.root import RootSearch

        [(name, only)] = ranges.items()
        return RootSearch(only, self.target, self.budget, self.is_share, name, self.measure)


def variable_name(searched: str) -> str:
    """Return the name of a searched factor in a Dataset, such as `distribution_sigma` for `distribution.sigma`."""
    return searched.replace(".", "_")


def config_key(searched: str) -> str:
    """Return the config key that sets a searched factor."""
    return searched if "." in searched else f"design.{searched}"
