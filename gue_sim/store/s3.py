"""Requests to S3, which wait for the server during an outage.

Every request that a store makes is safe to repeat. So a request that the server does not answer, or answers with an
error of its own, is sent again until PATIENCE_SECONDS have passed.
"""

import errno
import math
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from tqdm import tqdm

PROTOCOLS = ("s3://", "s3a://")
PATIENCE_SECONDS = 300.0
FIRST_PATIENCE_SECONDS = 5.0
"""How long to wait for a server that has never answered. Its address is probably wrong."""
QUIET_SECONDS = 3.0
"""An outage that is shorter than this is not mentioned."""
MAX_PAUSE_SECONDS = 2.0


@dataclass
class _Availability:
    """What this process knows about one bucket's server. Its threads share one wait, and so does its clean-up."""

    has_answered: bool = False
    is_quiet: bool = False
    down_since: float = math.inf
    is_announced: bool = False
    is_interrupted: bool = False


_buckets: dict[str, _Availability] = defaultdict(_Availability)
_announcing = threading.Lock()


def _bucket(url: str) -> str:
    return "/".join(url.split("/")[:3])


def trust_driver(url: str) -> None:
    """Note that the driver has reached this URL. A worker then waits for it too, and leaves the driver to say so."""
    if url.startswith(PROTOCOLS) and not (server := _buckets[_bucket(url)]).has_answered:
        server.has_answered = server.is_quiet = True


def stop_waiting_if_interrupted() -> None:
    """End the waits of all threads, if this thread is cleaning up after Ctrl-C or a signal."""
    if isinstance(sys.exception(), KeyboardInterrupt | SystemExit):
        for server in list(_buckets.values()):
            server.is_interrupted = True


class S3Client:
    """The file system of s3fs for one URL, with methods that wait during an outage. `path` is the URL's path in it."""

    def __init__(self, url: str) -> None:
        import fsspec

        # The retries of botocore and of s3fs multiply, and would hide a frozen server for over six minutes.
        config = {"retries": {"total_max_attempts": 2}, **fsspec.config.conf.get("s3", {}).get("config_kwargs", {})}
        # With any more concurrency, s3fs asks for the size of each file before it reads the file.
        self._system, self.path = fsspec.url_to_fs(
            url, use_listings_cache=False, max_concurrency=1, config_kwargs=config
        )
        self._system.retries = 1
        self._bucket = _bucket(url)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._request, getattr(self._system, method))

    def find(self, path: str, detail: bool = False) -> Any:
        """List the file at a path, or the files below it, as fsspec does.

        s3fs would ask again if there are none, and some servers then describe an empty folder as a file.
        """
        parent, _, name = path.rpartition("/")
        listed = self._request(self._system.find, parent or path, prefix=name if parent else "", detail=True)
        found = {file: about for file, about in listed.items() if f"{file}/".startswith(f"{path}/")}
        return found if detail else list(found)

    def cp_file(self, source: str, target: str) -> str:
        """Copy an object in one request, and return the copy's ETag."""
        return str(self._call("copy_object", target, CopySource=self._address(source))["CopyObjectResult"]["ETag"])

    def remove_if_unchanged(self, path: str, etag: str) -> None:
        """Delete an object if it has this ETag. Raise OSError if it has another, or if the server cannot tell."""
        self._call("delete_object", path, IfMatch=etag)

    def _call(self, operation: str, path: str, **options: Any) -> Any:
        return self._request(self._system.call_s3, operation, **self._address(path), **options)

    def _address(self, path: str) -> dict[str, str]:
        bucket, key, _ = self._system.split_path(path)
        return {"Bucket": bucket, "Key": key}

    def _request(self, send: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        server, started, pause = _buckets[self._bucket], time.monotonic(), 0.0
        stop_waiting_if_interrupted()
        while True:
            try:
                answer = send(*arguments, **options)
            except Exception as error:
                if not _is_transient(error):
                    self._answered(after_waiting=pause > 0)
                    raise
                server.down_since = min(server.down_since, started)
                self._go_on_waiting(error, time.monotonic() - server.down_since)
            else:
                self._answered(after_waiting=pause > 0)
                return answer
            pause = min(2 * pause + 0.1, MAX_PAUSE_SECONDS)
            time.sleep(pause)

    def _go_on_waiting(self, error: Exception, waited: float) -> None:
        """Raise OSError if an outage has lasted too long. Otherwise say, once, that this process is waiting."""
        server, reason = _buckets[self._bucket], getattr(error, "strerror", None) or str(error) or type(error).__name__
        if server.is_interrupted or waited >= (PATIENCE_SECONDS if server.has_answered else FIRST_PATIENCE_SECONDS):
            raise OSError(errno.EHOSTDOWN, f"no answer for {waited:.0f} s: {reason.rstrip('.')}") from error
        with _announcing:
            if server.has_answered and waited >= QUIET_SECONDS and not (server.is_announced or server.is_quiet):
                server.is_announced = True
                waiting = f"Waiting for it for up to {PATIENCE_SECONDS:.0f} s."
                tqdm.write(f"The server of {self._bucket} does not answer ({reason}). {waiting}", file=sys.stderr)

    def _answered(self, after_waiting: bool) -> None:
        server = _buckets[self._bucket]
        with _announcing:
            if server.is_announced and after_waiting:
                server.is_announced = False
                tqdm.write(f"The server of {self._bucket} answers again.", file=sys.stderr)
            server.has_answered, server.down_since, server.is_interrupted = True, math.inf, False


def _is_transient(error: BaseException) -> bool:
    """Whether an error comes from the network or from a fault of the server, rather than from the request."""
    from aiohttp import ClientConnectionError
    from botocore import exceptions
    from s3fs.core import S3_RETRYABLE_ERRORS

    cause = error.__cause__  # s3fs turns the server's answers into OSError.
    if isinstance(cause, exceptions.ClientError):
        status = cause.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        code = cause.response.get("Error", {}).get("Code")
        return status in (429, 500, 502, 503, 504) or code in ("InternalError", "RequestTimeout", "SlowDown")
    broken = ConnectionError, ClientConnectionError, exceptions.ConnectionError, exceptions.IncompleteReadError
    return isinstance(error, (*S3_RETRYABLE_ERRORS, *broken))
