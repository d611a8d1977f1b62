"""The speed of betting, of streaming updates and of interval nulls, as ratios in one run on one core.

    CONFSEQ=path/to/a/clone python benchmarks/sequences.py

CONFSEQ names a clone of github.com/gostevehoward/confseq, whose `hedged_cs` is the yardstick for betting. Without it,
a plain numpy version on a grid of the same size stands in.
"""

import importlib.util
import os
import sys
import tempfile
import time
import types
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import gue_sim

GRID = 1000
ROWS, UPDATES = 1_000_000, 50_000  # The updates span 5% of growth, and so one recalibration.
SIZES, REPLICATIONS = (1_000, 10_000), 40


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
        return "a plain numpy grid (CONFSEQ is not set)", hedged_on_a_grid
    sys.path.insert(0, str(Path(os.environ["CONFSEQ"]) / "src"))
    if not importlib.util.find_spec("multiprocess"):  # confseq imports it, but uses it only for parallel=True
        sys.modules["multiprocess"] = types.ModuleType("multiprocess")
    vars(np).setdefault("float_", np.float64)  # an alias from numpy 1, in confseq's annotations
    from confseq.betting import hedged_cs

    return "confseq's hedged_cs", lambda x: hedged_cs(x, breaks=GRID)


def betting(rng):
    x = rng.beta(2, 5, 3000)
    name, other = yardstick()
    slow = best_of(3, lambda: other(x))
    print(f"betting for a bounded mean, n = 3,000: times faster than {name}, which takes {slow:.2f} s")
    for label, target, work in (
        ("the final set", 100, lambda: gue_sim.betting(x, bounds=(0, 1)).interval()),
        ("sequence(200)", 10, lambda: gue_sim.betting(x, bounds=(0, 1)).sequence(200)),
    ):
        print(f"  {label:<20} {slow / best_of(8, work):7.1f}   (target: at least {target})")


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
        print(f"  {label:<20} {ours / theirs:7.2f}   (target: at most 1; {1e6 * ours:.0f} microseconds)")


def study(n, *settings):
    with tempfile.TemporaryDirectory() as folder:
        fixed = f"n={n}", f"replications={REPLICATIONS}", "test.lower=0.4", "~procedures.offline", "calibrator=guarded"
        gue_sim.run(*fixed, *settings, "cluster=serial", "report=false", "quiet=true", f"out={folder}/out")


def interval_nulls():
    print(f"a study with an interval null: the time at n = {SIZES[1]:,} over that at n = {SIZES[0]:,}")
    for loss, distribution in ("squared", "beta"), ("absolute", "beta"), ("threshold", "two_normals"):
        for kind in "online", "betting":
            settings = f"loss={loss}", f"distribution={distribution}", f"procedures.online.kind={kind}"
            study(20, *settings)
            small, large = (best_of(1, lambda n=n, settings=settings: study(n, *settings)) for n in SIZES)
            print(f"  {f'{loss}, {kind}':<20} {large / small:7.1f}   (target: at most 15; {large:.1f} s)")


def main():
    warnings.simplefilter("ignore", gue_sim.SampleWarning)
    rng = np.random.default_rng(0)
    betting(rng)
    streaming(rng)
    interval_nulls()


if __name__ == "__main__":
    main()
