"""Studies of the user's own generator and procedures, held against plain loops."""

import gc
import json
import warnings
import weakref
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from own_studies import draws, normal, simulate, t_result, two_estimands
from scipy import stats
from stores import assert_same, stored

import gue_sim
from gue_sim import BadInput, Result, losses, procedures
from gue_sim.analysis.design import design as design_in_words
from gue_sim.calibrators import Fixed
from gue_sim.user.generator import FunctionGenerator

pytestmark = pytest.mark.usefixtures("empty_folder")


def test_a_crossed_design_against_scipy():
    design = {"n": [5, 12], "mu": np.arange(0.05, 0.2, 0.05)}
    ds = simulate(normal, {"t": t_result}, truth=lambda mu: mu, design=design, alpha=[0.3, 0.05], test={"point": 0})
    assert ds.covered.dims == ("n", "mu", "procedure", "alpha", "replication")
    for r, x in enumerate(draws(normal, n=12, mu=0.15)):
        found, test = ds.sel(n=12, mu=0.15, procedure="t", alpha=0.3, replication=r), stats.ttest_1samp(x, 0)
        low, high = test.confidence_interval(0.7)
        assert_allclose([found.lower, found.upper, found.se], [low, high, stats.sem(x)])
        assert (found.covered, found.rejected) == (low <= 0.15 <= high, test.pvalue < 0.3)


def test_what_a_result_may_hold():
    def with_ends(x, alpha):
        return Result(lower=np.quantile(x, alpha), estimate=0.0, se=1.0)

    tests = {
        "wald": lambda x: Result(estimate=x.mean(), se=0.5, largest=x.max(), positive=x[0] > 0),
        "ends": with_ends,
        "p": lambda x: Result(p_value=0.1, estimate=9.0, se=0.1),
        "pair": lambda x, alpha: (-1, 1),
        "triple": lambda x, alpha: (-1, 1, 0.25),
    }
    ds = simulate(normal, tests, truth=0, n=6, alpha=[0.2, 0.1], test={"point": 0}).squeeze("n")
    x = np.array(draws(normal, n=6))
    wald, ends = ds.sel(procedure="wald", alpha=0.1), ds.sel(procedure="ends", alpha=0.2)
    assert_allclose(wald.upper, x.mean(1) + 0.5 * stats.norm.ppf(0.95))
    assert_array_equal([wald.largest, wald.positive], [x.max(1), x[:, 0] > 0])
    assert_allclose(wald.gue.summary().mean_largest, x.max(1).mean())
    assert_array_equal([ends.lower, ends.upper], [np.quantile(x, 0.2, axis=1), [np.inf] * len(x)])
    assert ds.rejected.sel(procedure="p").mean("replication").values.tolist() == [1, 0]
    assert ds.estimate.sel(procedure="pair").isnull().all()
    assert (ds.estimate.sel(procedure="triple") == 0.25).all()


def test_a_test_alone_on_data_without_rows_is_a_study():
    def table(rng):
        return {"heads": rng.binomial(20, 0.7), "of": 20}

    ds = simulate(table, {"exact": lambda d: Result(p_value=stats.binomtest(d["heads"], d["of"]).pvalue)}, alpha=0.05)
    assert "n" not in ds.coords
    summary = ds.gue.summary().squeeze()
    assert (summary.done, summary.power) == (8, np.mean([abs(d["heads"] - 10) >= 5 for d in draws(table)]))


def test_each_function_is_called_once_and_no_edit_reaches_another():
    def note(*call):
        with open("calls", "a") as file:
            print(*call, file=file)

    def frame(rng, n):
        data = pd.DataFrame({"y": rng.normal(size=n)})
        note("generator", data.y[0], n)
        return data

    def vandal(data):
        note("vandal", data.y[0], len(data))
        data["y"] -= 100
        return {"a": Result(estimate=data.y.mean(), se=1), "b": Result(estimate=0, se=1)}

    def by_level(data, alpha):
        note("by_level", data.y[0], alpha)
        return {"a": Result(estimate=data.y.mean())}

    ds = simulate(frame, {"vandal": vandal, "by_level": by_level}, truth={"a": 0, "b": 0}, n=7, alpha=[0.1, 0.05])
    first = draws(normal, n=7)[0][0]  # the trial calls
    seen = Counter(tuple(line.split()) for line in Path("calls").read_text().splitlines())
    later = {key: count for key, count in seen.items() if float(key[1]) != first}
    assert set(later.values()) == {1}
    assert Counter(key[0] for key in later) == {"generator": 7, "vandal": 7, "by_level": 14}
    assert_allclose(ds.estimate.sel(estimand="a", procedure="by_level", n=7, alpha=0.1), np.mean(draws(normal, n=7), 1))
    assert ds.planned.sel(estimand="b").sum(["n", "alpha"]).values.tolist() == [16, 0]


