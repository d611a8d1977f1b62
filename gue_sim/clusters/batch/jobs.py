"""The source of batch workers: keeps `cluster.jobs` jobs submitted, and replaces each as it ends.

dask-jobqueue's own clusters do not notice a job that ends before it connects, so the jobs are tracked here.
"""

import itertools
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from gue_sim.clusters.base import Say
from gue_sim.clusters.batch.commands import JobId, Status
from gue_sim.clusters.batch.job_script import END_MARK, JobScripts
from gue_sim.clusters.batch.job_settings import JobSettings
from gue_sim.clusters.worker_source import FAILED_STARTS, Reminder, WorkerRegistry, log_tail
from gue_sim.errors import RunError

REVIEW_SECONDS = 0.5  # between looks at the jobs' files
FIRST_LISTING_SECONDS = 2.0  # before the first question to the batch system; the pause then doubles
LISTING_SECONDS = 30.0  # the longest such pause, and the usual one, as many users share the system
ABSENCE_SECONDS = 30.0  # a job without workers for this long will not restart them
RETRY_SECONDS = 30.0  # before the next submission, after a fault
REFUSALS = 10  # in a row, with no job left, end the run


@dataclass
class Job:
    name: str
    id: JobId
    seen_at: float | None = None  # when it last had a worker
    reason: str = ""  # why it waits in the queue
    permanent_verdicts: int = 0  # listings in a row that said that it can never start
    unlisted: bool = False

    def note(self, status: Status | None) -> None:
        self.unlisted = status is None
        self.reason, permanent = status or Status()
        self.permanent_verdicts = self.permanent_verdicts + 1 if permanent else 0


class Jobs:
    def __init__(self, cluster: JobSettings, scripts: JobScripts, registry: WorkerRegistry, say: Say) -> None:
        self.cluster, self.scripts, self.registry = cluster, scripts, registry
        self.jobs: list[Job] = []
        self.names = (f"job{number}" for number in itertools.count(1))
        # Ctrl-C reaches only the main thread, so a job is never submitted without being noted.
        self.submitter = ThreadPoolExecutor(1)
        self.queued = Reminder(say, patience=FIRST_LISTING_SECONDS + REVIEW_SECONDS)
        self.faults = Reminder(say, patience=0)
        self.review_at = self.submit_at = 0.0
        self.listed_at, self.listing_pause = time.monotonic(), FIRST_LISTING_SECONDS
        self.accepted = self.finished = 0
        self.refusals = self.failed_starts = self.idle_ends = 0  # each counts a run of faults

    def poll(self, finished: int) -> bool:
        if finished > self.finished:
            self.finished, self.idle_ends = finished, 0
        if time.monotonic() >= self.review_at:
            self._review()
            self._top_up()
            self._stop_if_none_can_start()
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
                job.seen_at, self.failed_starts = now, 0
            if job.name in present:
                job.seen_at = now
        absent = [job for job in self.jobs if job.name not in present]
        self._ask_about(absent)
        ended = [
            job
            for job in absent
            if self.scripts.has_ended(job.name)
            or job.unlisted
            or (job.seen_at is not None and now > job.seen_at + ABSENCE_SECONDS)
        ]
        self._cancel(ended)
        for job in ended:
            self._note_end(job)

    def _ask_about(self, jobs: list[Job]) -> None:
        if not jobs or time.monotonic() < self.listed_at + self.listing_pause:
            return
        statuses = self.cluster.commands.statuses(job.id for job in jobs)
        self.listed_at, self.listing_pause = time.monotonic(), min(2 * self.listing_pause, LISTING_SECONDS)
        for job in jobs:
            if job.id in statuses:
                job.note(statuses[job.id])

    def _stop_if_none_can_start(self) -> None:
        """One verdict is not enough: a scheduler that is restarting can give a wrong one."""
        if self.jobs and not self.registry.present and all(job.permanent_verdicts > 1 for job in self.jobs):
            cluster, job = self.cluster, self.jobs[0]
            raise RunError(
                f"Job {job.id} can never start. The batch system's reason is: {job.reason}. Check "
                f"cluster.walltime={cluster.clock}, cluster.cores={cluster.cores} and cluster.memory={cluster.memory} "
                "against the limits of cluster.queue and cluster.account, and any cluster.directives."
            )

    def _note_end(self, job: Job) -> None:
        if job.seen_at is not None:
            self.idle_ends += 1
            if self.idle_ends > 2 * self.cluster.jobs:
                raise RunError(
                    f"{self.idle_ends} jobs in a row ended without finishing a block. Give them a "
                    f"cluster.walltime above {self.cluster.clock}, or more cluster.memory. " + self._evidence(job)
                )
            return
        self.failed_starts += 1
        if self.failed_starts >= FAILED_STARTS:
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
            return f"Job {job.id} wrote no log: it never started, or cannot write to cluster.folder."
        return f"The last was job {job.id}. {log_tail(log.replace(END_MARK, ''))}"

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
        self.jobs.append(Job(name, self.cluster.commands.submit(script)))
        self.accepted, self.refusals = self.accepted + 1, 0

    def _try_later(self, fault: str) -> None:
        self.submit_at = time.monotonic() + RETRY_SECONDS
        self.faults.waiting(f"{fault}\nGoing on with {len(self.jobs)} of {self.cluster.jobs} jobs for now.")

    def _tell_of_queue(self) -> None:
        waiting = [job for job in self.jobs if job.seen_at is None]
        if not waiting:
            self.queued.reset()
            return
        ids = ", ".join(str(job.id) for job in waiting[:5]) + (", ..." if len(waiting) > 5 else "")
        reasons = "; ".join(list(dict.fromkeys(job.reason for job in waiting if job.reason))[:3])
        self.queued.waiting(
            f"Waiting for {len(waiting)} of {len(self.jobs)} jobs in the queue ({ids}); "
            f"{len(self.registry.present)} of {self.cluster.slots()} workers are running."
            + (f" The batch system's reason is: {reasons}." if reasons else "")
        )

    def _cancel(self, jobs: list[Job]) -> None:
        self.cluster.commands.cancel(job.id for job in jobs)
        self.jobs = [job for job in self.jobs if job not in jobs]


def _job_names(workers: Iterable[str]) -> set[str]:
    return {worker.partition("-")[0] for worker in workers}
