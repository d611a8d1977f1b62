"""Where the estimates came from in cells of the first release, which did not record it."""

import re

from gue_sim.core.manifest import Entry


def estimate_source(entry: Entry) -> str | None:
    """Return where a cell's estimate came from, or None if the cell's own procedure made it.

    The first release used the loss's estimator whenever a user's procedure returned no estimate, and did not record
    whether it had. For such a cell the answer names both possibilities.
    """
    procedures = (settings for key, settings in entry.settings.items() if re.fullmatch(r"procedures\.[^.]+", key))
    if entry.borrowed or entry.revision or not any("code" in settings for settings in procedures):
        return entry.borrowed
    return f"the {entry.settings['loss']['_name_']} loss's estimator, unless it returned one"
