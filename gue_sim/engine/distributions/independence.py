"""A pilot test of whether a sampler's rows are independent and identically distributed, whatever the sample size.

Each sample as drawn is paired with one that is put together from the shuffled rows of other calls. If all rows are
independent and identically distributed, so are the two samples of every pair, and swapping them changes nothing. The
pairs' differences D in any statistic then have independent random signs, so by Hoeffding's inequality P(|sum D| > t
sqrt(sum D^2)) <= 2 exp(-t^2 / 2). That holds exactly, for ties, labels and heavy tails too. A union bound over all the
statistics keeps the chance of a false alarm below FALSE_ALARMS.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.engine.drawing import FIRST_COLUMNS, Sampler

FALSE_ALARMS = 1e-7
TRIALS = 20
"""If this many calls of a sampler fail before any succeeds, no more are tried."""
LONGEST = 1 << 14
"""The largest sample that the pilot compares."""
SIZES = 4
"""How many of a study's sizes are tried."""
RUN = 32
"""Long samples are compared in stretches of this many consecutive rows."""


def sizes_to_try(sizes: list[int]) -> list[int]:
    """Return up to SIZES of a study's sample sizes, spread from the least to the greatest."""
    ordered = sorted(set(sizes))
    return [ordered[i] for i in np.unique(np.linspace(0, len(ordered) - 1, SIZES).round().astype(int))]


def dependence(sample: Sampler, sizes: list[int]) -> str | None:
    """Return a reason why samples of these sizes cannot be put together from separate calls, or None."""
    rng = np.random.default_rng(0)
    widest = max(FIRST_COLUMNS, 1 << max(0, (max(sizes) - 1).bit_length() - 1))
    for width in sorted({FIRST_COLUMNS, widest}):
        if not _draw(sample, rng, width, 1):
            return f"it fails for n={width}"
    others = {min(n, LONGEST) for n in sizes_to_try(sizes)}
    if widest == FIRST_COLUMNS:
        others.add(4 * FIRST_COLUMNS)
    level, reference = FALSE_ALARMS / (2 * len(others) + 1), None
    for n in FIRST_COLUMNS, *sorted(others - {FIRST_COLUMNS}):
        drawn = _draw(sample, rng, n, 1024 if n <= 1024 else 256)
        if len(drawn) < 2:
            continue
        if len({z.shape[-1] for z in (drawn if reference is None else [reference, *drawn])}) > 1:
            return "the number of its columns varies"
        kept, rest = np.array(drawn[::2]), np.array(drawn[1::2])
        shuffled = rng.permutation(rest.reshape(-1, rest.shape[2])).reshape(rest.shape)
        if found := _significant_difference(kept, shuffled, level):
            return found
        if reference is None:
            reference = shuffled
        elif _significant_difference(kept, reference, level):
            return "its values depend on n"
    return None


def _draw(sample: Sampler, rng: Generator, n: int, count: int) -> list[Array]:
    """Return up to `count` samples of size n, skipping calls that fail. Of a long sample, keep a few stretches."""
    drawn: list[Array] = []
    for call in range(2 * count + TRIALS):
        if len(drawn) == count or (call == TRIALS and not drawn):
            break
        try:
            z = sample(rng, n)
        except (Exception, SystemExit):
            continue
        runs = 8 if z.shape[1] <= 4 else 2
        starts = np.linspace(0, n - RUN, runs).astype(int) if n > runs * RUN else None
        drawn.append(z.copy() if starts is None else z[(starts[:, None] + np.arange(RUN)).ravel()])
    return drawn


def _significant_difference(a: Array, b: Array, level: float) -> str | None:
    """Compare two sets of M samples, each shaped (M, n, d), by tests at the significance level `level`.

    If some statistic differs significantly, return a phrase that says what kind of dependence that suggests. Otherwise
    return None.
    """
    pairs, rows = min(len(a), len(b)), min(a.shape[1], b.shape[1])
    count, largest, kind = 0, 0.0, None
    with np.errstate(all="ignore"):
        for name, values in _statistics(np.stack([a[:pairs, :rows], b[:pairs, :rows]])):
            d = values[0] - values[1]
            score = np.nan_to_num(np.abs(d.sum(axis=0)) / np.sqrt((d**2).sum(axis=0)), posinf=0)
            count += score.size
            if score.max(initial=0) > largest:
                largest, kind = score.max(), name
    return kind if largest > np.sqrt(2 * np.log(2 * count / level)) else None


def _normal_scores(x: Array) -> Array:
    """Return the standard normal quantiles at the values' ranks. Tied values share their middle rank."""
    from scipy.special import ndtri

    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / x.size)[which].reshape(x.shape)


def _statistics(z: Array) -> Iterator[tuple[str, Array]]:
    """Yield statistics of two sets of M samples, which z holds in the shape (2, M, n, d).

    Each item is a phrase that says what a difference between the sets would suggest, and an array of k statistics for
    each sample, shaped (2, M, k).
    """
    from scipy.fft import dct, irfft, rfft

    position = "its values depend on their position"
    serial = "its values depend on those before them"
    shared = "its sample averages vary more or less than those of independent rows"
    n, scores = z.shape[2], np.stack([_normal_scores(x) for x in np.moveaxis(z, -1, 0)], axis=-1)
    scores -= scores.mean(axis=(0, 1, 2))
    for j, g in enumerate(np.moveaxis(scores, -1, 0)):
        with_last = [g * scores[..., -1]] if j < z.shape[3] - 1 else []
        for feature in g, g**2, *with_last:
            x = feature - feature.mean()
            yield position, x
            yield position, dct(x)
            yield serial, irfft(np.abs(rfft(x, 2 * n)) ** 2)[..., 1:n]
            yield shared, np.abs(x.sum(axis=-1, keepdims=True))
        yield serial, np.einsum("smi,smik->smk", g[..., 1:], scores[:, :, :-1])
        means = z[..., j].mean(axis=-1, keepdims=True)
        yield shared, _normal_scores(np.abs(means - np.median(means)))
