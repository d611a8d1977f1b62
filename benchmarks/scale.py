"""The harness's overhead, scaling and forecasts, as ratios within one run.

    python benchmarks/scale.py [overhead] [replications] [cells] [forecast] [scheduler] [paper]

It needs two idle cores, and about twelve minutes without `paper`, which runs only when named.
`paper` downloads two data files, unless DATA names a folder that holds them.
"""

import os
import re
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import kernels
import psutil

from gue_sim import losses
from gue_sim.clusters.local import Local

ALGORITHM_1 = ["+levels=paper", "n=100", "~procedures.offline"]
FIXED_RATE = ["calibrator=fixed", "~procedures.offline"]
TWO_WORKERS = "cluster.workers=2"


class Usage(NamedTuple):
    seconds: float
    driver: float
    worker: float
    """The greatest resident memory seen, in MB."""
    output: str


def python(*arguments, **variables):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        started = time.perf_counter()
        command, environment = [sys.executable, *arguments], os.environ | variables
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
        driver = worker = 0
        while process.poll() is None:
            with suppress(psutil.Error):
                driver = max(driver, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children(recursive=True))])
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - started
        output.seek(0)
        text = output.read()
    if process.returncode:
        sys.exit(text)
    return Usage(seconds, driver / 1e6, worker / 1e6, text)


def study(*overrides, **variables):
    return python("-m", "gue_sim", "report=false", *overrides, **variables)


def show(what, numerator, denominator, unit, target):
    print(
        f"{what:<52} {numerator:7.1f} / {denominator:6.1f} {unit:<2} = {numerator / denominator:5.2f}  ({target})",
        flush=True,
    )


def overhead(replications=100_000):
    bare = replications * kernels.engine(losses.Squared(), rows=500)
    one, two = (study(*ALGORITHM_1, f"replications={replications}", f"cluster.workers={w}") for w in (1, 2))
    show("long run on one worker / bare kernel time", one.seconds, bare, "s", "at most 1.15")
    show("one worker / two workers", one.seconds, two.seconds, "s", "at least 1.7")


def tenfold(what, small, large):
    show(f"{what}: time", large.seconds, small.seconds, "s", "at most 11")
    show(f"{what}: driver's memory", large.driver, small.driver, "MB", "at most 1.3")
    show(f"{what}: a worker's memory", large.worker, small.worker, "MB", "at most 1.3")


def replications():
    tenfold(
        "10 million / 1 million replications",
        *(study(*FIXED_RATE, TWO_WORKERS, f"replications={r}") for r in (10**6, 10**7)),
    )


def cells():
    runs = (study("-m", *FIXED_RATE, TWO_WORKERS, f"distribution.loc=range({c})") for c in (100, 1000))
    tenfold("1,000 / 100 cells", *runs)


def forecast():
    studies = {
        "svm": ["+experiment=svm", "replications=6000"],
        "median": ["loss=absolute", "n=100", "replications=1500"],
        "fixed rate": [*FIXED_RATE, "replications=1000000"],
        "calibrators": ["+experiment=calibrators", "replications=150"],
    }
    for name, overrides in studies.items():
        expected = re.search(r"time +about ([\d,]+) s", study(*overrides, "dry_run=true").output)[1]
        actual = study(*overrides).seconds
        show(
            f"dry run's estimate / actual time, {name}",
            float(expected.replace(",", "")),
            actual,
            "s",
            "0.5 to 2",
        )


def scheduler(tasks=2000):
    with Local(workers=2).start(print) as pool:
        pool.check(lambda: None)
        started = time.process_time()
        for _ in pool.run(abs, range(tasks)):
            pass
        print(f"CPU time of driver and scheduler: {1000 * (time.process_time() - started) / tasks:.1f} ms a task")


def paper():
    data = [f"data.path={os.path.abspath(os.environ['DATA'])}"] if "DATA" in os.environ else []
    print(f"the whole paper, with figures: {python('-m', 'gue_sim', 'paper', *data).seconds:.0f} s  (at most 600)")


if __name__ == "__main__":
    study("replications=4")  # compiles the kernels
    for name in sys.argv[1:] or ["overhead", "replications", "cells", "forecast", "scheduler"]:
        globals()[name]()
