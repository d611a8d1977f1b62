"""Keeps the name of a study's default folder, which is a checksum of its settings, as it was in earlier releases."""

from typing import Any

from gue_sim.core.manifest import label_key


def with_rows_as_written(cells: list[dict[str, Any]], design: Any) -> list[dict[str, Any]]:
    """Return the cells' settings with each condition as the design file writes it: 1, where a function is given 1.0."""
    written = {label_key(row): row for row in design} if isinstance(design, list) else {}
    return [
        cell | {"design": written[label_key(cell["design"])]} if label_key(cell.get("design")) in written else cell
        for cell in cells
    ]
