"""Keeps runs that would clash out of one folder, on disks and object stores alike.

A run writes a lock file of its own and then reads the others'. Of two that overlap, at least one sees the other.
A lock is dead if its process is gone or, seen from another machine, if its heartbeat has stopped. Workers check
their run's lock before they write, so the leftover workers of a dead run cannot touch the next one's store.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from gue_sim.errors import BadInput, RunError
from gue_sim.store.folder import TEMPORARY, Folder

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

    def confirm(self) -> None:
        if self.folder.read(self.name) is None:
            raise RunError(f"This run no longer holds {self.folder.url}: it has ended, or another took over.")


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
) -> Iterator[Lock]:
    """Holds the folder, or raises InUse. Runs of one `team` may hold it together, each with its own `shard`."""
    lock = Lock(folder, f".{kind}-lock.{uuid.uuid4().hex}")
    own = {
        "machine": _machine(),
        "pid": os.getpid(),
        "started": _started(os.getpid()),
        "team": team,
        "share": shard,
    }

    def beat() -> None:
        folder.write(lock.name, json.dumps({**own, "beat": time.time()}).encode())

    def clashing_lock() -> dict[str, Any] | None:
        for name, record in holders(folder, kind).items():
            if name == lock.name or (team and record.get("team") == team and record["share"] != shard):
                continue
            if record and _still_beats(folder, name, record, say):
                return record
            folder.remove([name])
        return None

    stop, writing = threading.Event(), threading.Lock()

    def keep_beating() -> None:
        while not stop.wait(BEAT):
            with suppress(Exception), writing:  # a full disk is the run's to report
                lock.confirm()
                beat()

    heartbeat = threading.Thread(target=keep_beating, daemon=True)
    heartbeat.start()
    try:
        attempts = 0
        while True:
            if not (other := clashing_lock()):
                beat()
                if not (other := clashing_lock()):
                    break
                with writing:
                    folder.remove([lock.name])
            attempts += 1
            if not wait and attempts >= 4:  # two runs that start together both step back, and one then wins
                raise InUse(
                    f"{folder.url} is in use by another run (process {other['pid']} on "
                    f"{other['machine'].split()[0]}). Wait for it to end, or choose another out."
                )
            time.sleep(random.uniform(0.02, 0.1 * min(attempts, 20)))
        yield lock
    finally:
        stop.set()
        heartbeat.join()
        with suppress(OSError):
            folder.remove([lock.name])
