"""Back ends that join an existing Dask cluster, and leave it running afterwards."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gue_sim.clusters.base import Cluster, Pool, Say
from gue_sim.clusters.settings import bad_setting, require_seconds
from gue_sim.errors import BadInput

if TYPE_CHECKING:
    from distributed import Client, Security

CONNECT_SECONDS = 10
TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")


@dataclass(frozen=True)
class Remote(Cluster):
    """The settings of `cluster=remote`, which connects to a running scheduler by its address."""

    address: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    timeout: float = 600

    def __post_init__(self) -> None:
        parts = re.fullmatch(r"(?:(\w+)://)?[^\s/]+:(\d+)", str(self.address))
        if not parts or not 0 < int(parts[2]) < 2**16:
            raise bad_setting("address", self.address, "is not a scheduler's host and port", "tcp://node1:8786")
        require_seconds("timeout", self.timeout)
        if self.tls_ca_file or self.tls_cert or self.tls_key:
            for key in TLS_FILES:
                path = getattr(self, key)
                if not isinstance(path, str) or not os.path.isfile(path):
                    raise bad_setting(key, path, f"is not a file, and TLS needs {', '.join(TLS_FILES)}", "a.pem")
            if parts[1] == "tcp":
                raise bad_setting("address", self.address, "would not use the TLS files", "tls://node1:8786")

    def slots(self) -> None:
        return None

    @contextmanager
    def start(self, say: Say) -> Iterator[Pool]:
        from gue_sim.clusters.connection import connected

        advice = "Check the cluster, or wait longer with a larger cluster.timeout."
        with connected(self._connect) as client, _remote_pool(client, self.timeout, advice, say) as pool:
            yield pool

    async def _connect(self) -> Client:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning

        address = str(self.address)
        security = self._security()
        if security and "://" not in address:
            address = f"tls://{address}"
        timeout = min(self.timeout, CONNECT_SECONDS)
        client = Client(address, security=security, timeout=timeout, set_as_default=False, asynchronous=True)
        try:
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                return await client  # DaskPool.check reports the version differences that matter
        except Exception as error:
            await client.close()
            cause = str(error.__cause__ or error).rpartition(">: ")[2] or type(error).__name__
            raise BadInput(
                f"Cannot join a Dask scheduler at cluster.address={self.address} ({cause}). Check that it "
                "runs there, and that a tls:// address comes with cluster.tls_ca_file, tls_cert and tls_key."
            ) from None

    def _security(self) -> Security | None:
        from distributed import Security

        if not self.tls_cert:
            return None
        security = Security(tls_ca_file=self.tls_ca_file, tls_client_cert=self.tls_cert, tls_client_key=self.tls_key)
        try:
            security.get_connection_args("client")
        except OSError as error:
            raise BadInput(f"cluster.tls_ca_file, tls_cert and tls_key are not matching PEM files: {error}") from None
        return security


@dataclass(frozen=True)
class Borrowed(Cluster):
    """The back end for `client=`, which uses the user's own Dask client and leaves it open."""

    client: Client
    timeout: float = Remote.timeout

    def __post_init__(self) -> None:
        from distributed import Client  # costs nothing, as a user with a client has imported it

        if not isinstance(self.client, Client):
            raise BadInput(f"client={self.client!r} is not a dask.distributed.Client.")
        if self.client.asynchronous:
            raise BadInput("The client is asynchronous. Pass one made without asynchronous=True.")
        if self.client.status != "running":
            raise BadInput(f"The client is {self.client.status}. Pass one that is connected.")
        require_seconds("timeout", self.timeout)

    def slots(self) -> int | None:
        return sum(self.client.nthreads().values()) or None

    def start(self, say: Say) -> AbstractContextManager[Pool]:
        advice = "Check the cluster, or call client.wait_for_workers(1) first."
        return _remote_pool(self.client, self.timeout, advice, say)


def _remote_pool(client: Client, timeout: float, advice: str, say: Say) -> AbstractContextManager[Pool]:
    from gue_sim.clusters.dask_pool import DaskPool
    from gue_sim.clusters.remote_workers import RemoteWorkers

    return closing(DaskPool(client, RemoteWorkers(client, timeout, advice, say), say))
