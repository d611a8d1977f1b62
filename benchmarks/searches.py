"""How accurate the searches behind `solve` and `worst` are, against exact answers.

    python benchmarks/searches.py [solve] [notes] [worst] [--runs=80]

Outcomes are drawn straight from their binomial or gamma laws. The default takes about a minute on one core. `solve` is
itself a study: each replication runs a whole search, and reports its solution and interval as any procedure would.
"""

import contextlib
import io
import sys
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import gue_sim
from gue_sim.search.base import Outcome, Range
from gue_sim.search.extreme import WorstSearch
from gue_sim.search.root import RootSearch

RUNS = next((int(word.removeprefix("--runs=")) for word in sys.argv if word.startswith("--runs=")), 80)
Z = special.ndtri(0.975)


def span(low, high):
    return Range(low, high, isinstance(low, int))


def finish(search, measure, shape, rng):
    """Run a search on a share, or on the mean of gamma values with this shape, and return its answer."""
    while proposals := search.propose():
        count = np.array([proposal.replications for proposal in proposals])
        true = measure(*np.array([proposal.point for proposal in proposals], float).T)
        if shape is None:
            mean = rng.binomial(count, true.clip(0, 1)) / count
            variance = mean * (1 - mean) * count / np.maximum(count - 1, 1)
        else:
            draws = [rng.gamma(shape, each / shape, size) for each, size in zip(true, count, strict=True)]
            mean, variance = np.array([(x.mean(), x.var(ddof=len(x) > 1)) for x in draws]).T
        search.tell([Outcome(*row) for row in zip(count.tolist(), mean.tolist(), variance.tolist(), strict=True)])
    return search.answer()


def t_power(n, effect=0.5):
    """The power of the two-sided two-sample t test. SciPy gives NaN for some tails that are all but 0."""
    freedom, shift = 2 * n - 2, effect * np.sqrt(n / 2)
    critical = special.stdtrit(freedom, 0.975)
    tails = np.nan_to_num([special.nctdtr(freedom, shift, side * critical) for side in (1, -1)])
    return 1 - tails[0] + tails[1]


def levelling(n):
    return 0.9 * n / (n + 20)


def steep(x):
    return 0.05 + 0.85 * special.expit(2 * (x - 371))


class Curve(NamedTuple):
    measure: Callable
    ends: tuple
    target: float
    budget: int = 11_000
    shape: float | None = None

    def solve(self, rng):
        search = RootSearch(span(*self.ends), self.target, self.budget, is_share=self.shape is None)
        return finish(search, self.measure, self.shape, rng)

    def root(self):
        return optimize.brentq(lambda x: self.measure(x) - self.target, *self.ends)

    def limit(self):
        slope = abs(self.measure(self.root() + 1e-6) - self.measure(self.root() - 1e-6)) / 2e-6
        variance = self.target * (1 - self.target) if self.shape is None else self.target**2 / self.shape
        return np.sqrt(variance / self.budget) / slope


CURVES = {
    "t test, power .95": Curve(t_power, (50, 300), 0.95),
    "t test, power .80": Curve(t_power, (10, 500), 0.8),
    "t test, power .99": Curve(t_power, (10, 500), 0.99),
    "t test, budget 2,000": Curve(t_power, (10, 500), 0.8, 2_000),
    "t test, .99, budget 2,000": Curve(t_power, (10, 500), 0.99, 2_000),
    "t test, budget 1,000,000": Curve(t_power, (10, 500), 0.8, 1_000_000),
    "t test, root near an end": Curve(t_power, (10, 66), 0.8),
    "t test, n from 2 to 12": Curve(lambda n: t_power(n, 2), (2, 12), 0.7),
    "t test, effect from 0": Curve(lambda effect: t_power(30, effect), (0.0, 5.0), 0.5),
    "levels off": Curve(levelling, (5, 2_000), 0.8),
    "levels off, budget 2,000": Curve(levelling, (5, 2_000), 0.8, 2_000),
    "falls to .05": Curve(lambda x: 0.03 + 0.4 / (1 + x) ** 2, (0.0, 30.0), 0.05),
    "the same, from -30 to 0": Curve(lambda x: 0.03 + 0.4 / (1 - x) ** 2, (-30.0, 0.0), 0.05),
    "nine orders of magnitude": Curve(lambda x: 1 - np.exp(-np.sqrt(x)), (1e-4, 1e5), 0.9),
    "steep, from -1000 to 1000": Curve(steep, (-1000.0, 1000.0), 0.5),
    "steep, .80, budget 2,000": Curve(steep, (-1000.0, 1000.0), 0.8, 2_000),
    "Gompertz, from -4 to 9": Curve(lambda x: np.exp(-np.exp(-x)), (-4.0, 9.0), 0.9, 50_000),
    "falls like 1/log n": Curve(lambda n: 1 / np.log(n + 2), (1, 100_000), 0.2, 30_000),
    "mean width, little noise": Curve(lambda n: 4 / np.sqrt(n), (5, 5_000), 0.37, shape=200),
    "mean, exponential noise": Curve(lambda x: np.log1p(np.exp(x)), (-10.0, 30.0), 2.0, 4_000, shape=1),
}


def solve_once(rng, curve):
    found = CURVES[curve].solve(rng)
    return np.array([found.solution, found.lower, found.upper])


def solution(found):
    return gue_sim.Result(estimate=found[0], lower=found[1], upper=found[2])


