"""Keeps runs that would clash out of one folder, on disks and object stores alike.

A run writes a lock file of its own and then reads the others'. Of two that overlap, at least one sees the other.
A lock is dead if its process is gone or, seen from another machine, if its heartbeat has stopped. A run makes every
change through its lock's staging folder, which is revoked with the lock: see staging.py.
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

from gue_sim.core.file_names import TEMPORARY
from gue_sim.errors import BadInput
from gue_sim.store.folder import Folder
from gue_sim.store.staging import PREFIX, Staging, unique_name

BEAT = 3.0
SILENCE = 30.0
"""Seconds without a heartbeat, on the watcher's clock, after which a lock from another machine is dead."""
LONG_AGO = 3600.0


class InUse(BadInput):
    """Another live process holds the lock."""


@dataclass(frozen=True)
class Lock:
    folder: Folder
    name: str
    staging: Staging

    @classmethod
    def named(cls, folder: Folder, name: str) -> "Lock":
        """The name of a lock is `.KIND-lock.ID`, or `.KIND-lock.RUN.ID` if it is held within a run's lock."""
        return cls(folder, name, Staging(folder, PREFIX + _identifier(name).replace(".", "/")))

    def confirm(self) -> None:
        """Raises RunError if the lock is lost. This only saves work: `guard` is what protects the files."""
        self.staging.confirm()

    def guard(self, folder: Folder) -> Folder:
        """The same folder, but writing and deleting there raise RunError once the lock is lost."""
        return self.staging.guard(folder)

    @contextmanager
    def for_workers(self) -> Iterator["Lock"]:
        """The lock for one round of tasks. A worker that outlasts its round cannot write in the next."""
        staging = Staging(self.folder, f"{self.staging.path}/{unique_name()}")
        try:
            staging.create()
            yield replace(self, staging=staging)
        except BaseException:
            with suppress(OSError):
                staging.revoke()
            raise
        staging.revoke()

    def revoke(self) -> None:
        self.staging.revoke()
        self.folder.remove([self.name])


def _identifier(lock_name: str) -> str:
    return lock_name.partition("-lock.")[2]


def _machine() -> str:
    """Where process ids mean the same thing."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace}"


def _started(pid: int) -> float | None:
    """When a live process started, in seconds since boot, which setting the clock does not change."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def holders(folder: Folder, kind: str = "run") -> dict[str, dict[str, Any]]:
    """The locks that are not plainly dead. Those that are have an empty record."""
    found = {}
    for name in folder.names():
        if (
            name.startswith(f".{kind}-lock.")
            and not name.endswith(TEMPORARY)
            and (content := folder.read(name)) is not None
        ):
            try:
                record = json.loads(content)
                if record["machine"] == _machine():
                    started = _started(record["pid"])
                    alive = started is not None and abs(started - record["started"]) < 2
                else:
                    alive = time.time() - record["beat"] < LONG_AGO
            except psutil.AccessDenied:  # it is another user's process
                alive = time.time() - record["beat"] < SILENCE
            except (ValueError, LookupError, TypeError):
                alive = False
            found[name] = record if alive else {}
    return found


def _still_beats(folder: Folder, name: str, record: dict[str, Any], say: Callable[[str], None]) -> bool:
    if record["machine"] == _machine():
        return True
    first = folder.read(name)
    for quarter in range(int(4 * SILENCE) if first is not None else 0):
        if quarter == int(8 * BEAT):
            say(f"A run on {record['machine'].split()[0]} seems to have died. Taking over in {SILENCE:.0f} s if so.")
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
    """Holds the folder, or raises InUse. Runs of one `team` may hold it together, each with its own `shard`.

    A lock that is held `within` a run's lock is lost when that one is.
    """
    own = {
        "machine": _machine(),
        "pid": os.getpid(),
        "started": _started(os.getpid()),
        "team": team,
        "share": shard,
    }
    team_mark = f"{zlib.crc32(team.encode()):08x}-" if team else ""
    name_start = f".{kind}-lock." + (f"{_identifier(within.name)}." if within else team_mark)

    def clashing_lock(own_name: str = "") -> dict[str, Any] | None:
        for name, record in holders(folder, kind).items():
            if name == own_name or (team and record.get("team") == team and record["share"] != shard):
                continue
            if record and _still_beats(folder, name, record, say):
                return record
            Lock.named(folder, name).revoke()
        return None

    attempts = 0
    while True:
        if not (other := clashing_lock()):
            with _announced(Lock.named(folder, name_start + unique_name()), own) as lock:
                if not (other := clashing_lock(lock.name)):
                    if not within:
                        _revoke_abandoned(folder, team_mark)
                    yield lock
                    return
        attempts += 1
        if not wait and attempts >= 4:  # two runs that start together both step back, and one then wins
            raise InUse(
                f"{folder.url} is in use by another run (process {other['pid']} on "
                f"{other['machine'].split()[0]}). Wait for it to end, or choose another out."
            )
        time.sleep(random.uniform(0.02, 0.1 * min(attempts, 20)))


@contextmanager
def _announced(lock: Lock, record: dict[str, Any]) -> Iterator[Lock]:
    """Makes the lock's staging folder and then its file, and keeps up the heartbeat in that file."""
    stop = threading.Event()

    def beat() -> None:
        lock.guard(lock.folder).write(lock.name, json.dumps({**record, "beat": time.time()}).encode())

    def keep_beating() -> None:
        while not stop.wait(BEAT):
            with suppress(Exception):  # a full disk is the run's to report
                beat()

    heartbeat = threading.Thread(target=keep_beating, daemon=True)
    try:
        lock.staging.create()
        beat()
        heartbeat.start()
        yield lock
    finally:
        stop.set()
        if heartbeat.is_alive():
            heartbeat.join()
        with suppress(OSError):
            lock.revoke()


def _revoke_abandoned(folder: Folder, team_mark: str) -> None:
    """Revokes the staging folders that have no lock file, except those of the team's shards, which may be starting."""
    for name in folder.names():
        if not name.startswith(PREFIX) or (team_mark and name.startswith(PREFIX + team_mark)):
            continue
        if folder.read(f".run-lock.{name.removeprefix(PREFIX)}") is None:
            Staging(folder, name).revoke()
