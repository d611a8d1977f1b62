"""The time and the files that `solve` and `worst` take with vectorised functions, imports and report included.

Each question runs in a process of its own, on one core: the n at which Welch's test has 80% power, for two effects, and
the least coverage of Wilson's interval for n = 50. `--one solve` runs one in this process, and prints its answer.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import gue_sim


@gue_sim.vectorized
def two_arms(rng, size, n, effect):
    return rng.normal(size=(size, n)), rng.normal(effect, size=(size, n))


@gue_sim.vectorized
def welch(arms):
    control, treated = arms
    n = control.shape[1]
    a, b = control.var(axis=1, ddof=1) / n, treated.var(axis=1, ddof=1) / n
    difference = treated.mean(axis=1) - control.mean(axis=1)
    return gue_sim.Result(estimate=difference, se=np.sqrt(a + b), df=(n - 1) * (a + b) ** 2 / (a**2 + b**2))


@gue_sim.vectorized
def binomial(rng, size, n, p):
    return rng.binomial(n, p, size)


@gue_sim.vectorized
def wilson(successes, n, alpha):
    z = ndtri(1 - alpha / 2)
    centre = (successes + z**2 / 2) / (n + z**2)
    half = z * np.sqrt(successes * (n - successes) / n + z**2 / 4) / (n + z**2)
    return gue_sim.Result(estimate=successes / n, lower=centre - half, upper=centre + half)


def solve(**settings):
    question = {"measure": "power", "target": 0.8, "search": {"n": (10, 500)}, "budget": 10_000}
    gue_sim.solve(two_arms, {"welch": welch}, design={"effect": [0.3, 0.5]}, test={"point": 0}, **question, **settings)


def worst(**settings):
    question = {"measure": "coverage", "search": {"p": (0.001, 0.5)}, "budget": 200_000}
    gue_sim.worst(binomial, {"wilson": wilson}, truth=lambda p: p, design={"n": [50]}, **question, **settings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one", choices=["solve", "worst"])
    parser.add_argument("--out")
    parser.add_argument("--cluster", default="serial")
    options = parser.parse_args()
    if options.one:
        {"solve": solve, "worst": worst}[options.one](alpha=0.05, out=options.out, cluster=options.cluster)
        return
    for question in "solve", "worst":
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, __file__, "--one", question, "--out", out, "--cluster", options.cluster]
            started, cpu = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(command, check=True, capture_output=True)
            wall, cpu = time.perf_counter() - started, sum(os.times()[2:4]) - cpu
            runs = len(Path(out, "points.csv").read_text(encoding="utf-8").splitlines()) - 1
            files = len(list(Path(out).rglob("*")))
            print(f"{question}: {wall:.1f} s ({cpu:.1f} s of CPU), {runs:,} runs, {files} files and folders")


if __name__ == "__main__":
    main()
