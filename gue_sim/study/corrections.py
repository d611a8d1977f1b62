"""Stored cells that a fault of an earlier release may have touched."""

from gue_sim.errors import Unsuitable
from gue_sim.store.manifest import CellIndex, Entry, Manifest, text
from gue_sim.study.agreement import flatten
from gue_sim.study.spec import CellSpec

REVISION = 1
"""Rises with each release that corrects numbers. A cell records the revision that computed or cleared it."""

UNCHECKED = "it runs your own code, which only a run that includes this cell can check"


def suspicion(entry: Entry, spec: CellSpec, sizes: list[int]) -> str | None:
    """Why the entry's numbers may differ from those that the same cell gives today, if they may."""
    if isinstance(spec.cell, Unsuitable):
        return f"it is no longer accepted ({spec.cell})"
    _cell, before, now = spec.cell, flatten(entry.settings), flatten(spec.settings)
    if before.get("distribution.data") != now.get("distribution.data"):
        return "its file gives other numbers: it has changed, or it was misread"
    if any(key.endswith(".code_state") for key in now):
        return "your code holds an object whose changes went unnoticed"
    return None


def listing(manifest: Manifest, suspects: dict[CellIndex, str], most: int = 20) -> str:
    names = {index: " ".join(f"{k}={text(v)}" for k, v in manifest.name(index).items()) for index in suspects}
    lines = [f"  {names[index]}: {why}" for index, why in suspects.items()]
    more = [f"  ... and {len(lines) - most:,} more"] * (len(lines) > most)
    lead = (
        f"{len(lines):,} stored cell(s) come from an earlier gue_sim, and a fault since mended may have touched them:"
    )
    return "\n".join([lead, *lines[:most], *more])


OFFER = "Add recompute=true to compute just these again, or recompute=false to keep them, marked as doubtful."
