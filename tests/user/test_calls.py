"""How the user's functions are called: their arguments, their random numbers, and the objects that they reuse."""

import json
import random
import re
import shlex
from functools import partial, wraps
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws, normal, simulate, t_result

from gue_sim import BadInput, Result
from gue_sim.procedures import Monitored, Sequence
from gue_sim.study.parcels import Parcel
from gue_sim.user.code_scan import CodeScan
from gue_sim.user.sending import Packer

pytestmark = pytest.mark.usefixtures("empty_folder")

X = np.array(draws(normal, n=30))
SHARED = np.random.default_rng(1)


@pytest.fixture(params=["run", "simulate"])
def received(request, run):
    """Returns the upper end that a procedure gives at the level 0.07, in either kind of study."""

    def call(procedure):
        if request.param == "simulate":
            return float(simulate(normal, {"f": procedure}, alpha=0.07).upper.mean())
        only = {"f": procedure, "online": None, "offline": None}
        return float(run("alpha=0.07", "replications=2", "engine=numpy", procedures=only).upper.mean())

    return call


def penalised(x, alpha):
    return Result(upper=alpha)


def passed_on(function):
    return wraps(function)(lambda *arguments, **keywords: function(*arguments, **keywords))


@pytest.mark.parametrize(
    ("procedure", "expected"),
    [
        (penalised, 0.07),
        (lambda x, alpha=0.5: Result(upper=alpha), 0.07),
        (lambda x, alpha, /: Result(upper=alpha), 0.07),
        (lambda x, level: Result(upper=level), 0.07),
        (lambda x, a, rng: Result(upper=a), 0.07),
        (lambda x, trim=0.25: Result(upper=trim), 0.25),
        (partial(penalised, alpha=0.3), 0.3),
        (passed_on(partial(penalised, alpha=0.3)), 0.3),
        (partial(lambda x, level, alpha: Result(upper=level + alpha), alpha=1), 1.07),
        (Monitored(partial(penalised, alpha=0.3), looks=[30]), 0.3),
    ],
)
def test_both_kinds_of_study_bind_arguments_alike(received, procedure, expected):
    assert received(procedure) == pytest.approx(expected)


@pytest.mark.parametrize("received", ["run"], indirect=True)
@pytest.mark.parametrize(
    "procedure", [lambda x, p: (0, p), lambda x, level=0.05: (0, level), lambda *given: (0, given[1])]
)
def test_a_study_of_a_distribution_gives_the_level_second_under_any_name(received, procedure):
    assert received(procedure) == pytest.approx(0.07)


@pytest.mark.parametrize("received", ["run"], indirect=True)
@pytest.mark.parametrize("procedure", [lambda x, trim=0.1: (0, trim), lambda x, level=0.95: (0, level)])
def test_a_second_argument_that_could_be_the_level_or_not_is_refused(received, procedure):
    with pytest.raises(BadInput, match="could be the level or a setting of its own"):
        received(procedure)


def test_a_factor_never_replaces_a_bound_value():
    tests = {
        "named": partial(lambda x, mu: Result(estimate=mu), mu=7),
        "any": partial(lambda x, **factors: Result(estimate=factors["mu"]), mu=7),
    }
    ds = simulate(partial(normal, n=4), tests | {"size": lambda x: Result(estimate=len(x))}, design={"mu": [1, 2]})
    assert ds.estimate.mean(["alpha", "replication"]).values.tolist() == [[7, 7, 4]] * 2
    with pytest.raises(BadInput, match="mu is given twice"):
        simulate(partial(normal, mu=4), {"t": t_result}, design={"mu": [1, 2]}, out="other")


def test_a_shape_called_alpha_is_not_taken_for_the_level():
    with pytest.raises(BadInput, match="name of the level"):
        simulate(lambda rng, alpha=2: rng.beta(alpha, 2, 9), {"t": t_result}, design={"alpha": [0.3, 0.5]})


def through_library(x):
    return Result(estimate=pd.Series(x).sample(frac=1).sum().round(3))


def seeds_library(x, rng):
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    return Result(estimate=np.random.random())  # noqa: NPY002


@pytest.mark.parametrize(
    ("procedure", "warned"),
    [
        (lambda x: Result(estimate=np.random.random()), True),  # noqa: NPY002
        (lambda x: Result(estimate=SHARED.random()), True),
        (lambda x: Result(estimate=0.0 if x[0] < 9 else random.random()), True),
        (lambda x: Result(estimate=np.random.default_rng().random()), True),
        (through_library, True),
        (seeds_library, False),
        (lambda x, rng: Result(estimate=rng.random()), False),
    ],
)
def test_random_numbers_from_elsewhere_are_warned_of_and_still_extend(procedure, warned, capsys):
    simulate(normal, {"f": procedure}, replications=4)
    assert ("do not come from `rng`" in capsys.readouterr().err) == warned
    assert ("do not come from `rng`" in simulate(normal, {"f": procedure}).attrs["notes"]) == warned


