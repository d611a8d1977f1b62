"""`solve` and `worst` against plain loops and exact formulas, and the store of a search."""

import json
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from own_studies import draws
from scipy import optimize, special, stats
from stores import snapshot, stored

import gue_sim
from gue_sim import BadInput, Result
from gue_sim.core import watch
from gue_sim.core.call_note import CRASH, BadCall
from gue_sim.runner import failures
from gue_sim.store.blocks import CellStore
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.study import worker
from gue_sim.study.point_cells import run_seed
from gue_sim.study.searching import stored_searches

pytestmark = pytest.mark.usefixtures("empty_folder")
QUICK = {"alpha": 0.05, "cluster": "serial", "report": False, "out": "out"}


def sample(rng, n, mu):
    return rng.normal(mu, 1, n)


def z(data, rng):
    return Result(estimate=data.mean(), se=len(data) ** -0.5, noise=rng.random())


def solve(generator=sample, procedures=None, **changed):
    question = {"measure": "power", "target": 0.8, "search": {"n": (5, 80)}, "budget": 500, "test": {"point": 0}}
    settings = QUICK | question | {"design": {"mu": [0.5]}, "truth": lambda mu: mu} | changed
    return gue_sim.solve(generator, procedures or {"z": z}, **settings)


def worst(generator=sample, procedures=None, **changed):
    question = {"measure": "power", "search": {"mu": (0.2, 1.0)}, "budget": 1000, "test": {"point": 0}}
    settings = QUICK | question | {"design": {"n": [9]}, "truth": lambda mu: mu} | changed
    return gue_sim.worst(generator, procedures or {"z": z}, **settings)


@gue_sim.vectorized
def two_arms(rng, size, n):
    return rng.normal(size=(size, n)), rng.normal(0.5, size=(size, n))


@gue_sim.vectorized
def pooled_t(arms):
    x, y = arms
    se = np.sqrt((x.var(axis=1, ddof=1) + y.var(axis=1, ddof=1)) / x.shape[1])
    return Result(estimate=y.mean(axis=1) - x.mean(axis=1), se=se, df=2 * x.shape[1] - 2)


@pytest.mark.slow
def test_the_root_of_the_t_test():
    def power(n):
        return stats.nct.sf(stats.t.ppf(0.975, 2 * n - 2), 2 * n - 2, 0.5 * (n / 2) ** 0.5)

    found = solve(two_arms, {"t": pooled_t}, search={"n": (10, 500)}, budget=11_000, design=None, truth=0.5)
    limit = 0.61  # the standard error of a search that spends its whole budget at the root
    assert found.solution.item() == pytest.approx(optimize.brentq(lambda n: power(n) - 0.8, 10, 100), abs=4 * limit)
    assert 3 * limit < (found.solution_upper - found.solution_lower).item() < 6 * limit
    assert len(list(Path("out").rglob("*"))) < 300


def wilson_ends(successes, n=50):
    c = special.ndtri(0.975)
    centre, half = successes + c**2 / 2, c * np.sqrt(successes * (n - successes) / n + c**2 / 4)
    return (centre - half) / (n + c**2), (centre + half) / (n + c**2)


@pytest.mark.slow
def test_the_worst_coverage_of_wilsons_interval():
    binomial = gue_sim.vectorized(lambda rng, size, p: rng.binomial(50, p, size))
    wilson = gue_sim.vectorized(lambda x: Result(lower=wilson_ends(x)[0], upper=wilson_ends(x)[1]))
    settings = {"measure": "coverage", "search": {"p": (0.001, 0.5)}, "truth": lambda p: p, "budget": 40_000}
    found = gue_sim.worst(binomial, {"wilson": wilson}, **settings, **QUICK | {"report": True}).squeeze()
    p, (lower, upper) = found.p.item(), wilson_ends(np.arange(51))
    exact = stats.binom.pmf(np.arange(51), 50, p) @ ((lower <= p) & (p <= upper))
    assert exact < 0.9
    assert found.coverage.item() == pytest.approx(exact, abs=4 * found.coverage_mcse.item())

    ds = stored("out").squeeze()
    last = ds.covered[ds.run == ds.run.max()].values
    interval = stats.binomtest(int(last.sum()), len(last)).proportion_ci()
    assert [found[name].item() for name in ("fresh", "coverage", "coverage_lower", "coverage_upper")] == pytest.approx(
        [len(last), last.mean(), *interval]
    )
    assert Path("out/figures/points.png").exists()
    assert "It does not show that none is worse" in Path("out/report.html").read_text()
    assert len(list(Path("out").rglob("*"))) < 300


