"""What the harness adds to a user's Python functions, on one core.

A t interval on 30 normal draws: the cost of one more replication, over that of a plain loop.
"""

import contextlib
import io
import tempfile
import time

import numpy as np
from scipy import stats

import gue_sim

N, FEW, MANY = 30, 10_000, 110_000
CRITICAL = stats.t.ppf(0.975, N - 1)


def generate(rng, n):
    return rng.normal(size=n)


def ends(x, alpha):
    mean, half = x.mean(), CRITICAL * x.std(ddof=1) / len(x) ** 0.5
    return mean - half, mean + half


def result(x):
    return gue_sim.Result(estimate=x.mean(), se=x.std(ddof=1) / len(x) ** 0.5, df=len(x) - 1)


def loop(replications):
    rng, covered = np.random.default_rng(0), []
    for _ in range(replications):
        lower, upper = ends(generate(rng, N), 0.05)
        covered.append(lower <= 0 <= upper)


def study(start):
    def work(replications):
        quiet = io.StringIO()
        with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            start(n=N, alpha=0.05, replications=replications, cluster="serial", report=False, out=out)

    return work


def one_more(work):
    """Seconds of processor time, from the best of three runs at each size."""

    def seconds(replications):
        started = time.process_time()
        work(replications)
        return time.process_time() - started

    few, many = (min(seconds(replications) for _ in range(3)) for replications in (FEW, MANY))
    return (many - few) / (MANY - FEW)


WAYS = {
    "simulate, returning a Result": study(lambda **s: gue_sim.simulate(generate, {"t": result}, truth=0, **s)),
    "simulate, returning the ends": study(lambda **s: gue_sim.simulate(generate, {"t": ends}, truth=0, **s)),
    "run, with a distribution and a loss": study(
        lambda **s: gue_sim.run(
            "distribution.truth=0", distribution=generate, procedures={"online": None, "offline": None, "t": ends}, **s
        )
    ),
}

if __name__ == "__main__":
    plain = one_more(loop)
    print(f"a plain loop: {1e6 * plain:.1f} microseconds a replication")
    for name, work in WAYS.items():
        cost = one_more(work)
        print(f"{name}: {1e6 * cost:.1f} microseconds, {cost / plain:.2f} times the loop")
