"""Imitations, on Linux, of how Windows and macOS differ: encodings, paths, shells, open files and missing calls."""

import ast
import io
import json
import ntpath
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

import gue_sim
from gue_sim import console
from gue_sim.cli import results
from gue_sim.cli.main import main
from gue_sim.config.hydra_options import HydraOptions
from gue_sim.config.hydra_options import with_interpolations_resolved as resolved

pytestmark = pytest.mark.usefixtures("empty_folder")

ROOT = Path(__file__).parents[1]
LABEL = "\N{GREEK SMALL LETTER THETA}\N{CJK UNIFIED IDEOGRAPH-5E73}"
ESCAPED_LABEL = r"\u03b8\u5e73"
SMALL = ["calibrator=fixed", "engine=numpy", "n=10", "replications=4", "cluster=serial", "report=false"]


@pytest.fixture(params=["cp1252", "ascii"])
def narrow_console(request, monkeypatch):
    """A function that sends all output to a stream with few characters, and returns that stream."""

    def install():
        stream = io.TextIOWrapper(io.BytesIO(), encoding=request.param, write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return install


def printed(stream):
    return stream.buffer.getvalue().decode(stream.encoding)


def test_a_study_from_python_prints_any_label_and_restores_the_console(narrow_console):
    stream = narrow_console()
    ds = gue_sim.simulate(
        lambda rng, n, shape: rng.normal(size=n),
        {LABEL: lambda sample, alpha: (sample.min(), sample.max())},
        truth=0,
        design={"n": [5], "shape": [LABEL, "plain"]},
        replications=4,
        cluster="serial",
        report=False,
        out=LABEL,
    )
    assert ds.procedure.values.tolist() == [LABEL]
    assert ESCAPED_LABEL in printed(stream)
    assert stream.errors == "strict"
    assert LABEL in Path(LABEL, "summary.csv").read_text(encoding="utf-8")


def test_the_commands_print_any_label(narrow_console):
    stream = narrow_console()
    assert [main([*SMALL, f"out={LABEL}"]), main(["export", LABEL, f"{LABEL}.csv"]), main([LABEL])] == [0, 0, 2]
    assert printed(stream).count(ESCAPED_LABEL) >= 3


def test_json_stays_valid_on_a_narrow_console(narrow_console, monkeypatch):
    name = f"\N{LATIN SMALL LETTER E WITH ACUTE}{LABEL}\N{GRINNING FACE}"
    Path("x.csv").write_text("\n".join([name, *map(str, [3, 1, 4, 1, 5, 9, 2, 6] * 3)]), encoding="utf-8")
    stream = narrow_console()
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    assert main(["infer", "x.csv", f"column={name}", "calibrator=0.5", "format=json"]) == 0
    assert name in json.dumps(json.loads(printed(stream)), ensure_ascii=False)


def test_the_console_is_restored_only_when_the_last_of_two_overlapping_runs_ends(narrow_console):
    stream = narrow_console()
    with ExitStack() as first, ExitStack() as second:
        first.enter_context(console.escaping_unencodable())
        second.enter_context(console.escaping_unencodable())
        first.close()
        print(LABEL, end="")
    assert (printed(stream), stream.errors) == (ESCAPED_LABEL, "strict")


def uses_the_default_encoding(call):
    """Whether a call opens text without naming an encoding. ruff's rule misses paths whose type it cannot infer."""
    function = ast.unparse(call.func)
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    if function.endswith((".read_text", ".write_text", "TextIOWrapper", "FileHandler")):
        return True
    if function.startswith("subprocess."):
        return "text" in keywords
    texts = [x.value for x in (*call.args, keywords.get("mode")) if isinstance(getattr(x, "value", None), str)]
    modes = [text for text in texts if re.fullmatch(r"[rwxabt+]{1,3}", text)]
    if function == "open" or (function.endswith(".open") and not call.args):
        modes = modes or ["r"]
    return function.endswith(("open", "TemporaryFile")) and any("b" not in mode for mode in modes)


def test_every_text_file_is_opened_with_an_encoding():
    files = [file for folder in ("gue_sim", "examples", "benchmarks", "docs") for file in (ROOT / folder).rglob("*.py")]
    calls = [(file, node) for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    assert files
    assert not [
        f"{file}:{node.lineno}"
        for file, node in calls
        if isinstance(node, ast.Call) and uses_the_default_encoding(node)
    ]


WINDOWS_PATHS = [
    r"C:\results",
    "C:\\results\\",
    "C:/results",
    r"..\new\table.csv",
    r"C:\Program Files (x86)\runs",
    r"C:\runs\(old)\[1].csv",
    r"C:\Users\JOHN~1\O'Neil",
    "C:\\Users\\M\N{LATIN SMALL LETTER U WITH DIAERESIS}ller",
    r"\\server\share\runs",
    r"\\server\share\my runs (2)",
    r"\\?\C:\runs",
]


@pytest.mark.parametrize("key", ["out", "design", "data.path", "cluster.folder", "cluster.tls_key", "generator.file"])
def test_a_windows_path_is_read_as_it_was_typed(key):
    configs = HydraOptions([])
    assert [configs.parse(f"{key}={path}").values for path in WINDOWS_PATHS] == [[path] for path in WINDOWS_PATHS]


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        (r"C:\a.csv,\\server\share\b.csv", [r"C:\a.csv", r"\\server\share\b.csv"]),
        (r'"\\server\share\a,b.csv"', [r"\\server\share\a,b.csv"]),
        (r"\\\\server\\share\\a.csv", [r"\\server\share\a.csv"]),
        (r"a\,b\ c.csv", ["a,b c.csv"]),
    ],
)
def test_hydras_sweeps_quotes_and_escapes_still_apply_to_paths(typed, values):
    assert HydraOptions([]).parse(f"data.path={typed}").values == values


