"""A cell as a study lists it."""

from dataclasses import dataclass
from typing import Any

from gue_sim.errors import Unsuitable
from gue_sim.scenario.cell import Cell
from gue_sim.study.nodes import Node


@dataclass(frozen=True)
class CellSpec:
    labels: tuple[Any, ...]
    """The swept values, any estimand, and the procedure's name."""
    settings: Node
    """By config key: all that shapes the cell's numbers."""
    cell: Cell | Unsuitable
    """Or the reason why it is left out."""
    modules: frozenset[str] = frozenset()
    """The user's, which workers get by value."""
    size: int | None = None
    """Its own n. None if it runs at each of the study's."""

    @property
    def built(self) -> Cell:
        assert isinstance(self.cell, Cell)
        return self.cell

    @property
    def has_user_code(self) -> bool:
        return _has_code(self.settings)


def _has_code(record: Any) -> bool:
    return isinstance(record, dict) and ("code" in record or any(map(_has_code, record.values())))
