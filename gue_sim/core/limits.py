"""Limits, far above real use. Past one a study is refused at once, not hours later by the memory running out."""

from gue_sim.errors import BadInput

CELLS = 100_000
N = 10_000_000
REPLICATIONS = 1_000_000_000
LABELS = 1000
"""Sample sizes, and levels."""
STEPS_BY_LEVELS = 50_000_000
"""The largest n times the number of levels: one replication's working arrays."""
SUMMARY_ROWS = 5_000_000
"""Cells times sizes times levels."""
BLOCK_ENTRIES = 50_000_000
TASKS = 1_000_000


def enforce(what: str, value: int, limit: int, way_out: str) -> None:
    if value > limit:
        raise BadInput(f"{what} is {value:,}, above the limit of {limit:,}. {way_out}")