def solve():
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        study = gue_sim.simulate(
            solve_once,
            {"solve": solution},
            truth=lambda curve: CURVES[curve].root(),
            design={"curve": list(CURVES)},
            alpha=0.05,
            replications=RUNS,
            cluster="serial",
            report=False,
            out=f"{folder}/study",
        ).load()
    print(f"{'solve':28}{'RMSE/limit':>14}{'holds root':>17}{'width/3.92 limits':>19}{'no answer':>11}")
    for name, curve in CURVES.items():
        runs = study.sel(curve=name).squeeze()
        found = runs.dropna("replication", subset=["estimate"])
        squares = ((found.estimate.values - curve.root()) / curve.limit()) ** 2
        rmse = np.sqrt(squares.mean())
        held = float(found.covered.sum()) / RUNS
        width = np.median(found.width) / (2 * Z * curve.limit())
        print(
            f"{name:28}{rmse:7.2f} ± {stats.sem(squares) / (2 * rmse):4.2f}"
            f"{held:9.3f} ± {np.sqrt(held * (1 - held) / RUNS):.3f}{width:19.2f}{RUNS - len(squares):11}"
        )


def sign_test_power(n, p):
    return stats.binom.sf(stats.binom.isf(0.025, n, 0.5), n, p)


def notes():
    curves = {name: CURVES[name] for name in ("t test, power .80", "levels off", "mean, exponential noise")}
    for p in (0.6, 0.7, 0.8):
        for budget in (11_000, 100_000):
            curves[f"sign test, p={p}, {budget:,}"] = Curve(lambda n, p=p: sign_test_power(n, p), (5, 500), 0.8, budget)
    print(f"{'notes':28}share of runs whose points contradict a smooth monotone curve")
    rng = np.random.default_rng(1)
    for name, curve in curves.items():
        noted = ["contradict" in curve.solve(rng).note for _ in range(RUNS // 2)]
        print(f"{name:28}{np.mean(noted):.3f} ± {stats.sem(noted):.3f}")


def binomial(n, p):
    return stats.binom.pmf(np.arange(n + 1), n, p[:, None])


def wilson(p, n=50):
    covers = np.abs(np.arange(n + 1) / n - p[:, None]) <= Z * np.sqrt(p * (1 - p) / n)[:, None]
    return np.sum(binomial(n, p) * covers, axis=1)


def agresti_caffo(p, q):
    a, b = np.arange(1, 17)[:, None] / 17, np.arange(1, 27) / 27
    covers = np.abs(a - b - (p - q)[:, None, None]) <= Z * np.sqrt(a * (1 - a) / 17 + b * (1 - b) / 27)
    return np.einsum("ia,ib,iab->i", binomial(15, p), binomial(25, q), covers)


def bowl(*x):
    return 0.95 - 0.1 * np.exp(-np.mean((np.array(x) - 0.62) ** 2, axis=0) / 0.08)


def corner(sigma, n):
    return 0.96 - 0.15 * (sigma / 2) ** 2 * np.sqrt(10 / n)


class Surface(NamedTuple):
    """A share whose lowest value is sought, or with `shape` a mean whose highest is."""

    measure: Callable
    ends: list
    worst: float
    budget: int
    shape: float | None = None


SURFACES = {
    "Wilson": Surface(wilson, [(0.001, 0.5)], 0.8376, 200_000),
    "Agresti-Caffo": Surface(agresti_caffo, [(0.02, 0.98)] * 2, 0.9316, 200_000),
    "Wilson, 10,000": Surface(wilson, [(0.001, 0.5)], 0.8376, 10_000),
    "bowl, 2 factors, 5,000": Surface(bowl, [(0.0, 1.0)] * 2, 0.85, 5_000),
    "bowl, 6 factors, 200,000": Surface(bowl, [(0.0, 1.0)] * 6, 0.85, 200_000),
    "bowl, 6 factors, 5,000": Surface(bowl, [(0.0, 1.0)] * 6, 0.85, 5_000),
    "corner, mixed, 2,000": Surface(corner, [(0.1, 2.0), (10, 300)], 0.81, 2_000),
    "3 by 4 integers, 5,000": Surface(lambda a, b: 0.95 - 0.07 * (a == 2) * (b == 1), [(1, 3), (0, 3)], 0.88, 5_000),
    "highest mean, 10,000": Surface(lambda x, n: 1 + x * np.exp(1 - x) * 5 / n, [(0.0, 8.0), (5, 50)], 2, 10_000, 1),
}


def worst():
    print(f"{'worst':28}{'true worst':>11}{'median found':>14}{'quartiles':>18}{'interval holds':>17}")
    rng = np.random.default_rng(2)
    for name, (measure, ends, true_worst, budget, shape) in SURFACES.items():
        ranges, is_share = [span(*pair) for pair in ends], shape is None
        searches = (WorstSearch(ranges, budget, is_share, not is_share, seed) for seed in range(RUNS // 2))
        answers = [finish(search, measure, shape, rng) for search in searches]
        true = measure(*np.array([found.point for found in answers], float).T)
        held = [found.lower <= value <= found.upper for found, value in zip(answers, true, strict=True)]
        first, median, third = np.quantile(true, [0.25, 0.5, 0.75])
        print(
            f"{name:28}{true_worst:11.4f}{median:14.4f}{first:11.4f} {third:.4f}"
            f"{np.mean(held):9.3f} ± {stats.sem(held):.3f}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solve, notes, worst)}
    for name in [word for word in sys.argv[1:] if not word.startswith("--")] or parts:
        parts[name]()
