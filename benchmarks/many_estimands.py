"""What a study with many estimands costs: 1,000 t tests on 20 rows, and then Benjamini-Hochberg.

    python benchmarks/many_estimands.py [cost] [large] [mapping] [--tiny]

It needs two idle cores, and under two minutes. `--tiny` only checks that the script runs.
"""

import contextlib
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scale import python, show
from scipy import stats

import gue_sim

N, ALPHA = 20, 0.1
EFFECTS = np.repeat([0.0, 0.8], [900, 100])
NAMED_EFFECTS = {f"gene {number}": effect for number, effect in enumerate(EFFECTS[-300:].tolist())}
SHRINK = 100 if "--tiny" in sys.argv else 1


def expression(rng, n):
    return rng.normal(EFFECTS, 1, size=(n, len(EFFECTS)))


def t_tests_and_bh(z, alpha):
    return z.mean(axis=0), stats.false_discovery_control(stats.ttest_1samp(z, 0).pvalue) <= alpha


def benjamini_hochberg(z, alpha):
    estimate, rejected = t_tests_and_bh(z, alpha)
    return gue_sim.Result(estimate=estimate, rejected=rejected)


def with_process_id(z, alpha):
    """The same procedure, which also records the worker that ran it."""
    estimate, rejected = t_tests_and_bh(z, alpha)
    return gue_sim.Result(estimate=estimate, rejected=rejected, process=os.getpid())


def means_as_vector(z):
    return gue_sim.Result(estimate=z[:, -300:].mean(axis=0), se=np.full(300, N**-0.5))


def means_as_mapping(z):
    means = z[:, -300:].mean(axis=0).tolist()
    return {name: gue_sim.Result(estimate=mean, se=N**-0.5) for name, mean in zip(NAMED_EFFECTS, means, strict=True)}


def loop(replications):
    rng, is_null, false_shares, powers = np.random.default_rng(0), EFFECTS == 0, [], []
    for _ in range(replications):
        _, rejected = t_tests_and_bh(expression(rng, N), ALPHA)
        false_shares.append(rejected[is_null].sum() / max(rejected.sum(), 1))
        powers.append(rejected[~is_null].mean())


def study(procedure, replications, out, truth=EFFECTS, **settings):
    """Run a study quietly. Like every run, it stores its replications and ends by summarising them."""
    settings |= {"n": N, "alpha": ALPHA, "test": {"point": 0}, "replications": replications, "report": False}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return gue_sim.simulate(expression, {"method": procedure}, truth=truth, out=out, **settings)


def files_in(folder):
    return sum(path.is_file() for path in Path(folder).rglob("*"))


def cost(few=500 // SHRINK, many=2500 // SHRINK):
    def serial_study(replications):
        with tempfile.TemporaryDirectory() as out:
            study(benjamini_hochberg, replications, out, cluster="serial")

    def one_more(work):
        """Milliseconds of processor time, from the better of two runs at each size."""

        def seconds(replications):
            started = time.process_time()
            work(replications)
            return time.process_time() - started

        short, long = (min(seconds(replications) for _ in range(2)) for replications in (few, many))
        return 1000 * (long - short) / (many - few)

    ours, plain = one_more(serial_study), one_more(loop)
    show("ten more replications: simulate / a plain loop", 10 * ours, 10 * plain, "ms", "at most 3")


def on_two_workers(procedure, replications, out):
    """Run a study in a process of its own, and return its time and memory."""
    call = f"study({procedure.__name__}, {replications}, {str(out)!r}, cluster={{'workers': 2}})"
    return python("-c", f"from many_estimands import *; {call}", PYTHONPATH=str(Path(__file__).resolve().parent))


def large(replications=5000 // SHRINK):
    with tempfile.TemporaryDirectory() as folder:
        small = on_two_workers(with_process_id, replications, Path(folder, "small"))
        print(f"files for {replications:,} replications: {files_in(Path(folder, 'small'))}  (under 1,000)")
        processes = gue_sim.open(Path(folder, "small")).process.isel(estimand=0, missing_dims="ignore")
        counts = np.unique(processes, return_counts=True)[1]
        print(f"replications computed by each worker: {', '.join(map(str, counts))}  (about half each)", flush=True)
        tenfold = on_two_workers(with_process_id, 10 * replications, Path(folder, "tenfold"))
    show("ten times the replications: driver's memory", tenfold.driver, small.driver, "MB", "at most 1.3")
    show("ten times the replications: a worker's memory", tenfold.worker, small.worker, "MB", "at most 1.3")


def mapping(replications=1000 // SHRINK):
    with tempfile.TemporaryDirectory() as as_mapping, tempfile.TemporaryDirectory() as as_vector:
        study(means_as_mapping, replications, as_mapping, NAMED_EFFECTS, cluster="serial")
        study(means_as_vector, replications, as_vector, EFFECTS[-300:], cluster="serial")
        show("files for 300 estimands: a mapping / a vector", files_in(as_mapping), files_in(as_vector), "", "about 1")


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (cost, large, mapping)}
    for name in [name for name in sys.argv[1:] if name != "--tiny"] or benchmarks:
        benchmarks[name]()