def test_each_run_is_a_plain_loop_with_a_seed_of_its_own():
    solve(seed=7)
    ds, points = stored("out").squeeze(), pd.read_csv("out/points.csv")
    labels, first, seeds = {"mu": 0.5, "procedure": "z", "alpha": 0.05}, 0, set()
    for row in points.itertuples():
        numbers, seed = range(first, first := first + row.replications), run_seed(7, labels, row.run)
        rngs = (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, i))) for i in numbers)
        means = np.array([sample(rng, row.n, 0.5).mean() for rng in rngs])
        assert (ds.estimate[numbers] == means).all()
        assert (ds.n[numbers] == row.n).all()
        assert row.power == pytest.approx(np.mean(abs(means) * row.n**0.5 > special.ndtri(0.975)))
        seeds.add(seed)
    assert (first, len(seeds)) == (500, len(points))
    assert len(np.unique(ds.noise)) == 500
    assert (
        run_seed(0, {"n": 3.0, "procedure": "z"}, 1)
        == run_seed(0, {"procedure": "z", "n": 3}, 1)
        == 7189356342383935081
    )


def test_shared_values_keep_the_studys_seed_or_follow_the_run():
    def show(data, fixed, fresh):
        return Result(estimate=data.mean(), se=len(data) ** -0.5, constant=fixed, varying=fresh)

    shared = {
        "per_condition": {"fixed": lambda rng: rng.random()},
        "per_replication": {"fresh": lambda data, rng: rng.random()},
    }
    solve(procedures={"show": show}, **shared)
    plain = gue_sim.simulate(
        sample, {"show": show}, design={"mu": 0}, replications=1, **shared, **QUICK | {"out": "plain"}
    )
    assert (stored("out").constant == plain.constant.values.item()).all()
    assert len(np.unique(stored("out").varying)) == 500


@pytest.mark.slow
def test_an_answer_does_not_depend_on_the_other_questions():
    many = solve(procedures={"other": z, "z": z}, design={"mu": [0.4, 0.5]}, alpha=[0.1, 0.05], out="many")
    alone = solve()
    xr.testing.assert_equal(many.sel(mu=[0.5], procedure=["z"], alpha=[0.05]), alone)
    assert len(np.unique(many.solution)) == 8
    xr.testing.assert_equal(solve(design={"mu": [0.4]}, alpha=0.1), many.sel(mu=[0.4], procedure=["z"], alpha=[0.1]))
    assert len(pd.read_csv("out/answers.csv")) == 2


def flaky(data):
    if data[0] > 2:
        raise ArithmeticError("too large")
    return Result(estimate=data.mean(), se=len(data) ** -0.5)


