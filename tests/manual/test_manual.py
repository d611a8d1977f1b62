"""The manual's snippets and the examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from stores import assert_same, stored

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "cluster/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def snippets(page):
    return re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def execute(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_the_snippets_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in snippets(page):
        if language == "bash":
            execute("bash", "-ec", code)
        else:
            exec(code, namespace)
    for store in Path().rglob("results.zarr"):
        ds = stored(store.parent)
        assert ((ds.status == 1).sum("replication") == ds.planned).all(), f"{store} is incomplete"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_own_parts_give_the_same_by_name_and_as_objects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    execute(
        "python",
        "-m",
        "gue_sim",
        "--config-dir",
        ROOT / "examples/conf",
        "+experiment=own_parts",
        "report=false",
    )
    execute("python", ROOT / "examples/own_parts.py")
    assert (stored("outputs/own_parts").status == 1).all()
    assert_same(stored("outputs/own_parts"), stored("outputs/own_objects"))


@pytest.mark.slow
def test_the_analysis_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert r"\toprule" in execute("python", ROOT / "examples/analysis.py")
