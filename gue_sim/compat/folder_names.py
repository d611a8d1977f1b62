"""Keeps the name of a study's default folder, which is a checksum of its settings, as it was in earlier releases."""

from typing import Any

from gue_sim.core.manifest import identity


def with_rows_as_written(cells: list[dict[str, Any]], design: Any) -> list[dict[str, Any]]:
    """Return the cells' settings with each condition as the design file writes it: 1, where a function is given 1.0."""
    written = {identity(row): row for row in design} if isinstance(design, list) else {}
    return [
        cell | {"design": written[identity(cell["design"])]} if identity(cell.get("design")) in written else cell
        for cell in cells
    ]