@pytest.mark.parametrize("way", ["itself", "a view", "weakly"])
def test_a_generator_that_reuses_its_buffer(way):
    held = []

    def generate(rng):
        buffer = held and (held[0]() if way == "weakly" else held[0])
        if not isinstance(buffer, np.ndarray):
            buffer = np.empty(3)
            held[:] = [weakref.ref(buffer) if way == "weakly" else buffer]
        rng.random(out=buffer)
        return buffer[:] if way == "a view" else buffer

    samples = FunctionGenerator(generate).draw(0, np.arange(8), 3)
    assert len(np.unique(samples.z[:, 0])) == 8


def test_a_study_copies_the_buffer_of_its_generator():
    buffer = np.empty(3)
    ds = simulate(lambda rng: rng.random(out=buffer), {"first": lambda x: Result(estimate=x[0])})
    assert len(np.unique(ds.estimate)) == 8


@pytest.mark.parametrize("is_frozen", [False, True])
def test_the_cycles_that_calls_make_are_freed_and_the_collector_is_left_as_it_was(is_frozen):
    def cycle_is_freed(x):
        cycle = lambda: None  # noqa: E731
        cycle.itself, watched = cycle, weakref.ref(cycle)
        del cycle
        gc.collect()
        return Result(estimate=gc.isenabled() and watched() is None)

    if is_frozen:
        gc.freeze()
    try:
        before = gc.get_threshold(), gc.get_freeze_count() > 1000
        assert simulate(lambda rng: rng.random(3), {"freed": cycle_is_freed}).estimate.all()
        assert (gc.get_threshold(), gc.get_freeze_count() > 1000) == before
    finally:
        gc.unfreeze()


def test_a_truth_may_follow_n_and_a_procedure_may_name_factors_and_rng():
    def jittered(x, *, rng, mu, n):
        return Result(estimate=mu + n, noise=rng.random())

    ds = simulate(normal, {"f": jittered}, truth=lambda n, mu: mu / n, design={"n": [2, 4], "mu": [1]}, alpha=0.1)
    assert ds.truth.values.tolist() == [[0.5], [0.25]]
    assert ds.estimate.mean("replication").values.ravel().tolist() == [3, 5]
    assert len(np.unique(ds.noise.sel(n=2))) == 8


ROWS = [{"n": 4, "mu": 0.5, "label": "small"}, {"n": 9, "mu": 0.1, "label": "large"}]


