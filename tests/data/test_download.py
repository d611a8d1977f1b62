"""Downloads, from a server of the test's own on the loopback interface."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gue_sim.data import download
from gue_sim.data.download import fetch
from gue_sim.errors import BadInput

CONTENT = b"mass\n1.5\n2.5\n"
SHA256 = hashlib.sha256(CONTENT).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.path == "/silent.csv":
            self.server.finished.wait()
            return
        self.send_response(404 if self.path == "/absent.csv" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/cut.csv": CONTENT[:5], "/changed.csv": CONTENT.upper()}.get(self.path, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("GUE_SIM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.finished = 0, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_a_file_is_downloaded_once(server, tmp_path):
    first, second = (fetch(f"{server.url}/data.csv", SHA256) for _ in range(2))
    assert first == second
    assert (first.parent, first.suffix, first.read_bytes()) == (tmp_path / "cache", ".csv", CONTENT)
    assert server.requests == 1


def test_a_damaged_copy_is_replaced(server):
    fetch(f"{server.url}/data.csv", SHA256).write_bytes(b"mass\n9\n")
    assert fetch(f"{server.url}/data.csv", SHA256).read_bytes() == CONTENT


@pytest.mark.parametrize("name", ["absent.csv", "cut.csv", "changed.csv", "silent.csv"])
def test_a_failure_suggests_a_path_and_leaves_nothing(server, tmp_path, monkeypatch, name):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
    with pytest.raises(BadInput, match=r"data\.path=FILE"):
        fetch(f"{server.url}/{name}", SHA256)
    assert not list((tmp_path / "cache").iterdir())


def test_a_cache_that_cannot_be_written_suggests_a_path(server, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.raises(BadInput, match=r"data\.path=FILE"):
        fetch(f"{server.url}/data.csv", SHA256)
