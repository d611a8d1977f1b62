"""What the analysis costs, as ratios within one run. Needs two idle cores.

python benchmarks/analysis.py [dask] [workers] [memory]
"""

import sys
import tempfile
import time
from pathlib import Path

import xarray as xr
from scale import python, show

import gue_sim

CHEAP = ["calibrator=fixed", "~procedures.online", "+procedures.t.kind=t_interval", "n=[10,20]", "report=false"]
SMALL, LARGE = 100_000, 1_000_000  # replications; both fill the pieces in which a store is read
SUMMARIZE = "import sys, gue_sim; gue_sim.summarize(gue_sim.open(sys.argv[1]))"


def store(replications):
    out = Path(FOLDER, str(replications))
    if not out.exists():
        python("-m", "gue_sim", *CHEAP, f"replications={replications}", f"out={out}")
    return out


def seconds(call):
    def once():
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    return min(once() for _ in range(3))


def summary_time(path, selection, **options):
    ds = xr.open_zarr(path / "results.zarr", **options).sel(selection)
    return seconds(lambda: gue_sim.summarize(ds))


def dask():
    for what, selection in (("a store", {}), ("a selection", {"alpha": 0.05, "procedure": ["t"]})):
        backed, plain = (summary_time(store(SMALL), selection, chunks=chunks) for chunks in ({}, None))
        show(f"summarize {what}: Dask-backed / chunks=None", backed, plain, "s", "at most 1.5")


def workers():
    from distributed import Client

    here = summary_time(store(LARGE), {})
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        show("summarize: in this process / on two workers", here, summary_time(store(LARGE), {}), "s", "above 1")


def memory():
    commands = {
        "summarize": lambda out: python("-c", SUMMARIZE, out),
        "export to Parquet": lambda out: python("-m", "gue_sim", "export", out, "rows.parquet"),
        "export to CSV": lambda out: python("-m", "gue_sim", "export", out, "rows.csv"),
    }
    for what, command in commands.items():
        large, small = (command(store(replications)).driver for replications in (LARGE, SMALL))
        show(f"{what}: memory at 10 times the replications", large, small, "MB", "about 1")


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (dask, workers, memory)}
    with tempfile.TemporaryDirectory() as FOLDER:
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
