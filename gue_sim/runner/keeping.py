"""Chooses, among the values that a cell has computed, those that its store keeps."""

from collections.abc import Collection, Mapping

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.outputs import HAS_RESULT, MAIN_RESULTS


def values_to_store(computed: Mapping[str, Array], stored: Collection[str]) -> dict[str, Array]:
    """Return the computed values of the variables `stored`, with `has_result` if that is among them."""
    values = {name: one for name, one in computed.items() if name in stored}
    if HAS_RESULT.name in stored and (missing := [np.isnan(computed[x]) for x in MAIN_RESULTS if x in computed]):
        values.setdefault(HAS_RESULT.name, np.where(np.all(missing, axis=0), np.nan, 1.0))
    return values