@pytest.mark.parametrize("tasks", [1, 4])
def test_an_interrupted_search_ends_with_the_same_answer(tasks, monkeypatch, command):
    whole, compute, done = solve(procedures={"z": flaky}, out="whole"), worker.compute, []

    def interrupted(task):
        if len(done) == tasks:
            raise KeyboardInterrupt
        done.append(task)
        return compute(task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(worker, "compute", interrupted)
        solve(procedures={"z": flaky})
    assert "unfinished" in command("status", "out")[1]
    xr.testing.assert_equal(solve(procedures={"z": flaky}, block=50), whole)
    xr.testing.assert_equal(stored("out"), stored("whole"))
    assert whole.failed.item() == (stored("out").status == 2).sum() > 0
    assert f"{whole.failed.item()} replications failed" in whole.note.item()


def test_failures_are_not_tried_again_and_lost_files_are_restored(capsys):
    first = solve(procedures={"z": flaky})
    before = snapshot("out/results.zarr")
    capsys.readouterr()
    xr.testing.assert_equal(solve(procedures={"z": flaky}), first)
    assert "Computing" not in capsys.readouterr().err
    assert snapshot("out/results.zarr") == before
    next(path for path in Path("out/results.zarr/rejected").iterdir() if path.name != "zarr.json").unlink()
    xr.testing.assert_equal(solve(procedures={"z": flaky}), first)


@pytest.mark.slow
def test_workers_give_the_same_answer():
    settings = {"procedures": {"z": flaky}, "alpha": [0.1, 0.05]}
    xr.testing.assert_equal(solve(**settings, out="two", cluster="local", **{"cluster.workers": 2}), solve(**settings))
    xr.testing.assert_equal(stored("two"), stored("out"))


def test_a_point_that_fails_does_not_lose_the_search():
    def with_gap(rng, n, mu):
        assert not 0.5 < mu < 0.8
        return rng.normal(mu, 1, n)

    found, points = worst(with_gap), pd.read_csv("out/points.csv")
    assert ((points.failed == points.replications) == points.mu.between(0.5, 0.8, "neither")).all()
    assert found.failed.item() == points.failed.sum() > 0
    assert found.mu.item() < 0.4


def test_power_and_the_type_one_error():
    one_sided = {"test": {"upper": 0}, "search": {"mu": (-1.0, 0.0)}}
    found = worst(**one_sided)
    assert json.loads(found.question)["highest"]
    assert "type I error" in found.note.item()
    with pytest.raises(BadInput, match="The null is true in a part of this search"):
        worst(search={"mu": (0.0, 1.0)}, out="touching")
    found = worst(test={"lower": -0.3, "upper": 0.3}, search={"mu": (-1.0, 1.0)}, out="across")
    assert ("The null is true at the point found" in found.note.item()) == (abs(found.mu.item()) <= 0.3)
    found = solve(design={"mu": [0]}, out="null")
    assert np.isnan(found.solution.item())
    assert "not reached" in found.note.item()
    assert "type I error" in found.note.item()


def test_the_false_discovery_rate_with_a_searched_number_of_estimands():
    def effects(m):
        return np.r_[3.0, np.zeros(m - 1)]

    def uncorrected(data, alpha):
        return Result(rejected=abs(data) > special.ndtri(1 - alpha / 2))

    question = {"measure": "fdr", "search": {"m": (2, 12)}, "truth": effects, "design": None}
    found = worst(lambda rng, m: rng.normal(effects(m)), {"z": uncorrected}, **question)
    ds = stored("out").squeeze()
    rejected = (ds.rejected == 1).values
    shares = pd.Series(rejected[:, 1:].sum(axis=1) / rejected.sum(axis=1).clip(1)).groupby(ds.run.values).mean()
    assert pd.read_csv("out/points.csv").fdr.tolist() == pytest.approx(shares.tolist())
    assert (ds.rejected.count("estimand") == ds.m).all()
    assert found.fdr.dims == ("procedure", "alpha")
    assert found.m.item() > 6


def test_a_mean_for_each_estimand():
    def both(data):
        return {name: Result(estimate=data.mean(), se=k * len(data) ** -0.5) for name, k in (("a", 1), ("b", 1.5))}

    found = solve(procedures={"both": both}, measure="mean_width", target=1, truth={"a": 0.5, "b": 0.5})
    exact = (2 * special.ndtri(0.975) * np.array([1, 1.5])) ** 2
    assert found.solution.squeeze().sel(estimand=["a", "b"]).values == pytest.approx(exact, rel=0.01)


REFUSED = {
    "is reversed": {"search": {"n": (50, 5)}},
    "is empty": {"search": {"n": (5, 5)}},
    "not two finite numbers": {"search": {"n": (5, np.inf)}},
    "whole numbers": {"search": {"n": (5.5, 9)}},
    "searches one factor": {"search": {"n": (5, 9), "mu": (0, 1)}, "design": None},
    "No function has an argument 'k'": {"search": {"k": (5, 9)}},
    "mu is given twice": {"search": {"mu": (0.1, 1)}},
    "n is given twice": {"n": 20},
    "alpha cannot be searched|alpha is given twice": {"search": {"alpha": (0.01, 0.1)}},
    "share or a mean.*Choose from: coverage": {"measure": "median_width"},
    "always_coverage needs": {"measure": "always_coverage"},
    "only functions that name their estimands": {"measure": "fdr"},
    "budget=20 is too small": {"budget": 20},
    "target=80": {"target": 80},
    "replications cannot be set": {"replications": 100},
    "highest is a setting of `worst`": {"highest": True},
    "cannot run at n=5, an end of its range": {"generator": lambda rng, n, mu: rng.normal(mu, 1, n - 6)},
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_come_before_any_work(message):
    with pytest.raises(BadInput, match=message):
        solve(**REFUSED[message])
    assert not Path("out").exists()


def test_a_measure_with_no_direction():
    with pytest.raises(BadInput, match="highest=true or highest=false"):
        worst(measure="mean_noise")


def test_the_store_of_a_search_is_not_taken_for_another(command, capsys):
    solve()
    before, plain = snapshot("out"), {"design": {"mu": [0.5]}, "replications": 2}
    assert stored("out").attrs["format_version"] == 4
    with pytest.raises(BadInput, match="holds the search of `solve`"):
        gue_sim.simulate(sample, {"new": z}, **plain, **QUICK)
    with pytest.raises(BadInput, match="budget=500, but this run has budget=600"):
        solve(budget=600)
    with pytest.raises(BadInput, match="have the dimensions"):
        solve(design=[{"mu": 0.5}])
    with pytest.raises(BadInput, match="results of a search"):
        gue_sim.summarize(gue_sim.open("out"))
    assert command("replay", "out", "replication=3")[0] == 2
    assert snapshot("out") == before
    gue_sim.simulate(sample, {"z": z}, **plain, **QUICK | {"out": "plain"})
    with pytest.raises(BadInput, match="holds a plain study"):
        solve(out="plain")

    assert command("status", "out")[0] == command("export", "out", "rows.csv")[0] == 0
    assert pd.read_csv("rows.csv").n.tolist() == stored("out").n.squeeze().values.tolist()
    solve(replay=321)
    assert capsys.readouterr().out.rstrip().endswith("same")


def test_edits_are_noticed():
    def shifted(data):
        return Result(estimate=data.mean() + float(Path("shift").read_text()), se=len(data) ** -0.5)

    Path("shift").write_text("0")
    first = solve(procedures={"z": shifted})
    with pytest.raises(BadInput, match="Your code has changed"):
        solve(procedures={"z": flaky})
    Path("shift").write_text("0.2")
    with pytest.raises(BadInput, match="replication 0 was stored with"):
        solve(procedures={"z": shifted})
    again = solve(procedures={"z": shifted}, recompute=True)
    xr.testing.assert_equal(again, solve(procedures={"z": shifted}, out="fresh"))
    assert again.solution.item() < first.solution.item()


def test_stored_points_must_be_those_that_the_search_proposes():
    solve()
    solve(seed=1, out="other")
    shutil.copytree("other/results.zarr/rejected", "out/results.zarr/rejected", dirs_exist_ok=True)
    with pytest.raises(BadInput, match="stored other points"):
        solve()


@pytest.mark.slow
def test_a_search_can_be_read_while_a_run_writes_its_results(monkeypatch):
    worst()
    store, read = Store.require(Folder.at("out")), CellStore.read
    whole = [one.outcome for one in stored_searches(store)[0].finished]
    shutil.copytree("out", "finished")
    for file in Path("out/results.zarr").glob("*/c.*.*.*.*"):
        if file.parent.name != "planned":
            file.unlink()

    def read_and_then_finish(*arguments):
        values = read(*arguments)
        shutil.copytree("finished", "out", dirs_exist_ok=True)
        return values

    with monkeypatch.context() as patch:
        patch.setattr(CellStore, "read", read_and_then_finish)
        assert stored_searches(store)[0].finished == []
    assert [one.outcome for one in stored_searches(store)[0].finished] == whole


EXPERIMENT = """# @package _global_
question: worst
measure: coverage
search: {n: [5, 9]}
budget: 1000
alpha: 0.05
procedures: {online: null, offline: null, t: {kind: t_interval}}
variants:
  swept: ["distribution=lognormal,exponential", "search.distribution.sigma=[0.1,2]"]
  plain: [measure=mean_width]
"""


@pytest.mark.slow
def test_commands_and_experiment_files(command):
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(EXPERIMENT)
    words = "+experiment=mine", "--config-dir", ".", "cluster=serial", "report=false"
    assert command(*words)[0] == 0
    swept = pd.read_csv("outputs/mine/swept/answers.csv").set_index("distribution")
    assert swept.distribution_sigma.isna().to_dict() == {"lognormal": False, "exponential": True}
    assert pd.read_csv("outputs/mine/plain/answers.csv").mean_width.item() > 1
    status, printed = command("report", "outputs/mine/swept")
    assert (status, "The lowest coverage found" in printed) == (0, True)
    assert command("drop", "outputs/mine/swept", "distribution=lognormal")[0] == 0
    assert pd.read_csv("outputs/mine/swept/answers.csv").coverage.item() == swept.coverage["exponential"]
    assert gue_sim.run(*words, "variant=plain").mean_width.size == 1

    asked = "measure=power", "target=0.8", "search.n=[10,100]", "budget=500", "calibrator=fixed", *words[-2:]
    assert command("solve", "+experiment=median_power", *asked)[0] == 0
    (folder,) = Path("outputs").glob("solve-median_power-*")
    assert json.loads(stored(folder).commands)[0].startswith("python -m gue_sim solve +experiment=median_power ")
    assert "is a setting of `solve` and `worst`" in command(*asked)[1]
    status, printed = command("-m", "+experiment=mine,median_power", *words[1:], "replications=2", "calibrator=fixed")
    assert (status, "The experiment mine did not run" in printed) == (0, True)


def test_a_search_runs_again_after_a_late_estimand():
    first = draws(sample, 1, n=1, mu=0.5)[0][0]

    def named(data, rng):
        return {"a": z(data, rng)} | ({} if data[0] == first else {"late": z(data, rng)})

    once = solve(procedures={"z": named}, truth=None)
    assert once.estimand.values.tolist() == ["a"]
    assert solve(procedures={"z": named}, truth=None).identical(once)


def test_a_batch_that_crashed_at_one_level_fails_no_other_levels_search(monkeypatch):
    """The levels have the same numbers of replications, but other data."""
    compute, simulate_cell, noted = worker.compute, failures.simulate_cell, []

    def noting(cell, replications, *rest):
        noted.append(watch.current().note.read())
        return simulate_cell(cell, replications, *rest)

    monkeypatch.setattr(failures, "simulate_cell", noting)
    worst(alpha=[0.05, 0.1], out="clean")
    bad = BadCall(noted[0]._replace(replications=(3, 3)), CRASH, "the process died", "")
    monkeypatch.setattr(worker, "compute", lambda task: compute(task._replace(bad_calls=(bad,))))
    assert worst(alpha=[0.05, 0.1]).failed.values.ravel().tolist() == [1, 0]


@pytest.mark.slow
def test_a_timeout_covers_the_trial_at_the_low_end():
    first = draws(sample, 1, n=1, mu=0.5)[0][0]

    def stalls(data, rng):
        if len(data) == 5 and data[0] == first:
            time.sleep(20)
            Path("waited").touch()
        return z(data, rng)

    assert solve(procedures={"z": stalls}, timeout=1).equals(solve(out="clean"))
    assert not Path("waited").exists()


def test_a_function_on_a_built_in_distribution_is_called_on_each_levels_own_data():
    def at(alpha, out):
        question = {"question": "worst", "measure": "mse", "search": {"distribution.scale": (1.0, 2.0)}, "budget": 1000}
        procedures = {"online": None, "offline": None, "z": lambda x: Result(estimate=x.mean(), se=1)}
        return gue_sim.run(procedures=procedures, n=9, **question, **QUICK | {"alpha": alpha, "out": out})

    assert at([0.05, 0.1], "both").sel(alpha=[0.1]).equals(at(0.1, "one"))
