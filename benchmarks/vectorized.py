"""A vectorised t interval on 30 normal draws, stored and summarised, against a numpy loop that only counts.

    python benchmarks/vectorized.py            the ratio at ten million replications, on one core
    python benchmarks/vectorized.py workers    peak memory at ten and at a hundred million, and two workers against one
    python benchmarks/vectorized.py disk       bytes for each replication, with and without keep=["covered"]

A number after the word replaces the largest number of replications. A hundred million need about 4 GB of disk.
Each measurement has a fresh process, and times the whole call of `simulate`, with the imports that it makes.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import stats

import gue_sim

N, BATCH, TEN_MILLION, ROUNDS = 30, 1000, 10_000_000, 5


@gue_sim.vectorized
def draw(rng, size, n):
    return rng.normal(size=(size, n))


@gue_sim.vectorized
def t_interval(z):
    return gue_sim.Result(estimate=z.mean(1), se=z.std(1, ddof=1) / z.shape[1] ** 0.5, df=z.shape[1] - 1)


def loop(replications):
    rng, critical, covered = np.random.default_rng(0), stats.t.ppf(0.975, N - 1), 0
    for _ in range(replications // BATCH):
        z = rng.normal(size=(BATCH, N))
        covered += np.count_nonzero(np.abs(z.mean(1)) <= critical * z.std(1, ddof=1) / N**0.5)
    return covered / replications


def study(out, **settings):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        gue_sim.simulate(draw, {"t": t_interval}, truth=0, n=N, alpha=0.05, out=out, **settings)


def watch_memory(peaks):
    """Note the most megabytes that this process has held, and the most that any of its workers has."""
    while True:
        with contextlib.suppress(psutil.Error):
            driver = psutil.Process()
            for name, processes in ("driver", [driver]), ("worker", driver.children(recursive=True)):
                peaks[name] = max([peaks[name], *(process.memory_info().rss / 1e6 for process in processes)])
        time.sleep(0.2)


def measure(is_loop=False, with_memory=False, **settings):
    """Print the seconds, the peak memory and the bytes on disk of the loop or of a study."""
    if settings.get("cluster", "serial") == "serial" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    peaks = {"driver": 0.0, "worker": 0.0}
    if with_memory:
        threading.Thread(target=watch_memory, args=[peaks], daemon=True).start()
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        loop(**settings) if is_loop else study(out, **settings)
        found = {"wall": time.perf_counter() - started}
        found["bytes"] = sum(path.stat().st_size for path in Path(out, "results.zarr").rglob("*"))
    print(json.dumps(found | peaks))


def in_new_process(**settings):
    return json.loads(subprocess.check_output([sys.executable, __file__, "measure", json.dumps(settings)]))


def ratio(replications=TEN_MILLION):
    """Run the loop and the studies in turn, since a machine's speed drifts, and print the median of each ratio."""
    ways = {"stored and summarised": {"report": False}, "with the figures and report too": {}}
    ratios = {name: [] for name in ways}
    before = in_new_process(is_loop=True, replications=replications)["wall"]
    for _ in range(ROUNDS):
        for name, settings in ways.items():
            seconds = in_new_process(replications=replications, cluster="serial", **settings)["wall"]
            after = in_new_process(is_loop=True, replications=replications)["wall"]
            print(f"{name}: {seconds:.1f} s, between numpy loops of {before:.1f} and {after:.1f} s", flush=True)
            ratios[name].append(2 * seconds / (before + after))
            before = after
    for name, found in ratios.items():
        print(f"{name}: {np.median(found):.2f} times the loop, from {min(found):.2f} to {max(found):.2f}")


def workers(most=10 * TEN_MILLION):
    """The run on one worker stands between two runs on two, since a machine's speed drifts."""
    seconds = []
    for replications, count in (most // 10, 2), (most, 2), (most, 1), (most, 2):
        found = in_new_process(with_memory=True, replications=replications, cluster={"workers": count})
        peaks = f"the driver peaks at {found['driver']:.0f} MB, a worker's process at {found['worker']:.0f} MB"
        print(f"{replications:,} on {count} worker(s): {found['wall']:.1f} s; {peaks}", flush=True)
        seconds.append(found["wall"])
    _, before, one, after = seconds
    print(f"two workers are {2 * one / (before + after):.2f} times as fast as one")


def disk(replications=TEN_MILLION):
    for keep in None, ["covered"]:
        found = in_new_process(replications=replications, cluster="serial", report=False, keep=keep)
        print(f"keep={keep}: {found['bytes'] / replications:.2f} bytes for each replication")


if __name__ == "__main__":
    word, *rest = sys.argv[1:] or ["ratio"]
    if word == "measure":
        measure(**json.loads(rest[0]))
    else:
        {"ratio": ratio, "workers": workers, "disk": disk}[word](*(int(float(x)) for x in rest))