@pytest.mark.parametrize("form", ["frame", "comma", "semicolon"])
def test_every_form_of_rows_is_the_same_design(form):
    frame = pd.DataFrame(ROWS)
    frame.to_csv("comma.csv")
    frame.to_csv("semicolon.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    study = {"generator": normal, "procedures": {"t": t_result}, "truth": lambda mu: mu}
    ds = simulate(**study, design=frame if form == "frame" else f"{form}.csv")
    xr.testing.assert_equal(ds, simulate(**study, design=ROWS, out="listed"))
    plain = stored("out")
    assert [plain[name].values.tolist() for name in ("condition", "n", "label")] == [[0, 1], [4, 9], ["small", "large"]]
    assert plain.n.dims == ("condition",)
    assert_allclose(ds.estimate.isel(condition=1, procedure=0, alpha=0), np.mean(draws(normal, n=9, mu=0.1), axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("small", "large"), [(ROWS[1:], ROWS[::-1]), ({"n": [4], "mu": [0.1]}, {"n": [4, 230], "mu": [0.1, 0.5]})]
)
def test_a_study_grows_in_every_direction(small, large):
    tests = {"both": two_estimands, "watched": procedures.Monitored(two_estimands, looks=[3, 4, 220])}
    study = {"generator": normal, "truth": lambda mu: {"mean": mu, "double": 2 * mu}}
    simulate(**study, procedures={"watched": tests["watched"]}, design=small, replications=3, alpha=0.1)
    grown = simulate(**study, procedures=tests, design=large, alpha=[0.1, 0.05])
    assert_same(grown, simulate(**study, procedures=tests, design=large, alpha=[0.1, 0.05], out="fresh"))
    with pytest.raises(BadInput, match=r"truth=\[0.1\], but this run has truth=\[0.0\]"):
        simulate(normal, tests, truth={"mean": 0, "double": 0}, design=large)


@pytest.mark.slow
def test_shards_and_precision():
    study = {"generator": normal, "procedures": {"both": two_estimands}, "design": ROWS, "block": 3}
    study["truth"] = lambda mu: {"mean": mu, "double": 2 * mu}
    for shard in ("1/2", "2/2"):
        simulate(**study, shard=shard, out="shards")
    assert_same(stored("shards"), simulate(**study))
    summary = simulate(
        **study | {"block": None}, precision=0.02, replications=5000, alpha=0.2, out="fine"
    ).gue.summary()
    assert (summary.coverage_mcse <= 0.02).all()
    assert (summary.done < 700).all()


@pytest.mark.slow
def test_rows_tie_the_keys_of_a_distribution(run):
    rows = [{"distribution.scale": 2, "n": 5}, {"distribution": "student_t", "distribution.df": 4, "n": 9}]
    common = "calibrator=fixed", "replications=4", "alpha=0.1"
    run(*common, design=rows[:1])
    ds = run(*common, design=rows)
    assert ds.n.values.tolist() == [5, 9]
    for condition, overrides in enumerate(
        [("distribution.scale=2", "n=5"), ("distribution=student_t", "distribution.df=4", "n=9")]
    ):
        alone = run(*common, *overrides, out=f"alone{condition}")
        assert_array_equal(ds.lower.sel(condition=condition), alone.lower.squeeze("n"))


def test_conditions_go_by_their_labels_or_by_the_factors_that_they_have(run):
    rows = [{"distribution.scale": 2}, {"distribution": "scipy", "distribution.name": "gamma", "distribution.a": 4}]
    common = "calibrator=fixed", "~procedures.offline", "replications=4", "alpha=0.1"
    titles = [axes.get_title() for axes in run(*common, design=rows).gue.plot.measure(x="procedure").axes]
    assert titles == ["distribution_scale=2", "distribution=scipy\ndistribution_name=gamma\ndistribution_a=4"]
    labelled = [row | {"label": label} for row, label in zip(rows, ["wide", "skewed"], strict=True)]
    figure = run(*common, design=labelled, out="labelled").gue.plot.measure(x="procedure")
    assert [axes.get_title() for axes in figure.axes] == ["wide", "skewed"]


def test_built_in_procedures_join_in_with_their_own_losses():
    def line(rng, n):
        x = rng.normal(size=n)
        return pd.DataFrame({"x": x, "y": 2 * x + rng.normal(size=n)})

    median_line = procedures.Offline(1.0, loss=losses.QuantileRegression())
    ds = simulate(line, {"gue": median_line}, truth=2, n=20, alpha=0.1).squeeze()
    for r, data in enumerate(draws(line, n=20)):
        with warnings.catch_warnings(action="ignore", category=gue_sim.SampleWarning):
            low, high = gue_sim.offline(data, "quantile_regression", 1.0, 0.1).interval()
        assert_allclose([ds.lower[r], ds.upper[r], ds.covered[r]], [low, high, low <= 2 <= high])
    tests = {"mine": t_result, "theirs": "t_interval", "median": {"kind": "online", "loss": "absolute"}}
    ds = simulate(normal, tests, truth=0, n=9, out="mean")
    assert_allclose(ds.lower.sel(procedure="mine"), ds.lower.sel(procedure="theirs"))
    assert_allclose(ds.estimate.sel(procedure="median", n=9, alpha=0.1), np.median(draws(normal, n=9), axis=1))


def test_a_failure_costs_one_replication_of_one_cell():
    def fragile(x):
        if x[0] > 0:
            raise ArithmeticError("no convergence")
        return {"mean": Result(estimate=0.0), "double": Result(estimate=np.nan if x[1] > 0 else 0.0)}

    ds = simulate(normal, {"fragile": fragile, "both": two_estimands}, truth={"mean": 0, "double": 0}, alpha=0.1)
    x, failed = np.array(draws(normal, n=30)), ds.status.squeeze() == 2
    assert_array_equal(failed.sel(procedure="fragile"), [x[:, 0] > 0, (x[:, :2] > 0).any(axis=1)])
    assert not failed.sel(procedure="both").any()


def test_fields_that_come_and_go_are_never_dropped_in_silence():
    first = draws(normal, n=30)[0][0]
    ds = simulate(normal, {"f": lambda x: Result(estimate=0, **({} if x[0] == first else {"late": 1}))})
    assert "has late, unlike the first" in ds.attrs["failures"]


def test_warnings_are_counted_and_shown_once(capsys):
    def nervous(x):
        if x[0] < 0:
            warnings.warn(f"gradient {x[0]:.3f} is large", stacklevel=1)
        return t_result(x)

    ds = simulate(normal, {"nervous": nervous, "calm": t_result}, truth=0, design={"mu": [0, 99]}, block=3)
    hit = np.flatnonzero(np.array(draws(normal, n=30))[:, 0] < 0)
    [warning] = json.loads(ds.attrs["warnings"])
    assert (warning["cell"]["procedure"], warning["count"]) == ("nervous", len(hit))
    printed = "".join(capsys.readouterr())
    assert (printed.count("is large"), f"'replication': {hit[0]}" in printed) == (1, True)
    assert {timing["cell"]["procedure"] for timing in json.loads(ds.attrs["timings"])} == {"nervous", "calm"}


def test_a_warning_from_any_other_code_names_a_replication_that_gives_it(run):
    def sampler(rng, n):
        z = rng.normal(size=n)
        if z[0] > 1.2:
            warnings.warn("far out", stacklevel=1)
        return z

    ds = run(
        "replications=40", "n=1", "distribution.truth=0", "~procedures.offline", calibrator=1, distribution=sampler
    )
    far = np.flatnonzero(ds.estimate.isel(alpha=0).squeeze() > 1.2)
    [warning] = json.loads(ds.attrs["warnings"])
    assert (warning["count"], warning["replications"][0]) == (len(far), far[0])


EXPERIMENT = """# @package _global_
generator: {_target_: own_studies.normal}
truth: {_target_: own_studies.mean}
design: {n: [6], mu: [0, 1]}
procedures:
  t: {_target_: own_studies.t_result}
  watched: {_target_: gue_sim.procedures.Monitored, procedure: own_studies.t_result, looks: [3, 6]}
replications: 8
"""


@pytest.mark.slow
def test_an_experiment_file_says_the_same_and_can_be_replayed(command, tmp_path):
    (tmp_path / "conf/experiment").mkdir(parents=True)
    (tmp_path / "conf/experiment/mine.yaml").write_text(EXPERIMENT)
    words = "--config-dir", "conf", "+experiment=mine", "cluster=serial", "report=false"
    assert command(*words)[0] == command(*words, "design.mu=[0,1,2]", "n=[6,7]")[0] == 0
    tests = {"t": t_result, "watched": procedures.Monitored(t_result, looks=[3, 6])}
    assert_same(
        stored("outputs/mine"), simulate(normal, tests, truth=lambda mu: mu, design={"n": [6, 7], "mu": [0, 1, 2]})
    )
    replay = "replay", "outputs/mine", "replication=5", "mu=2", "n=7", "alpha=0.1"
    assert "add --config-dir" in command(*replay)[1]
    status, printed = command(*replay, "--config-dir", "conf")
    assert (status, printed.count(" same\n"), repr(float(draws(normal, n=7, mu=2)[5][0])) in printed) == (0, 2, True)
    assert "tasks" in command(*words, "dry_run=true", "replications=20")[1]


@pytest.mark.slow
def test_workers_give_what_one_process_gives():
    study = {"generator": normal, "procedures": {"f": lambda x: t_result(x)}, "truth": lambda mu: mu, "design": ROWS}
    assert_same(simulate(**study, cluster="local", out="local"), simulate(**study))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"procedures": {"f": lambda x: x.mean()}}, r"not a Result.*return Result\(estimate="),
        ({"procedures": {"f": lambda x: None}}, "returned None"),
        ({"procedures": {"f": lambda x: {"estimate": 1.0}}}, "from the names of estimands to a Result"),
        ({"procedures": {"f": lambda x: Result(estimate=x[:, None])}}, r"shape \(30, 1\), not one number"),
        ({"procedures": {"f": lambda x: Result(pvalue=0.1)}}, "is spelt 'p_value'"),
        ({"procedures": {"f": lambda x: Result(se=1)}}, "without estimate"),
        ({"procedures": {"f": lambda x: Result(estimate=1, how="fast")}}, "how is not a number"),
        ({"procedures": {"f": lambda x: Result(estimate=1, width=2)}}, "cannot be called 'width'"),
        ({"procedures": {"f": lambda x: Result(1, 2)}}, "fails on every trial sample.*test_simulate.py"),
        ({"procedures": {"f": lambda x, trim: (0, 1)}}, "'trim' that nothing supplies"),
        ({"procedures": {"f": two_estimands}}, "several estimands"),
        ({"procedures": {"f": two_estimands}, "truth": {"mean": 0, "duble": 0}}, "Did you mean 'duble'"),
        ({"truth": {"a": 0, "b": 1}}, "does not say which of a, b"),
        ({"truth": lambda mew: 0, "design": {"mu": [1]}}, "'mew' that nothing supplies"),
        ({"truth": float("nan")}, "not a finite number"),
        ({"design": {"muu": [0, 1]}}, "Did you mean 'mu'"),
        ({"design": [{"muu": 0}]}, "Did you mean 'mu'"),
        ({"design": {"n": [2.5]}}, "not a whole number"),
        ({"design": {"n": [5]}, "n": 6}, "given twice"),
        ({"design": {"mu": [stats.norm()]}}, "Give objects names"),
        ({"design": [{"mu": 1}, {"mu": 1.0}]}, "Rows 1 and 2"),
        ({"design": "nowhere.csv"}, "is not a file"),
        ({"generator": lambda rng, bias: rng.random(3), "design": {"bias": [0]}}, "cannot be called 'bias'"),
        ({"generator": lambda rng, n: np.random.default_rng().random(n)}, "from `rng`"),
        ({"generator": lambda n: np.zeros(n)}, "from `rng`"),
        ({"generator": lambda rng: 1 / 0}, "ZeroDivisionError"),
        ({"generator": lambda rng: None}, "returned None"),
        ({"generator": lambda rng: {"a": 1}, "procedures": {"t": "t_interval"}}, "rows of numbers"),
        ({"procedures": {"z": "z_interval"}}, "no known variance"),
        ({"stopping": "first_rejection"}, "test.point=0"),
        ({"loss": "absolute"}, "would change nothing"),
        ({"distribution": "beta"}, "cannot go with a distribution"),
        ({"replicates": 10}, "Did you mean 'replications'"),
    ],
)
def test_it_is_refused_before_any_work(change, message, tmp_path):
    with pytest.raises(BadInput, match=message):
        simulate(**{"generator": normal, "procedures": {"t": t_result}, "truth": 0} | change)
    assert not list(tmp_path.iterdir())


def test_the_report_names_the_calibrator_and_loss_of_a_procedure_given_as_an_object():
    methods = {"a": procedures.Online("guarded"), "b": procedures.Offline(Fixed(0.3), loss=losses.Absolute())}
    ds = simulate(normal, methods, truth=0, n=20, replications=3)
    described = {term.name: term.text for term in design_in_words(ds, ds.gue.summary())["Methods"]}
    assert "calibrator=guarded" in described["a"]
    assert "calibrator=fixed (factor=1, omega=0.3), loss=absolute" in described["b"]
