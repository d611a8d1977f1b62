"""The source of batch workers: keeps `cluster.jobs` jobs submitted, and replaces each as it ends.

dask-jobqueue's own clusters do not notice a job that ends before it connects, so this keeps the books.
"""

import itertools
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from gue_sim.clusters.base import Say
from gue_sim.clusters.batch import Batch
from gue_sim.clusters.job_script import END_MARK, JobScripts
from gue_sim.clusters.worker_source import FALSE_STARTS, Reminder, WorkerRegistry, log_tail
from gue_sim.errors import RunError

REVIEW_SECONDS = 0.5  # between looks at the jobs' files
LISTING_SECONDS = 30.0  # between questions to the batch system, which many users share
ABSENCE_SECONDS = 30.0  # a job without workers for this long will not restart them
RETRY_SECONDS = 30.0  # before the next submission, after a fault
REFUSALS = 10  # in a row, with no job left, end the run


@dataclass
class Job:
    name: str
    number: str
    seen_at: float | None = None  # when it last had a worker


class Jobs:
    def __init__(self, cluster: Batch, scripts: JobScripts, registry: WorkerRegistry, say: Say) -> None:
        self.cluster, self.scripts, self.registry = cluster, scripts, registry
        self.jobs: list[Job] = []
        self.names = (f"job{number}" for number in itertools.count(1))
        # Ctrl-C reaches only the main thread, so a job is never submitted without being noted.
        self.submitter = ThreadPoolExecutor(1)
        self.queued = Reminder(say, patience=2)
        self.faults = Reminder(say, patience=0)
        self.review_at = self.submit_at = 0.0
        self.list_at = time.monotonic() + LISTING_SECONDS
        self.accepted = self.finished = 0
        self.refusals = self.false_starts = self.fruitless = 0  # each counts a run of faults

    def poll(self, finished: int) -> bool:
        if finished > self.finished:
            self.finished, self.fruitless = finished, 0
        if time.monotonic() >= self.review_at:
            self._review()
            self._top_up()
            self._tell_of_queue()
            self.review_at = time.monotonic() + REVIEW_SECONDS
        return bool(self.registry.present)

    def close(self) -> None:
        self.submitter.shutdown()
        self._cancel(self.jobs)

    def _review(self) -> None:
        now = time.monotonic()
        joined = _job_names(self.registry.joined.copy())
        present = _job_names(self.registry.present.copy().values())
        for job in self.jobs:
            if job.name in joined and job.seen_at is None:
                job.seen_at, self.false_starts = now, 0
            if job.name in present:
                job.seen_at = now
        absent = [job for job in self.jobs if job.name not in present]
        listed = self._listing() if absent else None
        ended = [
            job
            for job in absent
            if self.scripts.has_ended(job.name)
            or (listed is not None and job.number not in listed)
            or (job.seen_at is not None and now > job.seen_at + ABSENCE_SECONDS)
        ]
        self._cancel(ended)
        for job in ended:
            self._note_end(job)

    def _listing(self) -> set[str] | None:
        if time.monotonic() < self.list_at:
            return None
        self.list_at = time.monotonic() + LISTING_SECONDS
        return self.cluster.commands.live_jobs()

    def _note_end(self, job: Job) -> None:
        if job.seen_at is not None:
            self.fruitless += 1
            if self.fruitless > 2 * self.cluster.jobs:
                raise RunError(
                    f"{self.fruitless} jobs in a row ended without finishing a block. Give them a "
                    f"cluster.walltime above {self.cluster.clock}, or more cluster.memory. " + self._evidence(job)
                )
            return
        self.false_starts += 1
        if self.false_starts >= FALSE_STARTS:
            fault = (
                f"Jobs keep ending before their workers reach {self.scripts.address}. Check "
                f"cluster.prologue, cluster.interface and cluster.host. {self._evidence(job)}"
            )
            if not self.registry.present:
                raise RunError(fault)
            self._try_later(fault)

    def _evidence(self, job: Job) -> str:
        log = self.scripts.log(job.name)
        if log is None:
            return f"Job {job.number} wrote no log: it never started, or cannot write to cluster.folder."
        return f"The last was job {job.number}. {log_tail(log.replace(END_MARK, ''))}"

    def _top_up(self) -> None:
        while len(self.jobs) < self.cluster.jobs and time.monotonic() >= self.submit_at:
            try:
                self.submitter.submit(self._submit).result()
            except RunError as error:
                # A limit on jobs, or a busy controller, is no reason to give up a run that has begun.
                self.refusals += 1
                if not self.jobs and (not self.accepted or self.refusals >= REFUSALS):
                    raise
                self._try_later(str(error))

    def _submit(self) -> None:
        name = next(self.names)
        try:
            script = self.scripts.write(name)
        except OSError as error:
            raise RunError(f"A job script cannot be written to cluster.folder: {error.strerror}.") from None
        self.jobs.append(Job(name, self.cluster.commands.submit_job(script)))
        self.accepted, self.refusals = self.accepted + 1, 0

    def _try_later(self, fault: str) -> None:
        self.submit_at = time.monotonic() + RETRY_SECONDS
        self.faults.waiting(f"{fault}\nGoing on with {len(self.jobs)} of {self.cluster.jobs} jobs for now.")

    def _tell_of_queue(self) -> None:
        waiting = [job.number for job in self.jobs if job.seen_at is None]
        if not waiting:
            self.queued.reset()
            return
        numbers = ", ".join(waiting[:5]) + (", ..." if len(waiting) > 5 else "")
        self.queued.waiting(
            f"Waiting for {len(waiting)} of {len(self.jobs)} jobs in the queue ({numbers}); "
            f"{len(self.registry.present)} of {self.cluster.slots()} workers are running."
        )

    def _cancel(self, jobs: list[Job]) -> None:
        if jobs:
            with suppress(RunError):  # it complains of jobs that have ended, and cancels the others
                self.cluster.commands.cancel_jobs([job.number for job in jobs])
            self.jobs = [job for job in self.jobs if job not in jobs]


def _job_names(workers: Iterable[str]) -> set[str]:
    return {worker.partition("-")[0] for worker in workers}
