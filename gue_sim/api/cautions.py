"""Reasons to doubt the confidence sets for one sample. The Python fits warn of them, and `infer` prints them."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from gue_sim.api.heavy_tails import KURTOSIS_LIMIT, few_rows_dominate_spread
from gue_sim.api.row_order import order_pattern
from gue_sim.core.arrays import Array
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import SampleWarning

FALSE_ALARM = 0.002
"""The chance of a caution about the order, over all the columns, when the rows are in fact in a random order."""


class SampleWarner:
    """Issues each of a fit's cautions once, as a warning that points at the call of the fit or of its `update`."""

    def __init__(self, loss: Loss, calibrator: Calibrator | None) -> None:
        self._loss, self._calibrator = loss, calibrator
        self._size_checked = 0
        self._topics_warned: set[str] = set()

    def check(self, z: Array, estimate: Array | float, shuffled: bool = False) -> None:
        """Warn of any new caution. To keep updates cheap, a sample is checked again only when it has doubled."""
        if len(z) < 2 * self._size_checked:
            return
        found = cautions(z, self._loss, self._calibrator, estimate, shuffled)
        for topic in (topic for topic in found if topic not in self._topics_warned):
            warnings.warn(found[topic], SampleWarning, stacklevel=3)  # raises if warnings are errors
        self._size_checked, self._topics_warned = len(z), self._topics_warned | set(found)


def cautions(
    z: Array,
    loss: Loss,
    calibrator: Calibrator | None,
    estimate: Array | float,
    shuffled: bool,
    names: Sequence[str] | None = None,
) -> dict[str, str]:
    """Return the cautions about the observations z (n, d), by topic.

    If the columns' `names` are given, the text is worded for the `infer` command, and otherwise for Python. No text
    holds a number that varies between samples, so Python shows each warning once, even in a loop.
    """
    found = {}
    if not shuffled and (patterns := list(_order_patterns(z, names))):
        found["order"] = _order_warning(patterns, in_python=names is None)
    theta = np.atleast_1d(estimate)
    if calibrator and calibrator.label in ("central", "guarded") and few_rows_dominate_spread(z, loss, theta):
        found["spread"] = _spread_warning(loss, calibrator, z.shape[1], in_python=names is None)
    return found | {f"loss {number}": note for number, note in enumerate(loss.notes(z))}


def _order_patterns(z: Array, names: Sequence[str] | None) -> Iterator[str]:
    """Yield a phrase, such as "are sorted by 'age'", for each column whose order is far from random."""
    columns = z.shape[1]
    for j in range(columns):
        if pattern := order_pattern(z[:, j], FALSE_ALARM / columns):
            column = f"'{names[j]}'" if names else f"column {j} of z" if columns > 1 else "z"
            yield f"{pattern} {column}"


def _order_warning(patterns: Sequence[str], in_python: bool) -> str:
    return (
        f"The order of the rows is far from random: they {', and '.join(patterns[:3])}. The method reads them in "
        "order and takes them to be independent draws from one distribution, so the sets may be far off. "
        f"If they were only sorted or grouped after collection, set shuffle={'True' if in_python else 'true'}. "
        "That is no cure for a time series, or for a sample of whole clusters."
    )


def _spread_warning(loss: Loss, calibrator: Calibrator, columns: int, in_python: bool) -> str:
    def setting(key: str, name: str) -> str:
        return f"{key}={name!r}" if in_python else f"{key}={name}"

    remedies = [] if calibrator.label == "guarded" else [f"{setting('calibrator', 'guarded')}, which is safer here"]
    if loss.label == "squared":
        betting = "gue_sim.betting with bounds=(a, b)" if in_python else "bounds=[a,b] for the betting set"
        remedies.append(f"{betting}, which is proved to cover the mean of data with known bounds")
    remedies.append(f"a quantile, as with {setting('loss', 'quantile_regression' if columns > 1 else 'absolute')}")
    return (
        f"A few observations carry most of the spread (the kurtosis is above {KURTOSIS_LIMIT}), so the "
        f"{calibrator.label} calibrator's sets may cover less often than they should. Use {'; or '.join(remedies)}."
    )
