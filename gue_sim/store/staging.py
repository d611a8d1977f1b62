"""Staging folders, which let a later run stop an earlier one from changing files, even while that one is suspended.

Checking a lock before each write is not enough, since the writer can be suspended between the check and the write. So
each lock has a staging folder. A file is written there and then moved into place, and a file is deleted by moving it
there. A run that takes over the lock removes the staging folder, and from then on those moves fail.
"""

import errno
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

from gue_sim.errors import RunError
from gue_sim.store.folder import Folder, is_folder, move, retried_if_stale, write_and_move
from gue_sim.store.s3 import S3Client

PREFIX = ".staging."
_MARKER = "held"
"""The file that shows that a staging folder exists. An object store has no folders apart from their files."""
_REVOKE_ATTEMPTS = 20
_OBJECTS_AT_ONCE = 64
"""This many objects are staged together, and share one check of the lock."""


def unique_name() -> str:
    return uuid.uuid4().hex[:16]


@dataclass(frozen=True)
class Staging:
    """The staging folder at `path` in `out`. If it lies inside another staging folder, it is revoked with that one."""

    out: Folder
    path: str

    def create(self) -> None:
        outer = self.path.rpartition("/")[0]
        folder = Staging(self.out, outer).guard(self.out) if outer else self.out
        folder.write(f"{self.path}/{_MARKER}", b"This folder belongs to a run of gue_sim.")

    def guard(self, folder: Folder) -> Folder:
        """Return a view of a folder in which writing and deleting raise RunError once this staging is revoked."""
        return GuardedFolder(folder.url, self)

    def confirm(self) -> None:
        """Raise RunError if the staging folder has been revoked."""
        if self.out.read(f"{self.path}/{_MARKER}") is None:
            raise RunError(f"This run no longer holds {self.out.url}: it has ended, or another took over.")

    def revoke(self) -> None:
        """Remove the staging folder. Once this returns, no change that goes through the folder can succeed."""
        if self.out.local:
            # Renaming stops all writers at once, and works on NFS while a suspended one has a file open.
            with suppress(OSError):
                aside = PREFIX + unique_name()
                move(f"{self.out.url}/{self.path}", f"{self.out.url}/{aside}")
                self.out.remove([aside])
            self.out.remove([self.path])
            return
        for _ in range(_REVOKE_ATTEMPTS):  # A writer may stage one more file before it misses the marker.
            with self.out.remote(self.path, changing=True) as (system, path):
                if not (files := system.find(path)):
                    return
                with suppress(FileNotFoundError):
                    system.rm(files)
        raise OSError(f"{self.path} cannot be deleted")


@dataclass(frozen=True)
class GuardedFolder(Folder):
    """A folder whose every change goes through a staging folder."""

    staging: Staging

    def write(self, name: str, content: bytes, durable: bool = False) -> None:
        if self.local:
            self._change_on_disk(
                lambda: self._write_file(f"{self.url}/{name}", content, durable),
                lambda: Folder(self.url).write(name, content, durable),
            )
        else:
            self._write_objects({name: content})

    def write_all(self, files: Iterable[tuple[str, bytes]], durable: bool = False) -> None:
        if self.local:
            super().write_all(files, durable)
            return
        waiting = iter(files)
        while some := dict(islice(waiting, _OBJECTS_AT_ONCE)):
            self._write_objects(some)

    def remove(self, names: Iterable[str]) -> None:
        if self.local:
            super().remove(names)
        elif paths := [path for found in self.map(self._objects, names) for path in found]:
            with self._staged_objects([f"Deleted by gue_sim: {unique_name()}".encode()]) as (placeholder,):
                list(self.map(lambda path: self._remove_object(path, placeholder), paths))

    def _remove(self, name: str) -> None:
        aside = self._new_staged_name()
        self._change_on_disk(
            lambda: move(f"{self.url}/{name}", f"{self.staging.out.url}/{aside}"),
            lambda: Folder(self.url).remove([name]),
        )
        self.staging.out.remove([aside])

    def _new_staged_name(self) -> str:
        return f"{self.staging.path}/{unique_name()}"

    def _change_on_disk(self, change: Callable[[], None], unstaged_change: Callable[[], None]) -> None:
        """Make a change through the staging folder.

        Files cannot be moved between file systems. If the target is on another one, this checks the lock and calls
        `unstaged_change` instead.
        """
        try:
            change()
        except OSError as error:
            self.staging.confirm()
            if error.errno not in (errno.EXDEV, errno.ENOTSUP):
                raise
            unstaged_change()

    @retried_if_stale
    def _write_file(self, path: str, content: bytes, durable: bool) -> None:
        self._make_folder(os.path.dirname(path))
        write_and_move(content, f"{self.staging.out.url}/{self._new_staged_name()}", path, durable)

    def _make_folder(self, path: str) -> None:
        if is_folder(path):
            return
        self._make_folder(os.path.dirname(path))
        staged = f"{self.staging.out.url}/{self._new_staged_name()}"
        os.mkdir(staged)
        try:
            move(staged, path)
        except OSError:
            if not is_folder(path):  # If it exists, another shard has just made it.
                raise

    @contextmanager
    def _staged_objects(self, contents: Iterable[bytes]) -> Iterator[list[str]]:
        """Write objects in the staging folder, check the lock, and yield the objects' paths to copy from.

        If the check passes, the objects existed before any `revoke`, which will therefore delete them and stop the
        copies.
        """

        def stage(content: bytes) -> str:
            with self.staging.out.remote(self._new_staged_name(), changing=True) as (system, path):
                system.pipe_file(path, content)
            return path

        paths = list(self.map(stage, contents))
        try:
            self.staging.confirm()
            yield paths
        except OSError:
            self.staging.confirm()
            raise
        finally:
            # Anything left here is deleted with the staging folder.
            with suppress(OSError), self.staging.out.remote("") as (system, _):
                system.rm(paths)

    def _write_objects(self, files: dict[str, bytes]) -> None:
        def copy(source: str, name: str) -> None:
            with self.remote(name, changing=True) as (system, path):
                system.cp_file(source, path)

        with self._staged_objects(files.values()) as sources:
            list(self.map(lambda pair: copy(*pair), zip(sources, files, strict=True)))

    def _objects(self, name: str) -> list[str]:
        with self.remote(name) as (system, path):
            return list(system.find(path))

    def _remove_object(self, path: str, placeholder: str) -> None:
        """Delete an object, provided that the lock is still held.

        An object cannot be moved to the staging folder. In S3, a staged placeholder is copied over it, and it is
        deleted only if it is still that placeholder. In other object stores, the lock is checked just before the
        deletion.
        """
        with self.remote("", changing=True) as (system, _):
            if isinstance(system, S3Client):
                etag = system.cp_file(placeholder, path)
                # This fails if another run has replaced the object, or if the server does not support IfMatch.
                with suppress(Exception):
                    system.remove_if_unchanged(path, etag)
                    return
            self.staging.confirm()
            with suppress(FileNotFoundError):
                system.rm_file(path)
