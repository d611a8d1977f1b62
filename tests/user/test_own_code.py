"""The user's own parts and data, and the failures that they can bring."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from stores import QUICK, assert_same, stored

import gue_sim
from gue_sim import BadInput
from gue_sim.compat.checksums import CodeFingerprint

CODE = """
import numpy as np
WIDTH = 2.0

def half(sample):
    return WIDTH * sample.std() / len(sample) ** 0.5

def interval(sample, alpha, above=np.inf):
    if sample[0] > above:
        raise ValueError(f"too large for {above}")
    return sample.mean() - half(sample), sample.mean() + half(sample)
"""
MINE = (
    "~procedures.online",
    "~procedures.offline",
    "n=10",
    "replications=30",
    "block=12",
    "out=out",
    "report=false",
)


@pytest.fixture
def module(tmp_path):
    """Writes the user's file, and has it imported afresh as a new command would."""

    def write(code=CODE):
        (tmp_path / "mine.py").write_text(code)
        sys.modules.pop("mine", None)

    sys.dont_write_bytecode, saved = True, sys.dont_write_bytecode
    write()
    yield write
    sys.dont_write_bytecode = saved
    sys.modules.pop("mine", None)


@pytest.mark.slow
def test_failures_in_two_of_three_cells(command, module):
    study = [*MINE, "-m", "+procedures.mine._target_=mine.interval", "+procedures.mine.above=0.5,1,9"]
    status, printed = command(*study, "cluster.workers=1")
    assert status == 1
    assert "ValueError: too large for 0.5" in printed
    assert "ValueError: too large for 1" in printed
    ds = gue_sim.open("out").load().isel(procedure=0, n=0)
    firsts = gue_sim.selection.Selection().draw(gue_sim.distributions.Normal(), None, 0, np.arange(30), 1).z.ravel()
    assert (ds.status == 1 + (xr.DataArray(firsts, dims="replication") > ds.procedures_mine_above)).all()
    assert (ds.covered.isnull() == (ds.status == 2)).all()
    assert [f["count"] for f in json.loads(ds.attrs["failures"])] == [
        (firsts > 0.5).sum(),
        (firsts > 1).sum(),
    ]
    assert "too large for 1" in command("status", "out")[1]
    assert command(*study, *QUICK)[0] == 1

    which = ["replay", "out", f"replication={firsts.argmax()}", "procedures.mine.above=1"]
    assert "add --config-dir" in command(*which)[1]
    status, printed = command(*which, "--config-dir", ".")
    assert status == 1
    assert all(part in printed for part in (repr(float(firsts.max())), "Traceback", 'mine.py", line 10'))


def test_replay_repeats_the_stored_numbers(command):
    command("+experiment=optional_stopping", "replications=3", "n=60", "alpha=[0.2,0.1]", "out=out", *QUICK)
    status, printed = command("replay", "out", "replication=2", "alpha=0.1")
    assert (status, printed.count(" same\n")) == (0, 3)
    assert command("replay", "out", "replication=3")[0] == 2
    assert "Did you mean 'online'" in command("replay", "out", "replication=1", "procedure=onlin")[1]


@pytest.mark.parametrize(
    ("old", "new", "refused"),
    [
        ("WIDTH = 2.0", "WIDTH = 2.5", True),
        ("sample.std()", "sample.std(ddof=1)", True),
        ("above=np.inf", "above=100", True),
        ("- half", "- 2 * half", True),
        ("def half", "# a comment\ndef unrelated(): pass\n\n\ndef half", False),
    ],
)
def test_edited_code_is_never_mixed_with_old_results(command, module, old, new, refused):
    study = [*MINE, "+procedures.mine._target_=mine.interval", *QUICK]
    assert command(*study)[0] == 0
    module(CODE.replace(old, new))
    status, printed = command(*study, "replications=40")
    assert (status, "Your code" in printed) == (2 * refused, refused)


def test_edited_code_is_refused_in_new_cells_too(command, module):
    study = ["-m", *MINE, "+procedures.mine._target_=mine.interval", *QUICK]
    assert command(*study, "+procedures.mine.above=8,9")[0] == command(*study, "+procedures.mine.above=10,11")[0] == 0
    module(CODE.replace("2.0", "2.5"))
    assert "Your code has changed" in command(*study, "+procedures.mine.above=12,13")[1]


def test_a_setting_that_was_left_to_its_default_cannot_be_added(command, module):
    study = [*MINE, "+procedures.mine._target_=mine.interval", *QUICK]
    command(*study)
    assert "procedures.mine.above=null, but" in command(*study, "+procedures.mine.above=9")[1]


def test_the_checksum_tells_which_of_two_functions_is_used_again():
    def first():
        return 1

    def second():
        return 2

    assert (
        CodeFingerprint([first, second, first], first).checksum
        != CodeFingerprint([first, second, second], first).checksum
    )