def test_an_interpolation_may_follow_a_backslash():
    (out,) = HydraOptions([]).parse(r"out=C:\runs\${name}").values
    assert resolved({"name": "svm", "out": out})["out"] == r"C:\runs\svm"


@pytest.mark.parametrize("path", WINDOWS_PATHS[1::2])
def test_cfg_shows_the_path_that_a_run_would_use(command, path):
    status, shown = command("--cfg", "job", f"out={path}")
    assert (status, yaml.safe_load(shown)["out"]) == (0, path)


def test_files_and_config_folders_with_a_drive_and_backslashes_are_found(command):
    """On Linux, each of these is one odd name in the current folder."""
    Path(r"C:\site", "experiment").mkdir(parents=True)
    Path(r"C:\site", "experiment", "mine.yaml").write_bytes(b"# @package _global_\r\nseed: 3\r\n")
    Path(r"..\x.csv").write_bytes(b"distribution.scale\r\n1\r\n2\r\n")
    Path(r"C:\x.csv").write_text("\n".join(["y", *map(str, [3, 1, 4, 1, 5, 9, 2, 6] * 3)]), encoding="utf-8")
    status, text = command(*SMALL, "+experiment=mine", r"design=..\x.csv", r"out=C:\out", "--config-dir", r"C:\site")
    assert status == 0, text
    assert gue_sim.open(r"C:\out").sizes["condition"] == 2
    assert command("infer", r"C:\x.csv", "column=y", "calibrator=0.5")[0] == 0


def test_status_takes_the_store_itself_after_a_backslash(monkeypatch):
    monkeypatch.setattr(results, "os", ntpath)
    assert results._folder("status", [rf"C:\out\{results.NAME}"]).url.endswith(r"C:\out")


@pytest.fixture
def windows_shell(monkeypatch):
    monkeypatch.setattr(console, "sys", SimpleNamespace(platform="win32", stdout=None, stderr=None))


@pytest.mark.usefixtures("windows_shell")
def test_words_are_quoted_as_windows_programs_read_them():
    words = [r"C:\runs\svm", "n=10", "", r"C:\my runs", "C:\\my runs\\", 'title="a b"', r"a \" b"]
    assert console.shell_join(words) == subprocess.list2cmdline(words)
    assert console.shell_join(["n=[10,20]", "R&D", "a|b"]) == '"n=[10,20]" "R&D" "a|b"'  # special to the shells only


@pytest.mark.usefixtures("windows_shell")
def test_printed_and_remembered_commands_are_quoted_for_windows(command):
    assert f'status "{os.getcwd()}/my runs"' in command(*SMALL, "replications=5000", "out=my runs", "shard=1/2")[1]
    command(*SMALL, "alpha=[0.1,0.2]", "out=out")
    assert ' "alpha=[0.1,0.2]"' in Path("out/config.yaml").read_text(encoding="utf-8")


def test_an_export_onto_a_file_that_is_open_elsewhere_says_so_and_leaves_it(command, monkeypatch):
    def refuse(source, target):
        raise PermissionError(13, "Access is denied")

    command(*SMALL, "out=out")
    Path("rows.csv").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", refuse)
    status, text = command("export", "out", "rows.csv")
    assert (status, Path("rows.csv").read_bytes(), sorted(os.listdir())) == (1, b"old", ["out", "rows.csv"])
    assert "If another program has it open" in text


WITHOUT_POSIX = """
import os, signal, sys
import distributed, numba, psutil  # these look at the real system as they are imported

def hide_from_gue_sim(module, *names):
    hidden = {name: vars(module).pop(name) for name in names}
    def get(name):
        if name not in hidden or sys._getframe(1).f_globals["__name__"].startswith("gue_sim"):
            raise AttributeError(name)
        return hidden[name]
    module.__getattr__ = get

hide_from_gue_sim(os, "fork", "killpg", "setsid", "getuid", "getpgid", "sched_getaffinity", "uname")
hide_from_gue_sim(signal, "SIGHUP", "SIGKILL", "SIGSTOP", "SIGALRM", "SIGPIPE")
sys.modules["fcntl"] = None
from gue_sim.engine.kernels import cache_folder
cache_folder.sys = type("sys", (), {"platform": "win32"})
from gue_sim.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_study_runs_on_workers_without_the_calls_that_windows_lacks(run, tmp_path):
    study = ["calibrator=fixed", "n=10", "replications=4"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    arguments = [*study, "cluster.workers=1", "report=false", f"out={LABEL}"]
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX, *arguments], env=environment, check=True)
    assert gue_sim.open(LABEL).load().equals(run(*study))


WORKER_ON_WINDOWS = """
import os, subprocess, sys, time
from gue_sim.clusters import local_worker

local_worker.sys = type("sys", (), {"platform": "win32"})
local_worker.os = type("os", (), vars(os) | {"read": lambda *arguments: os._exit(7)})
local_worker.exit_with_driver(int(sys.argv[1]))
subprocess.run([sys.executable, "-c", "import sys; print(repr(sys.stdin.read()))"])
time.sleep(600)
"""


def test_a_worker_on_windows_ends_with_its_driver_and_never_reads_the_pipe():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], **pipes) as driver,
        subprocess.Popen([sys.executable, "-c", WORKER_ON_WINDOWS, str(driver.pid)], **pipes) as worker,
    ):
        try:
            assert (worker.stdout.readline(), worker.poll()) == (b"''\n", None)
            driver.communicate()
            assert worker.wait(90) == 1
        finally:
            worker.kill()
