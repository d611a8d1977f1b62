"""The speed of betting, of streaming updates and of interval nulls, as ratios in one run on one core.

    CONFSEQ=path/to/a/clone python benchmarks/sequences.py

CONFSEQ names a clone of github.com/gostevehoward/confseq, whose `hedged_cs` is the yardstick for betting. Without it,
a plain numpy version on a grid of the same size stands in. That is several times as fast as confseq, so its ratios are
lower.
"""

import importlib.util
import os
import sys
import time
import types
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import gue_sim
from gue_sim import calibrators, losses, procedures
from gue_sim.core.arrays import ALL
from gue_sim.core.batch import Batch
from gue_sim.core.samples import ArraySamples
from gue_sim.core.streams import replication_keys

GRID = 1000
ROWS, UPDATES = 1_000_000, 50_000  # The updates span 5% of growth, and so one recalibration.
N, REPLICATIONS, LEVELS = 2_000, 4, np.array([0.2, 0.1, 0.05, 0.01])


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def hedged_on_a_grid(x, alpha=0.05):
    """The hedged capital sequence of Waudby-Smith and Ramdas, one candidate mean at a time."""
    t = np.arange(1, len(x) + 1)
    variance = (0.25 + np.cumsum((x - (0.5 + np.cumsum(x)) / (t + 1)) ** 2)) / (t + 1)
    bet = np.sqrt(2 * np.log(2 / alpha) / (np.append(0.25, variance[:-1]) * t * np.log1p(t)))
    grid, inside = np.linspace(0, 1, GRID + 1), []
    with np.errstate(divide="ignore", over="ignore"):
        for m in grid:
            up, down = 1 + np.minimum(bet, 0.5 / m) * (x - m), 1 - np.minimum(bet, 0.5 / (1 - m)) * (x - m)
            inside.append(np.maximum(np.cumprod(up), np.cumprod(down)) < 2 / alpha)
    return grid[np.argmax(inside, axis=0)], grid[::-1][np.argmax(inside[::-1], axis=0)]


def yardstick():
    if "CONFSEQ" not in os.environ:
        return "a plain numpy grid (CONFSEQ is not set; the targets are for confseq)", hedged_on_a_grid
    sys.path.insert(0, str(Path(os.environ["CONFSEQ"]) / "src"))
    if not importlib.util.find_spec("multiprocess"):  # confseq imports it, but uses it only for parallel=True
        sys.modules["multiprocess"] = types.ModuleType("multiprocess")
    vars(np).setdefault("float_", np.float64)  # an alias from numpy 1, in confseq's annotations
    from confseq.betting import hedged_cs

    return "confseq's hedged_cs", lambda x: hedged_cs(x, breaks=GRID)


def betting(rng):
    x = rng.beta(2, 5, 3000)
    name, other = yardstick()
    works = (
        lambda: other(x),
        lambda: gue_sim.betting(x, bounds=(0, 1)).interval(),
        lambda: gue_sim.betting(x, bounds=(0, 1)).sequence(200),
    )
    slow, final, sequence = np.min([[best_of(2, work) for work in works] for _ in range(4)], axis=0)  # in turns
    print(f"betting for a bounded mean, n = 3,000: times faster than {name}, which takes {slow:.2f} s")
    print(f"  {'the final set':<22} {slow / final:7.1f}   (target: at least 100)")
    print(f"  {'sequence(200)':<22} {slow / sequence:7.1f}   (target: at least 10)")


def streaming(rng):
    z = rng.normal(size=ROWS + 1 + UPDATES)
    print("one update and interval after a million rows: over one call of scipy.stats.t.interval")
    for label, make in (
        ("mean, guarded", lambda rows: gue_sim.online(rows, "squared", "guarded")),
        ("median, guarded", lambda rows: gue_sim.online(rows, "absolute", "guarded")),
        ("median, betting", lambda rows: gue_sim.betting(rows, "absolute")),
    ):
        fit, ours, theirs = make(z[:ROWS]), 0.0, 0.0
        fit.update(z[ROWS]).interval()
        for rows in z[ROWS + 1 :].reshape(50, -1).tolist():  # in turns, so that both meet the same load
            ours += best_of(1, lambda fit=fit, rows=rows: [fit.update(x).interval() for x in rows]) / UPDATES
            theirs += best_of(1, lambda: [stats.t.interval(0.95, ROWS, 0.0, 0.001) for _ in range(50)]) / 2500
        print(f"  {label:<22} {ours / theirs:7.2f}   (target: at most 1; {1e6 * ours:.0f} microseconds)")


def study(procedure, z):
    """A block's work: the truth and an interval null after every observation, and the final sets."""
    sequences = procedure.sequences(Batch(ArraySamples.of(z), LEVELS, replication_keys(0, np.arange(len(z)))))
    return sequences.measure(np.zeros(1)), sequences.meets(0.1, np.inf), sequences.at(ALL, ALL, z.shape[1]).extent()


def interval_nulls(rng):
    print(f"a study with an interval null: the time at n = {10 * N:,} over that at n = {N:,}, with no fixed costs")
    x = rng.uniform(-1, 1, (REPLICATIONS, 10 * N, 1))
    labelled = np.concatenate([x, x > rng.logistic(scale=0.3, size=x.shape)], axis=-1)
    for loss, z in (losses.Squared(), x), (losses.Absolute(), x), (losses.Threshold(), labelled):
        for label, procedure in (
            ("fixed rate", procedures.Online(calibrators.Fixed())),
            ("guarded", procedures.Online(calibrators.Guarded())),
            ("betting", procedures.Betting((-1, 1) if z is x else None)),
        ):
            bound = procedure.replace(loss=loss.compiled())
            small, large = (best_of(3, partial(study, bound, z[:, :n])) for n in (N, 10 * N))
            each = f"{1000 * large / REPLICATIONS:.0f} ms a replication"
            print(f"  {f'{loss.label}, {label}':<22} {large / small:7.1f}   (target: at most 15; {each})")


def main():
    warnings.simplefilter("ignore", gue_sim.SampleWarning)
    rng = np.random.default_rng(0)
    betting(rng)
    streaming(rng)
    interval_nulls(rng)


if __name__ == "__main__":
    main()
