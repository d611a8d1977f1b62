"""Vectorised functions give what plain functions give on the same data, however the run is divided."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gue_sim
from gue_sim import BadInput, Result, Sample, vectorized
from gue_sim.procedures import Monitored, Sequence

BATCH = 20


@pytest.fixture
def study(tmp_path):
    folders = (tmp_path / str(number) for number in range(100))

    def run(generator, procedures, **settings):
        defaults = {"replications": 50, "alpha": [0.05, 0.2], "cluster": "serial", "report": False, "seed": 3}
        return gue_sim.simulate(generator, procedures, **{"out": next(folders), **defaults, **settings}).load()

    return run


@vectorized(batch=BATCH)
def draw(rng, size, n):
    return rng.normal(size=(size, n))


def documented_data(replications, n, seed=3):
    rngs = (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(6, b))) for b in range(replications))
    return np.concatenate([rng.normal(size=(BATCH, n)) for rng in rngs])[:replications]


def t_interval(z):
    n = z.shape[-1]
    return Result(estimate=z.mean(-1), se=z.std(-1, ddof=1) / n**0.5, df=n - 1, largest=z.max(-1))


def both(function, wrap=lambda f: f):
    """The functions here work along the last axes, so each serves as a plain and as a vectorised procedure."""
    return {"plain": wrap(function), "stacked": wrap(vectorized(function))}


def assert_alike(ds):
    assert (ds.status == 1).all()
    plain, stacked = (ds.sel(procedure=name, drop=True) for name in ("plain", "stacked"))
    xr.testing.assert_allclose(plain, stacked, rtol=1e-12)


def test_the_data_come_from_the_documented_stream_and_the_intervals_are_scipys(study):
    ds = study(draw, {"t": vectorized(t_interval)}, truth=0, n=7).squeeze()
    expected = stats.ttest_1samp(documented_data(50, 7), 0, axis=1).confidence_interval(0.8)
    np.testing.assert_allclose(ds.lower.sel(alpha=0.2), expected.low)
    np.testing.assert_array_equal(ds.covered.sel(alpha=0.2), (expected.low <= 0) & (expected.high >= 0))


@vectorized
def bootstrap(z, rng, noise):
    weights = rng.dirichlet(np.ones(z.shape[1]), size=30)
    return Result(estimate=z.mean(1), se=(z @ weights.T).std(1), noise=noise + rng.normal(size=len(z)))


@pytest.mark.parametrize("generator", [draw, lambda rng, n: rng.normal(size=n)], ids=["vectorised", "plain"])
def test_no_number_depends_on_the_block_or_the_replications(study, generator):
    shared = {"noise": vectorized(lambda z, rng: rng.normal(size=len(z)))}
    procedures = {"whole": bootstrap, "in_parts": vectorized(bootstrap, batch=6)}
    run = partial(study, generator, procedures, truth=0, per_replication=shared)
    whole, other = run(replications=50, block=50), run(replications=33, block=7)
    for name in "se", "noise":
        np.testing.assert_array_equal(whole[name][..., :33], other[name])
    assert len(np.unique(whole.noise.sel(procedure="whole"))) == 50


def test_by_default_no_batch_is_split_between_blocks(study, capsys):
    study(vectorized(draw, batch=700), {"t": vectorized(t_interval)}, replications=2000)
    assert "in 3 block(s)" in capsys.readouterr().err


def two_arms(rng, size, n):
    return {"a": rng.normal(size=(size, n)), "b": rng.normal(size=(size, n))}


def by_arm(data):
    return {arm: t_interval(z) for arm, z in data.items()}


def ends(z, alpha):
    return np.quantile(z, alpha, axis=-1), np.quantile(z, 1 - alpha, axis=-1)


def running(z):
    n = np.arange(1, z.shape[-1] + 1)
    return Result(estimate=z.cumsum(-1) / n, se=n**-0.5)


def columns(z, alpha):
    p = stats.ttest_1samp(z, 0, axis=-2).pvalue
    estimate = np.where(z[..., 0, :] > 1, np.nan, z.mean(-2))
    return Result(estimate=estimate, se=np.linspace(1, 2, z.shape[-1]), rejected=p < alpha, least=p.min(-1))


def matrices(width):
    return vectorized(lambda rng, size: rng.normal(size=(size, 5, width)), batch=BATCH)


STOPPING = {"stopping": "first_rejection", "test": {"point": 0.5}}
CASES = {
    "result": (draw, both(t_interval), {"truth": 0}),
    "plain generator": (lambda rng, n: rng.normal(size=n), both(t_interval), {"truth": 0}),
    "random n": (lambda rng: rng.normal(size=rng.integers(3, 6)), both(t_interval), {"truth": 0}),
    "tuple": (draw, both(ends), {"truth": 0}),
    "mapping": (vectorized(two_arms, BATCH), both(by_arm), {"truth": {"a": 0, "b": 0.1}}),
    "wide mapping": (
        draw,
        both(lambda z: {k: t_interval(z + k) for k in range(40)}),
        {"truth": {k: k for k in range(40)}},
    ),
    "frame": (
        lambda rng: pd.DataFrame(rng.normal(size=(6, 2)), columns=["a", "b"]),
        both(lambda data: t_interval(np.asarray(data["b"]))),
        {"truth": 0},
    ),
    "vector": (matrices(3), both(columns), {"truth": np.zeros(3)}),
    "vector as long as the batch": (matrices(BATCH), both(columns), {"truth": np.zeros(BATCH)}),
    "sequence": (draw, both(running, Sequence), {"truth": 0, **STOPPING}),
    "sequence as long as the batch": (draw, both(running, Sequence), {"truth": 0, "n": BATCH}),
    "sequence of random n": (lambda rng: rng.normal(size=rng.integers(3, 6)), both(running, Sequence), {"truth": 0}),
    "monitored": (draw, both(t_interval, partial(Monitored, looks=[5, 12, 30])), {"truth": 0, **STOPPING}),
    "refitted": (draw, both(lambda z: Result(estimate=z.mean(-1), se=z.shape[-1] ** -0.5)), {"truth": 0, **STOPPING}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_vectorised_procedure_equals_the_plain_one(study, case):
    generator, procedures, settings = CASES[case]
    assert_alike(study(generator, procedures, **settings))


def test_a_vectorised_procedure_works_on_a_built_in_distribution(tmp_path):
    assert_alike(gue_sim.run(procedures=both(ends), n=[10, 20], replications=30, out=tmp_path, report=False).load())


def test_a_built_in_procedure_works_on_a_vectorised_generator(study):
    ds = study(draw, {"own": vectorized(t_interval), "built_in": "t_interval"}, truth=0)
    np.testing.assert_allclose(ds.lower.sel(procedure="own"), ds.lower.sel(procedure="built_in"))


def test_a_data_frame_names_the_estimands_and_each_sample_has_its_truth(study):
    @vectorized(batch=BATCH)
    def from_prior(rng, size):
        means = rng.normal(size=(size, 2))
        truth = {"b": means[:, 1], "a": means[:, 0]}
        return Sample(means[:, None] + rng.normal(size=(size, 4, 2)), truth=truth, first=means[:, 0], fixed=7)

    @vectorized
    def labelled(z, truth):
        frame = pd.DataFrame(z.mean(1), columns=["a", "b"])
        return Result(estimate=frame[["b", "a"]], se=0.5, seen=truth["a"])

    def plain(z, truth):
        return Result(estimate=pd.Series(z.mean(0), index=["a", "b"]), se=0.5, seen=truth["a"])

    ds = study(from_prior, {"stacked": labelled, "plain": plain})
    assert_alike(ds)
    one = ds.sel(estimand="a", procedure="stacked", alpha=0.05)
    np.testing.assert_array_equal(one.truth, one["first"])
    np.testing.assert_array_equal(one.seen, one["first"])
    np.testing.assert_array_equal(one.covered, abs(one.estimate - one.truth) <= 0.5 * stats.norm.isf(0.025))
    assert (ds.fixed == 7).all()


@dataclass
class Fit:
    mean: np.ndarray
    test: object


@pytest.mark.parametrize("mark", [vectorized, lambda f: f], ids=["vectorised", "plain"])
def test_a_per_replication_value_serves_both_kinds_of_procedure(study, mark):
    def uses(z, fit, scale):
        return Result(estimate=fit.mean * scale, p_value=fit.test.pvalue, df_seen=fit.test.df)

    fit = mark(lambda z: Fit(z.mean(-1), stats.ttest_1samp(z, 0, axis=-1)))
    ds = study(draw, both(uses), truth=0, per_replication={"fit": fit}, per_condition={"scale": lambda n: 1 / n})
    assert_alike(ds)
    np.testing.assert_allclose(ds.estimate.squeeze()[0, 0], documented_data(50, 30).mean(1) / 30)


def test_an_exception_or_a_nan_fails_only_the_replications_that_cause_it(study):
    @vectorized
    def fragile(z):
        if (z[:, 0] > 1).any():
            raise RuntimeError("too large")
        z[:, 1] = np.where(z[:, 1] > 1.5, np.nan, z[:, 1])
        return t_interval(z)

    ds, z = (
        study(draw, {"fragile": fragile, "sound": vectorized(t_interval)}, truth=0).squeeze(),
        documented_data(50, 30),
    )
    bad = (z[:, 0] > 1) | (z[:, 1] > 1.5)
    assert 3 < bad.sum() < 20
    np.testing.assert_array_equal(ds.status.sel(procedure="fragile", alpha=0.05), np.where(bad, 2, 1))
    np.testing.assert_allclose(ds.estimate.sel(procedure="fragile", alpha=0.05), np.where(bad, np.nan, z.mean(1)))
    np.testing.assert_allclose(ds.estimate.sel(procedure="sound", alpha=0.05), z.mean(1))


def test_a_failure_makes_no_other_batch_be_called_again(study, tmp_path):
    bad, log = documented_data(400, 5)[130, 0], tmp_path / "calls"

    @vectorized
    def first(z):
        with log.open("a") as file:
            print(len(z), z[0, 0], file=file)
        if (z[:, 0] == bad).any():
            raise ValueError("bad")
        return Result(estimate=z[:, 0])

    ds = study(draw, {"first": first}, n=5, replications=400, block=400, alpha=0.05).squeeze()
    assert np.flatnonzero(ds.status != 1).tolist() == [130]
    whole = [line for line in log.read_text().splitlines() if line.startswith(f"{BATCH} ")]
    assert len(whole) == len(set(whole)) == 400 // BATCH


def test_an_exception_in_the_generator_fails_its_batch_even_if_that_is_the_first(study):
    first = documented_data(1, 30)[0, 0]

    @vectorized(batch=BATCH)
    def fragile(rng, size):
        z = rng.normal(size=(size, 30))
        assert z[0, 0] != first
        return z

    status = study(fragile, {"t": vectorized(t_interval)}, truth=0).status.squeeze()[0]
    np.testing.assert_array_equal(status, np.where(np.arange(50) < BATCH, 2, 1))


MISTAKES = {
    "no axis": lambda z: Result(estimate=z.mean(1), se=z.std() / 5),
    "len": lambda z: Result(estimate=z.mean(1), se=z.std(1) / len(z) ** 0.5),
    "axis 0": lambda z: Result(estimate=z.mean(0)),
    "centred": lambda z: Result(estimate=np.median(z - z.mean(), axis=1)),
    "extra": lambda z: Result(estimate=z.mean(1), spread=z.std()),
    "decision": lambda z: Result(rejected=z[:, 0] > z.mean() + 0.5 * z.std()),
    "with rng": lambda z, rng: Result(estimate=z.mean(1), se=rng.permuted(z, axis=1)[:, :9].std()),
    "beside rng": lambda z, rng: Result(estimate=rng.normal(z.mean(1)), se=z.std()),
    "pooled bootstrap": lambda z, rng: Result(estimate=rng.choice(z.ravel(), z.shape).mean(1)),
    "within rng": lambda z, rng: Result(estimate=rng.normal(z.mean(1), z.std())),
    "far from 0": lambda z: Result(estimate=np.full(len(z), (1.7e9 + z).mean())),
    "tiny": lambda z: Result(estimate=z.mean(1), se=1e-15 * z.std()),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_procedure_that_mixes_replications_is_refused(study, mistake):
    with pytest.raises(BadInput, match=r"mixes the replications.*z\.std\(axis=1\)"):
        study(draw, {"wrong": vectorized(MISTAKES[mistake])}, truth=0)


def test_mixing_is_also_found_with_a_plain_generator_and_in_a_shared_value(study):
    with pytest.raises(BadInput, match="mixes the replications"):
        study(lambda rng: rng.normal(size=rng.integers(5, 50)), {"wrong": vectorized(MISTAKES["no axis"])}, truth=0)
    with pytest.raises(BadInput, match=r"per_replication\.sd, mixes"):
        study(draw, {"p": lambda z, sd: Result(estimate=sd)}, per_replication={"sd": vectorized(lambda z: z.std())})


@pytest.mark.parametrize("n", [BATCH + 1, 60])
def test_a_procedure_that_works_on_single_replications_only_is_refused(study, n):
    """Without keepdims, numpy raises an error unless n is the size of the batch, when it gives wrong numbers."""
    for wrong in (
        lambda z: Result(estimate=abs(z - z.mean(1)).mean(1)),
        lambda z, rng: Result(estimate=rng.normal(z - z.mean(1)).mean(1)),
    ):
        with pytest.raises(BadInput, match=r"alone, but fails on a batch.*test_vectorized\.py.*keepdims"):
            study(vectorized(draw, 60), {"wrong": vectorized(wrong)}, n=n)


def test_arms_of_random_size_and_random_failures_are_not_refused(study):
    def unlucky(z, rng):
        if (rng.random(len(z)) < 0.2).any():
            raise ValueError("singular")
        return Result(estimate=z.mean(1))

    arms = lambda rng: (rng.normal(size=rng.integers(3, 9)), rng.normal(size=9))  # noqa: E731
    assert_alike(study(arms, both(lambda data: t_interval(data[0])), replications=8))
    assert all((study(draw, {"p": vectorized(unlucky)}, seed=s, replications=8).status == 1).any() for s in range(3))


def test_the_trial_keeps_to_the_batch_of_a_procedure(study):
    sizes = set()
    study(draw, {"p": vectorized(lambda z: sizes.add(len(z)) or t_interval(z), batch=4)})
    assert max(sizes) == 4


@pytest.mark.parametrize("mark", [lambda f: f, partial(vectorized, batch=BATCH)], ids=["plain", "vectorised"])
def test_masked_data_keep_their_masks(study, mark):
    censored = mark(lambda rng, size=None: np.ma.masked_greater(rng.normal(size=(size, 30) if size else 30), 1))
    ds = study(censored, both(t_interval))
    assert_alike(ds)
    assert ds.largest.max() <= 1


def test_rounding_and_random_numbers_are_not_taken_for_mixing(study):
    def iterative(z):
        root = np.ones(len(z))
        while abs(root**2 - z.var(1)).max() > 1e-7:
            root = (root + z.var(1) / root) / 2
        return Result(estimate=z.astype(np.float32) @ np.ones(30, np.float32), se=root, zero=(z.T - z.mean(1)).sum(0))

    def permutation(z, rng):
        signs = rng.choice([-1, 1], size=(len(z), 9, z.shape[1]))
        return Result(p_value=(1 + ((signs * z[:, None]).sum(2) >= z.sum(1)[:, None]).sum(1)) / 10)

    def single_precision(z):
        return Result(estimate=(1000 + z).astype(np.float32) @ np.full(30, 1 / 30, np.float32))

    def parametric(z, rng):  # how many random numbers this uses depends on the data
        return Result(estimate=rng.poisson(50 + z.var(1), size=(9, len(z))).mean(0))

    def seeded(z, rng):
        return parametric(z, np.random.default_rng(rng.integers(2**32)))

    procedures = {f.__name__: vectorized(f) for f in (iterative, permutation, single_precision, parametric, seeded)}
    assert all((study(draw, procedures, seed=seed, replications=5).status == 1).all() for seed in range(3))


GENERATORS = {
    "must have a parameter `size`": vectorized(lambda rng, n: rng.normal(size=n)),
    "first axis must be the replication": vectorized(lambda rng, size, n: rng.normal(size=(n, size))),
    "tried with another size": vectorized(lambda rng, size, n: rng.normal(size=(n, size)), batch=30),
    "choose another batch": vectorized(lambda rng, size, n: rng.normal(rng.normal(size=size), 1, (size, n)), batch=30),
    "array, or a dict or tuple": vectorized(lambda rng, size: pd.DataFrame({"x": rng.normal(size=size)})),
    "mark it with @gue_sim.vectorized": lambda rng, size: rng.normal(size=size),
}


@pytest.mark.parametrize("message", GENERATORS)
def test_a_wrong_generator_is_refused(study, message):
    with pytest.raises(BadInput, match=message):
        study(GENERATORS[message], {"t": t_interval})


def test_a_generator_that_needs_an_even_size_is_accepted_when_n_equals_the_batch(study):
    halves = vectorized(lambda rng, size, n: np.vstack(rng.normal(size=(2, size // 2, n))), batch=30)
    assert (study(halves, {"t": vectorized(t_interval)}).status == 1).all()


def test_other_misuse_is_refused(study):
    with pytest.raises(BadInput, match=r"per_replication\.fit is vectorised.*shape \(2, 2\)"):
        study(draw, {"t": lambda z, fit: t_interval(z)}, per_replication={"fit": vectorized(lambda z: np.eye(2))})
    with pytest.raises(BadInput, match="not marked with"):
        study(draw, {"t": lambda z: Result(estimate=z.mean(axis=1))})
    with pytest.raises(BadInput, match="no factor or shared value can have that name"):
        study(draw, {"t": t_interval}, design={"size": [1, 2]})
    with pytest.raises(BadInput, match="truth cannot be vectorised"):
        study(draw, {"t": t_interval}, truth=vectorized(lambda: 0))
    for wrong in partial(vectorized, draw, batch=0), partial(vectorized, batch=2.5), partial(vectorized, 100):
        with pytest.raises(BadInput, match="batch="):
            wrong()


def test_a_random_number_that_a_batch_shares_is_pointed_out(study):
    shared = vectorized(lambda rng, size: rng.normal(rng.normal(), 1, size=(size, 10)))
    assert "seem to share a random number" in study(shared, {"t": vectorized(t_interval)}).notes
    assert "seem to share" not in study(vectorized(draw, 1000), {"t": vectorized(t_interval)}).notes


def test_a_store_is_extended_and_replayed_but_not_with_another_batch(study, tmp_path, capsys):
    run = partial(study, procedures={"t": vectorized(t_interval)}, truth=0, out=tmp_path / "same")
    run(draw, replications=25)
    np.testing.assert_allclose(run(draw).estimate.squeeze()[0], documented_data(50, 30).mean(1))
    run(draw, replay=47)
    printed = capsys.readouterr().out
    assert f"z = {documented_data(50, 30)[47].tolist()}" in printed
    assert printed.count(" same\n") == 2
    with pytest.raises(BadInput, match="the batch of draw"):
        run(vectorized(draw, batch=21), replications=60)


class Trimmed:
    @vectorized
    def __call__(self, z, cut=0):
        return Result(estimate=stats.trim_mean(z, cut, axis=1))


def test_the_mark_holds_on_methods_partials_and_varied_procedures(study):
    ds = study(draw, {"bound": partial(Trimmed(), cut=0.1), "varied": gue_sim.vary(Trimmed(), cut=[0.1])})
    np.testing.assert_allclose(ds.estimate.squeeze()[:, 0], [stats.trim_mean(documented_data(50, 30), 0.1, axis=1)] * 2)


@pytest.mark.slow
def test_an_experiment_file_of_compiled_functions_runs_on_workers(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "compiled_study.py").write_text(
        "import numba, gue_sim\n"
        f"@gue_sim.vectorized(batch={BATCH})\n@numba.njit\n"
        "def draw(rng, size, n):\n    return rng.normal(0.0, 1.0, (size, n))\n"
        "@gue_sim.vectorized\n@numba.njit\n"
        "def ends(z, half):\n    return z[:, 0] - half, z[:, 0] + half\n"
    )
    (tmp_path / "experiment" / "compiled.yaml").write_text(
        "# @package _global_\ngenerator: {_target_: compiled_study.draw}\ntruth: 0\n"
        "procedures: {ends: {_target_: compiled_study.ends, half: 2.0}}\n"
    )
    words = "--config-dir", str(tmp_path), "+experiment=compiled", "cluster.workers=2", "seed=3", "alpha=0.05"
    ds = gue_sim.run(*words, replications=50, out=tmp_path / "out", report=False)
    np.testing.assert_allclose(ds.lower.squeeze(), documented_data(50, 30)[:, 0] - 2)


@pytest.mark.parametrize("mark", [vectorized, lambda f: f], ids=["vectorised", "plain"])
def test_the_result_of_a_scipy_test_is_not_taken_for_an_interval(study, mark):
    for test in partial(stats.ttest_1samp, popmean=0), stats.wilcoxon:
        with pytest.raises(BadInput, match=r"Result\(p_value=test\.pvalue\)"):
            study(draw, {"test": mark(lambda z: test(z, axis=-1))}, truth=0)  # noqa: B023


def test_a_built_in_procedure_does_not_use_masked_values(study):
    with pytest.raises(BadInput, match="masked values"):
        study(lambda rng: np.ma.masked_greater(rng.normal(size=30), 0), {"t": "t_interval"}, truth=0)
