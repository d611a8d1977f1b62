"""A pilot that looks for signs that a sampler's rows are not independent and alike, whatever n is.

Samples as drawn are paired with samples put together from the shuffled rows of other calls. If all rows are
independent and alike, so are the two sides of every pair, and swapping them changes nothing. The differences D in
any statistic then have independent random signs, so by Hoeffding's inequality
P(|sum D| > t sqrt(sum D^2)) <= 2 exp(-t^2 / 2). That holds exactly, for ties, labels and heavy tails too, and a union
bound over all statistics keeps the chance of a false alarm below FALSE_ALARMS.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from gue_sim.engine.arrays import Array
from gue_sim.scenario.drawing import FIRST_COLUMNS, Sampler

FALSE_ALARMS = 1e-7
TRIALS = 20
LONGEST = 1 << 14
SIZES = 4
"""How many of a study's sizes are tried."""
RUN = 32


def some_sizes(sizes: list[int]) -> list[int]:
    ordered = sorted(set(sizes))
    return [ordered[i] for i in np.unique(np.linspace(0, len(ordered) - 1, SIZES).round().astype(int))]


def dependence(sample: Sampler, sizes: list[int]) -> str | None:
    """What speaks against drawing samples of these sizes in pieces, if anything does."""
    rng = np.random.default_rng(0)
    widest = max(FIRST_COLUMNS, 1 << max(0, (max(sizes) - 1).bit_length() - 1))
    for width in sorted({FIRST_COLUMNS, widest}):
        if not _draw(sample, rng, width, 1):
            return f"it fails for n={width}"
    others = {min(n, LONGEST) for n in some_sizes(sizes)} | ({4 * FIRST_COLUMNS} if widest == FIRST_COLUMNS else set())
    level, reference = FALSE_ALARMS / (2 * len(others) + 1), None
    for n in FIRST_COLUMNS, *sorted(others - {FIRST_COLUMNS}):
        drawn = _draw(sample, rng, n, 1024 if n <= 1024 else 256)
        if len(drawn) < 2:
            continue
        if len({z.shape[-1] for z in (drawn if reference is None else [reference, *drawn])}) > 1:
            return "the number of its columns varies"
        kept, rest = np.array(drawn[::2]), np.array(drawn[1::2])
        shuffled = rng.permutation(rest.reshape(-1, rest.shape[2])).reshape(rest.shape)
        if found := _difference(kept, shuffled, level):
            return found
        if reference is None:
            reference = shuffled
        elif _difference(kept, reference, level):
            return "its values depend on n"
    return None


def _draw(sample: Sampler, rng: Generator, n: int, count: int) -> list[Array]:
    """Up to `count` samples, since a sampler may fail now and then. Of a long one, evenly spread runs of rows."""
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


def _difference(a: Array, b: Array, level: float) -> str | None:
    """The kind of statistic that differs most between two sets of samples (M, n, d), if that is beyond chance."""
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
    from scipy.special import ndtri

    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / x.size)[which].reshape(x.shape)


def _statistics(z: Array) -> Iterator[tuple[str, Array]]:
    """(2, M, k) statistics of samples (2, M, n, d), each with what a difference in it would mean."""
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
