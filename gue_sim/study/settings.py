"""The plain settings of a study, as checked values. docs/reference.md says what each means."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from gue_sim.core import limits
from gue_sim.core.part import Count, Part, Seed, Whole, check_levels

Text = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)]
_listed = BeforeValidator(
    lambda value: list(value) if hasattr(value, "__len__") and not isinstance(value, str) else [value]
)


@dataclass(frozen=True)
class PathSettings(Part):
    """How many replications keep paths, and at how many steps."""

    replications: Whole
    steps: Annotated[int, Field(ge=2, le=100_000)]

    group: ClassVar[str] = "paths"


@dataclass(frozen=True)
class CellSettings(Part):
    """The plain settings that shape a cell's numbers."""

    seed: Seed
    engine: Literal["numba", "numpy"]
    dominance: Annotated[int, Field(ge=0, le=10_000_000)]
    outline: bool

    def validate(self) -> None:
        if self.dominance == 1:
            raise self.bad("dominance", "is the number of fresh draws. Try dominance=10000")


@dataclass(frozen=True)
class RunSettings(Part):
    """The settings that hold for a whole run."""

    name: Text | None
    title: Text | None
    aim: Text | None
    n: Annotated[list[Count], _listed, Field(min_length=1)]
    alpha: Annotated[list[Any], _listed, Field(min_length=1)]
    replications: Count
    precision: Annotated[float, Field(gt=0, le=0.5)] | None
    keep: Annotated[list[str], _listed, Field(min_length=1)] | None
    timeout: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None
    block: Count | None
    out: Text | None
    shard: Text | None
    report: bool
    dry_run: bool
    overwrite: bool
    recompute: bool | None
    figures: dict[str, dict[str, Any] | None]

    def validate(self) -> None:
        # Rounding makes the 0.060000000000000005 of a range the same level as a typed 0.06.
        pairs = ((alpha, float(f"{alpha:.8g}")) for alpha in check_levels(self.alpha))
        levels = [short if math.isclose(short, alpha, rel_tol=1e-13) else alpha for alpha, short in pairs]
        object.__setattr__(self, "alpha", list(dict.fromkeys(check_levels(levels))))
        object.__setattr__(self, "n", list(dict.fromkeys(self.n)))
        object.__setattr__(self, "keep", self.keep and sorted(set(self.keep)))
        fewer = "Ask for fewer."
        limits.enforce("n", max(self.n), limits.N, "Use a smaller n.")
        limits.enforce("replications", self.replications, limits.REPLICATIONS, fewer)
        limits.enforce("The number of sample sizes", len(self.n), limits.LABELS, fewer)
        limits.enforce("The number of levels", len(self.alpha), limits.LABELS, fewer)
        limits.enforce("n times the number of levels", max(self.n) * len(self.alpha), limits.STEPS_BY_LEVELS, fewer)
        entries = (self.block or 1) * len(self.n) * len(self.alpha)
        limits.enforce("block times sizes times levels", entries, limits.BLOCK_ENTRIES, "Use a smaller block.")
        if self.out == "":
            raise self.bad("out", "is empty. Name a folder")
        if self.shard_position and self.precision:
            raise self.bad("shard", "cannot go with precision, since no shard sees all the results")
        if self.shard_position and self.overwrite:
            raise self.bad("shard", "cannot go with overwrite=true, since each shard would delete the others' work")

    @property
    def shard_position(self) -> tuple[int, int] | None:
        """The shard's index from 0, and the number of shards. Job arrays may count from 0, so shard 0 is shard N."""
        if self.shard is None:
            return None
        found = re.fullmatch(r"(\d+)/(\d+)", self.shard)
        if not found or not 0 <= int(found[1]) <= int(found[2]) > 0:
            raise self.bad("shard", "is not I/N with I from 1 to N. For the third of fifty use shard=3/50")
        return (int(found[1]) - 1) % int(found[2]), int(found[2])
