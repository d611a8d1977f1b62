"""Locks that keep two runs from changing one folder at the same time, on a disk or in an object store.

A run writes a lock file of its own, and then reads the others. So if two runs overlap, at least one sees the other. A
lock is dead if its process has gone or, when seen from another machine, if its heartbeat (a regular rewrite of its
file) has stopped. A run makes every change through a staging folder that belongs to its lock. Revoking the lock also
revokes that folder, so the run can change nothing more: see staging.py.
"""

import json
import os
import random
import socket
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import psutil

from gue_sim.core.file_names import TEMPORARY_SUFFIX
from gue_sim.errors import BadInput, RunError
from gue_sim.store import s3
from gue_sim.store.folder import Folder
from gue_sim.store.staging import PREFIX, Staging, unique_name

HEARTBEAT_SECONDS = 3.0
TAKEOVER_SECONDS = 30.0
"""A lock from another machine is dead if its file does not change while it is watched for this long."""
EXPIRY_SECONDS = 3600.0
"""A lock from another machine whose last heartbeat is older than this is dead, without any need to watch it."""

_left_behind: set[str] = set()
"""The locks that this process no longer holds but could not remove, as when the server was down."""
_LOST = ".lost"


class InUse(BadInput):
    """Another live process holds the lock."""


@dataclass(frozen=True)
class Lock:
    """A lock on a folder: the name of its file there, and the staging folder through which its holder writes."""

    folder: Folder
    name: str
    staging: Staging

    @classmethod
    def named(cls, folder: Folder, name: str) -> "Lock":
        """Return the lock whose file has this name.

        The name is `.KIND-lock.ID`, or `.KIND-lock.RUN.ID` for a lock that is held within the run's lock RUN.
        """
        return cls(folder, name, Staging(folder, PREFIX + _identifier(name).replace(".", "/")))

    def confirm(self) -> None:
        """Raise RunError if this lock has been revoked, as when another run has taken over.

        This check only avoids wasted work. It is `guard` that protects the files.
        """
        self.staging.confirm()

    def guard(self, folder: Folder) -> Folder:
        """Return a view of a folder in which writing and deleting raise RunError once this lock has been revoked."""
        return self.staging.guard(folder)

    @contextmanager
    def for_workers(self) -> Iterator["Lock"]:
        """Yield a lock for the workers of one round of tasks, and then revoke it, so that no late worker can write."""
        staging = Staging(self.folder, f"{self.staging.path}/{unique_name()}")
        try:
            staging.create()
            yield replace(self, staging=staging)
        except BaseException:
            with suppress(OSError):
                staging.revoke()
            raise
        staging.revoke()

    def for_worker(self, worker_id: str) -> "Lock":
        """Return a lock for one process of a worker. Raises RunError if `revoke_worker` has been called for it.

        The process makes its folder, inside the worker's, and then looks for the mark of a lost worker. The driver
        leaves that mark and then removes the worker's folder. So whichever comes first, the process cannot write.
        """
        of_worker = Staging(self.folder, f"{self.staging.path}/{worker_id}")
        of_process = Staging(self.folder, f"{of_worker.path}/{unique_name()}")
        of_worker.create()
        of_process.create()
        if self.folder.read(of_worker.path + _LOST) is not None:
            raise RunError(f"This worker no longer holds {self.folder.url}: the run has given it up for lost.")
        return replace(self, staging=of_process)

    def revoke_worker(self, worker_id: str) -> None:
        """Stop one worker from changing anything more, while the other workers go on."""
        staging = Staging(self.folder, f"{self.staging.path}/{worker_id}")
        with suppress(RunError):  # the round is over, so that no worker can write anyway
            self.guard(self.folder).write(staging.path + _LOST, b"The run has given this worker up for lost.")
            staging.revoke()

    def revoke(self) -> None:
        """End the lock, so that its holder can change nothing more."""
        self.staging.revoke()
        self.folder.remove([self.name])


def _identifier(lock_name: str) -> str:
    return lock_name.partition("-lock.")[2]


def _machine() -> str:
    """Return this machine's host name and PID namespace, as one string.

    One process can look up another by its process id only if both have the same string.
    """
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace}"


def _start_time(pid: int) -> float | None:
    """Return when a process started, or None if it has ended.

    The time is in seconds since boot, so it does not change when someone sets the clock.
    """
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def holders(folder: Folder, kind: str = "run") -> dict[str, dict[str, Any]]:
    """Return what each lock file in the folder says about its holder, keyed by the file's name.

    Only the files named `.KIND-lock.*` are read. Each record gives the holder's machine and process id, and the time of
    its last heartbeat. A lock that is clearly dead is still listed, but with an empty dict as its record.
    """
    found = {}
    for name in folder.names():
        if (
            name.startswith(f".{kind}-lock.")
            and not name.endswith(TEMPORARY_SUFFIX)
            and (content := folder.read(name)) is not None
        ):
            try:
                record = json.loads(content)
                if record["machine"] == _machine():
                    started = _start_time(record["pid"])
                    alive = started is not None and abs(started - record["started"]) < 2 and name not in _left_behind
                else:
                    alive = time.time() - record["beat"] < EXPIRY_SECONDS
            except psutil.AccessDenied:  # The process is another user's.
                alive = time.time() - record["beat"] < TAKEOVER_SECONDS
            except (ValueError, LookupError, TypeError):
                alive = False
            found[name] = record if alive else {}
    return found


