"""Keeps `cluster.jobs` batch jobs submitted, and replaces each job that ends.

dask-jobqueue's cluster classes are not used, because they do not notice a job that ends before its workers connect.
"""

import itertools
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from gue_sim.clusters.base import Say
from gue_sim.clusters.batch.commands import JobId, JobStatus
from gue_sim.clusters.batch.job_script import JOB_END_MARKER, JobScripts
from gue_sim.clusters.batch.job_settings import JobSettings
from gue_sim.clusters.worker_source import (
    MAX_FAILED_STARTS,
    LostWorker,
    WaitNotice,
    WorkerRegistry,
    log_tail,
    loss_message,
)
from gue_sim.errors import RunError

REVIEW_SECONDS = 0.5
"""How often the jobs' logs and workers are looked at."""
FIRST_LISTING_SECONDS = 2.0
"""The pause before the batch system is first asked to list the jobs. It doubles after each listing."""
LISTING_SECONDS = 30.0
"""The longest pause between listings. Listings are kept rare because many users share the batch system."""
ABSENCE_SECONDS = 30.0
"""A job whose workers have all been gone for this long is taken to have ended."""
RETRY_SECONDS = 30.0
"""The pause before the next submission, after a submission or a job has failed."""
MAX_REFUSALS = 10
"""The run ends after this many refused submissions in a row, if it has no job left."""


@dataclass
class SubmittedJob:
    """What the driver knows about one job that it has submitted."""

    name: str
    id: JobId
    last_worker_at: float | None = None  # when a worker of this job was last connected; None if none ever was
    reason: str = ""  # why the job is still queued
    never_start_reports: int = 0  # how many listings in a row said that the job can never start
    unlisted: bool = False  # whether the latest listing showed the job as neither queued nor running
    had_silent_worker: bool = False

    def record_status(self, status: JobStatus | None) -> None:
        self.unlisted = status is None
        self.reason, permanent = status or JobStatus()
        self.never_start_reports = self.never_start_reports + 1 if permanent else 0


