"""A design of many rows, each with 100 t intervals, on one core.

It prints the processor time of a new script's first line, and of the whole call with its summary and report, against a
plain loop. Then it counts the files, and times a rerun and two extensions.

    python benchmarks/many_conditions.py                  # 2,000 rows
    python benchmarks/many_conditions.py 500 2000 5000    # the time for each row should not rise
    python benchmarks/many_conditions.py --crossed
"""

import argparse
import contextlib
import io
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import special

from gue_sim import simulate

REPLICATIONS, ALPHA, SIZES = 100, 0.05, range(20, 40)


def generate(rng, n, shift):
    return rng.normal(shift, size=n)


def t_interval(x, alpha):
    mean, half = x.mean(), special.stdtrit(len(x) - 1, 1 - alpha / 2) * x.std(ddof=1) / len(x) ** 0.5
    return mean - half, mean + half, mean


def truth(shift):
    return shift


def design(count, crossed):
    shifts = [i / 100 for i in range(count // len(SIZES))]
    return {"shift": shifts, "n": [*SIZES]} if crossed else [{"shift": x, "n": n} for x in shifts for n in SIZES]


def loop(count):
    rng, coverage = np.random.default_rng(0), []
    for row in design(count, crossed=False):
        covered = 0
        for _ in range(REPLICATIONS):
            lower, upper, _ = t_interval(generate(rng, **row), ALPHA)
            covered += lower <= row["shift"] <= upper
        coverage.append(covered / REPLICATIONS)


def study(count, crossed, out, replications=REPLICATIONS):
    settings = {"alpha": ALPHA, "replications": replications, "cluster": "serial", "out": out}
    simulate(generate, {"t": t_interval}, truth=truth, design=design(count, crossed), **settings)


def seconds(work, *arguments):
    started, quiet = time.process_time(), io.StringIO()
    with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
        work(*arguments)
    return time.process_time() - started


def seconds_to_first_line(count, crossed):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, __file__, str(count), "--only-run", out, *["--crossed"] * crossed]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as script:
            script.stdout.readline()
            used = psutil.Process(script.pid).cpu_times()
            script.kill()
    return used.user + used.system


def measure(count, crossed):
    print(f"{count:,} conditions\n  first line: {seconds_to_first_line(count, crossed):.1f} s")
    with tempfile.TemporaryDirectory() as out:
        before, whole, after = seconds(loop, count), seconds(study, count, crossed, out), seconds(loop, count)
        ratio, loops = 2 * whole / (before + after), f"{before:.1f} s before it and {after:.1f} s after"
        print(f"  whole call: {whole:.1f} s, {ratio:.1f} times a plain loop, which took {loops}")
        print(f"  files and folders: {sum(1 for _ in Path(out).rglob('*')):,}")
        print(f"  rerun: {seconds(study, count, crossed, out):.1f} s")
        print(f"  a tenth more conditions: {seconds(study, count * 11 // 10, crossed, out):.1f} s")
        print(f"  then 150 replications: {seconds(study, count * 11 // 10, crossed, out, 150):.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("conditions", nargs="*", type=int, default=[2000])
    parser.add_argument("--crossed", action="store_true", help="cross two factors, instead of listing rows")
    parser.add_argument("--only-run", metavar="OUT", help=argparse.SUPPRESS)
    options = parser.parse_args()
    for count in options.conditions:
        if options.only_run:
            study(count, options.crossed, options.only_run)
        else:
            measure(count, options.crossed)
