"""Edits of the user's code and files: which are noticed, which are no change, and what `recompute` does about them."""

import functools
import importlib
import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws, normal, simulate, t_result
from stores import snapshot

from gue_sim import BadInput, Result
from gue_sim.study import provenance
from gue_sim.user.checksums import UserCode

pytestmark = pytest.mark.usefixtures("empty_folder")

HELPERS = "def shift(x):\n    return x + 1.0\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes the user's files, and imports their function `generate` afresh, as a new process would."""
    folder = tmp_path / "own-packages"
    (folder / "own_tools").mkdir(parents=True)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("own_study", "own_helpers", "own_tools", "own_tools.inner"):
            sys.modules.pop(name, None)

    def write(study, helpers=HELPERS):
        (folder / "own_study.py").write_text("import collections, functools, typing\nimport numpy as np\n" + study)
        for name in ("own_helpers.py", "own_tools/inner.py"):
            (folder / name).write_text(helpers)
        (folder / "own_tools/__init__.py").touch()
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("own_study").generate

    yield write
    forget()


def changes(before, after):
    """Each is a function that loads the code. Returns the definitions that the checksums name as changed."""
    stored = tried(before()).checksums
    return tried(after()).changes_since(stored)


def tried(generate):
    code = UserCode([generate], "")
    generate(np.random.default_rng(0))
    return code


EDITS = {
    "keyword": ("def generate(rng): return rng.normal(loc=2)", "loc", "scale", "generate"),
    "order": ("def f(a, b): return a - b\ndef generate(rng): return f(1, 2)", "f(a, b)", "f(b, a)", "f"),
    "constant": ("CUT = {'top': 9}\ndef generate(rng): return min(rng.random(), CUT['top'])", "9", "8", "CUT"),
    "tuple method": (
        "class M(typing.NamedTuple):\n    n: int\n    def draw(self, by=1): return by\n"
        "MODEL = M(3)\ndef generate(rng): return MODEL.draw()",
        "by=1",
        "by=2",
        "the default of by in M.draw",
    ),
    "defaultdict": (
        "D = collections.defaultdict(lambda: 1)\ndef generate(rng): return D['a']",
        ": 1",
        ": 2",
        "<lambda>",
    ),
    "decorator object": (
        "def plus(by):\n    class P:\n        def __init__(self, f): functools.update_wrapper(self, f)\n"
        "        def __call__(self): return self.__wrapped__() + by\n    return P\n"
        "@plus(1)\ndef zero(): return 0\ndef generate(rng): return zero()",
        "plus(1)",
        "plus(2)",
        "by",
    ),
    "scipy family": (
        "from scipy import stats\nLAW = stats.make_distribution(stats.gamma)(a=3)\n"
        "def generate(rng): return LAW.sample(2, rng=rng)",
        "stats.gamma",
        "stats.invgamma",
        "LAW",
    ),
    "attribute": (
        "class M:\n    def __init__(self, mu): self.mu = mu\nMODEL = M(1)\ndef generate(rng): return MODEL.mu",
        "M(1)",
        "M(2)",
        "MODEL.mu",
    ),
    "formula": ("def cube(x): return x**3\ndef generate(rng): return 'y ~ cube(x)'", "**3", "**2", "cube"),
}


@pytest.mark.parametrize(("code", "old", "new", "name"), EDITS.values(), ids=EDITS)
def test_the_checksums_name_what_was_edited(load, code, old, new, name):
    assert changes(lambda: load(code), lambda: load(code)) == ""
    assert changes(lambda: load(code), lambda: load(code.replace(old, new))) == name


@pytest.mark.parametrize(
    "code",
    [
        "import own_helpers\ndef generate(rng): return getattr(own_helpers, 'shift')(0)",
        "import own_helpers\ndef use(m): return m.shift(0)\ndef generate(rng): return use(own_helpers)",
        "from own_helpers import shift\ndef generate(rng): return shift(0)",
        "def generate(rng):\n    from own_tools import inner\n    return inner.shift(0)",
        "def generate(rng):\n    import own_helpers\n    return own_helpers.shift(0)",
    ],
)
def test_a_helper_in_another_file_counts_but_its_comments_do_not(load, code):
    explained = '"""Helpers."""\n\n\ndef shift(x):\n    """Add the effect."""\n    return x + 1.0  # the effect\n'
    assert changes(lambda: load(code), lambda: load(code, HELPERS.replace("1.0", "5.0")))
    assert not changes(lambda: load(code), lambda: load(code, explained))


@pytest.mark.parametrize(
    "code",
    [
        "MEMO = {}\ndef generate(rng, n): return rng.normal(size=n) * MEMO.setdefault(n, 2)",
        "def generate(rng, n, memo={}): return rng.normal(size=n) * memo.setdefault(n, 2)",
        "SEEN = []\ndef generate(rng, n):\n    SEEN.append(n)\n    return rng.normal(size=n)",
        "class M:\n    def two(self, n): return vars(self).setdefault(f'for_{n}', 2)\n"
        "MODEL = M()\ndef generate(rng, n): return rng.normal(size=n) * MODEL.two(n)",
    ],
)
def test_what_the_code_itself_fills_in_is_no_change(load, code):
    generate = load(code)
    for replications, sizes in (3, [4]), (5, [4]), (8, [4, 6]):
        ds = simulate(generate, {"t": t_result}, replications=replications, design={"n": sizes}, alpha=0.1)
    assert_allclose(ds.estimate.sel(n=6).squeeze(), np.mean(draws(generate, n=6), axis=1))


def plus(amount):
    return lambda x: Result(estimate=x.mean() + amount)


