"""What a new user waits for, as ratios within one run. Needs two idle cores, and about a minute.

python benchmarks/first_minute.py
"""

import compileall
import tempfile

from scale import python, show, study

import gue_sim

DEPENDENCIES = "import dask, distributed, numpy, scipy.stats, xarray, zarr, hydra, matplotlib, numba"
ROUNDS = 3


def small_study():
    commands = (
        lambda: python("-c", DEPENDENCIES),
        lambda: study("replications=100"),
        lambda: study("replications=100", "report=true"),
    )
    rounds = [[command().seconds for command in commands] for _ in range(ROUNDS)]
    imports, bare, reported = map(min, zip(*rounds, strict=True))
    show("100 replications / importing the dependencies", bare, imports, "s", "at most 1.2")
    show("the same with its report", reported, imports, "s", "at most 2.0")
    return imports


def first_svm(imports):
    """Compiling is what a run with an empty cache takes beyond the next one."""
    for what, settings in {"default": [], "two workers": ["cluster.workers=2"]}.items():
        with tempfile.TemporaryDirectory() as cache:
            first, second = (study("+experiment=svm", *settings, NUMBA_CACHE_DIR=cache) for _ in range(2))
        said = "at most 2.0; " + ("announced" if "Compiling" in first.output else "NOT ANNOUNCED")
        show(f"compiling svm / importing, {what}", first.seconds - second.seconds, imports, "s", said)


if __name__ == "__main__":
    compileall.compile_dir(gue_sim.__path__[0], quiet=1)  # as installing does
    study("replications=4")  # compiles the kernels
    first_svm(small_study())
    for command in ("--help", "list"):
        print(f"{command}: {python('-m', 'gue_sim', command).seconds:.2f} s")
