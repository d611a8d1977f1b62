"""The StudySpec: all that a study consists of, as checked objects. Making one tries none of the user's functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from gue_sim.clusters.base import Cluster
from gue_sim.core.generator import Generator
from gue_sim.core.manifest import CellIndex, Manifest
from gue_sim.core.null import Null
from gue_sim.core.procedure import Diagnostic, Procedure
from gue_sim.core.records import Records
from gue_sim.core.stopping import StoppingRule
from gue_sim.study.question import Question
from gue_sim.study.settings import CellSettings, PathSettings, RunSettings
from gue_sim.study.sharing import Sharing
from gue_sim.user.checksums import UserCode

T = TypeVar("T")


@dataclass(frozen=True)
class Recorded(Generic[T]):
    """A part of a study, with what the store records of it."""

    part: T
    records: Records
    code: dict[str, UserCode]
    """The user's code in the part, by the same keys."""


@dataclass(frozen=True)
class ConditionSpec:
    """One point of the study's grid. It gives a cell for each of its estimands and procedures."""

    labels: tuple[Any, ...]
    """Its label along each of the study's dimensions."""
    generator: Recorded[Generator]
    stopping: Recorded[StoppingRule]
    procedures: dict[str, Recorded[Procedure]]
    diagnostics: list[Diagnostic]
    null: Null
    settings: CellSettings
    design: dict[str, Any]
    """Its own values of the design's columns."""
    records: Records
    """What the store records of its settings, its null and its design."""
    sharing: Sharing


class OtherConditions(Protocol):
    """Builds conditions that a store has and the study does not ask for. Both methods may raise BadInput."""

    def at(self, values: Mapping[str, Any]) -> ConditionSpec:
        """Return the study's own parts, with these config keys set to these values."""

    def stored(self, manifest: Manifest, index: CellIndex) -> ConditionSpec:
        """Return a stored cell of built-in parts, from its record alone."""


@dataclass(frozen=True)
class StudySpec:
    """`simulate` and the command both make one of these, and everything after that is the same for both."""

    settings: RunSettings
    paths: PathSettings
    cluster: Cluster
    dimensions: dict[str, str]
    """The config key behind each dimension of the grid."""
    conditions: list[ConditionSpec]
    others: OtherConditions
    config: Records
    """The settings in the form of a config, for the store to show."""
    command: str
    """The command or the call that reproduces the study."""
    measures: Mapping[str, Callable[..., Any]]
    """The user's own measures. They are computed from the store after the run, and shape no cell."""
    folder_words: tuple[str, ...]
    """The start of the default folder's name, such as ("normal", "squared")."""
    question: Question | None = None
    """What `solve` or `worst` asks. The conditions then have each searched factor at the high end of its range."""
