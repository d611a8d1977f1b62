"""Tests whether a column's values come in an order that is far from random.

Only ranks are used, so origin, unit and heavy tails do not matter. Each pattern, such as a trend or a cycle, is
measured by a sum of terms that have mean 0 and variance about 1 in a random order. A short column is compared with
shuffles of itself. For a long one, Bennett's inequality bounds the chance of each sum, and allows for the large terms
that rare labels give.
"""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gue_sim.core.arrays import Array, Index

_LAGS = 12
"""The length of the longest cycle that is looked for."""
_WINDOW = 16
"""Each row is also compared with the sum of this many rows before it, which reveals weak serial correlation."""
_SHORT_COLUMN_ROWS = 500
"""A column with at most this many rows is compared with shuffles of itself."""
_LEAST_REPORTED_SIZE = 3.0
"""In a short column, a pattern of at most this many standard deviations is never reported."""
_LEAST_REPORTED_CORRELATION = 0.05
"""In a long column, a correlation between rows below this is not reported, however significant it is."""


class _Pattern(NamedTuple):
    """One way in which an order may differ from a random one, and how strongly it does."""

    description: str
    size: Array
    """The pattern's sum in standard deviations, for each of the orders that were measured."""
    largest_term: float
    """A bound on the terms of the sum, for Bennett's inequality."""
    harmless_size: float = 0.0
    """The size below which the pattern is too weak to matter."""


def order_pattern(values: Array, false_alarm: float) -> str | None:
    """Return a phrase for the strongest pattern in the order of the values, such as "are sorted by", or None.

    For values in a random order, the chance of getting a phrase is at most `false_alarm`.
    """
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    n = len(values)
    if n < 6 or len(counts) == 1:
        return None
    ranks = _standardised((np.cumsum(counts) - counts / 2)[codes])
    patterns = list(_patterns(ranks))
    if _is_sorted(codes):
        return "are sorted by" if _chance_of_sorted(counts) < false_alarm / 2 else None
    if n > _SHORT_COLUMN_ROWS:
        level = false_alarm / (2 * len(patterns))
        found = [
            p for p in patterns if p.size > p.harmless_size and _bennett_tail(float(p.size), p.largest_term, n) < level
        ]
    else:
        strongest = max(float(pattern.size) for pattern in patterns)
        remarkable = strongest > _LEAST_REPORTED_SIZE and _is_stronger_than_shuffles(
            ranks, strongest, round(1 / false_alarm)
        )
        found = [pattern for pattern in patterns if remarkable and pattern.size > _LEAST_REPORTED_SIZE]
    return max(found, key=lambda pattern: float(pattern.size)).description if found else None


def _standardised(x: Array) -> Array:
    x = x - x.mean(axis=-1, keepdims=True)
    spread = np.sqrt(np.mean(x**2, axis=-1, keepdims=True))
    return x / np.where(spread > 1e-9, spread, np.inf)


def _patterns(ranks: Array) -> Iterator[_Pattern]:
    """Measure every pattern in standardised ranks (..., n). Any leading axes hold different orders."""
    n = ranks.shape[-1]
    root, time = np.sqrt(n), _standardised(np.arange(n, dtype=float))
    harmless = _LEAST_REPORTED_CORRELATION * root
    for what, x in (("level", ranks), ("spread", _standardised(np.abs(ranks)))):
        top, sums = float(np.abs(x).max()), np.cumsum(x, axis=-1)
        yield _Pattern(f"show a trend in the {what} of", np.abs(x @ time) / root, top * time[-1])
        yield _Pattern(f"show a drift or a jump in the {what} of", 2 * np.abs(sums).max(axis=-1) / root, 2 * top)

        alike = f"come in groups or runs with a similar {what} of"
        neighbours = np.vecdot(x[..., 1:], x[..., :-1]) / root
        yield _Pattern(alike, neighbours, top**2, harmless)
        yield _Pattern(f"alternate in the {what} of", -neighbours, top**2, harmless)
        if n > 4 * _WINDOW:
            before = (sums[..., _WINDOW:-1] - sums[..., : -_WINDOW - 1]) / np.sqrt(_WINDOW)
            yield _Pattern(alike, np.vecdot(x[..., _WINDOW + 1 :], before) / root, top**2 * np.sqrt(_WINDOW), harmless)
    top = float(np.abs(ranks).max())
    for lag in range(2, min(_LAGS, n // 25) + 1):
        autocorrelation = np.abs(np.vecdot(ranks[..., lag:], ranks[..., :-lag])) / root
        yield _Pattern(f"show a cycle of {lag} in", autocorrelation, top**2, harmless)


def _is_sorted(codes: Index) -> bool:
    steps = np.diff(codes)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _chance_of_sorted(counts: Index) -> float:
    """Return the chance that a random order is sorted, up or down, when the distinct values have these counts."""
    log_factorials = np.cumsum(np.log(np.arange(1, counts.sum() + 1)))
    return float(2 * np.exp(log_factorials[counts - 1].sum() - log_factorials[-1]))


def _bennett_tail(size: float, largest_term: float, n: int) -> float:
    """Bennett's bound on the chance that n independent terms sum to this many standard deviations."""
    u = largest_term * size / np.sqrt(n)
    return float(np.exp(-n / largest_term**2 * ((1 + u) * np.log1p(u) - u)))


def _is_stronger_than_shuffles(ranks: Array, strongest: float, shuffles: int) -> bool:
    """Return whether no shuffle shows a pattern as strong as `strongest`.

    The shuffles are seeded by the order itself, so the same sample always gets the same answer.
    """
    rng, batch = np.random.default_rng(zlib.crc32(ranks.argsort(kind="stable").tobytes())), 250
    for _ in range(0, shuffles, batch):
        orders = rng.permuted(np.tile(ranks, (batch, 1)), axis=1)
        if any(pattern.size.max() > strongest - 1e-9 for pattern in _patterns(orders)):
            return False
    return True
