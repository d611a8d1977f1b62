"""A folder on a disk or behind an fsspec URL, whose files are replaced whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from gue_sim.errors import BadInput, RunError

TEMPORARY = ".tmp"


@dataclass(frozen=True)
class Folder:
    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        """Local paths are made absolute, so that they mean the same to every worker."""
        url = os.fspath(location).removeprefix("file://")
        return cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @contextmanager
    def _remote(self, name: str) -> Iterator[tuple[Any, str]]:
        """The file system and the path. Each client library has errors of its own, which become OSError."""
        import fsspec

        try:
            found = fsspec.url_to_fs(f"{self.url}/{name}".rstrip("/"), use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise BadInput(f"out={self.url} cannot be used: {error}. For S3, install the extra [s3].") from None
        try:
            yield found
        except OSError:
            raise
        except Exception as error:
            raise OSError(str(error) or type(error).__name__) from error

    def read(self, name: str) -> bytes | None:
        try:
            if self.local:
                with open(f"{self.url}/{name}", "rb") as file:
                    return file.read()
            with self._remote(name) as (system, path):
                return system.cat_file(path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes, durable: bool = False) -> None:
        """A `durable` file has reached the disk before it replaces the old one."""
        if not self.local:  # an object store shows an object only once it is complete
            with self._remote(name) as (system, path):
                system.pipe_file(path, content)
            return
        path = f"{self.url}/{name}"
        temporary = f"{path}.{uuid.uuid4().hex[:12]}{TEMPORARY}"
        os.makedirs(os.path.dirname(path), exist_ok=True)
        try:
            with open(temporary, "wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(temporary, path)
        except BaseException:
            with suppress(OSError):
                os.unlink(temporary)
            raise

    def names(self, folder: str = "") -> list[str]:
        """What lies directly in a sub-folder; nothing if there is no such folder."""
        try:
            if self.local:
                return os.listdir(f"{self.url}/{folder}")
            with self._remote(folder) as (system, path):
                return [
                    entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False) if entry != path
                ]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def remove(self, names: Iterable[str]) -> None:
        """Removes files, or folders with all that is in them."""
        for name in names:
            with suppress(FileNotFoundError):
                if not self.local:
                    with self._remote(name) as (system, path):
                        system.rm(path, recursive=True)
                elif os.path.isdir(path := f"{self.url}/{name}") and not os.path.islink(path):
                    shutil.rmtree(path)
                else:
                    os.unlink(path)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turns a full disk and its like into a plain error."""
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            cause, cure = ("The disk is full", "make room") if full else ("A file cannot be written", "mend that")
            raise RunError(
                f"{cause} at {self.url} ({error.strerror or error}). "
                f"Finished blocks are kept: {cure} and run the same command again."
            ) from None

    def problem(self) -> str | None:
        """Why this process cannot write here, if it cannot. It leaves nothing behind, not even the folder."""
        nearest = self.url
        while self.local and not os.path.lexists(nearest):
            nearest = os.path.dirname(nearest)
        if self.local and not os.path.isdir(nearest):
            return f"{nearest} is not a folder"
        folder, name = Folder(nearest), f".probe.{uuid.uuid4().hex[:12]}"
        try:
            folder.write(name, b"probe")
            folder.remove([name])
        except OSError as error:
            return error.strerror or str(error)
        return None