def test_an_edited_object_is_refused_too(run):
    def procedure(half):
        return lambda sample, alpha: (sample.mean() - half, sample.mean() + half)

    run("replications=2", procedures={"mine": procedure(1)})
    assert run("replications=3", procedures={"mine": procedure(1)}).width.sel(procedure="mine").mean() == pytest.approx(
        2
    )
    with pytest.raises(BadInput, match="Your code"):
        run("replications=4", procedures={"mine": procedure(2)})


NOTEBOOK = """
import sys, gue_sim, numpy as np
from scipy import stats
NOISE = stats.t(5)

class Expectile:
    def __init__(self, q): self.q = q
    def __call__(self, theta, z): return np.where(z > theta, self.q, 1 - self.q) * (z - theta) ** 2

def draw(rng, n): return NOISE.rvs(n, random_state=rng)

ds = gue_sim.run("n=8", "report=false", "out=out", "distribution.truth=0", "cluster.workers=1",
                 f"replications={sys.argv[1]}", loss=Expectile(0.5), distribution=draw, calibrator=0.5)
print("done", int(ds.covered.count()))
"""


@pytest.mark.slow
def test_code_with_no_file_runs_on_workers_and_resumes_in_a_new_process(tmp_path):
    for replications in (3, 5):
        done = subprocess.run(
            [sys.executable, "-c", NOTEBOOK, str(replications)], cwd=tmp_path, capture_output=True, text=True
        )
        assert f"done {8 * replications}" in done.stdout, done.stderr


@pytest.mark.slow
def test_functions_stand_for_the_built_in_parts(run):
    study = "n=9", "replications=8", "alpha=0.1"
    built_in = run(
        *study,
        "stopping=sum_of_squares",
        "calibrator=fixed",
        "distribution=exponential",
        "+procedures.t.kind=t_interval",
    )
    own = run(
        *study,
        out="own",
        distribution=stats.expon(),
        loss=lambda theta, z: (theta - z) ** 2,
        stopping=lambda seen, alpha: np.sum(seen**2) > 10,
        calibrator=lambda past, alpha: 0.5,
        procedures={
            "t": lambda z, alpha: (
                stats.ttest_1samp(z, 0).confidence_interval(1 - alpha) if len(z) > 1 else (-np.inf, np.inf)
            )
        },
    )
    names = ["lower", "upper", "covered", "sample_size", "truth"]
    xr.testing.assert_allclose(own[names], built_in[names], atol=1e-5)
    assert json.loads(own.attrs["engines"]) == ["numpy"]


def test_objects_and_names_are_the_same_study(run):
    named = run("loss=quantile", "loss.q=0.9", "calibrator=fixed", "replications=3")
    assert_same(run(loss=gue_sim.losses.Quantile(0.9), calibrator=0.5, replications=3), named)


@pytest.mark.slow
@pytest.mark.parametrize(
    "part",
    [
        {
            "loss": lambda theta, z: np.where((z > 1.5) & (z < 1.6), np.nan, (theta - z) ** 2),
            "distribution": "flaky",
        },
        {"calibrator": lambda past, alpha: past[0]},
        {"procedures": {"online": lambda sample, alpha: (np.nan if sample[0] > 0 else -1, 1)}},
        {"distribution": "flaky"},
    ],
)
def test_a_nan_or_an_error_is_a_failure_and_never_a_miss(run, part):
    def flaky(rng, n):
        z = rng.normal(size=n)
        return z / (z[0] < 1 or 1 // 0)

    truth = ["distribution.truth=0"] if "distribution" in part else []
    ds = run(
        "n=5",
        "replications=20",
        "alpha=0.1",
        *truth,
        **{"calibrator": 0.5} | part | ({"distribution": flaky} if truth else {}),
    )
    online = ds.sel(procedure="online")
    assert 0 < (online.status == 2).sum() < 20
    assert (online.covered.isnull() == (online.status == 2)).all()


def test_a_distribution_that_ignores_its_generator_is_refused(run):
    with pytest.raises(BadInput, match="from `rng`"):
        run(distribution=lambda rng, n: np.random.default_rng().normal(size=n))


def test_a_study_on_the_rows_of_a_file(command):
    Path("a.csv").write_text("Weight;Site\n1,5;a\n;b\n2,5;c\n8,0;d\n")
    study = (
        "distribution=empirical",
        "distribution.column=weight",
        "calibrator=fixed",
        "replications=5",
        "out=out",
        *QUICK,
    )
    status, printed = command(*study, "distribution.path=a.csv")
    assert (status, "Left out 1 row" in printed, stored("out").truth) == (0, True, 4)
    Path("a.csv").rename("moved.csv")
    assert command(*study, "distribution.path=moved.csv", "replications=6")[0] == 0
    Path("moved.csv").write_text("weight\n1\n2\n")
    assert "numbers have changed" in command(*study, "distribution.path=moved.csv")[1]