def from_file(x):
    return Result(estimate=x.mean() + float(Path("shift.txt").read_text()))


def generate_from_file(rng, row):
    return rng.normal(np.loadtxt("means.txt")[row], 1, 5)


def means(**factors):
    return np.mean(draws(normal, **{"n": 30} | factors), axis=1)


def test_recompute_replaces_only_the_cells_of_the_edited_function(capsys):
    simulate(normal, {"kept": plus(0), "edited": plus(1)}, design={"mu": [0, 1]}, alpha=0.1)
    before, study = snapshot("out"), {"procedures": {"kept": plus(0), "edited": plus(2)}, "alpha": 0.1}
    with pytest.raises(BadInput, match=r"(?s)in the procedure edited, amount has changed.*recompute=true"):
        simulate(normal, **study, design={"mu": [2]})
    assert snapshot("out") == before
    capsys.readouterr()
    simulate(normal, **study, design={"mu": [1]}, recompute=True)
    assert "Computing 16 replications of 2 cell(s)" in capsys.readouterr().err
    ds = simulate(normal, **study, design={"mu": [0, 1]}).squeeze()
    assert_allclose(ds.estimate, [[means(mu=mu), means(mu=mu) + 2] for mu in (0, 1)])


def test_kept_cells_carry_a_note_until_they_are_recomputed():
    simulate(normal, {"f": plus(1)}, replications=4, alpha=0.1)
    ds = simulate(normal, {"f": plus(2)}, replications=6, alpha=0.1, recompute=False)
    assert_allclose(ds.estimate.squeeze(), means()[:6] + np.array([1, 1, 1, 1, 2, 2]))
    assert "earlier version of your code" in simulate(normal, {"f": plus(2)}, alpha=0.1).attrs["notes"]
    ds = simulate(normal, {"f": plus(2)}, alpha=0.1, recompute=True)
    assert json.loads(ds.attrs["notes"]) == []
    assert_allclose(ds.estimate.squeeze(), means() + 2)


def test_cells_cannot_be_kept_under_another_truth():
    simulate(normal, {"t": t_result}, truth=0, alpha=0.1)
    with pytest.raises(BadInput, match="cannot be kept"):
        simulate(normal, {"t": t_result}, truth=9, alpha=0.1, recompute=False)
    assert not simulate(normal, {"t": t_result}, truth=9, alpha=0.1, recompute=True).covered.any()


@pytest.mark.parametrize(
    "later",
    [{"replications": 12}, {}, {"design": {"mu": [5]}}, {"procedures": {"f": from_file, "t": t_result}}],
    ids=["more replications", "nothing to add", "another condition", "another procedure"],
)
def test_an_edited_file_shows_in_the_results(later):
    study = {"procedures": {"f": from_file}, "design": {"mu": [0]}, "alpha": 0.1}
    Path("shift.txt").write_text("1")
    simulate(normal, **study)
    Path("shift.txt").write_text("1.01")
    with pytest.raises(BadInput, match=f"replication 0 was stored with estimate={means()[0] + 1:.8g}"):
        simulate(normal, **study | later)


def test_an_edited_row_of_a_file_affects_its_own_condition(capsys):
    np.savetxt("means.txt", [0, 1, 2])
    simulate(generate_from_file, {"t": t_result}, design={"row": [0, 1, 2]}, alpha=0.1)
    np.savetxt("means.txt", [0, 7, 2])
    with pytest.raises(BadInput, match="row=1 procedure=t: the generator gives other data"):
        simulate(generate_from_file, {"other": plus(0)}, design={"row": [0, 1, 2]}, alpha=0.1)
    capsys.readouterr()
    ds = simulate(generate_from_file, {"t": t_result}, design={"row": [0, 1, 2]}, alpha=0.1, recompute=True)
    assert "Computing 8 replications of 1 cell(s)" in capsys.readouterr().err
    assert_allclose(ds.estimate.sel(row=1).squeeze(), np.mean(draws(generate_from_file, row=1), axis=1))


def test_rounding_and_times_are_no_change_but_a_second_in_a_timestamp_is():
    def timed(x):
        estimate = 1.7e9 + 60 * from_file(x).estimate
        return Result(estimate=estimate, took=time.perf_counter(), stamp=time.time() // 100 * 100)

    for replications, shift in (8, "0"), (9, "1e-7"):
        Path("shift.txt").write_text(shift)
        assert (simulate(normal, {"f": timed}, replications=replications).status == 1).all()
    Path("shift.txt").write_text(str(1 / 60))
    with pytest.raises(BadInput, match="was stored with estimate"):
        simulate(normal, {"f": timed}, replications=10)


def test_the_check_costs_a_few_percent_of_the_calls():
    def counted(x):
        with open("calls", "a") as file:
            file.write(".")
        return t_result(x)

    simulate(normal, {"f": counted}, replications=300)
    Path("calls").unlink()
    simulate(normal, {"f": counted}, replications=700)
    assert 400 < len(Path("calls").read_text()) <= 412


def test_other_libraries_mark_the_cells_and_do_not_stop_the_run(monkeypatch):
    Path("shift.txt").write_text("1")
    first = simulate(normal, {"f": from_file}, replications=4)
    Path("shift.txt").write_text("2")
    monkeypatch.setattr(provenance, "_versions", functools.partial(dict, provenance._versions(), scipy="99"))
    ds = simulate(normal, {"f": from_file})
    assert "other versions of Python or its libraries" in ds.attrs["notes"]
    assert_array_equal(ds.estimate.isel(replication=slice(4)), first.estimate)
