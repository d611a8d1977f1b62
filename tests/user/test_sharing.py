"""`per_condition` and `per_replication` values, and truth functions, are computed once and reach whoever names them."""

import json
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import REPLICATIONS, draws, normal, simulate, t_result

from gue_sim import BadInput, Result, procedures
from gue_sim.config.arguments import spec_from_arguments
from gue_sim.study.study import Study
from gue_sim.user.shared_value import LARGEST_COPIED, SharedValue

pytestmark = pytest.mark.usefixtures("empty_folder")

CALLS = Counter()


@pytest.fixture(autouse=True)
def no_calls_yet():
    CALLS.clear()


def stream(*key):
    """As docs/studies.md says that shared functions are seeded."""
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))


def covariates(rng, n):
    CALLS["x", n] += 1
    return rng.uniform(size=n)


def response(rng, x):
    x *= 2
    return x + rng.normal(size=len(x))


def slope(y, x):
    return np.array([x @ y / (x @ x)])


def editing(y, fit, x):
    x[:] = 0
    fit += 100
    return Result(estimate=fit[0], se=1.0)


def reading(y, fit, x, **factors):
    return Result(estimate=fit[0], se=x.sum(), factors=len(factors))


def tried(generator=normal, given=None, **settings):
    """Make the cells of a study, which tries its functions but runs nothing."""
    return Study.of(spec_from_arguments({"generator": generator, "procedures": given or {"t": t_result}, **settings}))


def test_shared_values_match_a_plain_loop_and_no_edit_reaches_another_call():
    ds = simulate(
        response,
        {"editing": editing, "reading": reading},
        per_condition={"x": covariates, "total": lambda x: x.sum(), "unused": lambda: 1 / 0},
        per_replication={"fit": slope, "idle": lambda data: 1 / 0},
        truth=lambda total: total,
        design={"n": [5, 9]},
        alpha=0.05,
    ).squeeze()
    assert CALLS == {("x", 5): 1, ("x", 9): 1}
    for n in (5, 9):
        x, own = stream(4, *b"x").uniform(size=n), ds.sel(n=n, procedure="reading")
        slopes = [x @ (2 * x + noise) / (x @ x) for noise in draws(normal, n=n)]
        assert_allclose(own.estimate, slopes)
        assert_allclose(ds.estimate.sel(n=n, procedure="editing") - 100, slopes)
        assert_allclose([own.truth, *own.se], x.sum())
        assert (own.factors == 1).all()


