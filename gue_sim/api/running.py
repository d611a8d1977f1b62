"""Runs studies one after another, or prints the forecast of a dry run."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from tqdm import tqdm

from gue_sim import garbage
from gue_sim.api import repeating, results
from gue_sim.clusters.base import Cluster, Pool
from gue_sim.clusters.driver_first import DriverFirst
from gue_sim.clusters.local import Local
from gue_sim.clusters.serial import Serial
from gue_sim.console import escaping_unencodable
from gue_sim.core import threads
from gue_sim.study import pilot
from gue_sim.study.execution import execute, holding
from gue_sim.study.progress import say
from gue_sim.study.run import Run
from gue_sim.study.study import Study

THREADED_REPLICATIONS = 1_000_000
"""Shorter cells are read in one thread, since most of their time goes on Python, which threads would only slow."""
MOST_THREADS = 4


class _Pools(ExitStack):
    """The clusters that have been started, which later studies share."""

    def __init__(self) -> None:
        super().__init__()
        self._pools: dict[str, Pool] = {}

    def for_run(self, run: Run, cluster: Cluster) -> Pool:
        if cluster == Local(workers=None) and repr(cluster) not in self._pools and run.may_run_in_driver:
            return DriverFirst(partial(self._started, cluster), Local().slots, _compiling_check(run))
        return self._started(cluster)

    def _started(self, cluster: Cluster) -> Pool:
        if repr(cluster) not in self._pools:
            self._pools[repr(cluster)] = self.enter_context(cluster.start(say))
        return self._pools[repr(cluster)]


def run_all(studies: list[Study]) -> Iterator[tuple[Run, bool]]:
    """Check all the studies, and then run them in turn on one cluster, which starts when it is first needed.

    Yields each run, and whether all that it asked for is done.
    """
    runs = [Run.of(study) for study in studies]
    with escaping_unencodable(), garbage.skipping_present_objects(), _Pools() as pools:
        for run in runs:
            study = run.study
            cluster = Serial() if study.settings.shard else study.spec.cluster
            if len(studies) > 1:
                print(f"\n== {study.settings.name} ==", flush=True)
            results.print_left_out(run)
            if study.settings.dry_run:
                _print_forecast(run, cluster)
                continue
            if repeating.repeat(run):
                yield run, True
                continue
            with holding(study) as lock:
                out = lock.guard(study.out)
                run = execute(
                    run,
                    lock,
                    partial(pools.for_run, run, cluster),
                    _compiling_check(run),
                    partial(results.withdraw, out),
                )
                if study is studies[-1]:
                    pools.close()
                with repeating.leaving_receipt(run, lock), threads.allowing(_reading_threads(run, cluster)):
                    complete = results.conclude(run, out)
            yield run, complete


def _reading_threads(run: Run, cluster: Cluster) -> int:
    """Return how many threads may check and summarise the store. Local workers have ended, or are idle, by then."""
    is_long = run.store.manifest.replications >= THREADED_REPLICATIONS
    return min(cluster.slots() or 1, MOST_THREADS) if isinstance(cluster, Local) and is_long else 1


def _compiling_check(run: Run) -> Callable[[], bool]:
    """Return a function that says whether a kernel is being compiled. A study that has no kernels never compiles."""
    generators = (condition.generator.part for condition in run.study.spec.conditions)
    if all(one.is_users_function for one in generators) and all(
        spec.built.procedure.engine == "numpy" for spec in run.plan.specs.values()
    ):
        return lambda: False
    from gue_sim.engine.kernels.cache_folder import is_compiling

    return is_compiling


def _print_forecast(run: Run, cluster: Cluster) -> None:
    settings = run.study.settings
    if settings.precision:
        most = min(settings.replications, int(0.25 / settings.precision**2) + 1)
        print(f"With precision={settings.precision:g}, a cell takes at most {most:,} replications. At that size:")
        run = Run.of(run.study.with_settings(precision=None, replications=most))
    found, slots = pilot.forecast(run), cluster.slots()
    where = f"{slots} worker(s)" if slots else "one worker"
    sizes = len(settings.n) if run.study.has_sizes else 1
    print(f"cells          {len(run.plan.specs):,}, each at {sizes} size(s) and {len(settings.alpha)} level(s)")
    print(f"replications   {found.replications:,} to compute")
    print(f"tasks          {found.tasks:,}, in blocks of {run.store.block:,}")
    print(f"store size     about {tqdm.format_sizeof(found.size, 'B')}, at {run.study.out.url}")
    print(f"files          about {found.files:,} in the finished store, with its folders")
    print(
        f"time           about {found.wall_seconds(slots or 1):,.0f} s on {where} ({found.seconds:,.0f} s of one core)"
    )
    for failure in found.failures:
        print(f"The pilot met an error, so the estimates are too low: {failure}")
    if run.study.spec.question:
        print("These figures are for the whole budget at the high ends of the searched ranges.")
    print("This was a dry run: nothing was written.")