class BatchWorkers:
    """The WorkerSource of the batch back ends."""

    def __init__(self, cluster: JobSettings, scripts: JobScripts, registry: WorkerRegistry, say: Say) -> None:
        self.cluster, self.scripts, self.registry, self.say = cluster, scripts, registry, say
        self.jobs: list[SubmittedJob] = []
        self.names = (f"job{number}" for number in itertools.count(1))
        # Jobs are submitted in a second thread, which Ctrl-C cannot interrupt between submitting and recording a job.
        self.submitter = ThreadPoolExecutor(1)
        self.queue_notice = WaitNotice(say, delay=FIRST_LISTING_SECONDS + REVIEW_SECONDS)
        self.fault_notice = WaitNotice(say, delay=0)
        self.review_at = self.submit_at = 0.0
        self.listed_at, self.listing_pause = time.monotonic(), FIRST_LISTING_SECONDS
        self.accepted = self.finished = 0
        self.refusals = self.failed_starts = self.ends_without_progress = 0  # each counts faults in a row

    def poll(self, finished: int) -> bool:
        """Replace the jobs that have ended, and return whether any worker is connected."""
        if finished > self.finished:
            self.finished, self.ends_without_progress = finished, 0
        if time.monotonic() >= self.review_at:
            self._remove_ended_jobs()
            self._submit_missing_jobs()
            self._stop_if_none_can_start()
            self._report_queued_jobs()
            self.review_at = time.monotonic() + REVIEW_SECONDS
        return bool(self.registry.present)

    def give_up(self, lost: list[LostWorker]) -> None:
        """A silent worker is not restarted, so its job is replaced as soon as it has no other worker."""
        self.say(loss_message(lost))
        silent = _job_names(worker.name for worker in lost if worker.silent_seconds)
        for job in self.jobs:
            job.had_silent_worker |= job.name in silent

    def close(self) -> None:
        self.submitter.shutdown()
        self._cancel(self.jobs)

    def _remove_ended_jobs(self) -> None:
        now = time.monotonic()
        joined = _job_names(self.registry.joined.copy())
        present = _job_names(self.registry.present.copy().values())
        for job in self.jobs:
            if job.name in joined and job.last_worker_at is None:
                job.last_worker_at, self.failed_starts = now, 0
            if job.name in present:
                job.last_worker_at = now
        absent = [job for job in self.jobs if job.name not in present]
        self._update_statuses(absent)
        ended = [
            job
            for job in absent
            if self.scripts.has_ended(job.name)
            or job.unlisted
            or job.had_silent_worker
            or (job.last_worker_at is not None and now > job.last_worker_at + ABSENCE_SECONDS)
        ]
        self._cancel(ended)
        for job in ended:
            self._count_ended_job(job)

    def _update_statuses(self, jobs: list[SubmittedJob]) -> None:
        """Ask the batch system about these jobs, unless it was asked too recently."""
        if not jobs or time.monotonic() < self.listed_at + self.listing_pause:
            return
        statuses = self.cluster.commands.statuses(job.id for job in jobs)
        self.listed_at, self.listing_pause = time.monotonic(), min(2 * self.listing_pause, LISTING_SECONDS)
        for job in jobs:
            if job.id in statuses:
                job.record_status(statuses[job.id])

    def _stop_if_none_can_start(self) -> None:
        """Raise RunError if two listings in a row say that none of the jobs can ever start.

        One listing is not enough, because a batch system that is restarting can report this wrongly.
        """
        if self.jobs and not self.registry.present and all(job.never_start_reports > 1 for job in self.jobs):
            cluster, job = self.cluster, self.jobs[0]
            raise RunError(
                f"Job {job.id} can never start. The batch system's reason is: {job.reason}. Check "
                f"cluster.walltime={cluster.walltime_text}, cluster.cores={cluster.cores} and "
                f"cluster.memory={cluster.memory} against the limits of cluster.queue and cluster.account, "
                "and any cluster.directives."
            )

    def _count_ended_job(self, job: SubmittedJob) -> None:
        """Count a job that has ended, and raise RunError if jobs keep ending without doing any work."""
        if job.last_worker_at is not None:
            self.ends_without_progress += 1
            if self.ends_without_progress > 2 * self.cluster.jobs:
                raise RunError(
                    f"{self.ends_without_progress} jobs in a row ended without finishing a block. Give them a "
                    f"cluster.walltime above {self.cluster.walltime_text}, or more cluster.memory. "
                    + self._describe_log(job)
                )
            return
        self.failed_starts += 1
        if self.failed_starts >= MAX_FAILED_STARTS:
            fault = (
                f"Jobs keep ending before their workers reach {self.scripts.address}. Check "
                f"cluster.prologue, cluster.interface and cluster.host. {self._describe_log(job)}"
            )
            if not self.registry.present:
                raise RunError(fault)
            self._postpone_submissions(fault)

    def _describe_log(self, job: SubmittedJob) -> str:
        log = self.scripts.log(job.name)
        if log is None:
            return f"Job {job.id} wrote no log: it never started, or cannot write to cluster.folder."
        return f"The last was job {job.id}. {log_tail(log.replace(JOB_END_MARKER, ''))}"

    def _submit_missing_jobs(self) -> None:
        while len(self.jobs) < self.cluster.jobs and time.monotonic() >= self.submit_at:
            try:
                self.submitter.submit(self._submit).result()
            except RunError as error:
                # A limit on jobs, or a busy controller, is no reason to give up a run that has begun.
                self.refusals += 1
                if not self.jobs and (not self.accepted or self.refusals >= MAX_REFUSALS):
                    raise
                self._postpone_submissions(str(error))

    def _submit(self) -> None:
        name = next(self.names)
        try:
            script = self.scripts.write(name)
        except OSError as error:
            raise RunError(f"A job script cannot be written to cluster.folder: {error.strerror}.") from None
        self.jobs.append(SubmittedJob(name, self.cluster.commands.submit(script)))
        self.accepted, self.refusals = self.accepted + 1, 0

    def _postpone_submissions(self, fault: str) -> None:
        self.submit_at = time.monotonic() + RETRY_SECONDS
        self.fault_notice.say_if_due(f"{fault}\nGoing on with {len(self.jobs)} of {self.cluster.jobs} jobs for now.")

    def _report_queued_jobs(self) -> None:
        waiting = [job for job in self.jobs if job.last_worker_at is None]
        if not waiting:
            self.queue_notice.reset()
            return
        ids = ", ".join(str(job.id) for job in waiting[:5]) + (", ..." if len(waiting) > 5 else "")
        reasons = "; ".join(list(dict.fromkeys(job.reason for job in waiting if job.reason))[:3])
        self.queue_notice.say_if_due(
            f"Waiting for {len(waiting)} of {len(self.jobs)} jobs in the queue ({ids}); "
            f"{len(self.registry.present)} of {self.cluster.slots()} workers are running."
            + (f" The batch system's reason is: {reasons}." if reasons else "")
        )

    def _cancel(self, jobs: list[SubmittedJob]) -> None:
        self.cluster.commands.cancel(job.id for job in jobs)
        self.jobs = [job for job in self.jobs if job not in jobs]


def _job_names(workers: Iterable[str]) -> set[str]:
    return {worker.partition("-")[0] for worker in workers}