def _is_alive(folder: Folder, name: str, record: dict[str, Any], say: Callable[[str], None]) -> bool:
    """Return whether the lock file `name`, for which `holders` gave a `record` that is not empty, is alive.

    A lock from another machine is watched for up to TAKEOVER_SECONDS, and is alive if its file is rewritten.
    """
    if record["machine"] == _machine():
        return True
    first = folder.read(name)
    for quarter in range(int(4 * TAKEOVER_SECONDS) if first is not None else 0):
        if quarter == int(8 * HEARTBEAT_SECONDS):
            host = record["machine"].split()[0]
            say(f"A run on {host} seems to have died. Taking over in {TAKEOVER_SECONDS:.0f} s if so.")
        time.sleep(0.25)
        if (now := folder.read(name)) != first:
            return now is not None
    return False


@contextmanager
def hold(
    folder: Folder,
    say: Callable[[str], None],
    kind: str = "run",
    team: str | None = None,
    shard: int = 0,
    wait: bool = False,
    within: Lock | None = None,
) -> Iterator[Lock]:
    """Hold a lock on the folder for the length of a `with` block.

    If another process holds a lock of the same `kind`, raise InUse or, if `wait` is true, wait until it is released.
    `team` names a study that is split into shards, and `shard` is the number of this run's shard. Runs of the same team
    may hold the folder together, provided that their shards differ. A lock that is held `within` a run's lock is
    revoked when the run's lock is. `say` is called with any message for the user.
    """
    own = {
        "machine": _machine(),
        "pid": os.getpid(),
        "started": _start_time(os.getpid()),
        "team": team,
        "share": shard,
    }
    team_prefix = f"{zlib.crc32(team.encode()):08x}-" if team else ""
    name_prefix = f".{kind}-lock." + (f"{_identifier(within.name)}." if within else team_prefix)

    def clashing_lock(own_name: str = "") -> dict[str, Any] | None:
        for name, record in holders(folder, kind).items():
            if name == own_name or (team and record.get("team") == team and record["share"] != shard):
                continue
            if record and _is_alive(folder, name, record, say):
                return record
            Lock.named(folder, name).revoke()
        return None

    attempts = 0
    while True:
        if not (other := clashing_lock()):
            with _with_heartbeat(Lock.named(folder, name_prefix + unique_name()), own) as lock:
                if not (other := clashing_lock(lock.name)):
                    if not within:
                        _revoke_abandoned(folder, team_prefix)
                    yield lock
                    return
        attempts += 1
        if not wait and attempts >= 4:  # Runs that start together all withdraw, so each tries a few times.
            raise InUse(
                f"{folder.url} is in use by another run (process {other['pid']} on "
                f"{other['machine'].split()[0]}). Wait for it to end, or choose another out."
            )
        time.sleep(random.uniform(0.02, 0.1 * min(attempts, 20)))


@contextmanager
def _with_heartbeat(lock: Lock, record: dict[str, Any]) -> Iterator[Lock]:
    """Create the lock's staging folder and then its file, and rewrite that file regularly as a heartbeat."""
    stop = threading.Event()

    def beat() -> None:
        lock.guard(lock.folder).write(lock.name, json.dumps({**record, "beat": time.time()}).encode())

    def keep_beating() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with suppress(Exception):  # If the disk is full, the run's own writes will report it.
                beat()

    heartbeat = threading.Thread(target=keep_beating, daemon=True)
    try:
        lock.staging.create()
        beat()
        heartbeat.start()
        yield lock
    finally:
        stop.set()
        s3.stop_waiting_if_interrupted()
        if heartbeat.is_alive():
            heartbeat.join()
        try:
            lock.revoke()
        except OSError:
            _left_behind.add(lock.name)


def _revoke_abandoned(folder: Folder, team_prefix: str) -> None:
    """Revoke the staging folders that have no lock file.

    Folders whose names carry `team_prefix` belong to shards of this run's study. They are left alone, since a shard
    that is starting makes its folder before its lock file.
    """
    for name in folder.names():
        if not name.startswith(PREFIX) or (team_prefix and name.startswith(PREFIX + team_prefix)):
            continue
        if folder.read(f".run-lock.{name.removeprefix(PREFIX)}") is None:
            Staging(folder, name).revoke()
