import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest
from clusters import stand_in
from clusters.support import eventually, family


@pytest.fixture
def here(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """An empty current folder, whose name needs quoting."""
    folder = tmp_path / "Ann's runs"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def site(here: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Callable[[str], Path]]:
    """Puts a batch system's stand-in commands on PATH, and returns their spool folder."""
    spool, commands = tmp_path / "spool", tmp_path / "bin"

    def install(system: str) -> Path:
        spool.mkdir()
        commands.mkdir()
        for name in ("qsub", "qdel", "qstat"):
            call = shlex.join([sys.executable, stand_in.__file__, system, str(spool), name])
            (commands / name).write_text(f'#!/bin/sh\nexec {call} "$@"\n')
            (commands / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{commands}{os.pathsep}{os.environ['PATH']}")
        return spool

    yield install
    stand_in.cancel(spool, *stand_in.live_jobs(spool))


@pytest.fixture
def spawn(tmp_path: Path) -> Iterator[Callable[..., subprocess.Popen]]:
    """Starts Python with these arguments in a process group of its own, and ends it after the test."""
    started = []

    def start(*arguments: object, prefix: Sequence[str] = (), **options: object) -> subprocess.Popen:
        defaults = {
            "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)},
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        }
        command = [*prefix, sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **defaults | options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            for member in family(process.pid):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        with process:
            pass


class DaskCluster:
    """A `dask scheduler` process on loopback, and the means to add `dask worker` processes."""

    def __init__(self, spawn: Callable[..., subprocess.Popen], folder: Path, *options: str) -> None:
        self.spawn = partial(spawn, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.options = (
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            *options,
        )
        file = folder / "scheduler.json"
        self.scheduler = self.spawn("-m", "dask", "scheduler", "--port=0", f"--scheduler-file={file}", *self.options)
        assert eventually(lambda: file.exists() and file.read_text().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, program: tuple[str, ...] = ("-m", "dask", "worker")) -> subprocess.Popen:
        return self.spawn(*program, self.address, "--nthreads=1", "--no-nanny", *self.options)


@pytest.fixture
def dask_cluster(spawn: Callable[..., subprocess.Popen], tmp_path: Path) -> Callable[..., DaskCluster]:
    return partial(DaskCluster, spawn, tmp_path)
