"""The online GUe with `refit_growth`: how its time grows with n, and what it costs in width and coverage.

OMP_NUM_THREADS=1 python benchmarks/long_samples.py time [CASE ...]   (the keys of CASES)
OMP_NUM_THREADS=1 python benchmarks/long_samples.py width [REPLICATIONS [N [CALIBRATOR]]]
"""

import contextlib
import io
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import product

import numpy as np

import gue_sim

GROWTH = 0.1
DISTRIBUTIONS = {"logistic": "logistic", "huber": "linear", "expectile": "linear"}
LOSSES = {"logistic": "logistic", "huber": "huber", "expectile": gue_sim.losses.Expectile(0.8)}


def sample(loss, n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 3))
    y = 0.5 + x @ [1.0, -0.5, 0.25] + rng.logistic(size=n)
    return np.column_stack([x, y > 0 if loss == "logistic" else y])


def fit(loss, n, calibrator="central", growth=GROWTH):
    gue_sim.online(sample(loss, n), LOSSES[loss], calibrator, refit_growth=growth).interval()


def stream(loss, n):
    first, *others = sample(loss, n)
    fitted = gue_sim.online([first], LOSSES[loss], refit_growth=GROWTH)
    for row in others:
        fitted.update(row)
    fitted.interval()


def study(loss, n, *settings, procedures=None):
    """Run a study of the online GUe, and return its results. It prints nothing."""
    procedures = procedures or {"online": {"kind": "online", "refit_growth": GROWTH}}
    words = [f"loss={loss}", f"distribution={DISTRIBUTIONS[loss]}", f"n={n}", "cluster=serial", "report=false"]
    words += ["loss.q=0.8"] if loss == "expectile" else []
    quiet = io.StringIO()
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
        return gue_sim.run(*words, f"out={out}/study", *settings, procedures=procedures).load()


def small_study(*settings):
    return lambda loss, n: study(loss, n, "replications=2", "alpha=0.05", *settings)


CASES = {
    "fit": fit,
    "stream": stream,
    "study": small_study("calibrator=central"),
    "bootstrap": small_study(),
    "null": small_study("calibrator=central", "test.lower=0", "test.upper=0", "paths.replications=0"),
    "numpy": small_study("calibrator=central", "engine=numpy", "paths.replications=0"),
    "every_row": partial(fit, growth=0),
}


def seconds(work, *arguments):
    """The least CPU time of up to five calls, which stop once they have taken a second."""
    times = []
    while len(times) < 5 and sum(times) < 1:
        started = time.process_time()
        work(*arguments)
        times.append(time.process_time() - started)
    return min(times)


def print_times(*cases):
    print(f"{'case':10} {'loss':10} {'n = 1,000':>10} {'n = 10,000':>11} {'ratio':>6}   (CPU seconds)")
    for case in cases or ("fit", "stream", "study"):
        for loss in LOSSES:
            CASES[case](loss, 40)  # compiles
            short, long = (seconds(CASES[case], loss, n) for n in (1000, 10_000))
            print(f"{case:10} {loss:10} {short:10.3f} {long:11.3f} {long / short:6.1f}", flush=True)


def with_error(values):
    return f"{values.mean():.3f} ({values.std(ddof=1) / len(values) ** 0.5:.3f})"


def print_widths(replications=100, n=300, calibrator="central"):
    """Every growth is run on the same samples, so each is compared with growth 0 sample by sample."""
    procedures = {f"growth_{100 * g:.0f}": {"kind": "online", "refit_growth": g} for g in (0, GROWTH, 0.25, 1)}
    settings = f"replications={replications}", f"calibrator={calibrator}", "alpha=[0.05,0.2]", "paths.replications=0"
    print(f"n = {n}, {replications} replications, calibrator {calibrator}. Standard errors are in brackets.")
    titles = "width ratio", "covered", "always covered", "its change"
    print(f"{'loss':10} {'level':>5} {'growth':>6}", *(f"{title:>14}" for title in titles))
    for loss in LOSSES:
        results = study(loss, n, *settings, procedures=procedures).squeeze()
        for alpha, (name, procedure) in product((0.05, 0.2), procedures.items()):
            one, every_row = (results.sel(procedure=label, alpha=alpha) for label in (name, "growth_0"))
            change = one.always_covered - every_row.always_covered
            columns = one.width / every_row.width, one.covered, one.always_covered, change
            start = f"{loss:10} {1 - alpha:5.0%} {procedure['refit_growth']:6}"
            print(start, *(f"{with_error(column.values):>14}" for column in columns), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gue_sim.SampleWarning)
    part, *arguments = sys.argv[1:] or ["time"]
    {"time": print_times, "width": print_widths}[part](*arguments)