def test_a_per_replication_value_is_computed_once_and_fails_and_warns_only_for_its_procedures():
    def noisy(data, rng):
        with open("calls.txt", "a") as file:  # the run calls a copy of this function, with its own globals
            print(data[0], len(data), file=file)
        if data[0] == samples[5][0]:
            raise ArithmeticError("no fit")
        if data[0] == samples[6][0]:
            warnings.warn("a poor fit", stacklevel=1)
        return data.mean() + rng.normal()

    samples = draws(normal, n=6)
    given = {
        "a": lambda data, fit, alpha: Result(estimate=fit, se=alpha),
        "b": lambda data, twice: Result(estimate=twice / 2, se=1.0),
        "looking": procedures.Monitored(lambda data, fit: Result(estimate=fit, se=1.0), looks=[2, 4]),
        "alone": t_result,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        shared = {"fit": noisy, "twice": lambda data, fit: 2 * fit}
        ds = simulate(normal, given, per_replication=shared, truth=0, n=6, alpha=[0.1, 0.05]).squeeze()
    counts = Counter(Path("calls.txt").read_text().splitlines())
    assert {counts[f"{x[0]} {rows}"] for x in samples[1:] for rows in (4, 6) if x is not samples[5]} == {1}
    noise = np.array([np.nan if i == 5 else stream(5, *b"fit", i).normal() for i in range(REPLICATIONS)])
    for name, rows in {"a": 6, "b": 6, "looking": 4}.items():
        assert_allclose(ds.estimate.sel(procedure=name, alpha=0.1), [x[:rows].mean() for x in samples] + noise)
    assert (ds.status == 2).any("alpha").sum("replication").values.tolist() == [1, 1, 1, 0]
    assert {one["cell"]["procedure"] for one in json.loads(ds.attrs["warnings"])} == {"a", "b", "looking"}


def test_an_edit_of_a_shared_function_concerns_only_the_cells_that_use_it(capsys):
    def study(function, **settings):
        given = {"own": lambda data, centre=0.0: Result(estimate=centre, se=1.0), "t": t_result}
        return simulate(normal, given, per_replication=function and {"centre": function}, truth=0, **settings)

    study(None)
    with pytest.raises(BadInput, match=r"(?s)since 1 stored.*procedure=own.*now uses per_replication.centre"):
        study(lambda data: data.mean())
    study(lambda data: data.mean(), recompute=True)
    with pytest.raises(BadInput, match=r"(?s)since 1 stored.*procedure=own.*per_replication.centre.* has changed"):
        study(lambda data: data.max())
    capsys.readouterr()
    ds = study(lambda data: data.max(), recompute=True)
    assert "of 1 cell(s)" in capsys.readouterr().err
    assert_array_equal(ds.estimate.sel(procedure="own", alpha=0.05).squeeze(), [x.max() for x in draws(normal, n=30)])


def simulated_truth(rng, mu):
    CALLS["truth"] += 1
    return pd.Series({"a": mu + rng.normal(), "b": float(Path("b.txt").read_text())})


@pytest.mark.parametrize("out", ["out", None])
def test_a_truth_is_read_from_the_store_while_its_code_and_arguments_are_unchanged(out):
    def calls_for(truth=simulated_truth, mu=(0, 1), **settings):
        before = CALLS["truth"]
        study = tried(normal, given, truth=truth, design={"n": [4, 5], "mu": list(mu)}, out=out, **settings)
        return CALLS["truth"] - before, [cell.settings for cell in study.cells]

    Path("b.txt").write_text("7")
    given = {"t": lambda x: Result(estimate=pd.Series({"b": x[0], "a": x[1]}), se=1.0)}
    ds = simulate(normal, given, truth=simulated_truth, design={"n": [4, 5], "mu": [0, 1]}, out=out, replications=2)
    assert CALLS["truth"] == 2
    assert_allclose(ds.truth.sel(mu=1, n=4, estimand=["a", "b"]), [1 + stream(4, *b"truth").normal(), 7])
    (when_read, read), (when_forced, computed) = calls_for(), calls_for(recompute=True)
    assert (when_read, when_forced, read) == (0, 2, computed)
    assert calls_for(mu=(0, 1, 2))[0] == (1 if out else 3)  # without `out`, this is a new study in a new folder
    assert calls_for(seed=1)[0] == 2
    assert calls_for(lambda rng, mu: 2 * simulated_truth(rng, mu))[0] == 2
    Path("b.txt").write_text("8")
    assert calls_for()[0] == 2


def test_a_large_array_is_not_copied_and_cannot_be_edited():
    large = np.zeros(LARGEST_COPIED // 8 + 1)
    shared = SharedValue({"table": pd.DataFrame({"v": large}), "large": large, "list": [1]})
    first, second = shared.copy(), shared.copy()
    first["list"].append(2)
    first["table"]["w"] = 1
    assert (second["list"], list(second["table"])) == ([1], ["v"])
    assert np.shares_memory(first["large"], second["large"])
    assert np.shares_memory(first["table"]["v"].to_numpy(), second["table"]["v"].to_numpy())
    with pytest.raises(BadInput, match=r"x = x.copy\(\)"):
        tried(response, per_condition={"x": lambda: large})


def test_warnings_and_foreign_random_numbers_are_noted():
    def careless():
        warnings.warn("rough", stacklevel=1)
        return pd.Series([1.0, 2.0]).sample(1).item()

    given = {"a": lambda data, x: t_result(data), "b": lambda data, fit: Result(estimate=fit), "t": t_result}
    shared = {
        "per_condition": {"x": careless},
        "per_replication": {"fit": lambda data: np.random.default_rng().random()},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        a, b, t = (" ".join(cell.notes([30])) for cell in tried(normal, given, **shared).cells)
    assert "UserWarning: rough" in a
    assert "per_condition.x draws from np.random" in a
    assert "per_replication.fit, gave two different results" in b
    assert not t


def test_a_batch_is_small_enough_for_its_per_replication_values():
    given = {"a": procedures.Monitored(lambda data, hat: t_result(data), looks=[10, 20, 30])}
    (cell,) = tried(normal, given, per_replication={"hat": lambda data: np.zeros(2**18)}).cells
    assert cell.built.scenario.generator.replications_at_once(30, 1) == 5  # 32 MB over three looks of 2 MB


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"per_condition": {"mu": covariates}, "design": {"mu": [0]}}, "both a factor"),
        ({"per_condition": {"z": covariates}, "design": [{"n": 4}, {"n": 5, "z": 1}]}, "both a factor"),
        ({"per_condition": {"x": covariates}, "per_replication": {"x": slope}}, "both a value of per_condition"),
        ({"per_condition": {"a": lambda b: 1, "b": lambda a: 1}}, "circle.*a, which names b"),
        ({"per_replication": {"a": lambda data, a: 1}}, "circle"),
        ({"per_replication": {"mu": lambda data: 1}}, "The generator names 'mu'"),
        ({"per_replication": {"fit": slope}, "truth": lambda fit: 1}, "The truth names 'fit'"),
        ({"per_replication": {"x": lambda data: 1}}, r"def t_result\(data, x\)"),
        ({"per_replication": {"fit": lambda: 1}}, "must take the data first"),
        ({"per_condition": {"n": covariates}}, "cannot be called 'n'"),
        ({"per_condition": {"mu": 3}}, "is not a function"),
        ({"per_condition": covariates}, "maps names to functions"),
        ({"per_condition": {"mu": lambda size: 1}}, "'size' that nothing supplies"),
        ({"per_condition": {"mu": lambda n: 1 / 0}}, "per_condition.mu fails for {'n': 30}.*ZeroDivisionError"),
        ({"per_condition": {"mu": lambda: (x for x in ())}}, "cannot be copied"),
    ],
)
def test_a_mistake_is_refused(settings, message):
    with pytest.raises(BadInput, match=message):
        tried(**settings)


