"""What should make a user doubt the sets for one sample. The Python fits warn of it, and `infer` prints it."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from gue_sim.api.order import order_pattern
from gue_sim.api.spread import KURTOSIS_LIMIT, few_carry_the_spread
from gue_sim.engine.arrays import Array
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import SampleWarning

FALSE_ALARM = 0.002  # The chance that rows in a random order draw a caution, over all their columns.


class Warner:
    """Gives one fit's cautions as warnings: each once, at the line that called the fit or its `update`."""

    def __init__(self, loss: Loss, calibrator: Calibrator | None) -> None:
        self._loss, self._calibrator = loss, calibrator
        self._checked = 0
        self._topics: set[str] = set()

    def check(self, z: Array, estimate: Array | float, shuffled: bool = False) -> None:
        """Does nothing until the sample has doubled, so that a stream pays little for it."""
        if len(z) < 2 * self._checked:
            return
        found = cautions(z, self._loss, self._calibrator, estimate, shuffled)
        for topic in (topic for topic in found if topic not in self._topics):
            warnings.warn(found[topic], SampleWarning, stacklevel=3)  # which may raise
        self._checked, self._topics = len(z), self._topics | set(found)


def cautions(
    z: Array,
    loss: Loss,
    calibrator: Calibrator | None,
    estimate: Array | float,
    shuffled: bool,
    names: Sequence[str] | None = None,
) -> dict[str, str]:
    """Cautions about the observations (n, d), by topic. Given the columns' `names`, they are worded for `infer`.

    They hold no figure that varies from sample to sample, so that Python shows each once, even in a loop.
    """
    found = {}
    if not shuffled and (patterns := list(_order_patterns(z, names))):
        found["order"] = _on_the_order(patterns, in_python=names is None)
    theta = np.atleast_1d(estimate)
    if calibrator and calibrator.label in ("central", "guarded") and few_carry_the_spread(z, loss, theta):
        found["spread"] = _on_the_spread(loss, calibrator, z.shape[1], in_python=names is None)
    return found | {f"loss {number}": note for number, note in enumerate(loss.notes(z))}


def _order_patterns(z: Array, names: Sequence[str] | None) -> Iterator[str]:
    columns = z.shape[1]
    for j in range(columns):
        if pattern := order_pattern(z[:, j], FALSE_ALARM / columns):
            column = f"'{names[j]}'" if names else f"column {j} of z" if columns > 1 else "z"
            yield f"{pattern} {column}"


def _on_the_order(patterns: Sequence[str], in_python: bool) -> str:
    return (
        f"The order of the rows is far from random: they {', and '.join(patterns[:3])}. The method reads them in "
        "order and takes them to be independent draws from one distribution, so the sets may be far off. "
        f"If they were only sorted or grouped after collection, set shuffle={'True' if in_python else 'true'}. "
        "That is no cure for a time series, or for a sample of whole clusters."
    )


def _on_the_spread(loss: Loss, calibrator: Calibrator, columns: int, in_python: bool) -> str:
    def setting(key: str, name: str) -> str:
        return f"{key}={name!r}" if in_python else f"{key}={name}"

    ways = [] if calibrator.label == "guarded" else [f"{setting('calibrator', 'guarded')}, which is safer here"]
    if loss.label == "squared":
        betting = "gue_sim.betting with bounds=(a, b)" if in_python else "bounds=[a,b] for the betting set"
        ways.append(f"{betting}, which is proved to cover the mean of data with known bounds")
    ways.append(f"a quantile, as with {setting('loss', 'quantile_regression' if columns > 1 else 'absolute')}")
    return (
        f"A few observations carry most of the spread (the kurtosis is above {KURTOSIS_LIMIT}), so the "
        f"{calibrator.label} calibrator's sets may cover less often than they should. Use {'; or '.join(ways)}."
    )
