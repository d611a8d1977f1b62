"""The docstrings and source of the user's code, in the store and in the report."""

import ast
import functools
import json
import linecache
import runpy
from dataclasses import dataclass
from html import escape

import numpy as np
import pytest
from scipy import stats

import gue_sim
from gue_sim.analysis.report import report_html
from gue_sim.procedures import Monitored
from gue_sim.user.checksums import UserCode

SCALE, PASSWORD = 2.5, "secret"

STUDY = '''
from gue_sim import Result

def draw(rng, n):
    """Normal data, <b>not bold</b>."""
    return rng.normal(size=n)  # COMMENT

def centre(n):
    """The data are centred."""
    return 0 * n

def mean(data, shift=0):
    return Result(estimate=data.mean() + shift, se=1 if len(data) < 9 else 0.5)
'''


def described(thing):
    return UserCode([thing], "").description


def spread(data):
    return SCALE * np.std(data) * bool(PASSWORD)


def interval(data, cut=0.0):
    """Mean and spread.

    More words.
    """
    return data.mean() - spread(data), data.mean() + cut


def test_a_function_comes_with_its_helpers_and_numbers_but_no_global_text():
    name, docstring, source = described(interval)
    assert (name, docstring) == ("interval", "Mean and spread.\n\nMore words.")
    assert source.startswith("SCALE = 2.5\n\ndef interval(data, cut=0.0):\n")
    assert source.endswith("\n\ndef spread(data):\n    return SCALE * np.std(data) * bool(PASSWORD)")
    assert "secret" not in source


def test_wrappers_are_named_with_their_settings_and_described_by_what_they_wrap():
    found = described(Monitored(functools.partial(interval, cut=0.1), looks=range(10, 101, 10)))
    assert found.name == "Monitored(interval(cut=0.1), looks=[10, 20, 30, ..., 100])"
    assert found[1:] == described(interval)[1:]


def test_each_lambda_of_a_line_has_its_own_source():
    pair = {"a": lambda x: x + 1, "b": lambda x: x - 1, "c": (lambda k: lambda x: x * k)(3)}
    sources = [described(function).source for function in pair.values()]
    assert sources == ["lambda x: x + 1", "lambda x: x - 1", "k = 3\n\nlambda x: x * k"]


def test_a_callable_object_is_described_by_its_class():
    @dataclass
    class Shifted:
        """Adds a shift."""

        shift: float

        def __call__(self, data):
            return data + self.shift

    source = "# In the class Shifted\ndef __call__(self, data):\n    return data + self.shift"
    assert described(Shifted(0.5)) == ("Shifted(shift=0.5)", "Adds a shift.", source)


def test_code_without_source_keeps_its_name_and_docstring():
    namespace = {"__name__": "__main__"}
    exec("def typed(data):\n    'Typed at a prompt.'\n    return data", namespace)
    assert described(namespace["typed"]) == ("typed", "Typed at a prompt.", "")
    name, docstring, source = described(functools.partial(stats.ttest_1samp, popmean=0))
    assert (name, source) == ("ttest_1samp(popmean=0)", "")
    assert 0 < len(docstring) < 200


def test_a_notebook_cell_is_read_from_the_line_cache(monkeypatch):
    cell, namespace = "import math\ndef root(x):\n    return math.sqrt(x)\n", {"__name__": "__main__"}
    monkeypatch.setitem(linecache.cache, "<cell 1>", (len(cell), None, cell.splitlines(True), "<cell 1>"))
    for statement in ast.parse(cell).body:
        exec(compile(ast.Module([statement], []), "<cell 1>", "exec"), namespace)
    assert described(namespace["root"]).source == "def root(x):\n    return math.sqrt(x)"


@pytest.mark.parametrize(
    ("edited", "shown"), [("\n\ndef f(x):\n    return x + 1", True), ("def f(x): return x - 1", False)]
)
def test_a_file_that_was_edited_after_its_import_never_gives_other_code(tmp_path, edited, shown):
    (path := tmp_path / "mine.py").write_text("def f(x):\n    return x + 1")
    function = runpy.run_path(str(path))["f"]
    path.write_text(edited)
    assert described(function).source == edited.strip() * shown


def test_the_report_shows_the_code_and_a_new_comment_is_no_change(tmp_path, empty_folder):
    def simulate(comment, **procedures):
        (path := tmp_path / f"{comment}.py").write_text(STUDY.replace("COMMENT", comment))
        exec(compile(path.read_text(), str(path), "exec"), own := {"__name__": "__main__"})
        procedures = {name: functools.partial(own["mean"], shift=shift) for name, shift in procedures.items()}
        quick = {"design": {"n": [5]}, "replications": 3, "cluster": "serial", "report": False}
        return gue_sim.simulate(own["draw"], procedures, truth=own["centre"], **quick)

    first = simulate("early", plain=0, shifted=1)
    chunks = {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/estimate/c*")}
    ds = simulate("later", plain=0, shifted=1)
    assert chunks
    assert chunks == {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/estimate/c*")}
    assert {name for name in ("manifest", "code", "config", "sources") if ds.attrs[name] != first.attrs[name]} == {
        "sources"
    }
    assert len(json.loads(ds.attrs["sources"])) == 4
    html = report_html(ds, ds.gue.summary(), [])
    for text in ("Normal data, <b>not bold</b>.", "# later", "The data are centred.", "len(data) < 9", "mean(shift=1)"):
        assert escape(text) in html
    for text in ("<b>not", "# early", "<dd>function"):
        assert text not in html


def test_an_object_that_cannot_be_described_keeps_its_name():
    (endless := []).append(endless)
    assert described(functools.partial(interval, cut=endless)) == ("interval", "", "")


def test_a_function_from_a_config_is_named_even_with_an_argument_called_kind(run, tmp_path, monkeypatch):
    (tmp_path / "described_study.py").write_text(f"{STUDY}\ndef robust(data, kind):\n    return mean(data)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monitored = {"_target_": "gue_sim.procedures.Monitored", "procedure": "described_study.mean"}
    procedures = {"a": {"_target_": "described_study.robust", "kind": "HC3"}, "b": monitored}
    ds = run("replications=2", "n=3", "procedures.online=null", "procedures.offline=null", procedures=procedures)
    html = report_html(ds, ds.gue.summary(), [])
    assert "<dd>described_study.robust (kind=HC3)" in html
    assert "Source of <code>mean</code>" in html
