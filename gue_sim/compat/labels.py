"""The first release stored the values of a range with their rounding noise, such as 0.15000000000000002."""

from typing import Any

from gue_sim.core.labels import tidied
from gue_sim.core.manifest import Manifest, label_key


def shorten_stored_labels(manifest: Manifest, dim: str, asked: list[Any]) -> None:
    """Give each such label along a dimension its short form, in place, if that is the form that the run asks for."""
    labels, axis = manifest.labels[dim], manifest.cell_dims.index(dim)
    wanted = {label_key(label) for label in asked}
    for i, (long, short) in enumerate(zip(labels, tidied([*labels, *asked]), strict=False)):
        if long != short and short in wanted and long not in wanted and short not in labels:
            labels[i] = short
            for place in (place for place in manifest.cells if place[axis] == i):
                entry = manifest.cells[place]
                entry.settings = _with_value(entry.settings, long, short)


def _with_value(settings: Any, long: float, short: float) -> Any:
    if isinstance(settings, dict):
        return {key: _with_value(value, long, short) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_with_value(value, long, short) for value in settings]
    return short if isinstance(settings, float) and settings == long else settings
