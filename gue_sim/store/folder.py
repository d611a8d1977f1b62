"""A folder on a disk or at an fsspec URL, in which each file is replaced atomically."""

import errno
import os
import re
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import wraps
from itertools import islice
from typing import Any, ParamSpec, TypeVar

from gue_sim.core import threads
from gue_sim.core.file_names import TEMPORARY_SUFFIX
from gue_sim.errors import BadInput, RunError
from gue_sim.store import s3

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oci", "oss", "tos", "memory")
"""The protocols that show a file only once it is complete. Over others, such as sftp, half a file can be seen."""
RETRY_PAUSES = (0.0, 0.05, 0.25, 1.0, 3.0)
"""The seconds to wait before each retry of an operation that failed with a transient error."""
_URL = re.compile(r"[^/\\]{2,}://")
"""Matches the start of a URL. The protocol needs two letters, since one letter and a colon is a Windows drive."""


def _retried_if(is_transient: Callable[[OSError], bool]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return a decorator that retries a function after the errors that `is_transient` accepts."""

    def decorate(operation: Callable[P, R]) -> Callable[P, R]:
        @wraps(operation)
        def retried(*args: P.args, **kwargs: P.kwargs) -> R:
            for pause in RETRY_PAUSES:
                try:
                    return operation(*args, **kwargs)
                except OSError as error:
                    if not is_transient(error):
                        raise
                time.sleep(pause)
            return operation(*args, **kwargs)

        return retried

    return decorate


retried_if_stale = _retried_if(lambda error: error.errno == errno.ESTALE)
"""Retries an operation after ESTALE, which NFS reports when another machine has just replaced the file."""
_retried_if_busy = _retried_if(lambda error: error.errno == errno.ESTALE or isinstance(error, PermissionError))
"""Retries an operation after ESTALE or a PermissionError.

Windows refuses to replace or delete a file that a reader has open, and to open a file that is being replaced.
"""


@dataclass(frozen=True)
class Folder:
    """A local or remote folder. Its methods take paths relative to it, with / as the separator."""

    url: str

    @property
    def is_in_memory(self) -> bool:
        """Whether only this process can see the folder."""
        return self.url.startswith("memory://")

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        """Return the folder at a path or URL.

        A local path is made absolute, so that it means the same to every worker, and uses / on every system.
        """
        url = os.fspath(location).removeprefix("file://").removeprefix("local://")
        if _URL.match(url):
            return cls(url.rstrip("/"))
        if url.startswith("/") and os.path.splitdrive(url[1:])[0].endswith(":"):  # as in file:///C:/results
            url = url[1:]
        return cls(os.path.abspath(os.path.expanduser(url)).replace(os.path.sep, "/"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a folder, as a worker does with those that its driver sends."""
        self.__dict__.update(state)
        s3.trust_driver(self.url)

    def __truediv__(self, name: str) -> "Folder":
        return replace(self, url=f"{self.url}/{name}")

    @property
    def local(self) -> bool:
        return not _URL.match(self.url)

    @property
    def _why_read_only(self) -> str | None:
        protocol = self.url.partition("://")[0]
        if self.local or (protocol in OBJECT_STORES and "::" not in self.url):
            return None
        return (
            f"{protocol}:// is not known to replace files whole, so a store there can be read but not written. "
            "A path on a disk will do, or an object store such as s3://, gs:// or az://"
        )

    @contextmanager
    def remote(self, name: str, changing: bool = False) -> Iterator[tuple[Any, str]]:
        """Yield the fsspec file system and the path of a file. Pass `changing` before writing or deleting.

        Each client library raises errors of its own, and this turns them into OSError.
        """
        import fsspec

        if changing and self._why_read_only:
            raise OSError(errno.EROFS, self._why_read_only)
        url = f"{self.url}/{name}".rstrip("/")
        try:
            try:
                client = s3.S3Client(url) if url.startswith(s3.PROTOCOLS) else None
                found = (client, client.path) if client else fsspec.url_to_fs(url, use_listings_cache=False)
            except (ImportError, ValueError) as error:
                advice = self._why_read_only or "For S3, install the extra [s3]"
                raise BadInput(f"out={self.url} cannot be used: {error}. {advice}.") from None
            yield found
        except (OSError, BadInput):
            raise
        except Exception as error:
            raise OSError(str(error) or type(error).__name__) from error

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        try:
            if self.local:
                return _read_file(f"{self.url}/{name}")
            with self.remote(name) as (system, path):
                return system.cat_file(path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    @retried_if_stale
    def write(self, name: str, content: bytes, durable: bool = False) -> None:
        """Write or replace a file. A `durable` file is flushed to the disk before it replaces the old one."""
        if not self.local:
            with self.remote(name, changing=True) as (system, path):
                system.pipe_file(path, content)
            return
        path = f"{self.url}/{name}"
        if not is_folder(os.path.dirname(path)):
            os.makedirs(os.path.dirname(path), exist_ok=True)
        write_and_move(content, f"{path}.{uuid.uuid4().hex[:12]}{TEMPORARY_SUFFIX}", path, durable)

    def write_all(self, files: Iterable[tuple[str, bytes]], durable: bool = False) -> None:
        """Write files, each given as its name and its content, in no particular order."""
        list(self.map(lambda file: self.write(*file, durable), files))

    @retried_if_stale
    def names(self, folder: str = "") -> list[str]:
        """List the files and folders directly inside a sub-folder. The list is empty if it does not exist."""
        try:
            if self.local:
                return os.listdir(f"{self.url}/{folder}")
            with self.remote(folder) as (system, path):
                return [
                    entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False) if entry != path
                ]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def versions(self, folder: str, recursive: bool = True) -> dict[str, str]:
        """Return the size and ETag of each file in a sub-folder of an object store, by its name, from listings alone.

        A file for which the object store gives no ETag is left out.
        """
        with self.remote(folder) as (system, path):
            listed = system.find(path, detail=True).values() if recursive else system.ls(path, detail=True)
        files = [(about, about.get("ETag") or about.get("etag")) for about in listed if about["type"] == "file"]
        return {
            f"{folder}{about['name'].removeprefix(path)}".lstrip("/"): f"{about['size']} {etag}"
            for about, etag in files
            if etag
        }

    def remove(self, names: Iterable[str]) -> None:
        """Remove files, or folders with their contents, in no particular order. Missing ones are ignored."""
        for name in names:
            with suppress(FileNotFoundError):
                self._remove(name)

    def _remove(self, name: str) -> None:
        if not self.local:
            with self.remote(name, changing=True) as (system, path):
                if files := system.find(path):
                    system.rm(files)
        else:
            _delete(f"{self.url}/{name}")

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Apply a function that reads or writes this folder to each item, and yield the results in order.

        Object stores are slow to answer, so for them several calls run at once, in threads.
        """
        waiting = iter(items)
        if self.local:
            yield from threads.in_order(function, waiting)
            return
        with ThreadPoolExecutor(16) as pool:
            try:
                while some := list(islice(waiting, 64)):
                    yield from pool.map(function, some)
            finally:
                s3.stop_waiting_if_interrupted()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn any OSError inside this context, such as a full disk, into a RunError that says what to do."""
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            cause, remedy = "A file cannot be written", "mend that"
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                cause, remedy = "The disk is full", "make room"
            elif error.errno == errno.EHOSTDOWN:
                cause, remedy = "The server is down", "wait until it is back"
            raise RunError(
                f"{cause} at {self.url} ({error.strerror or error}). "
                f"Finished blocks are kept: {remedy} and run the same command again."
            ) from None

    def why_not_writable(self) -> str | None:
        """Return the reason why this process cannot write to the folder, or None if it can.

        The check leaves nothing behind, and does not create the folder.
        """
        nearest, name = self.url, f".probe.{uuid.uuid4().hex[:12]}"
        try:
            while self.local and not is_folder(nearest):
                if os.path.lexists(nearest):
                    return f"{nearest} is not a folder"
                if nearest == os.path.dirname(nearest):
                    return f"there is no drive {nearest}"
                nearest = os.path.dirname(nearest)
            Folder(nearest).write(name, b"probe")
            Folder(nearest).remove([name])
        except OSError as error:
            return error.strerror or str(error)
        return None


@_retried_if_busy
def _read_file(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


@_retried_if_busy
def _delete(path: str) -> None:
    if is_folder(path, follow_symlinks=False):
        shutil.rmtree(path)
    else:
        os.unlink(path)


@_retried_if_busy
def move(source: str, target: str) -> None:
    os.replace(source, target)


def write_and_move(content: bytes, temporary: str, path: str, durable: bool) -> None:
    """Write a file at the path `temporary`, and then rename it to `path`."""
    try:
        with open(temporary, "wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        move(temporary, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise


@retried_if_stale
def is_folder(path: str, follow_symlinks: bool = True) -> bool:
    """Whether a path is a folder. It retries after ESTALE, where os.path.isdir and os.makedirs would answer no."""
    try:
        return stat.S_ISDIR(os.stat(path, follow_symlinks=follow_symlinks).st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return False