MODULE = """
from gue_sim import Result

class Design:
    def __init__(self, x):
        self.x = x

def fixed(rng, n, scale):
    return Design(scale * rng.uniform(size=n))

def response(rng, fixed):
    return fixed.x + rng.normal(size=len(fixed.x))

def slope(y, fixed):
    return fixed.x @ y / (fixed.x @ fixed.x)

def shrunk(y, fit, by):
    return Result(estimate=by * fit, se=1.0)
"""
EXPERIMENT = """# @package _global_
generator: {_target_: shared_study.response}
truth: 1
per_condition:
  fixed: {_target_: shared_study.fixed, scale: 1}
per_replication:
  fit: shared_study.slope
procedures:
  shrunk: {_target_: shared_study.shrunk, vary: {by: [0.5, 1]}}
"""


@pytest.mark.slow
def test_an_experiment_file_runs_on_workers_and_replays(run, command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/shared_study.py").write_text(MODULE)
    Path("mine/experiment/shared.yaml").write_text(EXPERIMENT)
    words = ["--config-dir", "mine", "+experiment=shared", "n=6", "alpha=0.05", "replications=4"]
    words += ["per_condition.fixed.scale=1,3"]
    assert command("-m", *words, "cluster.workers=1", "report=false", "out=out")[0] == 0
    x = 3 * stream(4, *b"fixed").uniform(size=6)
    found = run(*words).estimate.sel(per_condition_fixed_scale=3, procedure="shrunk(by=1)").squeeze()
    assert_allclose(found, [x @ (x + noise) / (x @ x) for noise in draws(normal, 4, n=6)])
    status, shown = command("replay", "out", "replication=2", "by=0.5", "--config-dir", "mine")
    assert (status, shown.count(" same")) == (0, 2)
    assert command("replay", "out", "replication=2", "by=0.5")[0] == 2
