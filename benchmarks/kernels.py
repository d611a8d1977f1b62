"""The engine against plain Python and against numpy's random draws, on one core.

    python benchmarks/kernels.py

The work is online Algorithm 1 with n = 100, 100 draws and 20 levels, and the default grid of 101 rates.
"""

import math
import random
import time

import numpy as np

from gue_sim import calibrators, losses, procedures
from gue_sim.core.batch import Batch
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys

N, DRAWS = 100, 100
LEVELS = np.arange(20, 0, -1) / 100
GRID = [k / 100 for k in range(101)]


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def plain_python(z):
    """One replication by loops over levels, prefixes and resamples. The candidates share their resamples."""
    covered = []
    for alpha in LEVELS.tolist():
        limit, log_gue = math.log(1 / alpha), 0.0
        for m in range(1, N + 1):
            prefix = z[:m]
            theta = sum(prefix) / m
            hits = [0] * len(GRID)
            for _ in range(DRAWS):
                statistic = running = 0.0
                for seen, x in enumerate(random.choices(prefix, k=m)):
                    if seen:
                        statistic += (theta - x) ** 2 - (running / seen - x) ** 2
                    running += x
                for k, rate in enumerate(GRID):
                    hits[k] += rate * statistic < limit
            rate = GRID[min(range(len(GRID)), key=lambda k: abs(hits[k] / DRAWS - (1 - alpha)))]
            if m > 1:
                log_gue += rate * (z[m - 1] ** 2 - (sum(z[: m - 1]) / (m - 1) - z[m - 1]) ** 2)
        covered.append(log_gue < limit)
    return covered


def engine(loss, rows=250):
    """Seconds a replication: rates, log G at the truth after every observation, and the final sets."""
    z = np.random.default_rng(0).normal(size=(rows, N, 1))
    batch = Batch(ArraySamples.of(z), LEVELS, replication_keys(0, np.arange(rows)))
    procedure = procedures.Online(calibrators.Bootstrap(draws=DRAWS), loss=loss.compiled())

    def work():
        sequences = procedure.sequences(batch)
        return sequences.measure(np.zeros(1)), sequences.at(slice(None), slice(None), N).extent()

    work()
    return best_of(5, work) / rows


def main():
    rng = np.random.default_rng(0)
    indices = DRAWS * N * (N + 1) // 2
    drawing = min(
        best_of(50, lambda: rng.integers(N, size=indices)),
        best_of(50, lambda: [rng.integers(m, size=(DRAWS, m)) for m in range(1, N + 1)]),
    )
    mean, median = engine(losses.Squared()), engine(losses.Absolute())
    loops = best_of(2, lambda: plain_python(rng.normal(size=N).tolist()))
    print("ms a replication")
    for name, seconds in (
        ("plain Python", loops),
        ("numpy's draws", drawing),
        ("mean", mean),
        ("median", median),
    ):
        print(f"  {name:<14} {1000 * seconds:9.3f}")
    print(f"mean, times faster than plain Python  {loops / mean:8.0f}   (target: at least 1000)")
    print(f"mean, over the drawing time           {mean / drawing:8.2f}   (target: at most 1)")
    print(f"median, over the drawing time         {median / drawing:8.2f}   (target: at most 6)")


if __name__ == "__main__":
    main()
