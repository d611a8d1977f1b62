"""Limits on a study's size, far above real use. A larger study is refused at once, before it runs out of memory."""

from gue_sim.errors import BadInput

CELLS = 100_000
N = 10_000_000
REPLICATIONS = 1_000_000_000
LABELS = 1000
"""The most sample sizes, and the most levels."""
STEPS_BY_LEVELS = 50_000_000
"""The most for the largest n times the number of levels, which is the size of one replication's working arrays."""
SUMMARY_ROWS = 5_000_000
"""The most for cells times sizes times levels."""
BLOCK_ENTRIES = 50_000_000
TASKS = 1_000_000


def enforce(what: str, value: int, limit: int, way_out: str) -> None:
    if value > limit:
        raise BadInput(f"{what} is {value:,}, above the limit of {limit:,}. {way_out}")


def enforce_cells(cells: int, entries_a_cell: int) -> None:
    """Refuse a study with too many cells. `entries_a_cell` is its number of sizes times its number of levels."""
    enforce("The number of cells", cells, CELLS, "Split the study.")
    enforce("Cells times sizes times levels", cells * entries_a_cell, SUMMARY_ROWS, "Split the study.")
