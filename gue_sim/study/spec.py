"""A cell as a study lists it."""

from dataclasses import dataclass
from typing import Any

from gue_sim.config.nodes import Node
from gue_sim.errors import Unsuitable
from gue_sim.runner.cell import Cell
from gue_sim.user import randomness
from gue_sim.user.checksums import UserCode
from gue_sim.user.sending import pack


@dataclass(frozen=True)
class CellSpec:
    labels: tuple[Any, ...]
    """The swept values, any estimand, and the procedure's name."""
    settings: Node
    """By config key: all that shapes the cell's numbers."""
    cell: Cell | Unsuitable
    """Or the reason why it is left out."""
    code: dict[str, UserCode]
    """The user's code behind those settings, by the same keys."""
    size: int | None = None
    """Its own n. None if it runs at each of the study's."""

    @property
    def built(self) -> Cell:
        assert isinstance(self.cell, Cell)
        return self.cell

    @property
    def has_user_code(self) -> bool:
        return bool(self.code)

    @property
    def sample(self) -> list[float]:
        """A few sums over the first sample of the user's generator, if the cell has one."""
        return [] if isinstance(self.cell, Unsuitable) else list(getattr(self.cell.scenario.source, "sums", ()))

    @property
    def borrowed_estimate(self) -> str | None:
        """Whose estimate the cell stores, if it is not its procedure's."""
        borrows = self.built.procedure.borrows_estimate
        return f"the {self.settings['loss']['_name_']} loss's estimator" if borrows else None

    def notes(self, sizes: list[int]) -> list[str]:
        notes = self.built.notes([self.size] if self.size else sizes)
        if not any(note.startswith(randomness.NOTE_START) for note in notes):
            notes += [note for code in self.code.values() for note in code.notes]
        return notes


def pickled(item: Any, specs: list[CellSpec]) -> bytes:
    """Pickle an object that holds these cells, with the user's code in them."""
    scans = {id(code): code.scan for spec in specs for code in spec.code.values()}
    return pack(item, list(scans.values()), [repr(spec.settings) for spec in specs if spec.code])
