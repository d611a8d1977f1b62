"""Against SeaweedFS, a real S3 server, which `with-s3` starts in a network namespace of its own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from clusters.support import eventually
from stores import GATED, QUICK, assert_same, stored

pytestmark = pytest.mark.slow

PATIENCE = 300
STUDY = (
    *("+procedures.mine._target_=gated.interval", "~procedures.offline", "~procedures.online"),
    *("n=6", "alpha=0.1", "replications=84", "report=false"),
)
ON_ANOTHER_MACHINE = """
import sys
from gue_sim.cli.main import main
from gue_sim.store import lock
lock._machine, lock.TAKEOVER_SECONDS = lambda: "elsewhere", 1
sys.exit(main(sys.argv[1:]))
"""


class Server:
    """Runs commands in the namespace of a started server."""

    def __init__(self, pid, environment):
        self.prefix, self.environment, self.started = ["nsenter", f"--net=/proc/{pid}/ns/net"], environment, []

    def start(self, *command, **variables):
        """Start a command. `printed` returns what it has printed."""
        log = Path(f"printed-{len(self.started)}").resolve()
        with log.open("w") as file:
            process = psutil.Popen([*self.prefix, *command], env=self.environment | variables, stdout=file, stderr=file)
        process.printed = log.read_text
        self.started.append(process)
        return process

    def run(self, *command):
        process = self.start(*command)
        assert process.wait(PATIENCE) == 0, process.printed()
        return process.printed()

    def control(self, script, *arguments):
        self.run(f"{self.environment['S3_ROOM']}/{script}", *arguments)

    def download(self, url, folder):
        """Copy a folder from the server, and return the content of each of its files."""
        self.run(sys.executable, "-c", f"import s3fs; s3fs.S3FileSystem().get({url!r}, {folder!r}, recursive=True)")
        return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def started():
    programs = os.environ.get("WEED", "weed"), "curl", "ip", "ps", "unshare", "nsenter"
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"a real S3 server needs {', '.join(missing)}")
    if os.getuid() or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("a real S3 server needs root, and the right to make a network namespace")
    describe = "import json, os; print(json.dumps([os.getpid(), dict(os.environ)]), flush=True); os.read(0, 1)"
    command = [Path(__file__).with_name("with-s3"), sys.executable, "-c", describe]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        yield Server(*json.loads(holder.stdout.readline()))  # It ends when its input is closed.


@pytest.fixture
def server(started, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gated.py").write_text(f"{GATED}\nGATE = {str(tmp_path / 'gate')!r}\n")
    yield started
    sys.modules.pop("gated", None)
    while started.started:
        with suppress(psutil.NoSuchProcess):
            for process in with_children(started.started.pop()):
                process.kill()


def with_children(process):
    return [process, *process.children(recursive=True)]


def half_finished(server, *settings):
    """Start a run on a worker, and return once it has saved some blocks and waits for the file `gate` to go."""
    Path("gate").touch()
    run = server.start(sys.executable, "-m", "gue_sim", *STUDY, "cluster.workers=1", *settings)
    assert eventually(lambda: Path("gate.reached").exists() or run.poll() is not None, PATIENCE)
    assert run.poll() is None, run.printed()
    return run


def test_a_frozen_run_that_was_overtaken_changes_nothing(server, command):
    out = "s3://bucket/overtaken"
    stale = half_finished(server, "block=12", f"out={out}")
    frozen = with_children(stale)
    for process in frozen:
        process.send_signal(signal.SIGSTOP)
    Path("gate").unlink()
    later = *STUDY, "block=12", "seed=1", *QUICK
    server.run(sys.executable, "-c", ON_ANOTHER_MACHINE, *later, "overwrite=true", f"out={out}")
    before = server.download(out, "before")
    for process in frozen:
        process.send_signal(signal.SIGCONT)
    assert stale.wait(PATIENCE) == 1
    assert ("no longer holds" in stale.printed(), "Traceback" in stale.printed()) == (True, False)
    assert server.download(out, "after") == before
    assert command(*later, "out=serial")[0] == 0
    assert_same(stored("after"), stored("serial"))


def test_an_outage_of_20_seconds_is_waited_out(server, command):
    """The driver merges blocks and renews its lock, and the worker saves blocks."""
    run = half_finished(server, "block=1", "out=s3://bucket/outage")
    server.control("stop", "KILL")
    Path("gate").unlink()
    time.sleep(20)
    meanwhile = run.printed()
    server.control("start")
    assert run.wait(PATIENCE) == 0, run.printed()
    assert "The server of s3://bucket does not answer" in meanwhile
    assert ("answers again" in run.printed(), "Traceback" in run.printed()) == (True, False)
    assert not [path for path in server.download("s3://bucket/outage", "after") if "lock." in path.name]
    assert command(*STUDY, "out=serial", *QUICK)[0] == 0
    assert_same(stored("after"), stored("serial"))


def test_wrong_credentials_are_not_waited_for(server):
    run = server.start(sys.executable, "-m", "gue_sim", *STUDY, "out=s3://bucket/no", AWS_SECRET_ACCESS_KEY="wrong")
    assert (run.wait(PATIENCE), "signature" in run.printed(), "Waiting" in run.printed()) == (2, True, False)


def test_the_server_refuses_a_stale_writer_at_every_step(server):
    """These tests otherwise run on moto. They fail on a server that ignores the condition of a deletion."""
    tests = f"{Path(__file__).with_name('test_takeover.py')}::test_no_change_outlasts_the_lock"
    assert "4 passed" in server.run(sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-m", "slow", tests)