def test_reused_results_and_arrays_are_copied():
    result, ends, one, steps, by_name = Result(estimate=0), [0, 0], np.zeros(()), np.zeros(30), {}

    def reused(x):
        result.estimate, result.extras["first"] = x.mean(), x[0]
        return result

    def listed(x):
        ends[:] = x.min(), x.max()
        return ends

    def named(x):
        by_name["mean"] = Result(estimate=np.mean(x, out=one))
        return by_name

    running = Sequence(lambda x: Result(estimate=np.divide(x.cumsum(), np.arange(1, 31), out=steps)))
    ds = simulate(normal, {"reused": reused, "named": named, "running": running, "ends": listed}, alpha=0.1).squeeze()
    assert_allclose(ds.estimate[:3], [X.mean(axis=1)] * 3)
    assert_array_equal([ds["first"][0], ds.upper[3]], [X[:, 0], X.max(axis=1)])


def test_a_buffer_inside_a_table_is_copied():
    buffer = np.zeros((2, 15))

    def generate(rng):
        buffer[:] = normal(rng, 30).reshape(2, 15)
        return {"table": pd.DataFrame({"id": ["a", "b"], "series": list(buffer)})}

    ds = simulate(generate, {"f": lambda data: Result(estimate=np.mean(data["table"].series.tolist()))}, alpha=0.1)
    assert_allclose(ds.estimate.squeeze(), X.mean(axis=1))


@pytest.mark.parametrize("truth", [None, {"always": 0}, {"always": 0, "rare": 0}])
def test_an_estimand_that_is_missing_at_first_is_kept(truth):
    def selecting(x):
        return {"always": t_result(x)} | ({"rare": t_result(2 * x)} if x[0] > 1.5 else {})

    x = np.array(draws(normal, 60, n=30))
    assert x[0, 0] < 1.5 < x[:40, 0].max()
    for replications in 40, 60:
        ds = simulate(normal, {"f": selecting}, truth=truth, replications=replications, alpha=0.1)
    assert_allclose(ds.estimate.sel(estimand="rare").squeeze(), np.where(x[:, 0] > 1.5, 2 * x.mean(axis=1), np.nan))


def test_a_look_may_leave_an_estimand_out():
    def selecting(x):
        return {"a": t_result(x)} | ({} if len(x) == 20 and x[0] > 0 else {"b": t_result(2 * x)})

    ds = simulate(normal, {"f": Monitored(selecting, looks=[10, 20, 30])}, truth={"a": 0, "b": 0}, alpha=0.1)
    assert_allclose(ds.estimate.sel(estimand="b").squeeze(), 2 * X.mean(axis=1))
    assert_array_equal(ds.width_path.sel(estimand="b", step=20).squeeze().isnull(), X[:, 0] > 0)


def test_precision_holds_for_coverage_at_every_step_too():
    steps = np.arange(1, 31)
    running = Sequence(lambda x: Result(estimate=x.cumsum() / steps, se=steps**-0.5))
    ds = simulate(normal, {"f": running}, truth=0, alpha=0.05, precision=0.02, replications=2000)
    share, count = float(ds.always_covered.mean()), int(ds.always_covered.count())
    assert (share * (1 - share) / count) ** 0.5 <= 0.0201


@pytest.mark.parametrize(("formula", "texts"), [("'y ~ np.log(x - LOW)'", []), ("given", ["y ~ np.log(x - LOW)"])])
def test_globals_that_only_a_formula_names_reach_the_workers(formula, texts):
    script = {"__name__": "__main__", "np": np, "LOW": 1, "unused": [0]}
    exec(f"def fit(given): return eval({formula}.removeprefix('y ~ '), globals(), {{'x': 9}})", script)
    sent = Parcel(Packer([script["fit"]], [CodeScan([script["fit"]])], texts).pack([script["fit"]])).load()[0]
    assert (sent("y ~ np.log(x - LOW)"), "unused" in sent.__globals__) == (np.log(8), False)


def fragile(x):
    if x[0] > 0.5:
        raise ValueError("no convergence")
    return t_result(x)


def test_the_printed_way_to_replay_works_for_objects(capsys):
    study = {"procedures": {"f": fragile, "t": t_result}, "design": {"mu": [0, 1]}, "overwrite": True}
    ds = simulate(normal, **study)
    which = re.search(r"replay=(\{.*\})", capsys.readouterr().out)[1]
    simulate(normal, **study, replay=json.loads(which.replace("'", '"')))
    printed = "".join(capsys.readouterr())
    assert all(part in printed for part in ("no convergence", repr(float(X[X[:, 0] > 0.5][0, 0]))))
    assert_array_equal(simulate(normal, **study | {"overwrite": False}).status, ds.status)


def test_the_printed_way_to_replay_works_for_an_experiment_file(command):
    Path("my conf").mkdir()
    Path("my conf/fragile_study.py").write_text("def fit(x, alpha): return (0, 1) if x[0] < 0.5 else 1 / 0")
    words = "+procedures.f._target_=fragile_study.fit", "~procedures.online", "~procedures.offline", "replications=9"
    printed = command("--config-dir", "my conf", *words, "cluster=serial", "report=false")[1]
    status, printed = command(*shlex.split(re.search(r"python -m gue_sim (replay .*)", printed)[1]))
    assert (status, "ZeroDivisionError" in printed) == (1, True)
